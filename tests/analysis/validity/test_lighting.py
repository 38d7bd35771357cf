import math

import numpy as np
import pytest
from noisebench.analysis.fitting.plane_fit import Departure
from noisebench.analysis.validity.additivity import additivity_findings
from noisebench.analysis.validity.lighting import Lighting, _chance_fit, lighting_notes, separate_lighting
from scipy.special import betaincinv

from ..fitting.exact import expected, found, near, ramp_dn, said, states, unit_noise

LEVEL = ramp_dn(100, 900, 16)
SIGMA, USABLE = np.sqrt(LEVEL / 2), np.arange(256).reshape(16, 16) > 2
SWING = unit_noise(10, 1, 1, seed=1)


@pytest.mark.parametrize(("change", "terms"), [(0, 0), (5, 2), (0.02 * LEVEL, 2), (1e-4 * LEVEL**2, 3)])
def test_each_frames_swing_is_its_weighted_fit_in_the_mean_image(change, terms):
    sample = LEVEL + SIGMA * unit_noise(10, 16, 16) + SWING * change
    lighting, residuals = separate_lighting(sample, USABLE, SIGMA)
    level, sigma, departures = LEVEL[USABLE], SIGMA[USABLE], (sample - LEVEL)[:, USABLE].T

    def fit(count):
        powers = np.vander(level, count, increasing=True)
        solution = np.linalg.lstsq(powers / sigma[:, None], departures / sigma[:, None], rcond=None)[0]
        return solution, (departures - powers @ solution) / sigma[:, None]

    (swings, left), noise = fit(terms), np.sum(fit(3)[1] ** 2) / 9 / (253 - 3)
    assert (lighting.terms, residuals.dof, lighting.level_dn) == (terms, 9, near(level.mean()))
    assert lighting.swings == near(np.pad(swings.T, ((0, 0), (0, 3 - terms))), 1e-3)
    assert (
        residuals.values[:, USABLE] == pytest.approx(left.T, abs=1e-4)
        and not residuals.values[:, ~USABLE].any()
    )
    assert lighting.shifts_dn == pytest.approx(departures.mean(axis=0), abs=1e-4)
    removed = (np.sum(fit(0)[1] ** 2) - np.sum(left**2)) / 9
    assert lighting.share == near((removed / noise - terms) / 253, 1e-4)
    assert lighting.contrast == near(fit(2)[0][1].std(ddof=1), 1e-4)
    if not terms:
        assert lighting.contrast_error == near(
            np.polyfit(level, level, 1, w=1 / sigma, cov="unscaled")[1][0, 0] ** 0.5, 0.1
        )
        assert lighting.chance_dn2 == near(np.mean(sigma**2) / 253, 0.2)


@pytest.mark.parametrize(("rows", "terms"), [(8, 0), (7, 1)])
def test_row_noise_is_not_taken_for_flicker(rows, terms):
    offsets = 5 * unit_noise(10, rows, 1, seed=2)
    sample = 100 + unit_noise(10, rows, 40) + offsets
    lighting, _ = separate_lighting(sample.astype(np.float32), np.ones((rows, 40), bool), np.ones((rows, 40)))
    assert min(lighting.terms, 1) == terms
    if not terms:
        assert lighting.chance_dn2 == near(sample.mean(axis=2).var(axis=1, ddof=1).sum() / 9 / rows, 1e-4)


@pytest.mark.parametrize(("pixels", "terms"), [(3, 0), (4, 1), (8, 2)])
def test_each_term_needs_four_pixels(pixels, terms):
    sample = LEVEL + unit_noise(10, 16, 16) + 50 * SWING
    lighting, _ = separate_lighting(sample, np.arange(256).reshape(16, 16) < pixels, np.ones((16, 16)))
    assert (lighting.terms, math.isfinite(lighting.contrast_error)) == (terms, terms > 1)
    assert terms or (lighting.share, lighting.chance_dn2, lighting.level_dn, lighting.contrast) == (
        0,
        0,
        0,
        0,
    )
    assert (lighting.swings.shape, lighting.shifts_dn.shape) == ((10, 3), (10,))


ZIGZAG = (-1.0) ** np.arange(10) * 0.9**0.5


@pytest.mark.parametrize(
    ("shifts", "options", "finding", "words"),
    [
        (10 * ZIGZAG, {"share": 0.0049}, None, ""),
        (10 * ZIGZAG, {"share": 0.005}, ("flicker", "light", "info"), "varies by 1.00% (10 DN)"),
        (
            10 * ZIGZAG,
            {"contrast": 0.0051, "contrast_error": 0.0024},
            ("flicker", "light", "info"),
            "The light is not",
        ),
        (
            10 * ZIGZAG,
            {"contrast": 0.0049, "contrast_error": 0.0024},
            ("wandering-black", "black", "info"),
            "by 10 DN",
        ),
        (10 * ZIGZAG, {"contrast_error": 0.0026}, ("flicker", "light", "info"), "Either"),
        (10 * ZIGZAG, {"in_dark_dn2": 16}, ("flicker", "light", "info"), "The light is not"),
        (10 * ZIGZAG, {"in_dark_dn2": 17}, ("wandering-black", "black", "info"), ""),
        (49 * ZIGZAG, {}, ("flicker", "light", "info"), "The level of lit"),
        (51 * ZIGZAG, {}, ("flicker", "light", "warning"), "much for a lamp"),
        (249 * ZIGZAG, {}, ("flicker", "light", "warning"), ""),
        (251 * ZIGZAG, {}, ("flicker", "light", "error"), ""),
        (ZIGZAG, {"dark": True}, ("wandering-black", "black", "warning"), "overscan"),
        (ZIGZAG, {"dark": True, "share": 0.1}, ("wandering-black", "black", "info"), "The black level of"),
        (np.linspace(-9, 9, 3), {}, ("drift", "light", "info"), "drifts by 1.80% (18 DN)"),
        (np.linspace(-9, 9, 2), {}, ("flicker", "light", "info"), ""),
        (np.linspace(-3, 3, 9) ** 2, {"dark": True}, ("drift", "black", "warning"), "drifts by 9 DN"),
        (np.linspace(-3, 3, 7) ** 2, {}, ("flicker", "light", "info"), ""),
    ],
)
def test_a_change_between_frames_is_named_by_its_course_and_its_contrast(shifts, options, finding, words):
    options = {"share": 0.2} | options
    dark, in_dark_dn2 = options.pop("dark", False), options.pop("in_dark_dn2", 0)
    channels = {"R": Lighting(shifts, 0 * shifts, 0, 1), "B": Lighting(shifts, shifts, 0, 1064, **options)}
    notes = lighting_notes("lit", channels, 64, in_dark_dn2, dark=dark)
    assert found(notes) == expected(finding and (*finding, "lit", options["share"])) and words in said(notes)
    assert finding or states(notes) == {"flicker": "passed", "drift": "passed"}
    assert not dark or set(states(notes)) == {"wandering-black", "drift"}


