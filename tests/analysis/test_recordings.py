"""Real cameras. The expected values are from plain NumPy on the same frames, or from their owners."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from noisebench.analysis import noise_curve
from support.benches import codes


@pytest.fixture(scope="module")
def folder(data):
    return data.parent / "cases" / "recordings"


def text(result):
    return " ".join(finding.message for finding in result.findings)


def test_frames_of_two_rows_are_checked_for_correlation(folder):
    result = noise_curve(
        np.load(folder / "xray-thin-frames/white.npy"), dark=np.load(folder / "xray-thin-frames/dark.npy")
    )
    assert next(f.size for f in result.findings if f.code == "correlated-noise") == pytest.approx(
        0.99, abs=0.1
    )
    assert result.channels["mono"].system_gain is None


def test_a_region_of_nine_pixels(folder):
    result = noise_curve(*map(tifffile.imread, sorted(folder.glob("emccd-tiny-roi/*.tif"))))
    assert result.channels["mono"].slope.value == pytest.approx(1 / 3.859, rel=0.01)
    assert "hot-pixels" not in codes(result, "info", "warning")


def test_a_wandering_black_level_counts_frames(folder):
    flat, bias = (np.load(folder / f"ccd-wandering-black/{name}.npy") for name in ("flat", "bias"))
    model = noise_curve(flat, dark=bias).channels["mono"]
    assert model.black_level.high - model.black_level.value == pytest.approx(1.8, abs=0.1)
    assert model.slope.value == pytest.approx(0.368, rel=0.005)


def test_the_noisy_pixels_of_an_scmos_are_kept_and_named(folder):
    result = noise_curve(np.load(folder / "scmos-noisy-pixels/eb.npz")["frames"])
    slope, intercept = result.line("mono")
    assert slope * 104.6 + intercept == pytest.approx(20.4, rel=0.03)
    assert "noisy-pixels" in codes(result, "info")
    assert "gamma" not in text(result)


def test_greens_on_the_other_diagonal(folder):
    bursts = [
        np.array([fits.getdata(f) for f in sorted(at.iterdir())])
        for at in sorted(folder.glob("wrong-cfa/s*"))
    ]
    assert "other diagonal" in text(noise_curve(*bursts, cfa="RGGB"))
    right = noise_curve(*bursts, cfa="GBRG")
    slopes = {name: model.slope.value for name, model in right.channels.items()}
    assert slopes == pytest.approx({"R": 0.47, "Gr": 0.40, "Gb": 0.40, "B": 0.47}, abs=0.015)
    assert right.verdict == "valid"


def test_a_noisy_microscope_is_not_called_saturated(folder):
    result = noise_curve(tifffile.imread(folder / "two-photon/example.tif"))
    assert next(f.size for f in result.findings if f.code == "clipping") == pytest.approx(1 - 0.66, abs=0.07)
    assert "nonlinear" in codes(result)


def test_blinking_spots_make_the_variance_too_high(folder):
    result = noise_curve(np.fromfile(folder / "blinking-spots/test.dax", ">u2").reshape(-1, 256, 256))
    assert codes(result) == {"motion"}
    assert "too high" in text(result)


def test_bias_frames_give_their_read_noise(folder):
    result = noise_curve(np.load(folder / "ccd-bias/bias.npy"))
    assert result.channels["mono"].read_noise.value == pytest.approx(6.97, rel=0.01)
    assert "bias frames" in text(result)
    assert "LED" not in text(result) and "denois" not in text(result)
