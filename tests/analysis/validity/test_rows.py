import math

import numpy as np
import pytest
from noisebench.analysis.pixels.sharing import UNKNOWN, Estimate
from noisebench.analysis.validity.rows import (
    Bands,
    Lines,
    Shake,
    find_bands,
    find_shake,
    pooled_bands,
    row_notes,
    shared_by_lines,
)

from ..fitting.exact import expected, found, near, residuals_of, said, states, unit_noise


def anova(values):
    """The rows' variance component, its standard error, and the variance within rows, for equal weights."""
    frames, rows, width = values.shape
    between = values.mean(axis=2).var(axis=1, ddof=1).sum() / (frames - 1)
    within = values.var(axis=2, ddof=1).mean(axis=1).sum() / (frames - 1)
    return between - within / width, between * math.sqrt(2 * rows / (frames - 1)) / (rows - 1), within


def test_what_lines_share_is_an_analysis_of_variance():
    values = 3 * unit_noise(6, 10, 12) + 2 * unit_noise(6, 10, 1, seed=1)
    shared, error, within = anova(values)
    for residuals, columns in (
        (residuals_of(values, sigma=2.0), False),
        (residuals_of(values.transpose(0, 2, 1)), True),
    ):
        lines = shared_by_lines(residuals, residuals.usable, columns=columns)
        assert lines.estimate == near((shared, error)) and lines.alone == near(np.full(10, within / 12))
    assert Lines(0, np.full(2, 3.0), 4).error(-1) == near(3)


@pytest.mark.parametrize(("rows", "columns", "known"), [(2, 2, True), (1, 9, False), (9, 1, False)])
def test_two_lines_of_two_pixels_are_the_least(rows, columns, known):
    members = (np.arange(9) < rows)[:, None] & (np.arange(9) < columns)
    estimate = shared_by_lines(residuals_of(unit_noise(6, 9, 9)), members).estimate
    assert (estimate != UNKNOWN) == known


@pytest.mark.parametrize("dim_sigma", [2.0, 3.5])
def test_bands_are_what_bright_pixels_share_beyond_the_row_noise(dim_sigma):
    level = np.repeat([100, 350, 900], 10) + np.zeros((12, 1))
    sigma = np.where(level > 500, 4, dim_sigma)
    values = sigma * unit_noise(6, 12, 30) + np.where(level > 500, 5, 2) * unit_noise(6, 12, 1, seed=1)
    (dim, dim_error, _), (bright, _, within) = anova(values[..., :10]), anova(values[..., 20:])
    residuals = residuals_of(values, level, sigma)

    def share(reference):
        error = (reference.value + within / 10) * math.sqrt(2 * 12 / 5) / 11
        return near(((bright - reference.value) / 16, math.hypot(error, reference.error) / 16))

    given = find_bands(residuals, Estimate(3, 0.5))
    assert (given.row_noise, given.share) == ((3, 0.5), share(Estimate(3, 0.5)))
    assert (given.chance_share, given.crowding) == near((within / 10 / 16, 0))
    alone = find_bands(residuals, None)
    # Dim pixels of a quarter of the variance hold a sixteenth of the bands.
    floor = (16 * dim - bright) / 15 if dim_sigma == 2 else dim
    assert (alone.row_noise, alone.share) == (near((floor, dim_error)), share(Estimate(dim, dim_error)))


def test_dim_rows_are_crowded_and_one_pixel_gives_nothing():
    values, level = unit_noise(6, 16, 8), np.arange(16.0)[:, None]
    assert find_bands(residuals_of(values, level), None).crowding == near(7 / 8)
    alone = residuals_of(values, usable=np.arange(128).reshape(16, 8) == 0)
    assert find_bands(alone, None) == Bands(UNKNOWN, UNKNOWN, 0, 0)


def bands(share, chance_share=0.0):
    return Bands(UNKNOWN, Estimate(*share), chance_share, 0)


def test_channels_bands_are_averaged():
    assert pooled_bands({"R": bands((1, 0.3)), "G": bands(UNKNOWN), "B": bands((2, 0.4))}) == near(
        (1.5, 0.25)
    )
    assert pooled_bands({"G": bands(UNKNOWN)}) == UNKNOWN


@pytest.mark.parametrize(
    ("shift", "rows", "shakes"),
    [(0.1, 20, True), (0.014, 20, True), (0.006, 20, False), (1, 1, True), (1, 0.9, False)],
)
def test_shake_is_the_regression_on_the_gradients(shift, rows, shakes):
    random = np.random.default_rng(0)
    slopes, usable = 20 * random.standard_normal((2, 20, 20)), np.arange(400).reshape(20, 20) < 20 * rows
    values = 2 * unit_noise(9, 20, 20, seed=1) + np.tensordot(shift * unit_noise(9, 2, seed=2), slopes, 1)
    shake = find_shake([(residuals_of(values, sigma=2.0, usable=usable), list(slopes))] * 2)
    left = np.linalg.lstsq(slopes[:, usable].T, values[:, usable].T, rcond=None)[1].sum()
    explained, pixels = np.sum(values[:, usable] ** 2) - left, usable.sum()
    truth = (
        (explained / left * (pixels - 2) - 2) / pixels,
        math.sqrt(explained / 8 / np.sum(slopes[:, usable] ** 2)),
    )
    assert shake == near(truth if shakes else (0, 0), 1e-3)


@pytest.mark.parametrize(
    ("channel", "shake", "removable", "finding"),
    [
        (bands((0.006, 0.001)), 0, True, ("banding", None, "info", "lit", 0.006)),
        (bands((0.006, 0.001)), 0, False, ("banding", None, "warning", "lit", 0.006)),
        (bands((0.005, 0.001)), 0.005, True, None),
        (bands((0.5, 0.125)), 0, True, None),
        (bands((0.02, 0.001), 0.021), 0, True, None),
        (bands(UNKNOWN), 0.59, True, ("motion", "shake", "info", "lit", 0.59)),
        (bands(UNKNOWN), 0.6, True, ("motion", "shake", "warning", "lit", 0.6)),
        (bands(UNKNOWN), 0.006, False, ("motion", "shake", "warning", "lit", 0.006)),
    ],
)
def test_bands_and_shake_are_notes_if_they_were_taken_out(channel, shake, removable, finding):
    notes = row_notes("lit", {"mono": channel}, Shake(shake, 0.1), removable=removable)
    assert found(notes) == expected(finding)
    assert states(notes)["banding"] == (
        "skipped" if channel.share == UNKNOWN else "found" if finding else "passed"
    )
    assert not finding or ("row by row" if removable else "too short") in said(notes)
