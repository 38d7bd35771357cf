"""`import noisebench` offers the main functions, and they take paths."""

import importlib.metadata
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import noisebench
import numpy as np
import pytest
import tifffile
from noisebench import analysis
from support.truth import READ_DN, SLOPE, expose, ramp

ROOT = Path(__file__).parents[2]


@pytest.fixture
def frames(tmp_path, monkeypatch):
    """Each burst as an array, as NAME.npy, and as single files in the folder NAME."""
    monkeypatch.chdir(tmp_path)
    random, a = np.random.default_rng(0), ramp(48, 64) / 2
    scenes = {"a": a, "b": a[:, ::-1] / 2, "both": a + a[:, ::-1] / 2, "dark": 0 * a}
    bursts = {name: expose(random, electrons, 6) for name, electrons in scenes.items()}
    for name, burst in bursts.items():
        np.save(f"{name}.npy", burst)
        Path(name).mkdir()
        for number, frame in enumerate(burst):
            tifffile.imwrite(f"{name}/{number}.tif", frame)
    return bursts


def test_importing_loads_nothing_and_knows_the_version():
    code = "import sys, noisebench; print(noisebench.__version__, *sys.modules)"
    version, *loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert version == importlib.metadata.version("noisebench")
    assert not {"numpy", "pydantic", "noisebench.analysis"} & set(loaded)


def test_every_name_is_there():
    assert {"analyze", "run_plan", "open_burst", *analysis.__all__} <= set(dir(noisebench))
    assert all(getattr(noisebench, name) for name in noisebench.__all__)
    assert pickle.loads(pickle.dumps(noisebench.noise_curve)) is noisebench.noise_curve
    assert not hasattr(noisebench, "nothing")


@pytest.mark.parametrize("form", ["a.npy", Path("a"), "a/*.tif", [Path(f"a/{n}.tif") for n in range(6)]])
def test_a_path_gives_what_its_array_gives(frames, form):
    expected = analysis.noise_curve(frames["a"], dark=frames["dark"], bits=12).channels
    darks = [f"dark/{n}.tif" for n in range(6)]
    assert noisebench.noise_curve(form, dark=darks, bits=12).channels == expected
    assert noisebench.noise_curve(frames=form, dark=frames["dark"], bits=12).channels == expected
    assert expected["mono"].slope.value == pytest.approx(SLOPE, rel=0.05)


def test_paths_and_arrays_mix_and_paths_inside_records_are_opened(frames):
    assert noisebench.noise_curve("a", frames["b"], "both.npy").frames == 18
    result = noisebench.superposition(
        "a", "b", "both", more=[noisebench.Combination("a", "b", "both", "dark")]
    )
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.1)
    series = noisebench.temperature_series([(20, "dark"), noisebench.Darks(30, "dark.npy")])
    assert series.channels["mono"].series[0].temporal.value == pytest.approx(READ_DN, rel=0.05)


def test_two_lists_of_files_stay_two_bursts(frames):
    a, both = ([f"{name}/{n}.tif" for n in range(6)] for name in ("a", "both"))
    assert (
        noisebench.noise_curve(a, both).channels == analysis.noise_curve(frames["a"], frames["both"]).channels
    )


@pytest.mark.extended
def test_a_profile_may_be_a_result_file(frames):
    profile = noisebench.noise_curve("a", dark="dark")
    Path("model.json").write_text(profile.model_dump_json())
    from_files = noisebench.denoise("a/0.tif", "model.json", "adaptive")
    assert np.array_equal(from_files.image, analysis.denoise(frames["a"][0], profile, "adaptive").image)
    noisebench.write_maps("maps.npz", maps := noisebench.pixel_maps("dark"))
    with_maps = analysis.denoise(frames["a"][0], profile, maps=maps)
    assert np.array_equal(noisebench.denoise("a/0.tif", "model.json", maps="maps.npz").image, with_maps.image)
    assert list(noisebench.compare({"file": "model.json", "memory": profile}).entries) == ["file", "memory"]


def mipi10(frames):
    """Four top bytes, and then one byte of their low bits."""
    fours = frames.reshape(*frames.shape[:2], -1, 4)
    low = ((fours & 3) << [0, 2, 4, 6]).sum(axis=-1, keepdims=True)
    return np.concatenate([fours >> 2, low], axis=-1).astype(np.uint8).reshape(*frames.shape[:2], -1)


