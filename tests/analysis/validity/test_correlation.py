import math

import numpy as np
import pytest
from noisebench.analysis.pixels.sharing import UNKNOWN, Estimate
from noisebench.analysis.validity.correlation import (
    Correlation,
    _two_apart,
    processing_signs,
    spatial_notes,
    temporal_notes,
    tied_share,
)

from ..fitting.exact import expected, found, near, residuals_of, said, sharing_of, states, unit_noise


def correlation(error=1e-4, streaks=False, blinking=False, **sizes):
    names = ("adjacent", "diagonal", "second", "far", "lag")
    return Correlation(*(Estimate(sizes.get(name, 0), error) for name in names), streaks, blinking)


@pytest.mark.parametrize(("column", "taken"), [(0.0024, 0), (0.0026, 0.0026)])
def test_correlations_are_shares_of_the_variance_less_the_columns(column, taken):
    shares = {"across": 0.05, "down": 0.03, "diagonal": 0.02, "second": 0.01, "far": 0.004, "lag": 0.06}
    of = Correlation.of([sharing_of(100, 50, column=column, **shares)])
    values = (part.value for part in (of.adjacent, of.diagonal, of.second, of.far, of.lag, of.near))
    assert tuple(values) == near((0.08 - taken, 0.02, 0.01 - taken, 0.004, 0.06, 0.1 - taken))
    assert Correlation(of.adjacent, UNKNOWN, of.second, of.far, of.lag, False, False).near == of.adjacent


@pytest.mark.parametrize(
    ("down", "second", "channels", "streaks"),
    [
        (0.04, 0.06, 1, True),
        (-0.06, 0.06, 1, False),
        (0, 0.04, 1, False),
        (0, 0.19, 1, True),
        (0, 0.21, 1, False),
        (0, 0.1, 2, False),
    ],
)
def test_streaks_run_along_rows_and_fade_slowly(down, second, channels, streaks):
    assert (
        Correlation.of([sharing_of(100, 50, across=0.1, down=down, second=second)] * channels).streaks
        == streaks
    )


@pytest.mark.parametrize(
    ("variance", "across", "skew", "blinking"),
    [
        (51, [0, 0.61], 0.31, True),
        (49, [0, 0.61], 0.31, False),
        (51, [0, 0.59], 0.31, False),
        (51, [0, 0.61], 0.29, False),
        (51, [0.4, 0.79], 1, False),
        (51, [0.4, 0.81], 1, True),
    ],
)
def test_blinking_is_shared_and_lopsided_in_bright_pixels_only(variance, across, skew, blinking):
    sharing = sharing_of([10, 100], [10, variance], across=np.array(across), third=skew * variance**0.5)
    assert Correlation.of([sharing]).blinking == blinking


def test_ties_are_counted_against_those_between_frames():
    sample = np.float32([[[10, 10, 20, 22, 40]], [[50, 60, 60, 20, 20]]])
    noisy = residuals_of(sample, sigma=np.array([4.5, 4.5, 4.5, 4.5, 4.3]))
    # Of six pairs, two are equal, one is a step apart and none two. Across the frames, one is equal.
    assert tied_share([sample], [noisy], 2) == near(((2 - 4 / 6 - 1) / 6, math.sqrt(3 + 16 / 36 + 1) / 6))
    assert tied_share([sample], [noisy], 0) == tied_share([sample], [noisy], 3) == UNKNOWN
    assert tied_share([sample[:1]], [noisy], 2) == UNKNOWN


@pytest.mark.parametrize(
    ("own", "options", "sign"),
    [
        ({}, {"tied": 0.0051}, "copies"),
        ({}, {"tied": 0.005}, None),
        ({"adjacent": 0.1, "second": 0.071}, {}, "two steps"),
        ({"adjacent": 0.1, "second": 0.069}, {}, None),
        ({"adjacent": 0.1, "second": 0.036}, {"mosaic": True}, "one colour"),
        ({"adjacent": 0.29, "second": 0.2, "streaks": True}, {}, None),
        ({"adjacent": 0.31, "streaks": True}, {}, "more than"),
        ({"adjacent": 0.29}, {}, None),
        ({"adjacent": 0.5, "error": 0.089}, {}, None),
        ({"adjacent": 0.5, "error": 0.088}, {}, "more than"),
        ({"adjacent": -0.13}, {"dark": -0.1}, None),
        ({"adjacent": -0.036}, {}, "against"),
        ({"adjacent": -0.034}, {"dark": 0.1}, None),
        ({"adjacent": -0.09}, {"dark": -0.06}, None),
        ({"adjacent": 0.1, "diagonal": 0.061}, {}, "diagonal"),
        ({"adjacent": 0.1, "diagonal": 0.059}, {}, None),
        ({"adjacent": 0.01, "diagonal": 0.02}, {}, None),
        ({"adjacent": 0.2}, {"dark": 0.11}, "read noise"),
        ({"adjacent": 0.2}, {"dark": 0.09}, None),
        ({"adjacent": 0.04}, {"dark": 0.03}, None),
    ],
)
def test_processing_is_told_from_a_sensors_own_coupling(own, options, sign):
    dark = correlation(adjacent=options["dark"]) if "dark" in options else None
    signs = processing_signs(
        correlation(**own), dark, Estimate(options.get("tied", 0), 1e-4), mosaic="mosaic" in options
    )
    assert sign in signs if sign else signs is None


