import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from noisebench.analysis.fitting.censored import uncensor
from noisebench.analysis.fitting.dark import DarkLevel, _before_the_cut, _mean_of, dark_levels
from noisebench.analysis.fitting.taps import Taps
from noisebench.analysis.pixels.sharing import Estimate
from noisebench.analysis.validity.rows import shared_by_lines
from noisebench.analysis.validity.survey import survey_burst
from scipy.special import ndtr, stdtrit

from .exact import Z, burst_of, frames_of, near, scale_of, unit_noise


def cut_moments(mean, temporal, pattern, step):
    """The share at zero, the mean, the mean square and the variance over time, summed over all stored values."""
    width, scores = step or 0.02, np.linspace(-5, 5, 41)
    weights, values = np.exp(-(scores**2) / 2), np.arange(0, 80, width)
    below = ndtr((values + width / 2 - mean - math.sqrt(pattern) * scores[:, None]) / math.sqrt(temporal))
    first, second = (np.diff(below, prepend=0) @ values**power for power in (1, 2))
    share = ndtr((step / 2 - mean) / math.sqrt(temporal + pattern))
    return share, *(np.average(v, weights=weights) for v in (first, second, second - first**2))


@pytest.mark.parametrize(
    ("mean", "temporal", "pattern", "step"),
    [(1, 4, 1, 0), (-1, 9, 2, 2), (4, 64, 16, 2), (0.2, 0.2, 0.05, 1)],
)
def test_the_moments_before_the_cut_are_recovered(mean, temporal, pattern, step):
    share, _, square, over_time = cut_moments(mean, temporal, pattern, step)
    truth = (mean, temporal + step**2 / 12, pattern)
    assert uncensor(share, square, over_time, step) == near(truth, 0.003 if step**2 * 9 > temporal else 0.02)


def test_too_little_above_the_cut_gives_nothing():
    assert uncensor(0.91, 0.5, 0.4, 0)
    assert [uncensor(*given, 0) for given in ((0.92, 0.5, 0.4), (0, 1, 1), (0.5, 1, 0))] == [None] * 3
    share, _, square, over_time = cut_moments(0.5, 0.7, 0.05, 2)
    assert uncensor(share, square, over_time, 2) is None


@pytest.mark.parametrize("frame_dn2", [-0.3, 0.4])
def test_a_cut_off_burst_gets_its_figures_back_with_wider_errors(frame_dn2):
    share, mean, square, over_time = cut_moments(1, 4, 1, 0)
    shown, of_frames = 1 - share, max(frame_dn2, 0)
    shared = Estimate(0.2, 0.02), Estimate(0.1, 0.01), Estimate(frame_dn2, 0.05)
    pattern = Estimate(square - mean**2 - over_time, 0.03)
    cut = DarkLevel(10 + mean, 0.02, over_time - of_frames, 0.01, 900, 8, pattern, *shared, 0.015)
    level = _before_the_cut(cut, 10, share, SimpleNamespace(scale=scale_of(step_dn=0)))
    variance, doubt = 4 - of_frames / shown**2, share * (0.015 + 2 * of_frames / shown**2 / 4)
    assert (level.level_dn, level.variance_dn2, level.wander_dn) == near((11, variance, 0.015 / shown), 1e-3)
    assert level.pattern_dn2 == near((1, 0.03 / shown**2 + 0.06), 1e-3)
    assert np.array([level.row_dn2, level.column_dn2, level.frame_dn2]) == near(np.array(shared) / shown**2)
    assert level.level_error_dn == near(math.hypot(0.02 / shown, 2 * doubt), 1e-3)
    sampling = 0.01 / cut.variance_dn2 / math.sqrt(shown)
    assert level.variance_error_dn2 == near(variance * math.hypot(sampling, doubt), 1e-3)


def test_the_dark_point_weighs_as_much_as_its_errors_allow():
    level = DarkLevel(
        64, 0.1, 4, 0.1, 900, 8, row_dn2=Estimate(1, 0.3), column_dn2=Estimate(0.9, 0.5), wander_dn=0.4
    )
    point = level.point(1, 0.5, 16)
    assert (point.level[0], point.variance[0], point.pixels[0]) == (64, 4, 900)
    assert point.dof[0] == near(2 * 16 / (0.01 + 0.04 + (0.09 + 0.04) / 2))
    assert level.point(1).dof[0] == near(2 * 16 / 0.01)
    assert DarkLevel(64, 0, 4, 0, 900).point(1).dof[0] == near(2e12)
    assert level.point(4.08) and level.point(4.09) is None


