"""Choosing the blocks of a plane that hold only noise, and fitting variance against level to them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.quantity import BEYOND_CHANCE, Z95, beyond_chance
from .blocks import COARSE, DOF, FINE, MIDDLE, Blocks
from .clipping import Law, unclipped

GROUPS, LEAST_BLOCKS, ROUNDS = 32, 4, 5
# Pixels' gains differ by about 1% rms, so the square term is expected within the square of that. This
# keeps it from taking up chance in a dim frame, where it cannot matter.
USUAL_PATTERN = 0.01**2
# In a sharp scene, a block is kept if its coarse band is under this many deviations above noise (90% of noise is).
QUIET = 1.3
# Where clipping takes more than half of the variance, the correction leans too much on the model's tails.
LEAST_LEFT = 0.5
# A band that holds under 2% more than noise is used whole, which can raise the slope by 0.8% at most.
SMOOTH = 0.02
# Blurred photographs stay well under this excess in the middle band, even against a first guess of the law.
BLURRED = 0.1
# A block's middle band counts up to this many times the noise, which noise alone does not reach.
MOST_EXCESS = 4
# More pixels than this at the lowest or highest value are a pile-up, and no longer the end of a tail.
LEAST_PILE = 8


@dataclass(frozen=True)
class Levels:
    """Blocks pooled by level, with clipping undone."""

    level: np.ndarray
    variance: np.ndarray
    drag: np.ndarray
    """How each variance follows the floor and the slope of the law by which clipping was undone."""
    blocks: np.ndarray
    dof: np.ndarray

    @classmethod
    def of(cls, level: np.ndarray, variance: np.ndarray, drag: np.ndarray, dof_each: float) -> "Levels":
        group = _group_of(level)
        blocks = np.bincount(group)
        kept = blocks >= LEAST_BLOCKS
        means = [np.bincount(group, values)[kept] / blocks[kept] for values in (level, variance, *drag)]
        return cls(means[0], means[1], np.stack(means[2:], axis=1), blocks[kept], blocks[kept] * dof_each)

    def __getitem__(self, chosen: np.ndarray) -> "Levels":
        return Levels(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class Fit:
    law: Law
    covariance: np.ndarray
    """Of floor, slope and pattern."""
    levels: Levels
    misfit: float
    """The rms share by which the levels miss the law, if that is beyond chance; else 0."""


@dataclass(frozen=True)
class PlaneFit:
    fit: Fit
    used: np.ndarray
    """Which blocks it rests on."""
    sharpness: float
    """How much more variance than noise all unclipped blocks have in the middle band, as a share."""
    sharpness_error: float
    colour: float
    """How much more variance the used blocks have in the middle band than in the fine one, as a share."""
    colour_error: float
    clipped: float
    """The share of blocks that clipping made useless."""


def _group_of(level: np.ndarray) -> np.ndarray:
    """Narrower at the dark end, where the variance changes fastest in proportion."""
    share = (level - level.min()) / (np.ptp(level) or 1.0)
    count = int(np.clip(level.size // (4 * LEAST_BLOCKS), 4, GROUPS))
    return np.minimum(np.sqrt(share) * count, count - 1).astype(int)


def _score(ratio: np.ndarray, dof: float | np.ndarray) -> np.ndarray:
    """A variance over its expectation, as a normal deviate (Wilson and Hilferty)."""
    return (np.cbrt(ratio) - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof))


def _refined(law: Law, levels: Levels) -> Fit | None:
    """A step of weighted least squares from `law`. Scatter beyond the degrees of freedom widens the errors."""
    if len(levels.level) < 3:
        return None
    span = float(np.abs(levels.level - law.origin_dn).max())
    units = span ** -np.arange(3.0)
    powers = np.vander((levels.level - law.origin_dn) / span, 3, increasing=True)
    drag = np.pad(levels.drag, ((0, 0), (0, 1))) * units
    start = np.array([law.floor, law.slope, law.pattern]) / units
    design, values = powers - drag, levels.variance - drag @ start
    solution, inverse, chi_square, free = start, np.eye(3), 0.0, len(values) - 2
    for _ in range(6):
        weight = levels.dof / (2 * np.maximum(powers @ solution, 0.3 * levels.variance) ** 2)
        normal = design.T @ (weight[:, None] * design) / max(1.0, chi_square / free)
        right = design.T @ (weight * values) / max(1.0, chi_square / free)
        normal[2, 2] += (USUAL_PATTERN / units[2]) ** -2
        inverse = np.linalg.inv(normal)
        solution = inverse @ right
        # Where a usual pattern would be plain and none is seen, the value is that of a line; the error stays.
        error = math.sqrt(inverse[2, 2])
        if solution[2] < (Z95 * error if BEYOND_CHANCE * error < USUAL_PATTERN / units[2] else 0):
            solution = solution - inverse[2] * solution[2] / inverse[2, 2]
        chi_square = float(np.sum(weight * (values - design @ solution) ** 2))
    beyond = _score(np.array(chi_square / free), free) > BEYOND_CHANCE
    misfit = math.sqrt(2 * (chi_square - free) / levels.dof.sum()) if beyond else 0.0
    return Fit(
        Law(law.origin_dn, *(solution * units).tolist()), inverse * np.outer(units, units), levels, misfit
    )


def _below_roll_off(law: Law, levels: Levels) -> Fit | None:
    """Near a full well the noise falls away, before any value reaches a rail."""
    if len(levels.level) == 0:
        return None
    top = levels.level > levels.level.max() - 0.1 * np.ptp(levels.level)
    if (lower := _refined(law, levels[~top])) is not None:
        off = np.abs(_score(levels.variance / np.abs(lower.law.at(levels.level)), levels.dof))
        levels = levels[~(top & (off > BEYOND_CHANCE))]
    return _refined(law, levels)


def _drag(seen_dn: np.ndarray, law: Law, rails: tuple[float, float], black_dn: float | None) -> np.ndarray:
    """How far each corrected variance moves against the law, for a unit more of its floor and its slope.

    Undoing clipping by the law that is being fitted flatters the fit, and its errors must allow for that.
    """
    level, left = unclipped(seen_dn, law, rails, black_dn)
    nudge = 1e-3 * float(np.abs(law.at(level)).min() + law.slope**2)
    moves = []
    for key, step in (("floor", nudge), ("slope", 1e-3 * abs(law.slope) + 1e-30)):
        moved, now_left = unclipped(seen_dn, replace(law, **{key: getattr(law, key) + step}), rails, black_dn)
        moves.append((law.at(level) * left / np.maximum(now_left, 1e-6) - law.at(moved)) / step)
    return np.array(moves)


def _first_guess(blocks: Blocks, live: np.ndarray, origin_dn: float) -> Law | None:
    """A line through the quietest third of the blocks at each level, by medians, which nothing can drag."""
    level, coarse, variance = blocks.level[live], blocks.over(COARSE)[live], blocks.over(MIDDLE, FINE)[live]
    group, points = _group_of(level), []
    for members in (np.flatnonzero(group == number) for number in np.unique(group)):
        if len(members) >= LEAST_BLOCKS:
            quiet = members[coarse[members] <= np.quantile(coarse[members], 1 / 3)]
            points.append((np.median(level[quiet]) - origin_dn, np.median(variance[quiet])))
    if len(points) < 3:
        return None
    x, y = np.array(points).T
    first, second = np.triu_indices(len(x), 1)
    slopes = (y[second] - y[first]) / (x[second] - x[first])
    floors = y[first] - slopes * x[first]
    ratio = np.maximum(floors[:, None] + slopes[:, None] * x, 1e-9 * y.max()) / y
    best = np.argmin(np.minimum(np.abs(np.log(ratio)), 1).sum(axis=1))
    return Law(origin_dn, float(floors[best]), float(slopes[best]))


def _around(score: np.ndarray) -> np.ndarray:
    """The scores of the eight blocks around each, as one normal deviate. Texture seldom fills one block alone."""
    padded = np.pad(np.clip(np.nan_to_num(score), -BEYOND_CHANCE, BEYOND_CHANCE), 1)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3))
    return (windows.sum(axis=(2, 3)) - padded[1:-1, 1:-1]) / math.sqrt(8)


def _sharpness(level: np.ndarray, ratio: np.ndarray) -> tuple[float, float]:
    """The middle band's excess over noise, and its error. Each level counts alike, as it does in the fit.

    An edge is strongest in the coarse band. A hot pixel is as strong in all, and is no sign of a sharp scene.
    """
    hot = (_score(ratio[:, FINE], DOF[FINE]) > BEYOND_CHANCE) & (ratio[:, COARSE] < 2 * ratio[:, FINE])
    excess = np.minimum(ratio[~hot, MIDDLE], MOST_EXCESS) - 1
    group = _group_of(level)[~hot]
    blocks = np.bincount(group)
    weight = np.minimum(blocks, 4 * LEAST_BLOCKS)[group] / blocks[group]
    error = math.sqrt(2 / DOF[MIDDLE] * np.sum(weight**2)) / float(weight.sum())
    return float(np.average(excess, weights=weight)), error


def fit_plane(plane: np.ndarray, black_dn: float | None) -> PlaneFit | None:
    """None if the plane has too few blocks of noise at different levels.

    The plane's lowest and highest values serve as the rails: if nothing is clipped, so few values reach them
    that the correction vanishes.
    """
    blocks = Blocks.of(plane)
    detail = blocks.over(MIDDLE, FINE)
    live = detail > 0
    if np.count_nonzero(live) < 3 * LEAST_BLOCKS:
        return None
    finite = plane if plane.dtype.kind != "f" else plane[np.isfinite(plane)]
    rails = (float(finite.min()), float(finite.max()))
    piles = [rail for rail in rails if np.count_nonzero(finite == rail) > max(LEAST_PILE, 1e-5 * finite.size)]
    margin = np.min([np.abs(blocks.level - rail) for rail in piles or [np.inf]], axis=0) - blocks.tilt
    origin_dn = float(blocks.level[live].min()) if black_dn is None else black_dn
    law, found = _first_guess(blocks, live, origin_dn), None
    least = float(np.quantile(detail[live], 0.001)) / 2
    for _ in range(ROUNDS):
        if law is None:
            break
        level, left = unclipped(np.where(live, blocks.level, rails[0]), law, rails, black_dn)
        expected = np.maximum(law.at(level), least)
        # The correction is for a level block. One that slopes into a rail has a kink instead.
        kinked = (margin < 3 * np.sqrt(expected)) & (blocks.tilt > np.sqrt(expected))
        clear = live & (left >= LEAST_LEFT) & ~kinked
        left = np.where(clear, left, np.nan)
        expected = expected * left

        coarse = _score(blocks.over(COARSE) / expected, DOF[COARSE])
        own = _score(detail / expected, DOF[MIDDLE] + DOF[FINE])
        whole = _score(blocks.over(COARSE, MIDDLE, FINE) / expected, DOF.sum())
        ratio = blocks.variance / expected[..., None]
        used = clear & (np.abs(own) < beyond_chance(own.size))
        if not used.any():
            return None
        sharpness, sharpness_error = _sharpness(level[clear], ratio[clear])
        bands = (MIDDLE, FINE)
        quiet = used & (coarse < QUIET) & (_around(whole) < 2 * QUIET)
        # A blurred scene can fill the coarse band everywhere, and then a little excess is the lesser harm.
        if sharpness > (SMOOTH if quiet.sum() > used.sum() / 4 else BLURRED) + sharpness_error:
            used = quiet
        elif ratio[used, COARSE].mean() < (1 + SMOOTH) * np.mean((detail / expected)[used]):
            bands = (COARSE, MIDDLE, FINE)
        if not used.any():
            return None
        drag = _drag(blocks.level[used], law, rails, black_dn)
        levels = Levels.of(level[used], (blocks.over(*bands) / left)[used], drag, DOF[list(bands)].sum())
        if (fit := _below_roll_off(law, levels)) is None:
            return None
        middle, fine = ratio[used][:, [MIDDLE, FINE]].mean(axis=0)
        law, found = (
            fit.law,
            PlaneFit(
                fit,
                used,
                sharpness,
                sharpness_error,
                colour=float(middle / fine - 1),
                colour_error=math.sqrt((2 / DOF[MIDDLE] + 2 / DOF[FINE]) / np.count_nonzero(used)),
                clipped=float(np.mean(~clear[np.isfinite(detail)])),
            ),
        )
    return found
