"""Finding the pixels that must not enter a fit: clipped, defective, or on something that moved."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.result import Finding
from ..pixels.noise_map import NoiseMap, Trend, chi2_ratio, level_blur_dn, outlier_cap
from ..pixels.parallel import over_rows
from .clipping import Rails, clipping_findings, usable_range

USABLE, CLIPPED, DEFECTIVE, MOVED = range(4)
TABLE_SIZE = 4096
TILE_EXCESS = 1.2
EDGE_EXCESS = 0.04
# Blinking pixels belong to a sensor's read noise, so in the dark only gross ones are left out.
DARK_CAP = 25.0
MANY_BLINKING, BLINKING_EXCESS = 0.002, 0.015


@dataclass
class Screened:
    noise: NoiseMap
    state: np.ndarray
    trend: Trend
    usable: np.ndarray
    limits: Rails
    tile_excess: float = 0.0
    """The variance in the tiles that moved, over the usual one, less 1."""
    edge_excess: float = 0.0
    """The same for the steepest tenth of the picture."""
    blinking: float = 0.0
    """What pixels that blink too faintly to be left out add to the variance, as a share."""

    def share(self, state: int) -> float:
        return float(np.mean(self.noise.thin(self.state) == state)) if self.noise.picks.size else 0.0


def screen_lit(noise: NoiseMap, rails: Rails, step_dn: float) -> Screened:
    """Motion must not widen the margins from the rails, so they are found again without what moved."""
    screened = screen(noise, usable_range(noise, rails, step_dn), step_dn)
    if screened.share(MOVED) == 0:
        return screened
    usual = noise.thin(noise.variance) < outlier_cap(noise.dof) * screened.trend.at(noise.thin(noise.level))
    return screen(
        noise, usable_range(noise, rails, step_dn, usual & (noise.thin(screened.state) != MOVED)), step_dn
    )


def screen(noise: NoiseMap, limits: Rails, step_dn: float, *, dark: bool = False) -> Screened:
    level, variance = noise.thin(noise.level), noise.thin(noise.variance)
    inside = (noise.thin(noise.peak) <= limits.high) & (noise.thin(noise.trough) >= limits.low)
    trend = Trend.of(level[inside], variance[inside], noise.dof, step_dn)
    state, excess = np.empty(noise.level.shape, np.uint8), 0.0
    for attempt in range(3):
        tile, tiles = _classify(noise, trend, limits, state, dark)
        moved, frozen, found = _odd_tiles(tiles, noise.dof)
        if dark or not (moved.any() or frozen.any()):
            break
        excess = found
        for marked, mark in ((moved, MOVED), (frozen & (attempt > 0), DEFECTIVE)):
            spread = marked.repeat(tile, 0).repeat(tile, 1)[: len(state), : len(state[0])]
            state[spread & (state != CLIPPED)] = mark
        kept = inside & (noise.thin(state) == USABLE)
        trend = Trend.of(level[kept], variance[kept], noise.dof, step_dn)
    if dark:
        return Screened(noise, state, trend, state == USABLE, limits)
    edge_excess = _mask_shaking_edges(noise, trend, state)
    blinking = _faint_blinking(variance / trend.at(level), noise.thin(state), noise.dof)
    return Screened(noise, state, trend, state == USABLE, limits, excess, edge_excess, blinking)


def _faint_blinking(ratio: np.ndarray, state: np.ndarray, dof: float) -> float:
    """Where many pixels blink plainly, others fill the tail below the cap."""
    plain = np.count_nonzero((ratio > outlier_cap(dof)) & (state == DEFECTIVE))
    kept = ratio[state == USABLE]
    if plain <= max(MANY_BLINKING * ratio.size, 10) or kept.size == 0:
        return 0.0
    by_chance = 0.00135 * (float(chi2_ratio(dof, 3.3)) - 1)
    return float(np.sum(kept[kept > chi2_ratio(dof, 3)] - 1)) / kept.size - by_chance


def _classify(
    noise: NoiseMap, trend: Trend, limits: Rails, state: np.ndarray, dark: bool
) -> tuple[int, np.ndarray]:
    from ..pixels import kernels

    lowest, highest = noise.extent
    per_dn = (TABLE_SIZE - 1) / max(highest - lowest, 1e-20)
    table = (1 / trend.at(lowest + (np.arange(TABLE_SIZE) + 0.5) / per_dn)).astype(np.float32)
    cap = max(outlier_cap(noise.dof), DARK_CAP * dark)
    # A spike stands far above what this scene's texture and noise put between neighbours.
    steps = np.abs(noise.thin(noise.level) - noise.level.take(noise.picks - 1))
    steps = steps[np.isfinite(steps)]
    spike = max(
        5 * np.quantile(steps, 0.9) if steps.size else np.inf,
        6 * np.sqrt((trend.variance.max() + trend.floor) / noise.frames),
    )
    values = np.array([lowest, per_dn, limits.low, limits.high, cap, spike], np.float32)
    tile = 8 if state.size < 100_000 else 16 if state.size < 2_000_000 else 32
    tiles = np.empty((2, -(-state.shape[0] // tile), -(-state.shape[1] // tile)))
    arrays = (noise.level, noise.variance, noise.peak, noise.trough)
    over_rows(
        partial(kernels.classify, *arrays, table, values, tile, state, tiles), tiles.shape[1], state.size
    )
    return tile, tiles


def _odd_tiles(tiles: np.ndarray, dof: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Tiles with far more variance than the rest, with their neighbours; tiles with none; and the excess."""
    pixels, filled = np.maximum(tiles[0], 1), tiles[0] >= 8
    ratio = tiles[1] / pixels
    if np.count_nonzero(filled) < 4 or (usual := float(np.median(ratio[filled]))) <= 0:
        return np.zeros_like(filled), np.zeros_like(filled), 0.0
    # Few photons, or noise that neighbours share, scatter the tiles more than the degrees of freedom say.
    scores = (np.cbrt(ratio / usual) - 1) * np.sqrt(4.5 * pixels * dof)
    scatter = float(np.clip(-np.quantile(scores[filled], 0.16), 1, 3))
    bound = np.maximum(TILE_EXCESS, chi2_ratio(pixels * dof / scatter**2, 5.5))
    moved = filled & (ratio > max(usual, 1) * bound)
    excess = float(np.mean(ratio[moved]) / usual - 1) if moved.any() else 0.0
    padded = np.pad(moved, 1)
    near = np.sum(
        [padded[y : y + len(moved), x : x + moved.shape[1]] for y in range(3) for x in range(3)], axis=0
    )
    return moved | (near >= 2), filled & (ratio < 0.02 * usual) & (usual > 0.5), excess


