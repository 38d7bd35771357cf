"""Each effect of a real sensor, against what its definition implies."""

import hashlib

import numpy as np
import pytest
from noisebench.analysis import InputError
from noisebench.drivers import Surroundings
from noisebench.drivers.simulator import Sensor, SensorModel, Studio, preset
from noisebench.drivers.simulator.world import World

IDEAL = dict.fromkeys(
    (
        *("offset_pattern_e", "column_pattern_e", "row_pattern_e", "gain_pattern", "hot_pixel_share"),
        *("read_noise_e", "converter_noise_dn", "dark_current_e_per_s", "vignetting"),
    ),
    0,
) | {"width": 128, "height": 128, "bits": 16, "gain_dn_per_e": 1, "black_level_dn": 1000}


def burst(electrons, frames=20, exposure_s=0.0, **changes):
    """Above the black level."""
    sensor = Sensor(SensorModel(**IDEAL | changes))
    return np.stack([sensor.expose(electrons, exposure_s) for _ in range(frames)]) - 1000.0


def covariance(frames, axis):
    residuals = np.moveaxis(frames - frames.mean(), axis, 0)
    return np.mean(residuals[1:] * residuals[:-1])


@pytest.mark.parametrize("layout", ["mono", "RGGB", "rgb"])
def test_coupling_moves_variance_to_adjacent_pixels(layout):
    frames = burst(10_000.0, coupling=0.02, layout=layout)
    assert frames.mean() == pytest.approx(10_000, abs=1)
    assert frames.var() == pytest.approx(10_000 * (0.92**2 + 4 * 0.02**2), rel=0.01)
    assert [covariance(frames, axis) for axis in (1, 2)] == pytest.approx([2e4 * 0.92 * 0.02] * 2, abs=60)


@pytest.mark.parametrize("electrons", [10_000.0, 50_000.0])
def test_brighter_fatter_bends_the_variance_and_keeps_the_charge(electrons):
    frames = burst(electrons, brighter_fatter_per_e=2e-6)
    assert frames.mean() == pytest.approx(electrons, abs=2)
    assert frames.var() == pytest.approx(electrons * (1 - 2e-6 * electrons), rel=0.012)
    total = frames.var() + 2 * covariance(frames, 1) + 2 * covariance(frames, 2)
    assert total == pytest.approx(electrons, rel=0.025)


def test_lag_carries_charge_into_the_next_frame():
    frames = burst(10_000.0, lag=0.03)
    assert frames.var() == pytest.approx(10_000 * 0.97 / 1.03, rel=0.01)
    assert covariance(frames, 0) / frames.var() == pytest.approx(0.03, abs=0.007)
    sensor = Sensor(SensorModel(**IDEAL | {"lag": 0.03}))
    assert [sensor.expose(e).mean() - 1000 for e in (1e4, 0.0, 0.0)] == pytest.approx([1e4, 300, 9], abs=3)


def test_a_new_stream_holds_no_charge_of_the_last():
    studio = Studio(preset="mono", sensor=IDEAL | {"lag": 0.03})
    studio.burst(1)
    assert np.all(studio.burst(1, "") == 1000)


def test_multiplication_doubles_the_variance_and_gives_its_skew():
    frames = burst(5.0, gain_dn_per_e=20, excess_noise=2) / 20
    # A Poisson sum of exponentials has the cumulants n! times the mean.
    moments = [frames.mean(), frames.var(), np.mean((frames - frames.mean()) ** 3)]
    assert moments == pytest.approx([5, 10, 30], rel=0.03)


def test_read_noise_is_log_normal_over_pixels():
    sigma = burst(0.0, 100, read_noise_e=10, read_noise_spread=0.5).std(axis=0, ddof=1)
    assert np.median(sigma) == pytest.approx(10, rel=0.02)
    assert np.log(sigma).std() == pytest.approx(np.hypot(0.5, np.sqrt(1 / 198)), rel=0.02)


def test_telegraph_pixels_jump_between_two_levels():
    frames = burst(0.0, telegraph_share=0.02, telegraph_step_e=8)
    jumping = np.ptp(frames, axis=0) > 0
    assert jumping.mean() == pytest.approx(0.02, abs=0.004)
    assert set(frames[:, jumping].ravel()) == {-4, 4}


@pytest.mark.parametrize(
    ("key", "axes"), [("row_noise_e", 2), ("column_noise_e", 1), ("frame_noise_dn", (1, 2))]
)
def test_shared_noise_moves_whole_lines_and_frames(key, axes):
    frames = burst(0.0, 500, width=8, height=8, **{key: 10})
    assert np.all(np.ptp(frames, axis=axes) == 0)
    assert frames.std(axis=0).mean() == pytest.approx(10, rel=0.1)


def test_each_tap_has_its_gain_and_offset():
    taps = {"tap_gains": [[0.9, 1.0], [1.1, 1.2]], "tap_offsets_dn": [-5, 5]}
    dark, lit = (burst(electrons, **taps).reshape(20, 2, 64, 2, 64) for electrons in (0.0, 1000.0))
    assert dark.mean(axis=(0, 2, 4)).tolist() == [[-5, 5], [-5, 5]]
    gains = lit.var(axis=(0, 2, 4)) / (lit - dark).mean(axis=(0, 2, 4))
    assert gains == pytest.approx(np.array(taps["tap_gains"]), rel=0.02)
    with pytest.raises(InputError, match="tap_gains: give rows of one length"):
        preset("ccd", tap_gains=[[1, 1], [1]])


