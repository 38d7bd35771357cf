import json
import os
import subprocess

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from noisebench.acquisition import run_plan
from noisebench.acquisition.methods.denoise import DenoiseRequest
from noisebench.acquisition.methods.maps import MapsRequest
from noisebench.analysis import InputError, noise_curve
from noisebench.analysis.maps import pixel_maps
from noisebench.core.result import parse_result
from noisebench.report.page import render_report
from noisebench.storage.maps import read_maps, write_maps
from noisebench.storage.results import write_result
from support.profiles import bench
from support.real_sensor import RealSensor

SENSOR = RealSensor(width=40, height=32, scene="ramp", floor=0.3, hot_share=0.005)
DARK, LIT = SENSOR.dark(20), SENSOR.burst(20)


@pytest.fixture(scope="module")
def result():
    return pixel_maps(DARK, LIT, bits=12)


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".npz", ".H5"])
def test_maps_come_back_as_they_were_written(result, tmp_path, suffix):
    for written in (result, pixel_maps(np.stack([DARK, DARK[::-1], DARK + 1], axis=-1))):
        write_maps(tmp_path / f"maps{suffix}", written)
        again = read_maps(tmp_path / f"maps{suffix}").arrays()
        assert again.keys() == written.maps.arrays().keys()
        for name, array in written.maps.arrays().items():
            np.testing.assert_array_equal(again[name], array, strict=True)


def test_other_programs_find_each_map_by_name(result, tmp_path):
    for suffix in ("tif", "fits", "npz"):
        write_maps(tmp_path / f"maps.{suffix}", result)
    with tifffile.TiffFile(tmp_path / "maps.tif") as tiff:
        page = tiff.pages[tiff.imagej_metadata["Labels"].index("variance")].asarray()
    stored = np.load(tmp_path / "maps.npz")
    for variance in (page, fits.getdata(tmp_path / "maps.fits", "VARIANCE"), stored["variance"]):
        assert variance == pytest.approx(DARK.var(axis=0, ddof=1), rel=1e-4)
    assert parse_result(json.loads(str(stored["metadata"]))).channels == result.channels


@pytest.mark.extended
def test_picasso_loads_our_maps_and_we_load_its_own(tmp_path):
    if not (python := os.environ.get("NOISEBENCH_PICASSO_PYTHON")):
        pytest.skip("set NOISEBENCH_PICASSO_PYTHON to a Python that has picassosr")
    sensor = RealSensor(width=40, height=32, scene="flat", top_e=300, read_spread=0.4)
    dark, lit = sensor.dark(200), sensor.burst(200)
    np.savez(tmp_path / "frames.npz", dark=dark, lit=lit)
    write_maps(tmp_path / "ours.h5", result := pixel_maps(dark, lit, bits=12))
    script = """
import numpy as np
from picasso import io, scmos
ours = io.load_camera_calibration("ours.h5")
np.savez("loaded.npz", **{key: ours[key] for key in ("offset", "variance", "gain", "Frames")})
frames = np.load("frames.npz")
io.save_camera_calibration("theirs.hdf5", scmos.calibrate_scmos(frames["dark"], [frames["lit"]]))
"""
    subprocess.run([python, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    loaded, theirs = np.load(tmp_path / "loaded.npz"), read_maps(tmp_path / "theirs.hdf5")
    assert loaded["Frames"] == 200
    for name in ("offset", "variance", "gain"):
        assert np.array_equal(loaded[name], getattr(result.maps, name))
        correction = result.channels["mono"].gain_correction.value if name == "gain" else 1
        assert getattr(theirs, name) * correction == pytest.approx(loaded[name], rel=0.01)


def test_picasso_s_layout_has_no_holes(tmp_path):
    dark = np.ma.masked_greater(DARK, 300)
    write_maps(tmp_path / "maps.h5", result := pixel_maps(dark, LIT, bits=12))
    assert np.isnan(result.maps.offset).sum() == SENSOR.hot_pixels.sum() > 0
    with h5py.File(tmp_path / "maps.h5") as file:
        assert all(
            file[name].dtype == "f4" and (file[name][()] > 0).all() for name in ("offset", "variance", "gain")
        )


def test_files_that_hold_no_maps_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "frame.tif", DARK[0])
    np.savez(tmp_path / "uneven.npz", offset=DARK[0], variance=DARK[0, :4])
    with h5py.File(tmp_path / "elsewhere.h5", "w") as file:
        file.create_dataset("offset", (2, 2), "u1", external=[(str(tmp_path / "frame.tif"), 0, 4)])
    cases = {
        "frame.tif": "no offset",
        "uneven.npz": "shape",
        "elsewhere.h5": "another file",
        "none.h5": "no file",
    }
    cases["maps.png"] = "end its name"
    for name in ("bad.tif", "bad.fits", "bad.npz", "bad.h5"):
        (tmp_path / name).write_bytes(b"not maps")
        cases[name] = "Cannot read"
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_maps(tmp_path / name)


def test_the_command_s_file_serves_denoising_of_a_region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("dark.tif", DARK)
    tifffile.imwrite("lit.tif", LIT)
    write_result(tmp_path / "profile.json", noise_curve(LIT, dark=DARK, bits=12))
    with pytest.raises(InputError, match="overwrite"):
        MapsRequest(dark="dark.tif", out="dark.tif").analyse()
    MapsRequest(dark="dark.tif", lit=["lit.tif"], out="maps.fits", bits=12).analyse()
    known = {"image": "lit.tif", "frame": 1, "profile": "profile.json", "maps": "maps.fits", "out": "out.tif"}
    whole, part = (
        DenoiseRequest(**known, roi=roi).analyse().image.astype(int) for roi in (None, "4,2,30,28")
    )
    assert part[3:-3, 3:-3] == pytest.approx(whole[5:27, 7:31], abs=2)


@pytest.mark.extended
def test_a_plan_step_leaves_its_maps_in_the_run_folder(tmp_path):
    plan = {"steps": [{"method": "maps", "dark_frames": 30, "frames": 20, "format": "npz"}]}
    result = run_plan(plan, bench(sensor={"width": 48, "height": 32}), tmp_path / "run").result.results[
        "maps"
    ]
    assert result.output == "maps.npz"
    assert np.median(read_maps(tmp_path / "run" / "maps.npz").offset) == pytest.approx(64, abs=0.2)
    assert result.channels["mono"].gain_mean.value == pytest.approx(0.25, rel=0.02)
    assert (tmp_path / "run" / "report.html").read_text().count("<img") >= 2
    assert "Pixel maps" in render_report(parse_result(result.model_dump(mode="json")))
