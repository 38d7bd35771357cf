"""What changes within a frame and can be taken out row by row: rolling-shutter bands and small shake."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.findings import Finding, Note, ran, skipped
from ...core.quantity import BEYOND_CHANCE
from ..pixels.noise_map import chi2_score
from ..pixels.sharing import UNKNOWN, Estimate
from .lighting import NOTICEABLE, Residuals

# Taking a term out biases nothing, so it is done on less evidence than a finding needs, from this share on.
LIKELY, WORTH_A_PASS = 2.5, 0.002
# A shift must explain this many times what noise would, since coupled pixels alone add a little.
SHAKE_ENERGY = 2.0
# Differences between neighbours only approach the scene's gradient. They left about this share of what shake added
# on sharp simulated scenes, so from the second figure on the remainder can reach 3%.
SHAKE_LEFT, STRONG_SHAKE = 0.05, 0.6


class Lines(NamedTuple):
    """The temporal variance, in DN^2, that whole rows or columns share."""

    variance: float
    alone: np.ndarray
    """For each line, the variance that its pixels' own noise gives its mean."""
    dof: float

    def error(self, assumed_dn2: float) -> float:
        """The standard error, if the truth is `assumed_dn2`."""
        if self.alone.size < 2:
            return math.inf
        weight = 1 / self.alone
        return math.sqrt(2 / self.dof * np.sum((1 + max(assumed_dn2, 0) * weight) ** 2)) / _spare(weight)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.variance, self.error(self.variance))


def _spare(weight: np.ndarray) -> float:
    """The weight that is left once the mean of the lines is taken out."""
    return float(weight.sum() - np.sum(weight**2) / weight.sum())


def shared_by_lines(residuals: Residuals, members: np.ndarray, *, columns: bool = False) -> Lines:
    """An analysis of variance: how much more the lines' means vary than their pixels' noise explains."""
    weight, line = (members / residuals.sigma).astype(np.float32), "x" if columns else "y"
    total = np.einsum(f"yx,yx->{line}", weight, weight).astype(float)
    filled, pixels = total > 0, np.count_nonzero(members)
    if np.count_nonzero(filled) < 2 or pixels < 2 * np.count_nonzero(filled):
        return Lines(0.0, np.zeros(0), residuals.dof)
    sums, total = (
        np.einsum(f"nyx,yx->n{line}", residuals.values, weight)[:, filled].astype(float),
        total[filled],
    )
    energy = float(np.einsum("nyx,nyx->yx", residuals.values, residuals.values)[members].sum(dtype=float))
    within = max((energy - np.sum(sums**2 / total)) / residuals.dof / (pixels - total.size), 1e-30)
    sums -= total * sums.sum(axis=1, keepdims=True) / total.sum()
    between = float(np.sum(sums**2 / total)) / residuals.dof
    return Lines((between - (total.size - 1) * within) / _spare(total), within / total, residuals.dof)


@dataclass(frozen=True)
class Bands:
    """One channel's rows. Row noise is the same at all levels, and bands grow with the light."""

    row_noise: Estimate
    """In DN^2: the part that does not grow."""
    share: Estimate
    """The part that grows, over the variance of the bright pixels."""
    chance_share: float
    """What pixel noise alone gives a row's mean, likewise."""
    crowding: float
    """How many more of a row's pixels are dim together than in a scene without rows of one level, as a share."""


def find_bands(residuals: Residuals, row_noise: Estimate | None) -> Bands:
    """`row_noise` is that of a darker burst; without one, the dim pixels stand in."""
    usable, level = residuals.usable, residuals.level
    if np.count_nonzero(usable) < 2:
        return Bands(UNKNOWN, UNKNOWN, 0.0, 0.0)
    low, eighth, high = np.quantile(level[usable], [0.02, 0.125, 0.98])
    bright, dim = usable & (level >= (low + high) / 2), usable & (level <= low + (high - low) / 4)
    upper, bright_dn2 = shared_by_lines(residuals, bright), float(np.mean(residuals.sigma[bright] ** 2))
    reference = floor = row_noise
    if reference is None or floor is None:
        reference = shared_by_lines(residuals, dim).estimate
        # Bands grow as the square of the signal, and so about as the square of the variance.
        part = (float(np.mean(residuals.sigma[dim] ** 2)) / bright_dn2) ** 2
        in_dim = max(upper.variance - reference.value, 0) * part / (1 - part) if part < 0.5 else 0.0
        floor = Estimate(reference.value - in_dim, reference.error)
    growth = Estimate(upper.variance, upper.error(reference.value)).plus(reference, -1)
    dimmest = (usable & (level <= eighth)).mean(axis=1)
    chance_share = upper.alone.size / float(np.sum(1 / upper.alone)) / bright_dn2 if upper.alone.size else 0.0
    return Bands(floor, growth.over(bright_dn2), chance_share, float(dimmest.var() / dimmest.mean()))


