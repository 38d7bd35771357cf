import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from noisebench.analysis import as_burst, noise_curve
from noisebench.drivers.simulator import Studio
from support.benches import codes
from support.truth import SLOPE, expose, ramp

SIZE = {"width": 192, "height": 144}


def measure(*, fill=0.85, sensor=None, **options):
    studio = Studio(preset="mono", sensor=SIZE | (sensor or {}), **options)
    dark = studio.burst(10, "", fill=fill)
    return studio.model, noise_curve(studio.burst(20, fill=fill), dark=dark, bits=12)


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("motion", {"faults": {"moving_corner": 0.2}}),
        ("clipping", {"fill": 2.0}),
        ("clipping", {"fill": 1.6, "sensor": {"full_well_e": 9000}, "scene": "ramp"}),
        ("clipping", {"sensor": {"black_level_dn": 0}}),
        ("repeated-frames", {"faults": {"repeated_frames": 0.3}}),
        ("stale-frames", {"faults": {"stale_frames": 1}}),
        ("ambient-light", {"ambient_a": 0.02}),
    ],
)
def test_a_fault_that_can_be_corrected_is_corrected_and_named(code, options):
    truth, result = measure(**options)
    assert codes(result) == {code}
    assert result.channels["mono"].slope.value == pytest.approx(truth.slope_dn(), rel=0.02)


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("correlated-noise", {"faults": {"smoothing": 0.1}}),
        ("correlated-noise", {"faults": {"frame_blending": 0.1}}),
        ("nonlinear", {"faults": {"compression": 0.1}}),
        ("nonlinear", {"sensor": {"tone_curve": True}}),
        ("drift", {"faults": {"auto_exposure": True}, "fill": 0.2}),
    ],
)
def test_a_fault_that_cannot_be_corrected_is_named(code, options):
    assert code in codes(measure(**options)[1])


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("flicker", {"faults": {"flicker": 0.02}}),
        ("drift", {"faults": {"drift": 0.04}, "fill": 0.7}),
        ("banding", {"faults": {"banding": 0.01}}),
        ("motion", {"faults": {"motion": 0.01}}),
    ],
)
def test_an_effect_that_is_taken_out_is_a_note(code, options):
    truth, result = measure(**options)
    assert code in codes(result, "info")
    assert result.verdict == "valid"
    assert result.channels["mono"].slope.value == pytest.approx(truth.slope_dn(), rel=0.02)


def test_findings_state_the_size_of_the_effect():
    gains = 1 + 0.02 * np.array([1, -1] * 10)[:, None, None]
    result = noise_curve(expose(np.random.default_rng(0), ramp() * gains, 20), black_level_dn=64)
    # The rms of +-2% over 20 frames, with 19 degrees of freedom.
    message = next(f.message for f in result.findings if f.code == "flicker")
    assert float(re.search(r"varies by ([\d.]+)%", message)[1]) == pytest.approx(
        2 * np.sqrt(20 / 19), rel=0.01
    )


def test_ambient_light_is_taken_out_of_the_black_level():
    truth, result = measure(ambient_a=0.001)
    black = result.channels["mono"].black_level
    assert black.low < truth.black_level_dn < black.high
    assert "ambient-light" in codes(result)


@pytest.mark.parametrize("defect", ["stuck", "offset", "blinking"])
def test_defective_pixels_do_not_move_the_slope(defect):
    random = np.random.default_rng(1)
    frames, bad = expose(random, ramp(144, 192), 30), random.random((144, 192)) < 0.01
    blink = 150 * (random.random((30, bad.sum())) < 0.5)
    frames[:, bad] = {"stuck": 3000, "offset": frames[:, bad] + 500, "blinking": frames[:, bad] + blink}[
        defect
    ]
    result = noise_curve(frames)
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.01)
    assert "hot-pixels" in codes(result, "info")


def test_a_tone_curve_that_levels_the_variance_gives_no_gain():
    random = np.random.default_rng(0)
    linear = (
        expose(random, light * ramp(192, 256, top=900), 12, slope=1, read_dn=4, black_dn=48)
        for light in (1, 0)
    )
    lit, dark = (np.rint(255 * (frames / 1020) ** 0.45).astype(np.uint8) for frames in linear)
    result = noise_curve(lit, dark=dark)
    assert "nonlinear" in codes(result, "error")
    assert result.channels["mono"].system_gain is None


def test_row_noise_is_the_sensors_own():
    assert not codes(measure(sensor={"row_noise_e": 4})[1])


def test_jpeg_shows_as_correlated_noise():
    frames = expose(np.random.default_rng(2), ramp(top=600), 10, slope=0.3, black_dn=16).astype(np.uint8)
    compressed = [cv2.imdecode(cv2.imencode(".jpg", f, [cv2.IMWRITE_JPEG_QUALITY, 80])[1], 0) for f in frames]
    assert "correlated-noise" in codes(noise_curve(compressed))


def test_lost_frames_are_reported():
    burst = replace(as_burst(expose(np.random.default_rng(3), ramp(), 5)), lost_frames=7)
    assert "7 frames were lost" in next(
        f.message for f in noise_curve(burst).findings if f.code == "lost-frames"
    )


def test_copies_of_one_frame_are_an_error():
    result = noise_curve(expose(np.random.default_rng(4), ramp()).repeat(5, axis=0))
    assert "repeated-frames" in codes(result, "error")
    assert result.channels["mono"].slope is None


@pytest.mark.parametrize(("layout", "guess"), [("RGGB", "RGGB or BGGR"), ("GBRG", "GRBG or GBRG")])
def test_an_undeclared_mosaic_is_pointed_out(layout, guess):
    frames = Studio(sensor=SIZE | {"layout": layout}).burst(3)
    assert guess in next(f.message for f in noise_curve(frames).findings if f.code == "undeclared-mosaic")
    assert not codes(noise_curve(frames, cfa=layout))


def test_dark_noise_below_the_converters_step_is_an_upper_bound():
    _, result = measure(sensor={"read_noise_e": 0.5, "converter_noise_dn": 0})
    assert result.channels["mono"].read_noise.low == 0
    assert "quantisation" in codes(result)


def test_an_average_among_the_frames_is_left_out():
    frames = expose(np.random.default_rng(5), ramp(), 8)
    result = noise_curve([*frames, np.rint(frames.mean(axis=0)).astype(np.uint16)])
    assert codes(result) == {"repeated-frames"}
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.02)


def test_quiet_darks_scaled_to_floats_keep_their_read_noise():
    studio = Studio(preset="U", sensor=SIZE | {"layout": "mono"})
    result = noise_curve(studio.burst(4) / 1024, dark=studio.burst(4, "") / 1024)
    assert result.channels["mono"].read_noise.value * 1024 == pytest.approx(np.sqrt(0.25 + 1 / 12), rel=0.02)
    assert not codes(result)


@pytest.mark.parametrize("scene", [ramp(64, 64), ramp(64, 64) / 10 + 2000])
def test_cosmic_rays_are_not_a_jump_of_the_picture(scene):
    random = np.random.default_rng(6)
    for _ in range(10):
        frames = expose(random, scene, 6)
        frames[random.random(frames.shape) < 5e-4] = 4095
        assert "motion" not in codes(noise_curve(frames), "error")
