import numpy as np
import pytest
from noisebench.analysis.fitting.line_fit import Line, fit_line, modelled_variance

from .exact import groups_of, line_of, near, normal, parts, root

LEVEL = np.linspace(100, 3000, 12)
VARIANCE = 0.5 * LEVEL - 28


def test_an_exact_line_has_the_covariance_of_weighted_least_squares():
    line, weights = fit_line(groups_of(LEVEL, VARIANCE, dof=800)), np.sqrt(800 / 2) / VARIANCE
    assert (line.slope, line.intercept) == near((0.5, -28))
    assert line.covariance == near(np.polyfit(LEVEL, VARIANCE, 1, w=weights, cov="unscaled")[1])
    assert line.pull == near(np.polyfit(LEVEL, np.eye(12), 1, w=weights)[0])


@pytest.mark.parametrize(("scatter", "widens"), [(0.005, False), (0.012, True), (0.2, True)])
def test_misfit_widens_the_interval_and_never_narrows_it(scatter, widens):
    variance = model = VARIANCE * (1 + scatter * (-1) ** np.arange(12))
    for _ in range(30):
        fitted, covariance = np.polyfit(LEVEL, variance, 1, w=100 / model, cov=widens or "unscaled")
        model = np.polyval(fitted, LEVEL)
    line = fit_line(groups_of(LEVEL, variance, dof=2 * 100**2))
    assert (line.slope, line.intercept) == near(fitted, 1e-4)
    assert line.covariance == near(covariance, 1e-3)


def test_the_flattening_by_noisy_levels_is_undone():
    # Each level is read 0.2 DN too high and too low: a variance of 1% of the 4 DN^2 in the dark.
    signal = np.linspace(2, 40, 20).repeat(2)
    groups = groups_of(64 + signal + np.tile([-0.2, 0.2], 20), 4 + 0.5 * signal, level_noise=0.01)
    plain, corrected = fit_line(groups), fit_line(groups, 64)
    bias = np.array([plain.slope - 0.5, plain.intercept + 28])
    assert (corrected.slope - plain.slope, corrected.intercept - plain.intercept) == near(-bias, 0.01)
    assert corrected.covariance - plain.covariance == near(np.outer(bias, bias) / 4, 0.02)
    assert fit_line(groups, 0).slope == plain.slope


@pytest.mark.parametrize(("level", "variance"), [([1], [1]), ([5, 5], [1, 2]), ([1, 2], [0, 0])])
def test_too_little_gives_no_line(level, variance):
    assert fit_line(groups_of(level, variance)) is None


def test_two_points_on_a_scale_of_one_give_their_line():
    line = fit_line(groups_of([0.1, 0.6], [1e-5, 6e-5], dof=200))
    assert (line.slope, line.slope_error) == near((1e-4, np.hypot(1e-6, 6e-6) / 0.5))


def test_the_modelled_variance_has_three_floors():
    groups = groups_of([10, 0, 0, 0], [1000, 10, 0, 0], level_noise=[0, 0, 0.1, 0])
    assert modelled_variance(groups, 3, 400) == near([430, 400, 400, 400])
    assert modelled_variance(groups, 3, -5) == near([300, 3, 0.9, 1e-3])


def test_the_model_carries_the_errors_into_q_and_p():
    line = Line(0.5, -30, np.array([[1e-4, -2e-3], [-2e-3, 0.25]]), groups_of(LEVEL, VARIANCE), LEVEL)
    model = line.model(4000)
    assert parts(model.slope) == normal(0.5, 0.01, "DN")
    assert parts(model.intercept) == normal(-30, 0.5, "DN^2")
    assert parts(model.q) == root(0.5 / 4000, 0.01 / 4000, "")
    assert parts(model.p) == normal(60 / 4000, np.sqrt(0.36 - 0.24 + 0.25) / 0.5 / 4000, "")


@pytest.mark.parametrize(("slope", "rises"), [(1.0, False), (1.01, True)])
def test_q_and_p_need_a_slope_beyond_chance(slope, rises):
    model = line_of(groups_of(LEVEL, VARIANCE), slope, 0, 0.25).model(4096)
    assert (model.q is not None, model.p is not None) == (rises, rises)
