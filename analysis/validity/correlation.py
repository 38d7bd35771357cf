"""Noise that is shared between neighbours, along rows, or from one frame to the next."""

import math
from collections.abc import Iterable

import numpy as np

from ...core.result import Finding
from .lighting import Residuals

SHARED_LIMIT = 0.035
BANDING_LIMIT = 0.025
TEMPORAL_LIMIT = 0.018
SIGMAS = 4.0


def _products(channel: Residuals, down: int, across: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the sum over frames of its residual times that at an offset; and where both count."""
    height, width = channel.usable.shape
    here = (slice(0, height - down), slice(max(-across, 0), width - max(across, 0)))
    there = (slice(down, height), slice(max(across, 0), width - max(-across, 0)))
    products, paired = np.zeros((height, width)), np.zeros((height, width), bool)
    products[here] = np.einsum("nyx,nyx->yx", channel.values[:, *here], channel.values[:, *there])
    paired[here] = channel.usable[here] & channel.usable[there]
    return products, paired


def _mean(parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[float, np.ndarray]:
    """The mean of each channel's values where they count, and each pixel's part in its error."""
    values, counted = map(np.stack, zip(*parts, strict=True))
    if (count := np.count_nonzero(counted)) < 20:
        return 0.0, np.full(values.shape[1:], np.nan)
    mean = float(values[counted].mean(dtype=float))
    return mean, np.where(counted, values - mean, 0).sum(axis=0, dtype=float) / count


def _error(parts: np.ndarray) -> float:
    """The standard error of a `_mean`. Where rows or columns share noise, their pixels count together."""
    alone = math.sqrt(np.sum(parts**2))
    together = math.sqrt(max(np.sum(parts.sum(axis=axis) ** 2) for axis in (0, 1)))
    return math.inf if math.isnan(alone) else together if together > 1.3 * alone else alone


def spatial_findings(
    name: str, channels: list[Residuals], runs: tuple[int, int], *, dark: bool = False
) -> list[Finding]:
    """`runs` is the size of the sample's squares: pixels that far apart in the sample are far apart in the frame."""
    if min(runs) < 2 or min(channels[0].usable.shape) < 2 * max(runs):
        return []
    power = max(_mean((_products(c, 0, 0)[0], c.usable) for c in channels)[0], 1e-30)
    row, column = np.indices(channels[0].usable.shape)
    far = {offset: [_products(c, *offset) for c in channels] for offset in ((0, runs[1]), (runs[0], 0))}
    total, parts = 0.0, np.zeros(row.shape)
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        adjacent = (
            (row % runs[0] + down < runs[0])
            & (column % runs[1] + across >= 0)
            & (column % runs[1] + across < runs[1])
        )
        near, near_parts = _mean(
            (p, ok & adjacent) for p, ok in (_products(c, down, across) for c in channels)
        )
        total, parts = total + 2 * near / power, parts + 2 * near_parts / power
    # Row and column noise is the sensor's own, and is as strong far away as next door.
    for baseline, baseline_parts in map(_mean, far.values()):
        if baseline > 2 * _error(baseline_parts):
            total, parts = total - 2 * baseline / power, parts - 2 * baseline_parts / power
    banding = [_growing_share(channels, pairs, offset, power) for offset, pairs in far.items()]
    if not dark and (share := max(banding)) > BANDING_LIMIT:
        return [
            Finding(
                code="flicker",
                severity="error" if share > 0.25 else "warning",
                message=f"In {name}, whole rows or regions brighten and dim together, which adds about {share:.0%} to the "
                "slope and cannot be removed. That is flicker seen through a rolling shutter, or one unsteady light. "
                "Use LEDs on a DC supply, and shut out room light.",
            )
        ]
    if abs(total) < max(SHARED_LIMIT * (10 if dark else 1), SIGMAS * _error(parts)):
        return []
    effect = f"about {total / (1 + total):.0%} lower" if total > 0 else "higher"
    return [
        Finding(
            code="correlated-noise",
            severity="warning",
            message=f"Neighbouring pixels of {name} share their noise (the correlations with the eight neighbours add up "
            f"to {total:.2f}). The variance is that of these images, but {effect} than the sensor's own, so the slope is "
            "not its gain. Switch off denoising, sharpening, demosaicing and compression.",
        )
    ]


def _growing_share(
    channels: list[Residuals],
    pairs: list[tuple[np.ndarray, np.ndarray]],
    offset: tuple[int, int],
    power: float,
) -> float:
    """The share of the variance's growth with level that distant pixels have in common; 0 unless it is sure.

    Row noise is the same at all levels, and drops out of the difference between the bright and dark halves.
    """
    correlation, paired = map(np.stack, zip(*pairs, strict=True))
    if np.count_nonzero(paired) < 100:
        return 0.0
    correlation /= power
    scale = np.stack([c.sigma * np.roll(c.sigma, (-offset[0], -offset[1]), (0, 1)) for c in channels])
    middle = np.median(scale[paired])
    bright, dim = paired & (scale > middle), paired & (scale <= middle)
    level = np.stack([c.level for c in channels])[paired]
    if not bright.any() or (
        scale[bright].mean() < 1.5 * scale[dim].mean() and level.std() < 0.2 * level.mean()
    ):
        # In a flat field the two cannot be told apart.
        share, parts = _mean(zip(correlation, paired, strict=True))
        return share if share > max(SIGMAS * _error(parts), 2 * BANDING_LIMIT) else 0.0
    (high, high_parts), (low, low_parts) = (
        _mean(zip(correlation * scale, half, strict=True)) for half in (bright, dim)
    )
    growth = scale[bright].mean() - scale[dim].mean()
    return float((high - low) / growth) if high - low > SIGMAS * _error(high_parts - low_parts) else 0.0


def temporal_findings(name: str, channels: list[Residuals], *, dark: bool = False) -> list[Finding]:
    """Independent frames differ from their successors by twice their variance (von Neumann's ratio)."""
    frames = len(channels[0].values)
    if frames < 3:
        return []
    shortfalls, powers = [], []
    for channel in channels:
        values = channel.values
        own = np.einsum("nyx,nyx->yx", values, values)
        steps = (
            2 * own - values[0] ** 2 - values[-1] ** 2 - 2 * np.einsum("nyx,nyx->yx", values[1:], values[:-1])
        )
        shortfalls.append((own - steps / 2, channel.usable))
        powers.append((own, channel.usable))
    power = max(_mean(powers)[0], 1e-30)
    shortfall, parts = _mean(shortfalls)
    # Subtracting the mean of few frames hides part of a correlation.
    correlation = min(shortfall / power * frames / (frames - 2), 1.0)
    if correlation < TEMPORAL_LIMIT * (10 if dark else 1) or shortfall < SIGMAS * _error(parts):
        return []
    return [
        Finding(
            code="correlated-noise",
            severity="error" if correlation > 0.25 else "warning",
            message=f"Each frame of {name} resembles the one before (correlation {correlation:.2f}). If the camera blends "
            f"frames, the variance reads about {2 * correlation / (1 + correlation):.0%} low; if the "
            "scene changes slowly, it "
            "reads high. Switch off temporal denoising and video compression, and keep the scene still.",
        )
    ]