@pytest.mark.parametrize(
    ("own", "flags", "finding"),
    [
        ({"adjacent": 0.2}, "", None),
        ({"adjacent": 0.2, "blinking": True}, "", ("motion", "shared", "error", "lit", 0.2)),
        ({"adjacent": 0.2, "blinking": True}, "dark", None),
        ({"adjacent": 0.2}, "changing", None),
        ({"adjacent": 0.2}, "changing signs", ("motion", "shared", "warning", "lit", 0.2)),
        ({"adjacent": 0.2, "far": 0.011}, "changing", ("motion", "shared", "warning", "lit", 0.2)),
        ({"adjacent": -0.2}, "changing signs", ("correlated-noise", "neighbours", "warning", "lit", -0.2)),
        ({"far": 0.011}, "", ("flicker", "regions", "warning", "lit", 0.0055)),
        ({"far": 0.009}, "", None),
        ({"adjacent": 0.2, "far": 0.024}, "", None),
        ({"adjacent": 0.2, "far": 0.026}, "", ("flicker", "regions", "warning", "lit", 0.013)),
        ({"far": 0.1}, "dark", None),
        ({"far": 0.1, "streaks": True}, "", None),
        ({"adjacent": 0.29}, "dark signs", None),
        ({"adjacent": 0.31}, "dark signs", ("correlated-noise", "neighbours", "warning", "lit", 0.31)),
        ({"adjacent": 0.2, "error": 1}, "signs", ("correlated-noise", "neighbours", "warning", "lit", 0.2)),
    ],
)
def test_shared_noise_is_named_by_its_cause(own, flags, finding):
    signs = "a sign" if "signs" in flags else None
    notes = spatial_notes(
        "lit", correlation(**own), signs, changing="changing" in flags, dark="dark" in flags
    )
    assert found(notes) == expected(finding) and states(notes)["correlated-noise"] != "skipped"
    assert not finding or finding[0] == "flicker" or f"up to {finding[4]:.2f}" in said(notes)


@pytest.mark.parametrize(("error", "state"), [(0.053, "passed"), (0.054, "skipped")])
def test_few_pixels_cannot_pass_the_check(error, state):
    assert states(spatial_notes("lit", correlation(error), None, changing=False, dark=False)) == {
        "correlated-noise": state
    }


@pytest.mark.parametrize(
    ("lag", "slow", "dark", "severity"),
    [
        (0.049, 0, False, None),
        (0.051, 0, False, "warning"),
        (0.25, 0, False, "warning"),
        (0.26, 0, True, "error"),
        (0.24, 3, True, None),
        (0.019, 3, False, "warning"),
        (0.017, 3, False, None),
    ],
)
def test_frames_may_resemble_each_other_only_as_lag_makes_them(lag, slow, dark, severity):
    values = unit_noise(8, 20, 20) + slow * np.linspace(-1, 1, 8)[:, None, None]
    notes = temporal_notes("lit", correlation(lag=lag), [residuals_of(values)], dark=dark)
    assert found(notes) == expected(severity and ("correlated-noise", "frames", severity, "lit", lag))
    assert states(notes)["lag"] == "passed" and (not severity or f"correlation {lag:.2f}" in said(notes))


def test_lag_that_cannot_be_measured_is_skipped():
    assert states(temporal_notes("lit", correlation(math.inf), [], dark=False)) == {"lag": "skipped"}
    assert temporal_notes("dark", correlation(math.inf), [], dark=True) == []


def test_frames_two_apart_are_compared_with_all():
    # Two ramps, of variance 3.5 and steps of 2 in two frames, and two zigzags, of variance 1.2 and no such steps.
    values = np.array([np.arange(6), (-1) ** np.arange(6)] * 2).T[:, :, None]
    assert _two_apart([residuals_of(values)], 0.3) == near(((1.5 + 1.2) / 4.7 + 0.1, 0.15 / 2.35 / 2))
    assert _two_apart([residuals_of(values[:5])], 0.3) == UNKNOWN