def test_random_flicker_fits_a_parabola_that_well_once_in_a_hundred():
    assert [_chance_fit(n) for n in (8, 15)] == near([betaincinv(1, (n - 3) / 2, 0.99) for n in (8, 15)])
    assert [_chance_fit(n) for n in (3, 7, 100)] == [0.99, 0.95, 0.4]


@pytest.mark.parametrize(
    ("mismatches", "options", "finding", "words"),
    [
        ([0], {"on_b": -0.91}, ("nonlinear", "order", "error", "it", None), "not the sum"),
        ([0], {"on_a": 0.91}, ("nonlinear", "order", "error", "it", None), "not the sum"),
        ([0], {"on_a": 0.9, "bend": 0.01}, None, ""),
        ([0.005], {"bend": -0.011}, ("nonlinear", "sum", "warning", "it", -0.011), "1.1% less"),
        ([0.12], {"bend": 0.02}, ("nonlinear", "sum", "warning", "it", 0.12), "12.0% more"),
        ([-0.13], {}, ("nonlinear", "sum", "error", "it", -0.13), ""),
        ([0.5], {"bend": 0.02, "has_dark": False}, ("nonlinear", "sum", "warning", "it", 0.02), ""),
        ([0.12], {"share": 0.0049}, None, ""),
        ([0.049, -0.049], {"share": 0.005}, ("flicker", "sum", "info", "it", 0.005), "within 4.90%"),
        ([0.051, -0.051], {"share": 1}, ("flicker", "sum", "warning", "it", 1), "not steady"),
        ([0.35, -0.35], {"share": 1}, ("flicker", "sum", "warning", "it", 1), ""),
        ([0.37, -0.37], {"share": 1}, ("flicker", "sum", "error", "it", 1), ""),
        ([0.006] * 2, {"share": 1}, ("flicker", "sum", "warning", "it", 1), "steady. A slightly non-linear"),
        ([0.004] * 3, {"share": 1}, ("drift", "sum", "info", "it", 1), "settle"),
        ([-0.01, -0.02, -0.03], {"share": 1}, ("drift", "sum", "info", "it", 1), ""),
        ([0, 0.02, 0.03], {"share": 1}, ("flicker", "sum", "info", "it", 1), ""),
        (
            [0.02, 0],
            {"share": 1, "has_dark": False},
            ("ambient-light", "sum", "warning", "it", 1),
            "add a dark",
        ),
        ([0.03, -0.01], {"share": 1, "has_dark": False}, ("flicker", "sum", "warning", "it", 1), ""),
    ],
)
def test_lights_that_do_not_add_up_are_named_by_the_likely_cause(mismatches, options, finding, words):
    options = dict(options)
    has_dark = options.pop("has_dark", True)
    channels = [
        [Departure(0, mismatch=m, **(options | each)) for m in mismatches] for each in ({}, {"share": 0})
    ]
    notes = additivity_findings("it", channels, has_dark=has_dark)
    assert found(notes) == expected(finding) and words in said(notes)
    assert ("slightly" in said(notes)) == (has_dark and min(mismatches) > 0 and options.get("share") == 1)


@pytest.mark.parametrize(
    ("terms", "contrast", "swing"),
    [(0, 0.05, 0), (1, 0.05, 0.01), (2, 0.05, 0.04), (2, 0.02, 0.01), (2, 9, 1)],
)
def test_flicker_leaves_a_doubt_in_the_lag(terms, contrast, swing):
    # The first and last of ten frames each count half as much as the others in the nine steps between frames.
    lighting = Lighting(ZIGZAG, 10 * ZIGZAG, 0, 1000, 1, terms, contrast, 0.03)
    assert lighting.lag_doubt == near(swing * math.hypot(0.5, 0.5) / 9 * 10 / 8)


def test_the_contrast_sizes_flicker_where_the_black_level_is_unknown():
    lighting = Lighting(ZIGZAG, 10 * ZIGZAG, 0, 1000, 1, 2, 0.06, 0.001)
    notes = lighting_notes("lit", {"mono": lighting}, 0, 0, dark=False)
    assert found(notes) == [("flicker", "light", "warning", "lit", 1)] and "6.00% (10 DN)" in said(notes)
