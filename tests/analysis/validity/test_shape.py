import numpy as np
import pytest
from noisebench.analysis.fitting.segments import Segments
from noisebench.analysis.pixels.sharing import UNKNOWN, Estimate
from noisebench.analysis.validity.shape import (
    bend_of,
    bending,
    curvature,
    disagreement,
    stray_dark,
    weak_slope,
    weighted_mean,
)

from ..fitting.exact import Z, expected, facts, groups_of, line_of, near, scale_of

LEVEL = np.linspace(100, 3100, 16)
VARIANCE = 0.5 * LEVEL + 50


def listed(finding):
    return [facts(finding)] if finding else []


def bent_line(steeper, dof=2e6):
    """A parabola that is `steeper` at its dark end than its weighted line, whose slope is 0.5."""
    square = (LEVEL - 100) ** 2
    slope, intercept = np.polyfit(LEVEL, square, 1, w=1 / VARIANCE)
    coefficient = -steeper * 0.5 / slope
    return line_of(
        groups_of(LEVEL, VARIANCE + coefficient * (square - slope * LEVEL - intercept), dof), 0.5, 50
    ), coefficient


def test_the_bend_is_the_parabolas_coefficient_and_its_effect_on_the_slope():
    line, coefficient = bent_line(0.1)
    covariance = np.polyfit(LEVEL, VARIANCE, 2, w=1000 / VARIANCE, cov="unscaled")[1]
    assert bend_of(line).square == near((coefficient, covariance[0, 0] ** 0.5))
    assert bend_of(line).effect == near(0.1 / coefficient)
    rough = VARIANCE * (1 + 0.01 * (-1) ** np.arange(16))
    fitted, covariance = np.polyfit(LEVEL, rough, 2, w=1 / VARIANCE, cov=True)
    assert bend_of(line_of(groups_of(LEVEL, rough, 2e6), 0.5, 50)).square == near(
        (fitted[0], covariance[0, 0] ** 0.5)
    )


@pytest.mark.parametrize(("count", "error", "known"), [(8, 0.05, True), (7, 0.001, False), (8, 0.051, False)])
def test_a_bend_needs_eight_groups_and_a_known_slope(count, error, known):
    assert (bend_of(line_of(groups_of(LEVEL, VARIANCE)[:count], 0.5, 50, error)) != (UNKNOWN, 0)) == known


@pytest.mark.parametrize(("steeper", "word"), [(0.041, "4% steeper"), (0.039, None), (-0.041, "4% flatter")])
def test_a_gentle_bend_is_named_from_four_percent(steeper, word):
    line = bent_line(steeper)[0]
    for finding in (bending([line], scale_of()), curvature(line, 3000, 0, scale_of())):
        assert listed(finding) == expected(word and ("nonlinear", "curve", "warning", None, 0.041))
        assert not word or (word in finding.message and "amplifier" in finding.message)


def test_channels_together_show_a_bend_that_one_does_not():
    error = np.polyfit(LEVEL, VARIANCE, 2, w=1 / VARIANCE, cov="unscaled")[1][0, 0] ** 0.5
    line = bent_line(0.1, 2 * (3 * error / bent_line(0.1)[1]) ** 2)[0]
    assert bending([line], scale_of()) is None
    assert "gamma" in bending([line] * 4, scale_of(8)).message


def test_the_weighted_mean_skips_what_has_no_error():
    assert weighted_mean([Estimate(1, 0.3), Estimate(6, 0.4), Estimate(9, 0), UNKNOWN]) == near((2.8, 0.24))
    assert weighted_mean([UNKNOWN]) == UNKNOWN


@pytest.mark.parametrize(
    ("off", "dof", "blur_dn", "severity"),
    [
        (0.041, 1e6, 0, "warning"),
        (-0.039, 1e6, 0, None),
        (-0.24, 1e6, 0, "warning"),
        (0.26, 1e6, 0, "error"),
        (0.1, 41**2, 0, "warning"),
        (0.1, 39**2, 0, None),
        (0.1, 1e6, 155, "warning"),
        (0.1, 1e6, 170, None),
    ],
)
def test_a_band_off_the_line_is_named_if_chance_and_blur_do_not_explain_it(off, dof, blur_dn, severity):
    # The groups at 1500 and 1700 DN are one of the eight bands.
    line = line_of(groups_of(LEVEL, VARIANCE * (1 + off * np.isin(LEVEL, (1500, 1700))), dof), 0.5, 50, 0.06)
    finding = curvature(line, 3000, blur_dn, scale_of())
    assert listed(finding) == expected(severity and ("nonlinear", "curve", severity, None, abs(off)))
    assert not severity or f"{off:+.0%} off the line near 1600 DN" in finding.message


