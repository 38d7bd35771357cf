import math

import numpy as np
import pytest
from noisebench.acquisition import run_plan
from noisebench.analysis import InputError, noise_curve
from noisebench.drivers.simulator import Sensor
from noisebench.drivers.simulator.from_profile import sensor_from_profile
from support.profiles import ERROR, bench, profile
from support.real_sensor import SENSORS, RealSensor

SENSOR = {
    "bits": 10,
    "gain_dn_per_e": 0.11,
    "black_level_dn": 40,
    "read_noise_e": 11,
    "offset_pattern_e": 7,
    "column_pattern_e": 0,
    "row_pattern_e": 0,
    "gain_pattern": 0.015,
    "hot_pixel_share": 0,
    "dark_current_e_per_s": 900,
    "dark_current_pattern": 0,
    "full_well_e": 7000,
}


@pytest.mark.extended
def test_measuring_the_imitation_gives_the_camera_back(tmp_path):
    plan = {"steps": [{"method": "curve", "frames": 20, "fill": 0.6}, {"method": "emva", "steps": 20}]}
    run_plan(plan, bench(sensor=SENSOR), tmp_path / "camera")
    again = run_plan(plan, bench(profile=str(tmp_path / "camera"), seed=5), tmp_path / "imitation").result
    model, emva = again.channels["mono"], again.results["emva"].channels["mono"]
    dark_variance = (11 * 0.11) ** 2 + 0.5**2 + 1 / 12
    assert model.slope.value == pytest.approx(0.11, rel=0.02)
    assert model.intercept.value == pytest.approx(dark_variance - 0.11 * 40, rel=0.05)
    assert emva.read_noise.value == pytest.approx(math.sqrt(dark_variance), rel=0.02)
    assert emva.black_level.value == pytest.approx(40, abs=0.1)
    assert emva.dsnu.value == pytest.approx(7, rel=0.05)
    assert emva.prnu.value == pytest.approx(1.5, rel=0.04)
    assert emva.dark_current.value == pytest.approx(900, rel=0.05)
    assert max(emva.points.signal) == pytest.approx(7000 * 0.11, rel=0.01)


@pytest.mark.extended
def test_patches_give_the_patterns(tmp_path):
    sensor = {
        "width": 480,
        "height": 320,
        "offset_pattern_e": 8,
        "column_pattern_e": 5,
        "gain_pattern": 0.012,
    }
    plan = {
        "steps": [{"method": "curve", "frames": 4, "dark_frames": 4}, {"method": "patches", "frames": 12}]
    }
    model = sensor_from_profile(run_plan(plan, bench(sensor=sensor), tmp_path / "run").result)
    assert model.offset_pattern_e == pytest.approx(8, rel=0.05)
    assert model.column_pattern_e == pytest.approx(5, rel=0.2)
    assert model.gain_pattern == pytest.approx(0.012, rel=0.05)


@pytest.mark.parametrize("has_dark", [True, False])
def test_frames_follow_the_profile_s_line(has_dark):
    model = sensor_from_profile(profile(0.8, 9, 200, channels=("R", "Gr", "Gb", "B"), has_dark=has_dark))
    assert (model.layout, model.shape, model.bits) == ("GRBG", (64, 96), 12)
    sensor = Sensor(model)
    for level_dn in (230, 3000):
        frames = np.stack([sensor.expose((level_dn - model.black_level_dn) / 0.8) for _ in range(20)])
        assert frames.mean() == pytest.approx(level_dn, abs=0.6)
        assert frames.var() == pytest.approx(9 + 0.8 * (level_dn - 200), rel=0.02)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (profile(findings=[ERROR]), "not a valid measurement"),
        (profile(-0.1, 900), "positive slope"),
        (profile(bits=20), "cannot imitate.*bits"),
    ],
)
def test_a_profile_that_cannot_be_imitated_is_refused(result, message):
    with pytest.raises(InputError, match=message):
        sensor_from_profile(result)


def plain_figures(dark, lit):
    """What a denoiser would learn of a sensor, by NumPy alone."""
    noise, shot = (frames - frames.mean(axis=0) for frames in (dark, lit))
    frame = noise.mean(axis=(1, 2), keepdims=True)
    sigma = (noise - frame).std(axis=0)
    return {
        "read noise": sigma.mean(),
        "rows": (noise - frame).mean(axis=2).std(),
        "columns": (noise - frame).mean(axis=1).std(),
        **{f"{share:.1%} of pixels": np.quantile(sigma, share) for share in (0.1, 0.5, 0.9, 0.99)},
        "slope": (shot.var() - noise.var()) / (lit.mean() - dark.mean()),
        "across": 1 + 4 * np.mean(shot[..., 1:] * shot[..., :-1]) / shot.var(),
        "in time": 1 + 2 * np.mean(shot[1:] * shot[:-1]) / shot.var(),
    }


@pytest.mark.parametrize(
    "changes",
    [
        {"read_spread": 0.45, "telegraph_share": 0.02, "row_noise": 0.5, "coupling": 0.015, "lag": 0.02},
        pytest.param(
            {"row_noise": 0.5, "column_noise": 0.4, "frame_noise_dn": 2}, marks=pytest.mark.extended
        ),
        pytest.param({"emccd": True, "gain": 8, "read_e": 1, "top_e": 100}, marks=pytest.mark.extended),
        pytest.param({"cfa": "RGGB", "coupling": 0.02, "read_spread": 0.3}, marks=pytest.mark.extended),
    ],
)
def test_the_imitation_of_a_real_sensor_has_its_noise(changes):
    camera = RealSensor(**SENSORS["16-bit sCMOS"] | {"width": 128, "height": 96, "top_e": 2000} | changes)
    dark, lit = camera.dark(60), camera.burst(60)
    model = sensor_from_profile(noise_curve(lit, dark=dark, **camera.known))
    assert model.system_gain() == pytest.approx(camera.gain, rel=0.03)
    assert model.excess_noise == 1 + camera.emccd
    assert model.frame_noise_dn == pytest.approx(camera.frame_noise_dn, rel=0.3)
    assert (model.telegraph_share > 0) == (camera.telegraph_share > 0)
    sensor, electrons = Sensor(model), (lit.mean(axis=0) - dark.mean()) / model.system_gain()
    imitated = [np.stack([sensor.expose(light) for _ in range(60)]) for light in (0.0, electrons.clip(0))]
    # The first lit frames hold less than the rest if the dark ones lag into them.
    found, true = plain_figures(imitated[0], imitated[1][3:]), plain_figures(dark, lit[3:])
    assert found == pytest.approx(true, rel=0.05)
    for key in ("slope", "across", "in time"):
        assert found[key] == pytest.approx(true[key], rel=0.02), key
