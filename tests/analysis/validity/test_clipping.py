import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from noisebench.analysis.pixels.noise_map import Trend
from noisebench.analysis.validity.clipping import (
    Rails,
    _collapse,
    _counts_photons,
    clipping_notes,
    find_rails,
    full_well_level,
    noiseless_top,
    usable_range,
)
from noisebench.core.findings import findings_in

from ..fitting.exact import expected, found, map_of, near, ramp_dn, said, scale_of, states

LEVEL = np.linspace(0, 4095, 4096).reshape(64, 64)


def frames_with(counts):
    """One row of values, from how often each occurs."""
    return np.repeat(list(counts), list(counts.values())).astype(np.float32).reshape(1, 1, -1)


@pytest.mark.parametrize(("step_dn", "apart"), [(1, 1), (16, 16), (16, 17)])
@pytest.mark.parametrize(("last", "is_pile"), [(26, False), (27, True)])
def test_a_pile_holds_twice_the_next_value_and_more_than_chance(step_dn, apart, last, is_pile):
    scale = scale_of(step_dn=step_dn)
    top = find_rails(frames_with({100: 1, 900 - apart - 2: 9, 900 - apart: 5, 900: last}), scale)
    assert top == Rails(high=900 if is_pile else scale.white_level_dn)
    bottom = find_rails(frames_with({100: last, 100 + apart: 5, 900: 1}), scale, dark=True)
    assert bottom.low == (100 if is_pile else -math.inf)


def test_the_upper_rail_is_white_unless_the_values_say_otherwise():
    values = frames_with({100: 1, 900: 1})
    assert [find_rails(values, scale_of(), top).high for top in (899, 900, 5000)] == [4095, 900, 4095]
    assert find_rails(frames_with({900: 99}), scale_of(), 900) == Rails(high=4095)
    assert [find_rails(frames_with({9: 1, top: 1}), scale_of(step_dn=0)).high for top in (4095, 4096)] == [
        4095,
        math.inf,
    ]


@pytest.mark.parametrize(("zeros", "low"), [(1, -math.inf), (2, 0)])
def test_zero_is_a_rail_if_the_darkest_pixels_reach_it(zeros, low):
    samples = np.tile(np.linspace(50, 900, 400, dtype=np.float32), (100, 1, 1))
    samples[:zeros, 0, 0] = 0
    assert find_rails(samples, scale_of(), dark=True).low == low


@pytest.mark.parametrize(
    ("lowest", "highest", "size", "read_dn", "counts"),
    [
        (0.05, 50, 1, 0, True),
        (0.05, 2, 1, 0, True),
        (0.05, 50, 3, 0, True),
        (0.05, 2, 3, 0, False),
        (6, 50, 1, 0, False),
        (0.05, 50, 1, 2, False),
    ],
)
def test_counts_of_photons_are_told_from_noise_that_is_cut_off(lowest, highest, size, read_dn, counts):
    random = np.random.default_rng(0)
    light = np.geomspace(lowest, highest, 2000) * np.linspace(0.5, 1.5, 8)[:, None, None]
    samples = (size * random.poisson(light) + read_dn * random.standard_normal(light.shape)).round().clip(0)
    assert _counts_photons(samples, 4095, 1) == counts
    assert _counts_photons(samples[:2], 4095, 1) or not counts
    assert not _counts_photons(samples[:1], 4095, 1)
    if lowest < 1:
        assert find_rails(samples, scale_of()).low == (-math.inf if counts else 0)
        assert find_rails(samples, scale_of(), dark=True).low == 0


@pytest.mark.parametrize(
    ("top", "rise", "dark", "is_full"),
    [
        (3000, 0, 64, True),
        (3000, 0, 0, True),
        (2200, 0, 64, True),
        (2140, 0, 64, False),
        (3000, 0.09, 64, True),
        (3000, 0.12, 64, False),
    ],
)
def test_full_wells_are_a_plateau_below_the_sum_of_the_lights(top, rise, dark, is_full):
    signal = ramp_dn(0, top, 100)
    both = 64 + np.minimum(signal, 2000 + rise * (signal - 2000))
    level = full_well_level(64 + signal / 4, 64 + 0.75 * signal, both, dark)
    # Sums beyond 2257 DN overshoot a top of 2090 DN by 8%, and a tenth of them lie below 2331 DN.
    assert level == (pytest.approx(2064 + 331 * rise, abs=3) if is_full else math.inf)


@pytest.mark.parametrize(("pixels", "is_full"), [(19, False), (20, True)])
def test_a_plateau_needs_enough_pixels(pixels, is_full):
    signal = np.append(np.linspace(0, 1900, 10_000 - pixels), np.full(pixels, 3000))
    assert (full_well_level(signal / 2, signal / 2, signal.clip(0, 2000), 0) == 2000) == is_full


