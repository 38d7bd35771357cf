import numpy as np
import pytest
from noisebench.analysis.fitting.channel_fit import (
    ChannelFit,
    _above_quantisation,
    _grouped,
    _is_narrow,
    _without_roll_off,
    fit_channel,
    pooled_fit,
)
from noisebench.analysis.fitting.dual_gain import find_ranges
from noisebench.analysis.fitting.segments import Binning, Segments

from .exact import expected, facts, found, groups_of, line_of, near, normal, parts, root, said, scale_of

LEVEL = np.linspace(100, 3000, 59)
VARIANCE = 0.5 * LEVEL - 28
RAMP, FLAT = groups_of(LEVEL, VARIANCE), groups_of([1000, 1001, 1002], [472, 472.5, 473], level_noise=0.1)


def fit(groups, dark_dn2=None, dof=1e6, **options):
    dark = dark_dn2 and (lambda slope: Segments.point(64, dark_dn2, 1000, dof))
    return fit_channel({"lit": groups}, scale_of(), 64, dark, **options)


def test_a_ramp_gives_its_line_with_or_without_the_dark():
    for result, with_dark in (
        (fit(RAMP), False),
        (fit(RAMP, 4), True),
        (fit(RAMP, 4, prefer_lit=True), False),
    ):
        assert (result.line.slope, result.line.intercept) == near((0.5, -28))
        assert (result.with_dark, result.findings, result.ranges) == (with_dark, [], [])
        assert result.line.groups.level[0] == (64 if with_dark else 100)
    model = fit(RAMP).model(scale_of(), Binning(0, 1, 4096))
    assert (model.q.value, model.points.level) == (near((0.5 / 4096) ** 0.5), near(LEVEL))


def test_the_dark_point_is_asked_for_with_a_rough_slope():
    asked = []
    for groups in (RAMP, FLAT):
        fit_channel({"lit": groups}, scale_of(), 64, asked.append)
    assert asked == near([0.5, 0.5], 0.01)


def test_the_black_level_decides_the_correction_for_noisy_levels():
    signal = np.linspace(30, 300, 10).repeat(2)
    groups = groups_of(64 + signal + np.tile([-5, 5], 10), 100 + 0.5 * signal, level_noise=0.25)
    assert fit(groups).line.slope == near(0.5, 0.003)


def test_a_dark_off_the_line_is_left_out():
    result = fit(RAMP, 12)
    assert not result.with_dark and result.line.slope == near(0.5)
    assert [(f.code, f.kind) for f in result.findings] == [("nonlinear", "dark")]


def test_a_flat_field_needs_a_dark():
    alone, joined = fit(FLAT), fit(FLAT, 4, prefer_lit=True)
    assert alone.line is None and found(alone.findings) == [("narrow-range", None, "error", None, 2)]
    assert "add a dark" in said(alone.findings) and alone.model(scale_of(), Binning(0, 1, 9)).slope is None
    assert joined.with_dark and len(joined.line.groups) == 2 and joined.line.slope == near(0.5, 1e-3)
    assert found(joined.findings) == [("two-levels", None, "info", None, None)]


@pytest.mark.parametrize(("signal_dn", "enough"), [(2, False), (2.5, True)])
def test_light_must_lie_two_blurs_above_the_dark(signal_dn, enough):
    result = fit(groups_of([64 + signal_dn], 4 + 0.5 * signal_dn, dof=1e6), 4)
    assert (result.line is not None, "more light" in said(result.findings)) == (enough, not enough)


@pytest.mark.parametrize("groups", [groups_of([], []), groups_of(LEVEL, 0)])
def test_no_noise_gives_no_curve(groups):
    assert found(fit(groups).findings) == [("no-data", None, "error", None, None)]


def test_the_shape_of_the_line_is_checked():
    def codes(**bursts):
        return [f.code for f in fit_channel(bursts, scale_of(), 64).findings]

    assert codes(lit=groups_of(LEVEL, 9)) == ["constant-noise"]
    assert codes(lit=groups_of(LEVEL, VARIANCE, dof=4)) == ["imprecise"]
    assert codes(lit=groups_of(LEVEL, 400 + 300 * np.sin(LEVEL / 300))) == ["nonlinear"]
    assert codes(a=RAMP, b=groups_of(LEVEL, 1.2 * VARIANCE)) == ["bursts-disagree"]