@pytest.mark.parametrize(
    ("slope", "error", "falls"), [(-0.07, 0.017, True), (-0.07, 0.018, False), (-0.06, 0.001, False)]
)
def test_a_variance_that_falls_is_an_error(slope, error, falls):
    line = line_of(groups_of(LEVEL, 1000 + slope * (LEVEL - 1600)), slope, 1000 - 1600 * slope, error)
    finding = curvature(line, 3000, 0, scale_of())
    assert listed(finding) == [("nonlinear", "curve", "error", None, 1)] * falls
    assert not falls or ("falls" in finding.message and "gamma" in finding.message)


@pytest.mark.parametrize(
    ("variance", "joint", "error", "pull"),
    [
        (10, 0.511, 0, 0.022),
        (10, 0.509, 0, None),
        (5.9, 0.4, 0, None),
        (6.2, 0.4, 0, 0.2),
        (99, 0.53, 0.1, 0.03),
    ],
)
def test_a_dark_is_stray_if_it_is_off_the_line_and_moves_it(variance, joint, error, pull):
    # At 6 DN^2 the dark's error is 0.3 DN^2, and with the line's 0.4 that makes 0.5.
    lit, dark = (
        line_of(groups_of(LEVEL, VARIANCE), 0.5, -28, error, 0.4),
        Segments.point(64, variance, 9, 800),
    )
    for bits, cause in ((8, "a tone curve"), (9, "second gain")):
        finding = stray_dark(lit, line_of(lit.groups, joint, 0), dark, scale_of(bits))
        assert listed(finding) == expected(pull and ("nonlinear", "dark", "warning", None, pull))
        assert not pull or cause in finding.message


@pytest.mark.parametrize(
    ("off", "dof", "severity"),
    [
        (0.041, 1e6, "warning"),
        (0.039, 1e6, None),
        (-0.26, 1e6, "error"),
        (0.24, 1e6, "warning"),
        (0.1, 2900, "warning"),
        (0.1, 2800, None),
    ],
)
def test_the_burst_furthest_from_the_line_is_named(off, dof, severity):
    line, level = line_of(groups_of(LEVEL, VARIANCE), 0.5, 50), np.array([99, 100, 3100, 3101])
    # Variances of 100 and 1600 DN^2 count as 1.125 equal ones, and those beyond the line's ends not at all.
    odd = groups_of(level, (0.5 * level + 50) * [9, 1 + off, 1 + off, 9], dof)
    bursts = {"near": groups_of(LEVEL, VARIANCE * (1 + off / 2)), "odd": odd, "beyond": groups_of([9000], 1)}
    bursts["near"].dof[:] = dof / 16
    assert listed(disagreement(line, bursts)) == expected(
        severity and ("bursts-disagree", None, severity, "odd", abs(off))
    )
    assert disagreement(line, {"odd": odd}) is None


@pytest.mark.parametrize(
    ("slope", "half", "finding"),
    [
        (0.02, 0.029, ("constant-noise", None, "info", None, None)),
        (-0.02, 0.031, ("imprecise", None, "warning", None, 1.55)),
        (0.02, 0.001, None),
        (0.5, 0.049, None),
        (0.5, 0.051, ("imprecise", None, "warning", None, 0.102)),
    ],
)
def test_a_weak_slope_is_constant_noise_or_imprecise(slope, half, finding):
    assert listed(weak_slope(line_of(groups_of(LEVEL, 1000), slope, 0, half / Z), 3000)) == expected(finding)


@pytest.mark.parametrize("offs", [(0.1, -0.2, 0.15), (-0.2, 0.1, 0.15)])
def test_of_several_bursts_off_the_line_the_worst_is_named(offs):
    bursts = {
        f"{name} {off}": groups_of(LEVEL, VARIANCE * (1 + off)) for name, off in zip("abc", offs, strict=True)
    }
    assert disagreement(line_of(groups_of(LEVEL, VARIANCE), 0.5, 50), bursts).burst.endswith("-0.2")


@pytest.mark.parametrize(("slope", "severity"), [(0.13, "error"), (0.17, "warning")])
def test_a_misfit_over_a_quarter_of_the_lines_rise_is_an_error(slope, severity):
    # A tenth of the band's 1100 DN^2 is a quarter of what a slope of 0.147 adds over 3000 DN.
    variance = (1000 + slope * (LEVEL - 1600)) * (1 + 0.1 * np.isin(LEVEL, (1500, 1700)))
    line = line_of(groups_of(LEVEL, variance, 1e6), slope, 1000 - 1600 * slope)
    assert curvature(line, 3000, 0, scale_of()).severity == severity
