import numpy as np
import pytest
import tifffile
from noisebench.acquisition import run_plan
from noisebench.analysis import InputError, noise_curve
from noisebench.drivers.contract import CameraContract
from noisebench.drivers.replay import ReplayCamera, ReplayOptions
from noisebench.drivers.simulator import Studio
from support.benches import plan_of, small_bench


class TestContract(CameraContract):
    @pytest.fixture
    def camera(self, tmp_path):
        np.save(tmp_path / "lit.npy", np.arange(8 * 6 * 10, dtype=np.uint16).reshape(8, 6, 10))
        return ReplayCamera(ReplayOptions(path=tmp_path))


def test_replaying_a_run_gives_the_same_results(tmp_path, monkeypatch):
    monkeypatch.setattr("noisebench.acquisition.runner.write_report", lambda *_: None)
    plan = plan_of(
        {"method": "curve", "frames": 6, "dark_frames": 4, "gain_db": [0, 6]},
        {"method": "superposition", "repeats": 2},
        {"method": "temperature", "optional": True},
    )
    first = run_plan(plan, small_bench(preset="bayer", faults={"dropped_frames": 0.2}), tmp_path / "first")
    moved = first.folder.rename(tmp_path / "moved")
    again = run_plan(plan, moved, tmp_path / "again")
    assert list(again.result.results) == ["curve", "curve.2", "superposition"]
    assert (again.folder / "results.json").read_text() == (moved / "results.json").read_text()
    with pytest.raises(InputError, match="no bursts for it"):
        run_plan("gains", moved, tmp_path / "other")


@pytest.mark.extended
def test_folders_of_images_are_a_camera(tmp_path):
    studio, bursts = Studio(preset="mono", sensor={"width": 96, "height": 64}), {}
    for role, lights in {"Dark": "", "lit": "ab", "a": "a", "b": "b", "both": "ab"}.items():
        bursts[role] = studio.burst(5, lights)
        (tmp_path / "shots" / role).mkdir(parents=True)
        for number, frame in enumerate(bursts[role]):
            tifffile.imwrite(tmp_path / "shots" / role / f"{number}.tif", frame)
    (tmp_path / "bench.toml").write_text('[camera]\ndriver = "replay"\npath = "shots"\nbits = 12\n')
    result = run_plan("full", tmp_path / "bench.toml", tmp_path / "run").result
    assert result.channels == noise_curve(bursts["lit"], dark=bursts["Dark"], bits=12).channels
    assert result.comparison[0].agree
    assert {"emva", "temperature", "gains", "patches"} <= set(result.skipped)
