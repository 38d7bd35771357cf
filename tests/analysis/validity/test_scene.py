import math

import numpy as np
import pytest
from noisebench.analysis.pixels.sample import planes_of
from noisebench.analysis.validity.mosaic import _sure, mosaic_notes
from noisebench.analysis.validity.scene import (
    _growth,
    find_charge,
    is_lit,
    looks_dark,
    mosaic_findings,
    tap_edges,
)
from noisebench.core.burst import as_burst

from ..fitting.exact import burst_of, expected, found, near, ramp_dn, said, states, unit_noise

# Frames of under 16 pixels a side are their own blocks.
ACROSS, WHITE = ramp_dn(0, 1, 15), unit_noise(225, seed=3).reshape(15, 15)


@pytest.mark.parametrize(
    ("growth", "slope", "lit", "charge"),
    [
        (0.5, 0.5, 1000 * ACROSS, ("ambient-light", 5, 0.5)),
        (0.16, 0.5, 1000 * ACROSS, ("ambient-light", 5, 0.16)),
        (0.14, 0.5, 1000 * ACROSS, None),
        (0.5, 0.5, 1000 * ACROSS + 1500, ("ambient-light", 20, 0.5)),
        (0.5, 0.5, 1000 * ACROSS + 1600, ("glow", 5 - 10 / 14, 0.5)),
        (0.5, None, 1000 * ACROSS.T, ("glow", 5 - 10 / 14, 0.5)),
        (1.6, 0.5, None, ("glow", 5 - 10 / 14, 1.6)),
        (1.7, 0.5, None, None),
        (0, None, None, None),
    ],
)
def test_charge_brings_its_shot_noise_and_is_light_if_it_pictures_the_scene(growth, slope, lit, charge):
    dark = 64 + 10 * ACROSS
    variance = 4 + growth * 10 * ACROSS + 1e-6 * WHITE
    assert find_charge(dark, variance, None if lit is None else dark + lit, slope) == (
        charge and near(charge)
    )


@pytest.mark.parametrize(("other", "source"), [(1.2, "ambient-light"), (1.45, "glow")])
def test_a_picture_needs_a_correlation_of_six_tenths(other, source):
    dark = 10 * ACROSS
    charge = find_charge(dark, dark + 1e-6 * WHITE, dark + 1000 * (ACROSS + other * ACROSS.T), 1)
    assert charge.source == source and (source == "glow" or charge.level_dn == near(5 * 2.2 / (1 + 1.2**2)))


def test_an_offset_pattern_is_no_glow_and_hot_blocks_are_no_picture():
    assert (
        find_charge(WHITE, WHITE + 9 + 1e-6 * WHITE.T, None, 1)
        is find_charge(0 * WHITE, WHITE, None, 1)
        is None
    )
    glow = WHITE + 8 * (ACROSS.T > 0.75)
    assert find_charge(glow, 9 + glow + 1e-6 * WHITE.T, None, 1).level_dn == pytest.approx(
        8 * 4 / 15, abs=0.4
    )
    hot = 10 * ACROSS
    hot[0, 7] = 1000
    assert find_charge(hot, hot, hot + 1000 * ACROSS, 1).level_dn == near(5)
    row, variance = hot[1:2], hot[1:2] + 1e-6 * WHITE[:1]
    assert [bool(find_charge(row[:, :n], variance[:, :n], None, 1)) for n in (11, 13)] == [False, True]


def test_the_growth_has_the_sandwich_error_of_least_squares():
    level, variance = np.arange(12.0), 3 * np.arange(12.0) + WHITE[0, :12]
    fitted = np.polyfit(level, variance, 1)
    error = np.linalg.norm(np.polyfit(level, np.diag(variance - np.polyval(fitted, level)), 1)[0])
    assert _growth(np.append(level, 5), np.append(variance, np.nan)) == near((fitted[0], error))
    assert _growth(level[1:], variance[1:]) == _growth(0 * level, variance) == (0, math.inf)


@pytest.mark.parametrize(
    ("unevenness", "signal", "lit"),
    [
        (50, 2.4, True),
        (50, 2.6, False),
        (40, 0, False),
        (42, 0, True),
        (0, -42, True),
        (0, -40, False),
        (0, np.nan, False),
    ],
)
def test_a_dark_is_lit_if_it_is_brighter_or_the_same_picture(unevenness, signal, lit):
    dark = 500 + unevenness * WHITE
    assert is_lit(dark, dark + signal, 4096) == lit


def test_tap_edges_are_sharp_steps_away_from_the_borders():
    row, column = np.indices((96, 128))
    noise = np.random.default_rng(0).standard_normal(row.shape)
    assert tap_edges(noise + 5 * ((row < 48) ^ (column < 40))) == ([48], [40])
    assert tap_edges(noise + 5 * (column < 17) + 5 * (column < 100)) == ([], [17, 100])
    assert tap_edges(noise + 2.2 * (column < 64)) == ([], [64])
    for smooth in (5 * (column < 16), 0.5 * (column < 64), 3 * (column - 62).clip(0, 4), 9 * (column == 64)):
        assert tap_edges(noise + smooth) == ([], [])
    assert tap_edges(5.0 * (column < 8)[:4, :16]) == ([], [8])
    assert tap_edges(5.0 * (column < 8)[:3, :16]) == tap_edges(5.0 * (column < 8)[:4, :15]) == ([], [])


