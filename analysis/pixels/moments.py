"""Each pixel's mean and variance over a burst, in one pass over its frames."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.burst import Burst
from ..validity.shift import centres
from .parallel import over_channels, over_rows
from .sample import Grid, planes_of
from .strips import Strips

EXACT_FRAMES = 65_536


@dataclass
class Moments:
    mean: dict[str, np.ndarray]
    variance: dict[str, np.ndarray]
    grid: Grid
    sample: np.ndarray
    """The grid's squares of every frame, as stored."""
    centres: np.ndarray
    """The middle of a few frames."""
    strips: Strips


def moments(burst: Burst) -> Moments:
    from . import kernels

    frames, grid = len(burst), Grid.over(burst)
    height = burst.shape[0]
    size = (height, int(np.prod(burst.shape[1:])))
    exact = burst.dtype in (np.uint8, np.uint16) and frames <= EXACT_FRAMES
    mean, variance = np.empty(size, np.float32), np.empty(size, np.float32)
    samples, middles, sums, centre = [], [], None, None
    strips = Strips.over(burst)
    for block in burst.blocks():
        strips.take(block)
        middles.append(centres(block, sum(map(len, samples)), frames))
        samples.append(grid.of_frames(block))
        rows = _read_only(block.reshape(len(block), *size))
        if exact and len(block) == frames:
            over_rows(partial(kernels.integer_moments, rows, mean, variance), height, rows.size)
            continue
        sums = np.zeros((2, *size)) if sums is None else sums
        if exact:
            over_rows(partial(kernels.add_integer_sums, rows, *sums), height, rows.size)
        else:
            centre = rows[0].astype(np.float32) if centre is None else centre
            over_rows(partial(kernels.add_centred_sums, rows, centre, *sums), height, rows.size)
    if sums is not None:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            for band in (slice(top, top + 64) for top in range(0, height, 64)):
                total, squares = sums[:, band]
                mean[band] = (
                    total if centre is None else total + centre[band].astype(float) * frames
                ) / frames
                variance[band] = np.maximum(squares * frames - total * total, 0) / (frames * (frames - 1.0))
    means, variances = (
        _contiguous_planes(image.reshape(burst.shape), grid.cfa) for image in (mean, variance)
    )
    return Moments(means, variances, grid, np.concatenate(samples), np.concatenate(middles), strips)


def _contiguous_planes(image: np.ndarray, cfa: str | None) -> dict[str, np.ndarray]:
    planes = planes_of(image, cfa)
    return over_channels(lambda name: np.ascontiguousarray(planes[name]), planes, image.size)


def _read_only(array: np.ndarray) -> np.ndarray:
    """numba compiles anew for each kind of array, so all blocks are passed as one kind."""
    view = array.view()
    view.flags.writeable = False
    return view
