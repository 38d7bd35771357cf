import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from noisebench.acquisition import analyse_run, resume_run, run_plan
from noisebench.analysis import InputError, RunResult
from noisebench.storage.atomic import StorageError
from noisebench.storage.results import read_result
from noisebench.storage.run_folder import RunFolder, RunWriter, is_run_folder
from support.benches import BENCH_TOML, PROGRAM, codes, plan_of, small_bench

FORMAT_1 = Path(__file__).parent / "format-1"
CURVE = plan_of({"method": "curve", "frames": 6, "dark_frames": 4})
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    plan = plan_of(
        *CURVE["steps"], {"method": "superposition", "repeats": 2}, {"method": "burst", "frames": 2}
    )
    return run_plan(plan, small_bench(), tmp_path_factory.mktemp("recorded") / "run").folder


@pytest.fixture
def run(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "run")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_of_format_1_opens_whole_analyses_and_replays(tmp_path):
    folder, stored = RunFolder(FORMAT_1), read_result(FORMAT_1)
    assert (
        folder.manifest.model_dump(mode="json").items()
        >= json.loads((FORMAT_1 / "manifest.json").read_text()).items()
    )
    assert isinstance(stored, RunResult)
    for result in (
        stored,
        analyse_run(FORMAT_1),
        run_plan(folder.manifest.plan, FORMAT_1, tmp_path / "replay").result,
    ):
        assert result.complete
        assert list(result.results) == ["curve", "superposition"]
        assert result.channels["mono"].slope.value == pytest.approx(0.25, rel=0.05)
        assert [check.passed for check in result.limits] == [True]


@pytest.mark.parametrize("preset", ["mono", "webcam"])
def test_long_bursts_are_split_into_plain_tiff_stacks(tmp_path, monkeypatch, preset):
    import cv2

    monkeypatch.setattr("noisebench.storage.stacks.MAX_STACK_BYTES", 96 * 64 * 7)
    folder = RunFolder(
        run_plan(
            plan_of({"method": "burst", "frames": 7}), small_bench(preset=preset), tmp_path / "run"
        ).folder
    )
    stacks = folder.manifest.bursts[0].stacks
    pages = [
        page
        for stack in stacks
        for page in cv2.imreadmulti(str(folder.path / stack.path), flags=cv2.IMREAD_UNCHANGED)[1]
    ]
    assert len(stacks) > 2
    assert np.array_equal(
        [page[..., ::-1] if page.ndim == 3 else page for page in pages], list(folder.burst("burst-lit"))
    )


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as tiff:
        data[tiff.pages[-1].dataoffsets[0] + 100] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("name", ["curve-lit", "curve-dark", "burst-lit"])
@pytest.mark.parametrize(
    "damage",
    [flip_a_bit, Path.unlink, lambda p: p.write_bytes(p.read_bytes()[:9000]), lambda p: p.write_text("x")],
)
def test_a_damaged_file_is_named_and_the_other_steps_are_kept(run, name, damage):
    damage(run / "frames" / f"{name}.tif")
    result = analyse_run(run)
    assert (result.complete, codes(result, "error")) == (False, {"damaged-frames"})
    assert f"{name}.tif" in result.findings[0].message
    assert ("curve" in result.results, "superposition" in result.results) == (name == "burst-lit", True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "upgrade noisebench"),
        ("}", "", "Cannot read"),
        ('"frames/curve-dark.tif"', '"../../secret.tif"', "is damaged"),
        ('"state"', '"state": 3, "x"', "is damaged"),
    ],
)
def test_a_bad_manifest_is_refused(run, old, new, cause):
    manifest = run / "manifest.json"
    manifest.write_text(manifest.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        analyse_run(run)


def test_a_run_is_never_overwritten_nor_a_folder_in_use(run):
    before = contents(run)
    for taken in (run, run / "frames", run / "report.html"):
        with pytest.raises(InputError, match="never overwritten"):
            run_plan(CURVE, small_bench(), taken)
    with RunWriter.holding(run), pytest.raises(InputError, match="Another process"), RunWriter.holding(run):
        pass
    assert contents(run) == before


def test_free_space_is_checked_first(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_000_000))
    with pytest.raises(StorageError, match="has 1 MB free"):
        run_plan(CURVE, small_bench(), tmp_path / "new" / "run")
    assert not (tmp_path / "new").exists()


@posix
@pytest.mark.extended
def test_a_disk_that_fills_in_mid_burst_keeps_the_finished_ones(tmp_path):
    import resource

    (tmp_path / "bench.toml").write_text(BENCH_TOML)
    (tmp_path / "plan.toml").write_text('[[steps]]\nmethod = "curve"\nframes = 60\ndark_frames = 4\n')
    done = subprocess.run(
        [*PROGRAM, "run", "plan.toml", "--bench", "bench.toml", "--out", "run"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "Cannot write run/frames/curve-lit" in done.stderr
    folder = RunFolder(tmp_path / "run")
    assert (folder.state, len(list(folder.burst("curve-dark")))) == ("failed", 4)
    assert not folder.results_path.exists()
    assert resume_run(folder.path).result.verdict == "valid"


@posix
@pytest.mark.extended
def test_sigkill_at_50_seeded_points_never_harms_a_finished_burst(tmp_path):
    subprocess.run(
        [sys.executable, Path(__file__).parents[1] / "support" / "killed_runs.py", tmp_path, "50"], check=True
    )
    whole, states = RunFolder(tmp_path / "whole"), []
    for number in range(50):
        path = tmp_path / str(number)
        if not is_run_folder(path):
            assert run_plan(whole.manifest.plan, small_bench(), path).result.complete
            continue
        folder = RunFolder(path)
        finished = [burst.name for burst in folder.manifest.bursts if burst.complete]
        states.append((folder.state, len(finished)))
        for name in finished:
            assert np.array_equal(list(folder.burst(name)), list(whole.burst(name)))
        # A run's id is the name of its folder.
        result = analyse_run(folder).model_copy(update={"id": "whole"})
        assert result == analyse_run(whole) if result.complete else "incomplete" in codes(result, "error")
        if folder.state == "done" or folder.results_path.exists():
            assert read_result(path).model_copy(update={"id": "whole"}) == read_result(whole.path)
        if folder.state != "done":
            assert folder.state == "interrupted"
            if number % 4 == 0:
                assert resume_run(path).result.channels["mono"].slope.value == pytest.approx(0.25, rel=0.03)
                assert all(
                    np.array_equal(list(RunFolder(path).burst(n)), list(whole.burst(n))) for n in finished
                )
    assert {count for _, count in states} >= {0, 1, 2, 3}