def test_shading_correction_amplifies_the_corners():
    mean = burst(40_000.0, 4, shading_gain=1.3).mean(axis=0) / 40_000
    assert [mean[64, 64], mean[64, 0], mean[0, 0]] == pytest.approx([1, 1.15, 1.3], abs=0.015)


def test_read_noise_jumps_at_the_crossover():
    dual = {"read_noise_e": 1, "crossover_e": 1000, "high_read_noise_e": 35}
    assert [burst(e, **dual).var() for e in (800.0, 1200.0)] == pytest.approx([801, 1200 + 35**2], rel=0.01)


def test_glow_grows_with_exposure_and_has_shot_noise():
    frames = burst(0.0, exposure_s=10, glow_e_per_s=20)
    assert frames[:, 0, -1].mean() == pytest.approx(200, rel=0.1)
    assert frames[:, -1, 0].mean() < 1
    assert frames.var(axis=0, ddof=1).mean() == pytest.approx(frames.mean(), rel=0.03)


def test_a_black_level_of_zero_cuts_off_half_the_noise():
    assert burst(0.0, black_level_dn=0, read_noise_e=20).mean() + 1000 == pytest.approx(
        20 / np.sqrt(2 * np.pi), rel=0.01
    )


@pytest.mark.parametrize(("filters", "colours"), [("quad-bayer", [4, 8, 4]), ("rgb-ir", [4, 2, 2, 8])])
def test_wide_mosaics_repeat_every_four_pixels(filters, colours):
    frame = Studio(preset="mono", scene="flat", sensor=IDEAL | {"filters": filters}).burst(1)[0]
    cell = frame.reshape(32, 4, 32, 4).mean(axis=(0, 2))
    assert np.abs(frame / np.tile(cell, (32, 32)) - 1).max() < 0.05
    groups = np.split(np.sort(cell.ravel()), np.flatnonzero(np.diff(np.sort(cell.ravel())) > 500) + 1)
    assert sorted(map(len, groups)) == sorted(colours)


@pytest.mark.parametrize(("fault", "clamped"), [("star_eater", 1 / 9), ("defect_correction", 2 / 9)])
def test_clamping_changes_the_extreme_of_each_nine_pixels(fault, clamped):
    sensor = IDEAL | {"read_noise_e": 200}
    plain, changed = (Studio(sensor=sensor, faults=f).burst(4, "") for f in ({}, {fault: True}))
    assert np.mean((plain != changed)[:, 2:-2, 2:-2]) == pytest.approx(clamped, abs=0.006)


def test_demosaicing_averages_the_noise_of_missing_colours():
    sensor = IDEAL | {"read_noise_e": 50, "layout": "rgb"}
    frames = Studio(sensor=sensor, faults={"demosaicing": True}).burst(10, "")[:, 1:-1, 1:-1]
    red, green = (1 + 1 / 2 + 1 / 2 + 1 / 4) / 4, (1 + 1 / 4) / 2
    assert frames.var(axis=(0, 1, 2)) / 50**2 == pytest.approx([red, green, red], rel=0.03)
    with pytest.raises(InputError, match='layout = "rgb"'):
        Studio(faults={"demosaicing": True})


@pytest.mark.parametrize("name", ["dslr", "scmos", "ccd", "emccd"])
def test_a_preset_has_the_noise_that_it_states(name):
    sensor = Sensor(model := preset(name, width=96, height=96))
    dark, lit = (np.stack([sensor.expose(electrons) for _ in range(60)]) for electrons in (0.0, 1000.0))
    dark_variance, lit_variance = (frames.var(axis=0, ddof=1).mean() for frames in (dark, lit))
    assert dark_variance == pytest.approx(model.dark_variance_dn2(), rel=0.04)
    assert lit.mean() - dark.mean() == pytest.approx(1000 * model.system_gain(), rel=0.005)
    assert lit_variance - dark_variance == pytest.approx(
        1000 * model.system_gain() * model.slope_dn(), rel=0.012
    )


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("mono", "6263ded1d57236be"),
        ("bayer", "bbbbe33370beb1d6"),
        ("webcam", "c530c023206bfc11"),
        ("U", "974333eda6df8871"),
        ("V", "e947c1f67355f786"),
    ],
)
def test_a_seed_gives_the_frames_of_the_first_release(name, digest):
    studio = Studio(preset=name, seed=3, sensor={"width": 48, "height": 32})
    bursts = [studio.burst(2), studio.burst(2, ""), studio.burst(2, "a", gain_db=7)]
    assert hashlib.sha256(b"".join(frames.tobytes() for frames in bursts)).hexdigest().startswith(digest)


def test_the_devices_of_one_bench_share_one_world():
    one, other = Surroundings(), Surroundings()
    assert World.of(one) is World.of(one) is one.world
    assert World.of(one) is not World.of(other)
