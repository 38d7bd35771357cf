"""What mean images give away: light or glow in a dark burst, the edges of taps, and frames that show nothing."""

import math
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.burst import Burst
from ...core.channels import brightness_channel
from ...core.findings import Finding, findings_in
from ...core.quantity import BEYOND_CHANCE, MAD_TO_SIGMA, beyond_chance
from ..pixels.sample import planes_of, spread_blocks
from ..pixels.sharing import UNKNOWN, Estimate
from .mosaic import mosaic_notes

BLOCKS, LEAST_BLOCKS = 1000, 12
# The brightest blocks of a dark may hold hot pixels or be clipped.
ORDINARY = 0.98
# A scene with less contrast than this is even, and a dark with a lower correlation is no picture of it.
EVEN, PICTURED = 0.15, 0.6
# Charge brings its shot noise, and an offset does not. The variance must grow by this share of the slope.
CHARGE = 0.3
# A dark is lit if it is this near the lit frames, in units of its own contrast, and that is this share of the scale.
SAME_PICTURE, VISIBLE = 0.05, 0.01
# Black levels lie below this share of the scale, or this many DN (Canon's is 2048), and read noise below so many steps.
HIGHEST_BLACK, HIGHEST_BLACK_DN, MOST_READ_STEPS = 1 / 8, 2100, 16
# A tap's edge is a step between runs of this many lines, of which this share comes at once.
RUN, SHARP = 8, 0.6