def bias(level, sigma=3.0, spread=0.0):
    return (
        level
        + spread * (ramp_dn(0, 1, 64) > 0.5)
        + sigma * np.random.default_rng(0).standard_normal((2, 64, 64))
    )


@pytest.mark.parametrize(
    ("frames", "known", "verdict"),
    [
        (bias(500), {}, "featureless"),
        (bias(520), {}, None),
        (bias(2050), {"bits": None}, "featureless"),
        (bias(2150), {"bits": None}, None),
        (bias(500, 15), {}, "featureless"),
        (bias(500, 17), {}, None),
        (bias(500, spread=4.5), {}, "featureless"),
        (bias(500, spread=5.8), {}, None),
        (bias(20, spread=3), {}, None),
        (bias(905), {"black_level_dn": 900}, "stated"),
        (bias(907), {"black_level_dn": 900}, None),
        (bias(900), {"exposure_s": 0}, "stated"),
        (bias(900), {"name": "night/Bias_01.fits"}, "stated"),
        (bias(900), {"name": "dark/flat.fits"}, None),
        (bias(900), {"name": "unbiased.fits"}, None),
        (bias(500, 0), {}, None),
        (bias(np.nan), {}, None),
        (np.where(ramp_dn(0, 1, 64) > 0.5, np.nan, bias(500)), {}, "featureless"),
    ],
)
def test_a_burst_looks_dark_if_it_is_low_quiet_and_even(frames, known, verdict):
    assert looks_dark(burst_of(frames, **known)) == verdict


def test_bytes_look_dark_below_an_eighth_of_their_range():
    assert [looks_dark(as_burst(bias(level).round().astype(np.uint8))) for level in (30, 34)] == [
        "featureless",
        None,
    ]


def mosaic(cell, cfa=None, side=32, dark=None):
    picture = 1000 * np.tile(cell, (side // len(cell),) * 2)
    return mosaic_notes("lit", planes_of(picture, cfa), cfa, dark and planes_of(picture - dark, cfa))


@pytest.mark.parametrize(
    ("cell", "cfa", "kind", "size", "words"),
    [
        ([[1.021, 0.979], [0.979, 1.021]], None, "bayer", 0.021, "2% rms"),
        ([[1.019, 0.981], [0.981, 1.019]], None, None, 0, ""),
        ([[0.5, 1.3], [1.3, 0.9]], None, "bayer", 0.11**0.5, "cfa=, probably RGGB or BGGR"),
        ([[1.3, 0.5], [0.9, 1.3]], None, "bayer", 0.11**0.5, "GRBG or GBRG"),
        ([[0.5, 1.5], [0.5, 1.5]], None, None, 0, ""),
        ([[0.7, 1], [1, 1.3]], None, "bayer", 0.045**0.5, "RGGB"),
        ([[0.5, 1.339], [1.261, 0.9]], "RGGB", None, 0, ""),
        ([[0.5, 1.341], [1.259, 0.9]], "RGGB", "bayer", 0.082, "Neither"),
        ([[1.21, 0.5], [0.9, 1.39]], "BGGR", "bayer", 0.4, "cfa= as GRBG or GBRG"),
        ([[1.19, 0.5], [0.9, 1.41]], "BGGR", "bayer", 0.4, "Neither"),
        ([[0.5, 1.3], [1.3, 0.9]], "GRBG", "bayer", 0.4, "as RGGB or BGGR"),
        (np.kron([[0.5, 1.3], [1.3, 0.9]], np.ones((2, 2))), None, "4x4", 0.11**0.5, "as mono"),
        (np.kron([[0.5, 1.3], [1.3, 0.9]], np.ones((2, 2))), "RGGB", "4x4", 0.11**0.5, "as RGGB"),
    ],
)
def test_a_mosaic_must_be_the_declared_one(cell, cfa, kind, size, words):
    notes, code = mosaic(cell, cfa), "wrong-mosaic" if cfa else "undeclared-mosaic"
    assert found(notes) == expected(kind and (code, kind, "warning", "lit", size)) and words in said(notes)
    assert states(notes) == {code: "found" if kind else "passed"}


def test_a_pattern_in_the_dark_or_in_a_tiny_frame_is_no_mosaic():
    cell = [[0.5, 1.3], [1.3, 0.9]]
    assert states(mosaic(cell, dark=100)) == {"undeclared-mosaic": "passed"}
    assert states(mosaic(cell, side=12)) == {"undeclared-mosaic": "skipped"}
    assert [f.burst for f in mosaic_findings("it", np.tile(cell, (6, 8)))] == ["it"]
    assert mosaic_notes("lit", dict.fromkeys("RGB", np.tile(cell, (9, 9))), None) == []


@pytest.mark.parametrize(("mean", "sure"), [(1.24, 0), (-1.26, -1.26)])
def test_few_blocks_need_more_than_four_errors(mean, sure):
    assert _sure(mean + unit_noise(16)) == near(sure)