def test_a_mean_is_as_uncertain_as_its_pixels_or_its_rows_say():
    plane, usable = np.float32([[99, 1, 3, 5], [5, 1, 3, 3]]), np.arange(8).reshape(2, 4) > 0
    assert _mean_of(plane, usable) == near((3, math.sqrt(16 / 7 / 7), 16 / 7))
    striped = np.float32([[1] * 9, [2] * 9, [6] * 9])
    assert _mean_of(striped, striped > 0) == near((3, math.sqrt(14 / 3 / 3), 14 / 3))


def level_of(frames):
    survey = survey_burst(burst_of(frames), dark=True)
    return survey, dark_levels(survey)["mono"]


def test_a_still_dark_burst_gives_its_level_variance_and_pattern():
    _, level = level_of(frames_of(0, black_dn=64 + 1.5 * (-1) ** np.indices((48, 48)).sum(0)))
    assert (level.level_dn, level.level_error_dn, level.variance_dn2) == near((64, 1.5 / 48, 4))
    assert (level.pixels, level.frames, level.wander_dn) == (48**2, 8, 0)
    assert level.pattern_dn2 == near((2.25 - 4 / 8, 2.25 * math.sqrt(2) / 48))


def test_what_rows_columns_and_frames_share_is_told_apart():
    noise = unit_noise(8, 48, 48)
    rows, columns, whole = (
        0.8 * unit_noise(8, 48, 1, seed=1),
        0.5 * unit_noise(8, 1, 48, seed=2),
        unit_noise(8, 1, 1),
    )
    frames = 64 + 2 * noise + rows + columns + 1.5 * whole
    survey, level = level_of(frames)
    between = frames.mean(axis=(1, 2)).var(ddof=1)
    assert (level.row_dn2.value, level.column_dn2.value) == near((0.64, 0.25), 0.15)
    chance = survey.examination.lighting["mono"].chance_dn2
    assert level.frame_dn2 == near((between - chance, between * math.sqrt(2 / 7)))
    assert level.wander_dn == near(math.sqrt((between - chance) / 8) * stdtrit(7, 0.975) / Z, 1e-3)
    assert level.level_error_dn == near(level.wander_dn)
    residuals, variance = survey.examination.residuals["mono"], survey.variance["mono"]
    of_columns = shared_by_lines(residuals, residuals.usable, columns=True).estimate.error
    assert level.variance_error_dn2 == near(
        math.hypot(variance.mean(axis=1).std() / 48**0.5, of_columns), 1e-3
    )


def test_one_frame_gives_a_level_unless_it_is_cut_off_or_masked():
    survey, level = level_of(frames_of(0)[:1])
    assert level.level_dn == near(frames_of(0)[0].mean()) and math.isnan(level.variance_dn2)
    assert dark_levels(replace(survey, cut_off=True)) == dark_levels(None) == {}
    for pixels in (1, 2):
        usable = {"mono": np.arange(48**2).reshape(48, 48) < pixels}
        assert len(dark_levels(replace(survey, usable=usable))) == pixels - 1


def test_a_burst_cut_off_at_zero_is_fitted():
    _, level = level_of(np.random.default_rng(0).normal(1, 3, (8, 48, 48)).round().clip(0))
    assert level.level_dn == pytest.approx(1, abs=0.1)
    assert level.variance_dn2 == near(9 + 1 / 12, 0.05)


def test_taps_are_found_and_levelled():
    mean = np.full((64, 96), 60.0, np.float32)
    mean[:, 32:] += 6
    usable = np.ones(mean.shape, bool)
    taps = Taps.of(SimpleNamespace(mean={"mono": mean}, usable={"mono": usable}))
    assert taps == Taps([0, 64], [0, 32, 96], {"mono": [-4, 2]})
    assert (taps.levelled(mean, "mono") == 64).all() and mean[0, 0] == 60
    usable[:, :32] = False
    assert Taps.of(SimpleNamespace(mean={"mono": mean}, usable={"mono": usable})).offsets_dn == {
        "mono": [0, 0]
    }
    assert Taps.of(SimpleNamespace(mean={"mono": 0 * mean}, usable={"mono": usable})) == Taps(
        [0, 64], [0, 96]
    )


@pytest.mark.parametrize(("count", "kept"), [(16, 16), (17, 1)])
def test_many_steps_are_a_pattern_and_no_taps(count, kept):
    mean = np.tile(np.arange(count).repeat(64) % 2 * 5.0, (8, 1))
    assert len(Taps.of(SimpleNamespace(mean={"mono": mean}, usable={"mono": mean > -1})).columns) == kept + 1