def _block_means(plane: np.ndarray) -> np.ndarray:
    size = int(np.clip(min(plane.shape) // 8, 1, 8))
    return spread_blocks(plane, size, BLOCKS).mean(axis=1)


class Charge(NamedTuple):
    """What the dark burst collected unevenly: a picture of the scene, or glow."""

    source: Literal["ambient-light", "glow"]
    level_dn: float
    slope: float
    """Of the dark's variance against its level."""


def find_charge(
    dark_mean: np.ndarray, dark_variance: np.ndarray, lit_mean: np.ndarray | None, slope: float | None
) -> Charge | None:
    """Light or dark current that is the same everywhere cannot show here."""
    dark, variance = _block_means(dark_mean), _block_means(dark_variance)
    lit = dark if lit_mean is None else _block_means(lit_mean)
    if np.count_nonzero(kept := np.isfinite(dark + lit)) < LEAST_BLOCKS:
        return None
    kept[kept] = dark[kept] <= np.quantile(dark[kept], ORDINARY)
    mean_dn, dark, variance, signal = float(np.nanmean(dark)), dark[kept], variance[kept], (lit - dark)[kept]
    if dark.std() == 0:
        return None
    growth = _growth(dark, variance)
    if slope and growth.value < CHARGE * slope and slope - growth.value > BEYOND_CHANCE * growth.error:
        return None
    if signal.std() > EVEN * signal.mean() > 0:
        correlation = float(np.corrcoef(dark, signal)[0, 1])
        if correlation > max(PICTURED, BEYOND_CHANCE / math.sqrt(dark.size)):
            return Charge(
                "ambient-light", float(correlation * dark.std() / signal.std() * signal.mean()), growth.value
            )
    if growth.score < BEYOND_CHANCE or (slope and growth.value > slope / CHARGE):
        return None
    # The darkest tenth of the blocks is the floor, and by chance lies 1.28 of their errors too low.
    error = MAD_TO_SIGMA * float(np.median(np.abs(np.diff(dark, 2)))) / math.sqrt(6)
    error = min(error, math.sqrt(max(float(np.nanmedian(variance)), 0)))
    glow_dn = mean_dn - float(np.quantile(dark, 0.1)) - 1.28 * error
    return Charge("glow", glow_dn, growth.value) if glow_dn > error else None


def _growth(level: np.ndarray, variance: np.ndarray) -> Estimate:
    known = np.isfinite(variance)
    if np.count_nonzero(known) < LEAST_BLOCKS or level[known].std() == 0:
        return UNKNOWN
    level, variance = level[known] - level[known].mean(), variance[known] - variance[known].mean()
    slope = float(level @ variance / (level @ level))
    return Estimate(slope, float(np.linalg.norm(level * (variance - slope * level)) / (level @ level)))


def is_lit(dark_mean: np.ndarray, lit_mean: np.ndarray, full_scale_dn: float) -> bool:
    """Whether what was given as dark is brighter than the lit frames, or is the same picture."""
    dark, lit = _block_means(dark_mean), _block_means(lit_mean)
    if not (kept := np.isfinite(dark + lit)).any():
        return False
    signal, unevenness = float((lit - dark)[kept].mean()), float(dark[kept].std())
    return signal < SAME_PICTURE * unevenness and max(unevenness, -signal) > VISIBLE * full_scale_dn


def tap_edges(dark_mean: np.ndarray) -> tuple[list[int], list[int]]:
    """The rows and the columns at which a dark image steps from one offset to another."""
    return _steps(dark_mean.T), _steps(dark_mean)


def _steps(plane: np.ndarray) -> list[int]:
    """Each half of the rows is searched on its own, as the offsets of four taps can cancel in the whole."""
    width, edges = plane.shape[1], []
    run = min(RUN, width // 8)
    for half in np.array_split(plane[:: len(plane) // 64 + 1], 2) if run >= 2 and len(plane) >= 4 else ():
        # A mean, since the median of whole numbers moves in steps of its own.
        values = np.nan_to_num(half)
        profile = np.clip(values, *np.quantile(values, [0.1, 0.9], axis=0)).mean(axis=0)
        runs = np.median(sliding_window_view(profile, run), axis=1)
        steps, jumps = runs[run:] - runs[:-run], np.diff(profile)[run - 1 : width - run]
        scatter = MAD_TO_SIGMA * np.median(np.abs(steps - np.median(steps))) + np.abs(jumps).mean() / 4
        sure = np.abs(steps) > 2 * beyond_chance(width) * scatter
        for at in np.flatnonzero(sure & (np.abs(jumps - steps) < (1 - SHARP) * np.abs(steps))) + run:
            if all(abs(at - edge) > 2 * run for edge in (0, width, *edges)):
                edges.append(int(at))
    return sorted(edges)


def looks_dark(burst: Burst) -> Literal["stated", "featureless"] | None:
    """Whether a burst that was not given as dark is: by what its source says, or as far as its pixels can tell."""
    first, last = (_shown(planes_of(burst[index], burst.format.cfa)) for index in (0, -1))
    known = np.isfinite(first) & np.isfinite(last)
    first, last = np.where(known, first, np.nan), np.where(known, last, np.nan)
    if not known.any():
        return None
    change, blocks = (first - last)[known], _block_means(np.where(known, (first + last) / 2, np.nan))
    sigma = float(np.sqrt(np.mean(np.abs(change - change.mean())) ** 2 * math.pi / 4))
    if not np.isfinite(blocks).any() or not sigma > 0:
        return None
    low, level_dn, high = np.nanquantile(blocks, [1 - ORDINARY, 0.5, ORDINARY])
    black_dn, bits = burst.format.black_level_dn, burst.format.bits
    if high - low > 2 * sigma or (black_dn is not None and level_dn - black_dn > 2 * sigma):
        return None
    if (
        black_dn is not None
        or burst.exposure_s == 0
        or re.search(r"(?i)(?<![a-z])(bias|dark|offset)[^/\\]*$", burst.name)
    ):
        return "stated"
    highest_dn = HIGHEST_BLACK * 2 ** (bits or 8) if bits or burst.dtype.itemsize == 1 else HIGHEST_BLACK_DN
    return (
        "featureless"
        if level_dn < highest_dn and sigma < MOST_READ_STEPS and high - low < 0.1 * level_dn
        else None
    )


def _shown(planes: Mapping[str, np.ndarray]) -> np.ndarray:
    plane = planes[brightness_channel(planes)]
    stride = max(plane.shape) // 256 + 1
    return plane[::stride, ::stride].astype(float)


def mosaic_findings(name: str, mean: np.ndarray) -> list[Finding]:
    """For a picture that was taken as mono."""
    return findings_in(mosaic_notes(name, {"mono": mean}, None))
