"""Statistics of samples of frames. A sample is a 2-D array of 2x2 cells that lie far apart in the frame."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.quantity import BEYOND_CHANCE
from .sources import Frame

Sampler = Callable[[Frame], np.ndarray]
# Squares count up to this many times their mean: five deviations, which noise hardly reaches and cosmic rays do.
_MOST_SQUARE = 25
# Rows and columns lose their means only if that leaves most of the noise.
_LEAST_LINE = 16
# The sites of a 2x2 cell differ by more than this share of the level only under colour filters.
_MOSAIC = 0.03
# Noise alone correlates less between distant cells; two different pictures reach 0.5 and more.
_UNRELATED = 0.25


def as_plane(sample: np.ndarray) -> np.ndarray:
    """Green or mono values as floats, with the usual value in place of masked ones."""
    plane = (sample[..., 1] if sample.ndim == 3 else sample).astype(np.float32)
    if not (finite := np.isfinite(plane)).all():
        plane[~finite] = np.median(plane[finite]) if finite.any() else 0
    return plane


def capped_squares(values: np.ndarray) -> np.ndarray:
    squares = np.square(values)
    for _ in range(3):
        np.minimum(squares, _MOST_SQUARE * squares.mean(), out=squares)
    return squares


def power(values: np.ndarray) -> float:
    return float(capped_squares(values).mean()) if values.size else 0.0


def _fine(plane: np.ndarray) -> np.ndarray:
    """Differences of neighbours, scaled to the noise of one pixel: within cells, or under filters between them."""
    cells = plane[: len(plane) // 2 * 2, : plane.shape[1] // 2 * 2]
    within = (cells[::2, ::2] - cells[::2, 1::2] - cells[1::2, ::2] + cells[1::2, 1::2]) / 2
    between = (plane[:, 4:] - 2 * plane[:, 2:-2] + plane[:, :-4]) / math.sqrt(6)
    return between if between.size and is_mosaic(plane) else within


def fine_variance(plane: np.ndarray) -> float:
    """The most that a frame's noise can be: its finest detail, which also holds texture and fixed patterns."""
    return power(_fine(plane))


def _site_levels(plane: np.ndarray) -> np.ndarray:
    return np.array([[plane[row::2, column::2].mean() for column in (0, 1)] for row in (0, 1)])


def is_mosaic(plane: np.ndarray) -> bool:
    return bool(np.ptp(_site_levels(plane)) > _MOSAIC * abs(plane.mean()))


def one_colour(plane: np.ndarray) -> np.ndarray:
    """A mask of the greens of a mosaic, declared or not, or of all pixels. Colours can differ in gain."""
    if not is_mosaic(plane):
        return np.ones(plane.shape, bool)
    sites = _site_levels(plane)
    chequer = np.indices(plane.shape).sum(axis=0) % 2 == 0
    return chequer if abs(sites[0, 0] - sites[1, 1]) < abs(sites[0, 1] - sites[1, 0]) else ~chequer


def difference(plane: np.ndarray, other: np.ndarray, most_change: float) -> np.ndarray:
    """One sample less another, allowing for an offset and for light that changed by up to a share."""
    change, picture = plane - other, plane + other
    change -= change.mean()
    picture -= picture.mean()
    share = float(np.vdot(change, picture)) / (float(np.vdot(picture, picture)) or 1.0)
    return change - np.float32(min(max(share, -most_change / 2), most_change / 2)) * picture


def could_be_pair(plane: np.ndarray, other: np.ndarray, most_change: float) -> bool:
    """Whether two samples differ by noise alone, and have as much of it as each other."""
    change = difference(plane, other, most_change)
    change = np.copysign(np.sqrt(capped_squares(change)), change)
    if (products := change[2:, 2:] * change[:-2, :-2]).size:
        limit = max(_UNRELATED, BEYOND_CHANCE / math.sqrt(products.size))
        if products.mean() > limit * np.mean(change**2):
            return False
    first, second = (capped_squares(_fine(sample)).ravel() for sample in (plane, other))
    if (size := min(first.size, second.size)) < _LEAST_LINE:
        return True
    excess = first[:size] - second[:size]
    # Neighbouring differences share pixels, which doubles the variance of their mean.
    chance = BEYOND_CHANCE * float(excess.std()) * math.sqrt(2 / size)
    return abs(float(excess.mean())) <= chance + most_change * float(first.mean() + second.mean())


@dataclass(frozen=True)
class Stack:
    """The samples of frames of one scene."""

    mean: np.ndarray
    variance: np.ndarray
    """Of each pixel, without what rows and columns share. For one frame, its fine variance."""
    highest: np.ndarray
    levels: np.ndarray
    """Of each frame."""
    noise: np.ndarray
    """Each frame's own variance. Two frames cannot be told apart, and both get their mean."""
    noise_error: float
    """The standard error of one of those, as a share."""

    @classmethod
    def of(cls, frames: Sequence[Frame], sample: Sampler) -> "Stack":
        count, highest = len(frames), sample(frames[0])
        total = np.zeros(highest.shape)
        for plane in map(sample, frames):
            total += plane
            highest = np.maximum(highest, plane)
        mean = (total / count).astype(np.float32)
        if count == 1:
            noise = np.array([fine_variance(mean)])
            variance = np.full(mean.shape, noise[0])
            return cls(mean, variance, highest, np.array([mean.mean()]), noise, math.sqrt(8 / mean.size))
        squares, levels, powers, errors = np.zeros(mean.shape), [], [], []
        for plane in map(sample, frames):
            levels.append(float(plane.mean(dtype=float)))
            change = 2 * abs(levels[-1] / (float(mean.mean()) or 1.0) - 1)
            own = capped_squares(_without_lines(difference(plane, mean, change)))
            squares += own
            powers.append(float(own.mean(dtype=float)))
            errors.append(float(own.std()) / (powers[-1] or 1.0))
        # A frame's residual holds (1 - 2/n) of its own variance, and 1/n² of the sum of all.
        usual = float(np.mean(powers)) * count / (count - 1)
        own_share = 1 - 2 / count
        noise = (np.array(powers) - usual / count) / own_share if count > 2 else np.full(2, usual)
        error = (
            float(np.median(errors))
            / math.sqrt(mean.size)
            * ((1 - 1 / count) / own_share if count > 2 else 1)
        )
        return cls(
            mean, squares / (count - 1), highest, np.array(levels), np.maximum(noise, 1e-6 * usual), error
        )


def _without_lines(residual: np.ndarray) -> np.ndarray:
    """Row noise and bands differ from frame to frame far more than the noise of single pixels does."""
    for axis, length in enumerate(residual.shape):
        if length >= _LEAST_LINE:
            residual = (residual - residual.mean(axis, keepdims=True)) * math.sqrt(length / (length - 1))
    return residual