@pytest.mark.parametrize(("pixels", "count"), [(100, 4), (400, 10), (4000, 64)])
def test_groups_hold_forty_pixels_and_are_narrower_at_the_dark_end(pixels, count):
    groups = _grouped(groups_of(np.linspace(50, 1050, 4000), 1, pixels=pixels / 4000))
    edges = np.linspace(0.2, 1.04**0.5, count + 1) ** 2
    assert groups.pixels == pytest.approx(pixels * np.diff(edges), abs=0.002 * pixels)


def test_a_black_background_is_one_group_and_stray_pixels_are_none():
    segments = groups_of([60, 70, 80, 500, 700, 1000], 0.5, pixels=[900, 900, 900, 7, 8, 50], level_noise=0.1)
    groups = _grouped(segments, 70)
    assert (groups.level, groups.level_noise) == (near([65, 80, 700, 1000]), near([0, 0.1, 0.1, 0.1]))
    assert _grouped(segments).level_noise == near(0.1)
    assert _grouped(groups_of([0, 100], [0, 9], level_noise=0.1), 0).level_noise == near(0.1)


@pytest.mark.parametrize(("brightest", "black", "slope"), [(3000, 12, 0), (80, 4, 4)])
def test_black_reaches_six_blurs_or_a_quarter_of_the_range(brightest, black, slope):
    level = np.array([64, 63.9 + black, 64.2 + black, brightest])
    # A variance of 8 DN^2 in four frames, with the offset pattern, blurs a level by 2 DN.
    groups = fit(groups_of(level, 8 + slope * (level - 64), dof=1e6, level_noise=0.25)).line.groups
    assert groups.level == near([level[:2].mean(), *level[2:]])


@pytest.mark.parametrize(
    ("slope", "pixels", "kept", "share"),
    [
        (0.4, 1000, 7, None),
        (0.15, 1000, 3, None),
        (0.14, 1000, 9, 7 / 9),
        (0.14, 16, 9, 112 / 2112),
        (0.14, 15, 9, None),
    ],
)
def test_levels_whose_noise_is_lost_in_rounding_are_left_out_or_named(slope, pixels, kept, share):
    # With steps of 2 DN, variances under 0.96 DN^2 are lost.
    level = np.arange(9) + 0.5
    groups = groups_of(level, slope * level, pixels=np.where(level < 7, pixels, 1000))
    result = ChannelFit(groups)
    assert len(_above_quantisation(groups, scale_of(step_dn=2), result)) == kept
    assert found(result.findings) == expected(share and ("quantisation", None, "warning", None, share))


@pytest.mark.parametrize(("slope", "kept"), [(1.39, 8), (1.41, 9)])
def test_counts_of_photons_are_not_rounded(slope, kept):
    groups = groups_of(np.arange(9) + 0.5, slope * (np.arange(9) + 0.5))
    assert len(_above_quantisation(groups, scale_of(step_dn=2), ChannelFit(groups))) == kept


@pytest.mark.parametrize(
    ("at", "shortfall", "kept"), [(56, 0.091, 56), (56, 0.089, 59), (53, 0.2, 53), (52, 0.2, 59)]
)
def test_a_fall_in_the_top_tenth_is_left_out(at, shortfall, kept):
    groups = groups_of(LEVEL, VARIANCE * (1 - shortfall * (np.arange(59) == at)))
    assert len(_without_roll_off(groups, 64).groups) == kept


@pytest.mark.parametrize(("count", "kept"), [(9, 8), (8, 8)])
def test_a_fall_needs_eight_groups_below_it(count, kept):
    variance = VARIANCE[:count] * np.append(np.ones(count - 1), 0.5)
    assert len(_without_roll_off(groups_of(LEVEL[:count], variance), 64).groups) == kept