def _mask_shaking_edges(noise: NoiseMap, trend: Trend, state: np.ndarray) -> float:
    """A camera that shakes adds (gradient * shift)^2 to the variance. Mask where that is over 1%."""
    height, width = state.shape
    row, column = np.divmod(noise.picks, width)
    at = noise.picks[
        (row > 0) & (row < height - 1) & (column > 0) & (column < width - 1) & (noise.thin(state) == USABLE)
    ]
    if at.size < 200:
        return 0.0
    level = noise.level
    expected = trend.at(level.take(at))
    with np.errstate(invalid="ignore"):
        squared = (level.take(at + 1) - level.take(at - 1)) ** 2 + (
            level.take(at + width) - level.take(at - width)
        ) ** 2
    steepness = np.nan_to_num(squared / expected, posinf=0)
    ratio = noise.variance.take(at) / (expected - trend.floor).clip(trend.floor)
    middle, steep_from, most = np.quantile(steepness, [0.5, 0.9, 0.97])
    flat, steep = steepness <= middle, steepness > steep_from
    if not steep.any() or (usual := float(ratio[flat].mean())) <= 0:
        return 0.0
    excess = float(ratio[steep].mean()) / usual - 1
    error = np.sqrt(ratio[steep].var() / steep.sum() + ratio[flat].var() / flat.sum()) / usual
    # Among pixels of one low level, those on an edge have more light and less offset than the background's.
    brighter = level.take(at[steep]) + level_blur_dn(trend.variance[0], 1 / noise.frames)
    doubt = float(np.mean(trend.at(brighter) / expected[steep])) - 1
    # Steepness that noise alone gives is no edge.
    if excess < max(EDGE_EXCESS, 4.5 * error) + max(doubt, 0) or most < 20 / noise.frames:
        return 0.0
    per_steepness = excess / (steepness[steep].mean() - steepness[flat].mean())
    limit = max(0.01 / per_steepness + 4 / noise.frames, np.quantile(steepness, 0.15))
    with np.errstate(invalid="ignore"):
        down, across = np.gradient(level)
        state[(4 * (down**2 + across**2) > limit * trend.at(level)) & (state == USABLE)] = MOVED
    return excess


def screening_findings(name: str, screened: list[Screened]) -> list[Finding]:
    findings = clipping_findings(name, [s.noise for s in screened], [s.limits for s in screened])
    moved = float(np.mean([s.share(MOVED) / max(1 - s.share(CLIPPED), 1e-9) for s in screened]))
    edges, tiles = max(s.edge_excess for s in screened), max(s.tile_excess for s in screened)
    if moved > 0:
        what = (
            f"edges have {edges:.0%} more variance than flat areas"
            if edges
            else f"parts have at least {tiles:.0%} more variance than the rest"
        )
        findings.append(
            Finding(
                code="motion",
                severity="error" if moved > 0.75 else "warning" if moved > 0.01 or edges else "info",
                message=f"Something moved or changed in {name}: {what}. {moved:.1%} of the pixels were masked. "
                "Clamp the camera, stop fans and vibration, and keep the scene still. Colour processing can look "
                "the same, as it makes areas of one level differ in noise.",
            )
        )
    total = sum(s.state.size for s in screened)
    if (defective := total - sum(np.count_nonzero(s.state != DEFECTIVE) for s in screened)) > 0:
        blinking = 0.0 if moved > 0.01 else np.mean([s.blinking for s in screened])
        many = defective > 0.05 * total or blinking > BLINKING_EXCESS
        findings.append(
            Finding(
                code="hot-pixels",
                severity="warning" if many else "info",
                message=f"{defective} hot, stuck or blinking pixels of {name} ({defective / total:.3%}) were left out."
                + (
                    " That is many, and fainter ones may remain: keep the scene still and the sensor cool."
                    if many
                    else ""
                ),
            )
        )
    return findings
