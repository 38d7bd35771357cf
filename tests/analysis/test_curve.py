import json
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
import tifffile
from noisebench.analysis import InputError, as_burst, noise_curve, parse_result
from noisebench.drivers.simulator import Studio
from support.benches import codes
from support.truth import BLACK_DN, INTERCEPT, READ_DN, SLOPE, expose, ramp

# Foi et al., eq. 9.
PAPER = {"U": (0.0060, 0.050), "V": (0.0092, 0.021)}


@pytest.mark.parametrize("sensor", ["U", pytest.param("V", marks=pytest.mark.extended)])
def test_the_papers_sensors_at_every_delta_and_with_few_frames(sensor):
    q, p = PAPER[sensor]
    frames = Studio(preset=sensor, scene="ramp").burst(50, fill=0.5)
    for delta in (0.005, 0.0005, 0.00005):
        result = noise_curve(frames, cfa="GRBG", bits=10, delta_dn=delta * 1024)
        assert not codes(result)
        for model in (*result.channels.values(), result.pooled):
            assert model.q.value == pytest.approx(q, rel=0.002)
            assert model.p.value == pytest.approx(p, abs=0.0001)
    for count in (2, 5, 20):
        assert noise_curve(frames[:count]).channels["mono"].slope.value == pytest.approx(
            q**2 * 1024, rel=0.01
        )


@pytest.mark.extended
@pytest.mark.parametrize(("frames", "with_dark"), [(2, False), (10, False), (10, True)])
def test_the_interval_holds_the_true_slope_95_times_in_100(frames, with_dark):
    held = 0
    for seed in range(200):
        studio = Studio(preset="mono", scene="ramp", seed=seed, sensor={"width": 64, "height": 48})
        result = noise_curve(studio.burst(frames), dark=studio.burst(frames, "") if with_dark else None)
        slope = result.channels["mono"].slope
        held += slope.low <= studio.model.slope_dn() <= slope.high
    assert 180 <= held <= 198


def test_a_dark_burst_gives_black_level_and_read_noise():
    random = np.random.default_rng(0)
    model = noise_curve(expose(random, ramp(), 20), dark=expose(random, 0 * ramp(), 20)).channels["mono"]
    assert model.intercept.value == pytest.approx(INTERCEPT, rel=0.01)
    assert model.black_level.value == pytest.approx(BLACK_DN, abs=0.05)
    assert model.read_noise.value == pytest.approx(np.sqrt(READ_DN**2 + 1 / 12), rel=0.01)


@pytest.mark.parametrize("frames", [2, 5, 20])
def test_the_papers_form_is_its_equation_8(frames):
    burst, delta = expose(np.random.default_rng(1), ramp(top=1500), frames), 20.0
    points = noise_curve(burst, delta_dn=delta, paper_form=True, bits=12).channels["mono"].points
    segment = np.floor(burst.mean(0) / delta + 0.5)
    for level, sigma, pixels in list(zip(points.level, points.sigma, points.pixels, strict=True))[2:-2]:
        members = segment == np.floor(level / delta + 0.5)
        assert members.sum() == pixels
        assert sigma == pytest.approx(
            np.sqrt(burst[:, members].var(axis=1, ddof=1).mean() - delta**2 / 12), rel=1e-4
        )


def test_the_papers_form_is_low_by_the_known_factor():
    result = noise_curve(expose(np.random.default_rng(2), ramp(192, 256), 5), paper_form=True)
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE * 4 / 5, rel=0.02)
    assert "paper-form" in codes(result)


def test_a_flat_field_gives_a_slope_only_with_a_dark_burst():
    random = np.random.default_rng(3)
    flat = expose(random, 3000 + ramp() / 20, 10)
    alone = noise_curve(flat)
    assert alone.channels["mono"].slope is None
    assert codes(alone, "error") == {"narrow-range"}
    together = noise_curve(flat, dark=expose(random, 0 * ramp(), 10))
    assert together.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.02)
    assert not codes(together)


@pytest.mark.parametrize("top", [0.8, 5, 60])
def test_zeros_of_a_photon_counter_are_not_clipping(top):
    result = noise_curve(
        np.random.default_rng(4).poisson(ramp() * top / 7000, (50, 96, 128)).astype(np.uint8)
    )
    assert result.channels["mono"].slope.value == pytest.approx(1, rel=0.01)
    assert not codes(result)