@pytest.mark.parametrize(
    ("low", "high", "variance", "level_noise", "narrow"),
    [
        (650, 1100, [100, 100], 0, True),
        (640, 1100, [100, 100], 0, False),
        (100, 181, [4, 4], 0, True),
        (100, 182, [4, 4], 0, False),
        (100, 220, [400, 400], 0, True),
        (100, 221, [400, 400], 0, False),
        (100, 110, [4, 7.9], 0, True),
        (100, 110, [4, 8.1], 0, False),
        (100, 110, [10, 30], 0.37, False),
        (100, 110, [10, 30], 0.38, True),
    ],
)
def test_levels_are_a_range_if_noise_grows_or_they_span_enough(low, high, variance, level_noise, narrow):
    line = line_of(
        groups_of([low, high], variance, level_noise=level_noise), *np.polyfit([low, high], variance, 1)
    )
    assert _is_narrow(line, low, high, 100, scale_of()) == narrow


def test_channels_are_pooled_if_there_are_several():
    assert pooled_fit({"mono": fit(RAMP)}) is None
    pooled = pooled_fit({"R": fit(RAMP), "G": fit(groups_of(LEVEL, 1.2 * VARIANCE)), "B": fit(FLAT)})
    assert pooled.line.slope == near(0.55, 1e-3) and len(pooled.segments) == 121
    assert pooled_fit({"R": fit(FLAT), "B": fit(FLAT)}).line is None


def stepped(step, level=LEVEL, dof=2e5):
    """Above 1500 DN the read noise is higher, by `step` of the variance there. The group at it has half of that."""
    return groups_of(level, 0.5 * level - 28 + 722 * step * np.heaviside(level - 1500, 0.5), dof)


def test_a_step_in_the_variance_gives_two_ranges():
    whole = stepped(0.5)
    groups, (lower, upper), finding = find_ranges(whole, 64)
    assert groups.level == near(LEVEL[:28])
    assert facts(finding) == near(("dual-gain", None, "warning", None, 0.5)) and "taps" not in finding.message
    assert (lower.low_dn, lower.high_dn, upper.low_dn, upper.high_dn) == (100, 1500, 1500, 3000)
    for each, part, dark_dn2 in ((lower, whole[:28], 4), (upper, whole[29:], 365)):
        weights = 1e5**0.5 / part.variance
        at_zero, at_black = (
            np.polyfit(part.level - at, part.variance, 1, w=weights, cov="unscaled")[1] for at in (0, 64)
        )
        assert parts(each.slope) == normal(0.5, at_zero[0, 0] ** 0.5, "DN")
        assert parts(each.intercept) == normal(dark_dn2 - 32, at_zero[1, 1] ** 0.5, "DN^2")
        assert parts(each.read_noise) == root(dark_dn2, at_black[1, 1] ** 0.5, "DN")
    assert find_ranges(whole, None)[1][0].read_noise is None
    assert "taps" in find_ranges(stepped(0.11), 64)[2].message


def test_the_channels_line_is_that_below_the_step():
    result = fit(stepped(0.5))
    assert (result.line.slope, result.ranges[0].read_noise.value) == near((0.5, 2))
    assert [f.code for f in result.findings] == ["dual-gain"]
    assert len(result.model(scale_of(), Binning(0, 1, 4096)).ranges) == 2


@pytest.mark.parametrize(
    ("groups", "is_step"),
    [
        (stepped(0.03), True),
        (stepped(0.025), False),
        (stepped(-0.2), False),
        (stepped(0.3, dof=2000), True),
        (stepped(0.3, dof=200), False),
        (stepped(0.5, LEVEL[::2]), True),
        (stepped(0.5, LEVEL[::4]), False),
        (
            stepped(0.5, np.array([100, 400, 700, 1000, 1450, 1500, 1550, 1900, 2200, 2500, 2800, 3000.0])),
            True,
        ),
        (stepped(0.5, np.array([100, 400, 700, 1000, 1450, 1500, 1550, 1900, 2200, 2500, 3000.0])), False),
        (groups_of(LEVEL, VARIANCE * (1 + (LEVEL / 3000) ** 8), 2e5), False),
        (groups_of(LEVEL, np.where(LEVEL > 1500, 0.9, 0.5), 2e5), False),
    ],
)
def test_a_step_must_be_upward_sharp_and_beyond_chance(groups, is_step):
    assert (find_ranges(groups, 64) is not None) == is_step
