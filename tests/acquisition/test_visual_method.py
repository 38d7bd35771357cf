import numpy as np
import pytest
from noisebench.acquisition import run_plan
from noisebench.acquisition.methods.visual import VisualRequest
from noisebench.acquisition.plan import load_plan
from noisebench.analysis import InputError, parse_result
from noisebench.analysis.chart.colours import linear_to_srgb
from noisebench.drivers.simulator.optics import ELECTRONS_PER_LUX_S
from noisebench.drivers.simulator.presets import preset
from noisebench.drivers.simulator.scenes import CHANNEL_SENSITIVITY, CROSSTALK
from noisebench.report.page import render_report
from noisebench.storage.images import write_image


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run_plan("visual", "simulated", tmp_path_factory.mktemp("visual") / "run").result.results["visual"]


def test_illuminance_for_snr_10_and_3_follows_from_the_simulators_physics(result):
    sensor, patch = preset("bayer"), result.patch
    x, y = (2 * patch.x + patch.width) / sensor.width - 1, (2 * patch.y + patch.height) / sensor.height - 1
    green_e_per_lux = ELECTRONS_PER_LUX_S * 0.18 / 15 * (1 - sensor.vignetting * (x**2 + y**2) / 2)
    # After the white balance, a plane with sensitivity s has the variance e / s + dark / s^2.
    weights = np.array([0.299, 0.587, 0.114]) ** 2 @ np.linalg.inv(CROSSTALK) ** 2
    shot = weights @ (1 / CHANNEL_SENSITIVITY)
    dark = weights @ CHANNEL_SENSITIVITY**-2 * sensor.dark_variance_dn2() / sensor.slope_dn() ** 2
    for snr, lux in ((10, result.lux_for_snr_10), (3, result.lux_for_snr_3)):
        electrons = max(np.roots([1, -shot * snr**2, -dark * snr**2]))
        assert lux.value == pytest.approx(electrons / green_e_per_lux, rel=0.005)
    assert result.verdict == "valid"


@pytest.mark.extended
def test_the_report_says_that_the_iso_constants_are_not_confirmed(result):
    assert render_report(result).count("<img") == 2
    assert "no conformance is claimed" in render_report(parse_result(result.model_dump(mode="json")))


@pytest.fixture
def mosaic(tmp_path):
    np.save(tmp_path / "grey.npy", np.random.default_rng(0).normal(1000, 20, (200, 300)).astype(np.uint16))
    return {"image": str(tmp_path / "grey.npy"), "cfa": "RGGB", "black_level": 0}


def test_a_picture_with_equal_colours_is_finished_srgb(tmp_path):
    grey = linear_to_srgb(np.random.default_rng(0).normal(0.18, 0.01, (128, 128)))
    write_image(tmp_path / "grey.png", np.dstack([np.rint(65535 * grey).astype(np.uint16)] * 3))
    result = VisualRequest(image=str(tmp_path / "grey.png")).analyse()
    assert result.verdict == "valid"
    assert result.true_snr.value == pytest.approx(18, rel=0.02)


def test_a_region_is_viewed_as_part_of_the_whole_picture(mosaic):
    options = {"matrix": "1.5,-0.5,0; 0,1,0; 0,0,1", "white_balance": "1.1,1,1", "viewing": "30x20@50"}
    whole, part = (VisualRequest(**mosaic, **options, roi=roi).analyse() for roi in (None, "11,10,64,64"))
    assert part.pixels_per_degree == whole.pixels_per_degree == pytest.approx(500 * np.pi / 180, rel=1e-3)
    assert (part.pipe.matrix[0], part.pipe.white_balance) == ((1.5, -0.5, 0), (1.1, 1, 1))


def test_an_unfit_image_still_has_a_report(mosaic):
    assert "not above the black level" in render_report(
        VisualRequest(**mosaic | {"black_level": 1020}).analyse()
    )


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"matrix": "1,0,0"}, "nine numbers"),
        ({"matrix": "2,0,0,0,1,0,0,0,1"}, "sum to 1"),
        ({"white_balance": "nan,1,1"}, "finite"),
        ({"lux": 100}, "exposure="),
        ({"patch": "1,2"}, "X,Y,W,H"),
    ],
)
def test_bad_options(mosaic, option, message):
    with pytest.raises(InputError, match=message):
        VisualRequest(**mosaic, **option).analyse()


def test_a_plan_is_checked_before_anything_is_recorded():
    with pytest.raises(InputError, match="did you mean 'phone'"):
        load_plan({"steps": [{"method": "visual", "viewing": "fone"}]})