def pooled_bands(channels: Mapping[str, Bands]) -> Estimate:
    known = [bands.share for bands in channels.values() if math.isfinite(bands.share.error)]
    if not known:
        return UNKNOWN
    return Estimate(sum(s.value for s in known), math.hypot(*(s.error for s in known))).over(len(known))


class Shake(NamedTuple):
    share: float
    """The variance that it adds, over that of the noise; 0 unless it is beyond chance."""
    pixels: float
    """The rms shift along one axis."""


def _fit_shifts(residuals: Residuals, slopes: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The weighted gradients, their Gram matrix, each frame's products with them, and its least-squares shifts."""
    weighted = np.array(slopes, np.float32) * (residuals.usable / residuals.sigma).astype(np.float32)
    gram = np.einsum("jyx,kyx->jk", weighted, weighted).astype(float)
    amounts = np.einsum("nyx,kyx->nk", residuals.values, weighted).astype(float)
    return weighted, gram, amounts, amounts @ np.linalg.pinv(gram, 1e-6)


def find_shake(channels: Sequence[tuple[Residuals, list[np.ndarray]]]) -> Shake:
    """Regress each frame's residuals on the gradients across and down, of one picture or more."""
    energy = total = gradients = 0.0
    terms = pixels = 0
    for residuals, slopes in channels:
        _, gram, amounts, shifts = _fit_shifts(residuals, slopes)
        energy += float(np.sum(shifts * amounts)) / residuals.dof
        total += (
            float(np.einsum("nyx,nyx->n", residuals.values, residuals.values).sum(dtype=float))
            / residuals.dof
        )
        gradients += float(np.trace(gram))
        terms, pixels = terms + len(slopes), pixels + np.count_nonzero(residuals.usable)
    if pixels < 10 * terms or not total > energy > 0:
        return Shake(0.0, 0.0)
    noise = (total - energy) / (pixels - terms)
    if chi2_score(energy / terms / noise / SHAKE_ENERGY, terms * channels[0][0].dof) < BEYOND_CHANCE:
        return Shake(0.0, 0.0)
    return Shake((energy / noise - terms) / pixels, math.sqrt(energy / gradients))


def without_shake(residuals: Residuals, slopes: list[np.ndarray]) -> Residuals:
    """A shift moves the pixels of a row together wherever their gradients agree, which would pass for row noise."""
    weighted, _, _, shifts = _fit_shifts(residuals, slopes)
    moved = np.einsum("nk,kyx->nyx", shifts.astype(np.float32), weighted)
    return replace(residuals, values=residuals.values - moved)


def row_notes(name: str, channels: Mapping[str, Bands], shake: Shake, *, removable: bool) -> list[Note]:
    bands = pooled_bands(channels)
    notes = ran("banding") if math.isfinite(bands.error) else skipped(f"{name} has too few rows.", "banding")
    outcome = "and was taken out row by row" if removable else "and the rows are too short to take it out"
    # Shake moves rows of an edge together too.
    least = max(NOTICEABLE, shake.share, *(channel.chance_share for channel in channels.values()))
    if bands.score > BEYOND_CHANCE and bands.value > least:
        notes.append(
            Finding(
                code="banding",
                severity="info" if removable else "warning",
                message=f"The rows of {name} brighten and dim apart from each other, as a flickering light makes them "
                f"under a rolling shutter. That would add {bands.value:.1%} to the variance, {outcome}.",
                burst=name,
                size=bands.value,
            )
        )
    if shake.share > NOTICEABLE:
        notes.append(
            Finding(
                code="motion",
                kind="shake",
                severity="info" if removable and shake.share < STRONG_SHAKE else "warning",
                message=f"The picture in {name} shakes by about {shake.pixels:.2g} pixel. That would add "
                f"{shake.share:.1%} to the variance, {outcome}; a part may remain on sharp edges. Clamp the camera, "
                "or defocus it a little.",
                burst=name,
                size=shake.share,
            )
        )
    return notes