def test_a_noisy_highlight_is_no_full_well():
    signal = np.minimum(ramp_dn(0, 200, 100), 100)
    a, b, both = np.random.default_rng(0).poisson([signal / 2, signal / 2, signal])
    assert full_well_level(a, b, both, 0) == math.inf


def test_a_highlight_without_noise_is_a_rail():
    cases = (([1, 0], 4), ([1, 0], 3), ([0, 1], 4))
    assert [noiseless_top(map_of([[5, 9]], [variance], frames)) for variance, frames in cases] == [
        9,
        -math.inf,
        -math.inf,
    ]


def test_the_margin_from_the_rails_is_three_deviations():
    noise = map_of(LEVEL, 25)
    assert astuple(usable_range(noise, Rails(10, 4000), 1)) == near((25, 3985, None))
    combination = replace(noise, peak=noise.level + 1, variance=np.where(LEVEL < 3999, 25, 50))
    assert astuple(usable_range(combination, Rails(10, 4000, 7), 1)) == near((25, 4000 - 15 * 2**0.5, 7))
    assert astuple(usable_range(map_of(LEVEL, 0), Rails(0, 4000), 4)) == near((2, 3998, None))
    moving = np.arange(4096) % 2 > 0
    assert usable_range(
        map_of(LEVEL, 25 + 9 * moving.reshape(64, 64)), Rails(0, 4000), 1, ~moving
    ).high == near(3985)


def test_with_shot_noise_each_rail_has_its_own_margin():
    limits = usable_range(map_of(LEVEL, 900 + 2 * LEVEL), Rails(100, 3500), 1)
    assert limits.low - 3 * math.sqrt(900 + 2 * limits.low) == pytest.approx(100, abs=0.5)
    assert limits.high + 3 * math.sqrt(900 + 2 * limits.high) == pytest.approx(3500, abs=0.5)


@pytest.mark.parametrize(("rail", "seen"), [(9000, True), (4095, False)])
def test_the_range_ends_a_deviation_before_the_noise_collapses(rail, seen):
    limits = usable_range(map_of(LEVEL, np.where(LEVEL < 3584, 3000 + LEVEL / 6, 9)), Rails(0, rail), 1)
    # The trend's groups are 128 DN wide, and their levels are their middles.
    assert limits.high == pytest.approx(3584 - 64 - 60, abs=2)
    assert limits.full_well_dn == (pytest.approx(4095 - 64, abs=2) if seen else None)


@pytest.mark.parametrize(
    ("variance", "pixels", "knee"),
    [
        ([1, 5, 10, 20, 5.9], 99, 175),
        ([1, 5, 10, 20, 6.1], 99, None),
        ([1, 5, 30, 20, 1], 99, None),
        ([1, 5, 10, 20, 5], 2, None),
    ],
)
def test_a_collapse_is_late_deep_and_beyond_chance(variance, pixels, knee):
    assert _collapse(Trend(np.linspace(100, 200, 5), np.array(variance), np.full(5, pixels), 0.1), 16) == knee


@pytest.mark.parametrize(
    ("count", "severity"),
    [(1, None), (2, "info"), (20, "info"), (21, "warning"), (970, "warning"), (971, "error")],
)
@pytest.mark.parametrize("kind", ["zero", "saturation"])
def test_clipping_is_as_severe_as_its_share(count, severity, kind):
    maps = dict.fromkeys("RB", map_of([np.arange(1000)], 1))
    rails = Rails(low=count) if kind == "zero" else Rails(high=999 - count)
    notes = clipping_notes("lit", maps, dict.fromkeys("RB", rails))
    assert found(notes) == expected(severity and ("clipping", kind, severity, "lit", count / 1000))
    assert states(notes) == {"clipping": "found" if severity else "passed"}
    assert not severity or ("black level" if kind == "zero" else "shorter") in said(notes)


def test_clipping_names_its_channels():
    maps = dict.fromkeys("RB", map_of([np.arange(1000)], 1))
    (finding,) = findings_in(clipping_notes("lit", maps, {"R": Rails(low=1), "B": Rails(low=99)}))
    assert (finding.channels, finding.size) == (["B"], near(0.05))


@pytest.mark.parametrize(("shortfall", "is_full"), [(39, False), (41, True)])
def test_most_of_a_plateau_must_fall_short_by_two_percent(shortfall, is_full):
    signal = np.concatenate([np.linspace(0, 1600, 800), np.full(180, 2000 + shortfall), np.full(20, 2400)])
    assert (full_well_level(signal / 2, signal / 2, signal.clip(0, 2000), 0) == 2000) == is_full