def test_channels_are_fitted_apart():
    random, mosaic = np.random.default_rng(5), np.empty((10, 193, 257), np.uint16)
    slopes = {"Gb": 0.2, "B": 0.3, "R": 0.4, "Gr": 0.5}
    for site, slope in zip(np.ndindex(2, 2), slopes.values(), strict=True):
        plane = mosaic[:, site[0] :: 2, site[1] :: 2]
        plane[:] = expose(random, ramp(*plane.shape[1:]), 10, slope=slope)
    result = noise_curve(mosaic, cfa="gbrg")
    assert {name: model.slope.value for name, model in result.channels.items()} == pytest.approx(
        slopes, rel=0.02
    )
    colours = np.stack([expose(random, ramp(), 10, slope=slope) for slope in (0.2, 0.3, 0.4)], axis=-1)
    found = {name: model.slope.value for name, model in noise_curve(colours).channels.items()}
    assert found == pytest.approx({"R": 0.2, "G": 0.3, "B": 0.4}, rel=0.02)


@pytest.mark.parametrize(
    ("convert", "factor"),
    [
        (lambda f: f << 4, 16),
        (lambda f: f / 4096, 1 / 4096),
        (lambda f: f.astype(">u2"), 1),
        (lambda f: f.astype(np.int32), 1),
        (lambda f: f.astype(np.float32), 1),
        (np.asfortranarray, 1),
        (list, 1),
    ],
)
def test_q_and_p_do_not_depend_on_how_the_values_are_stored(convert, factor):
    frames = expose(np.random.default_rng(6), ramp(), 6)
    plain, other = (noise_curve(f).channels["mono"] for f in (frames, convert(frames)))
    assert other.slope.value == pytest.approx(plain.slope.value * factor, rel=1e-3)
    assert (other.q.value, other.p.value) == pytest.approx((plain.q.value, plain.p.value), rel=1e-3)


def test_streaming_in_blocks_gives_the_same_result(monkeypatch):
    frames = expose(np.random.default_rng(7), ramp(), 11)
    monkeypatch.setattr("noisebench.core.burst.BLOCK_BYTES", 3 * frames[0].nbytes)
    assert noise_curve(as_burst(frames).select(range(11))) == noise_curve(frames)


def test_threads_may_analyse_at_once():
    frames = expose(np.random.default_rng(8), ramp(512, 512), 4)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(noise_curve, [frames] * 3)) == [noise_curve(frames)] * 3


def test_values_that_are_not_numbers_are_left_out():
    frames = expose(np.random.default_rng(9), ramp(), 10).astype(np.float32)
    frames[3, 5, 5], frames[:, 7, 7] = np.nan, np.inf
    assert noise_curve(frames).channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.02)


@pytest.mark.parametrize(
    "frames",
    [np.zeros((4, 20, 20), np.uint8), np.full((4, 20, 20), 4095, np.uint16), np.arange(12).reshape(3, 2, 2)],
)
def test_hopeless_frames_give_null_and_an_error_in_strict_json(frames):
    result = noise_curve(frames)
    stored = json.loads(result.model_dump_json())
    assert stored["channels"]["mono"]["slope"] is None
    assert result.verdict == "invalid"
    assert parse_result(stored) == result


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"frames": np.zeros((1, 8, 8))}, "at least two frames"),
        ({"frames": np.zeros(5)}, "shape"),
        ({"frames": [np.zeros((8, 8)), np.zeros((8, 9))]}, "differ in size"),
        ({"frames": np.zeros((3, 8, 8), bool)}, "integers or floats"),
        ({"frames": np.full((3, 8, 8), np.nan)}, "no finite"),
        ({"dark": np.zeros((3, 8, 8), np.uint16)}, "same size"),
        ({"cfa": "RGB"}, "Bayer pattern"),
        ({"bits": 8}, "8 bits cannot hold"),
        ({"delta_dn": 1e-5}, "Delta is in DN"),
        ({"delta_dn": -1}, "positive"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        noise_curve(**{"frames": expose(np.random.default_rng(10), ramp(), 3)} | arguments)


def test_the_real_ccd(data):
    lit, dark = (
        np.stack(
            [
                cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
                for path in sorted(data.glob(f"ccd-emva/images/{kind}_s_*"))
            ]
        )
        for kind in "bd"
    )
    result = noise_curve(lit, dark=dark)
    model = result.channels["mono"]
    assert model.slope.value == pytest.approx(0.2765, rel=0.002)
    assert (model.intercept.value, model.black_level.value, model.read_noise.value) == pytest.approx(
        (5.41, 14.76, 3.08), rel=0.01
    )
    assert not codes(result)
    alone = noise_curve(lit)
    assert alone.channels["mono"].slope is None
    assert "narrow-range" in codes(alone)


def test_the_real_confocal_microscope(data):
    result = noise_curve(tifffile.imread(data / "confocal" / "cells.tif"))
    assert result.channels["mono"].slope.value == pytest.approx(1.08, rel=0.04)
    assert "clipping" not in codes(result, "info", "warning", "error")