@pytest.mark.parametrize("function", ["noise_curve", "analyze"])
def test_packed_bytes_in_memory_are_named_and_then_unpacked(frames, function):
    measure, lit = getattr(noisebench, function), expose(np.random.default_rng(1), ramp(96, 128) / 5, 8)
    assert lit.max() < 1024
    np.save("packed.npy", packed := mipi10(lit))
    with pytest.raises(noisebench.InputError, match=r"raw=RawLayout\(sample='raw10p'\)"):
        measure(packed)
    slope = measure(lit, bits=10).channels["mono"].slope
    for form in (packed, list(packed), "packed.npy"):
        assert measure(form, raw=noisebench.RawLayout(sample="raw10p")).channels["mono"].slope == slope


def test_a_detector_and_a_region_can_be_chosen_in_any_call(frames):
    np.savez("two.npz", ccd1=frames["a"], ccd2=frames["b"])
    assert (
        noisebench.noise_curve("two.npz", detector="ccd2").channels
        == analysis.noise_curve(frames["b"]).channels
    )
    lit, dark = (frames[name][:, 2:42, 1:61] for name in ("a", "dark"))
    cropped = noisebench.noise_curve("a", dark=list(frames["dark"]), roi=(1, 2, 60, 40), cfa="RGGB")
    assert cropped.channels == analysis.noise_curve(lit, dark=dark, cfa="GRBG").channels
    for wrong in ({"roi": "1,2"}, {"raw": "raw10p"}):
        with pytest.raises(noisebench.InputError, match="takes"):
            noisebench.noise_curve("a", **wrong)


def test_a_result_in_memory_is_exported_as_its_file_is(frames):
    result = noisebench.noise_curve("a", dark="dark", bits=12)
    Path("model.json").write_text(result.model_dump_json())
    for format in ("csv", "dng"):
        direct = noisebench.export(result, format, f"direct.{format}")
        assert direct.read_bytes() == noisebench.export("model.json", format, f"file.{format}").read_bytes()
    with pytest.raises(noisebench.InputError, match="run folder"):
        noisebench.export(result, "emva", "set")


def test_a_missing_path_is_named_and_analysis_itself_opens_no_file(frames):
    with pytest.raises(noisebench.InputError, match="nowhere"):
        noisebench.noise_curve("a", dark="nowhere")
    with pytest.raises(noisebench.InputError):
        analysis.noise_curve("a.npy")


@pytest.mark.extended
def test_a_type_checker_sees_the_functions_as_installed(tmp_path):
    shutil.copytree(ROOT / "front", tmp_path / "noisebench")
    for folder in ("acquisition", "analysis", "core", "drivers", "report", "storage"):
        shutil.copytree(ROOT / folder, tmp_path / "noisebench" / folder)
    (tmp_path / "pyrightconfig.json").write_text('{"typeCheckingMode": "standard"}')
    (tmp_path / "user.py").write_text(
        "import noisebench\n"
        "curve: noisebench.CurveResult = noisebench.noise_curve('lit', dark='dark', bits=12)\n"
        "noisebench.denoise('a.tif', 'model.json').report('a.html')\n"
        "noisebench.photon_transfer([noisebench.FrameSet(noisebench.open_burst('a'), 1)], [])\n"
        "noisebench.run_plan('quick').result.rows()\n"
        "noisebench.noise_curve('lit', drak='dark')\n"
        "wrong: int = noisebench.superposition('a', 'b', 'both')\n"
    )
    command = [
        sys.executable,
        "-m",
        "basedpyright",
        "--outputjson",
        "--pythonpath",
        sys.executable,
        "user.py",
    ]
    found = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)[
        "generalDiagnostics"
    ]
    assert [problem["range"]["start"]["line"] + 1 for problem in found] == [6, 7], found


def test_figures_format_as_numbers_and_bursts_print_briefly(frames):
    slope = noisebench.noise_curve(frame for frame in frames["a"]).channels["mono"].slope
    assert (f"{slope:.3f}", f"{slope}") == (f"{slope.value:.3f}", str(slope))
    assert repr(noisebench.open_burst("a")) == "<Burst 'a': 6 frames of the shape (48, 64), uint16>"
