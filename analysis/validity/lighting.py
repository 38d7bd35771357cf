"""What changes between whole frames: flicker, drift, and a black level that wanders."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.findings import Finding, Note, Severity, ran
from ...core.quantity import BEYOND_CHANCE
from ..pixels.noise_map import chi2_score

# Shares of the variance: too small for a second pass over the frames to show, worth a note, and enough to
# make a single frame 5% noisier than the figures say.
NEGLIGIBLE, NOTICEABLE, LARGE = 2e-4, 0.005, 0.1
# Changes of the light, as rms over the signal: more than lamps make, so that the exposure or gain may have
# changed; and so much that the frames are not one scene.
UNSTEADY, GROSS = 0.05, 0.25
# Coupled pixels make a frame's mean vary up to this much more than independent ones would.
COUPLING_ROOM = 1.3
# Rows, and pixels for each term, below which their scatter says too little.
LEAST_ROWS, PIXELS_PER_TERM = 8, 4
# Two variances from a few frames each differ by up to this factor.
LIKE_DARK = 6
# One in so many bursts of random flicker is taken for drift.
MISTAKEN_DRIFT = 0.01


@dataclass(frozen=True)
class Residuals:
    """One channel's sample, (n, h, w), less each pixel's mean and each frame's brightness."""

    values: np.ndarray
    """In units of the usual deviation at each pixel's level, and 0 where a pixel is not usable."""
    usable: np.ndarray
    level: np.ndarray
    sigma: np.ndarray
    dof: int


@dataclass(frozen=True)
class Lighting:
    swings: np.ndarray
    """(n, 3): what is taken out of each frame, by rising powers of the mean image."""
    shifts_dn: np.ndarray
    """Each frame's mean less that of the burst."""
    chance_dn2: float
    """The variance that pixel and row noise alone give those shifts."""
    level_dn: float
    share: float = 0.0
    """The variance that the swings would add, over that of the noise; 0 unless it is beyond chance."""
    terms: int = 0
    contrast: float = 0.0
    """The rms change of the picture's contrast between frames."""
    contrast_error: float = math.inf

    @property
    def lag_doubt(self) -> float:
        """Flicker makes the frames' variances unequal. The first and last enter the lag's estimate only once."""
        frames = len(self.shifts_dn)
        if not self.terms or frames < 3:
            return 0.0
        by_level = float(self.shifts_dn.std(ddof=1)) / max(abs(self.level_dn), 1e-30)
        unsteady = math.sqrt(max(self.contrast**2 - self.contrast_error**2, 0)) if self.terms > 1 else 0.0
        return min(max(by_level, unsteady), 1) * math.sqrt(2) / (2 * (frames - 1)) * frames / (frames - 2)


def separate_lighting(
    sample: np.ndarray, usable: np.ndarray, sigma: np.ndarray
) -> tuple[Lighting, Residuals]:
    """Fit each frame as a parabola in the mean image, and keep the terms that are beyond chance."""
    frames, level, pixels = len(sample), sample.mean(axis=0), int(usable.sum())
    weight = (usable / sigma).astype(np.float32)
    values = (sample - level) * weight
    residuals, swings = Residuals(values, usable, level, sigma, frames - 1), np.zeros((frames, 3))
    if pixels < PIXELS_PER_TERM:
        return Lighting(swings, np.zeros(frames), 0.0, 0.0), residuals
    row_sums = np.einsum("nyx,yx->ny", values, sigma.astype(np.float32)).astype(float)
    shifts_dn, level_dn = row_sums.sum(axis=1) / pixels, float(level[usable].mean())
    row_sums -= shifts_dn[:, None] * usable.sum(axis=1)

    basis, to_powers = _orthonormal_powers(level, weight, min(pixels // PIXELS_PER_TERM, 3))
    by_row = np.einsum("nyx,kyx->kny", values, basis).astype(float)
    amounts = by_row.sum(axis=2)
    energy = np.sum(amounts**2, axis=1) / (frames - 1)
    total = float(np.einsum("nyx,nyx->n", values, values).sum(dtype=float)) / (frames - 1)
    noise = max((total - energy.sum()) / (pixels - len(basis)), 1e-30)
    chance, chance_dn2 = np.full(len(basis), noise), noise * float(np.sum(sigma[usable] ** 2)) / pixels**2
    if (rows := np.count_nonzero(usable.any(axis=1))) >= LEAST_ROWS:
        # Row noise does not average out like pixel noise, so chance is judged by how the rows differ.
        by_row -= np.einsum("jn,jky->kny", amounts, np.einsum("jyx,kyx->jky", basis, basis))
        chance = np.maximum(chance, np.sum(by_row**2, axis=(1, 2)) / (frames - 1) * rows / (rows - 1))
        chance_dn2 = max(
            chance_dn2, float(np.sum(row_sums**2)) / (frames - 1) / pixels**2 * rows / (rows - 1)
        )
    beyond = [chi2_score(ratio / COUPLING_ROOM, frames - 1) > BEYOND_CHANCE for ratio in energy / chance]
    terms = 0 if not any(beyond) else len(basis) if beyond[-1] else min(len(basis), 2)
    if terms:
        values -= np.einsum("kn,kyx->nyx", amounts[:terms].astype(np.float32), basis[:terms])
        swings = amounts[:terms].T @ to_powers[:terms]
    contrast, contrast_error = 0.0, math.inf
    if len(basis) > 1:
        contrast, contrast_error = (math.sqrt(v[1]) * abs(to_powers[1, 1]) for v in (energy, chance))
    share = (float(energy[:terms].sum()) / noise - terms) / pixels
    return Lighting(
        swings, shifts_dn, chance_dn2, level_dn, share, terms, contrast, contrast_error
    ), residuals


def _orthonormal_powers(level: np.ndarray, weight: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Weighted pictures of 1, the level and its square, and each as a polynomial in the level."""
    centre = float(np.average(level, weights=weight.astype(float) ** 2))
    centred = level.astype(float) - centre
    polynomials = np.array([[1, 0, 0], [-centre, 1, 0], [centre**2, -2 * centre, 1]])
    pictures, to_powers = [], []
    for power in range(count):
        picture, polynomial = centred**power * weight, polynomials[power]
        before = np.sum(picture**2)
        for earlier, its_polynomial in zip(pictures, to_powers, strict=True):
            overlap = np.sum(picture * earlier)
            picture, polynomial = picture - overlap * earlier, polynomial - overlap * its_polynomial
        if not (after := np.sum(picture**2)) > 1e-8 * before:
            break
        pictures.append(picture / math.sqrt(after))
        to_powers.append(polynomial / math.sqrt(after))
    return np.array(pictures, np.float32), np.array(to_powers)


def lighting_notes(
    name: str, channels: Mapping[str, Lighting], black_level_dn: float, in_dark_dn2: float, *, dark: bool
) -> list[Note]:
    """`in_dark_dn2` is the variance of a dark burst's frame means, or 0."""
    notes = ran("wandering-black", "drift") if dark else ran("flicker", "drift")
    worst = max(channels.values(), key=lambda channel: channel.share)
    if worst.share < NOTICEABLE:
        return notes
    shifts, time = worst.shifts_dn, np.linspace(-0.5, 0.5, len(worst.shifts_dn))
    smooth = np.polyval(np.polyfit(time, shifts, 1 if len(time) < 8 else 2), time)
    drifting = smooth.var() > _chance_fit(len(time)) * shifts.var()
    size_dn = float(np.ptp(smooth) if drifting else shifts.std(ddof=1))
    signal = max(abs(worst.level_dn - black_level_dn), 1e-30)
    # A change of the light changes the contrast with the level, and a change of the black level does not.
    lamp_contrast = float(shifts.std(ddof=1)) / signal
    can_tell = lamp_contrast > BEYOND_CHANCE * worst.contrast_error
    as_in_dark = shifts.var(ddof=1) < LIKE_DARK * in_dark_dn2
    of_black = dark or (worst.contrast < lamp_contrast / 2 if can_tell else as_in_dark)
    if can_tell and not of_black and worst.contrast > lamp_contrast:
        # The contrast gives the light's change without knowing the black level.
        signal, lamp_contrast = signal * lamp_contrast / worst.contrast, worst.contrast
    size = f"{size_dn:.3g} DN" if of_black else f"{size_dn / signal:.2%} ({size_dn:.3g} DN)"
    change = (
        f"drifts by {size} from start to end" if drifting else f"varies by {size} rms from frame to frame"
    )
    severity: Severity = (
        "error" if lamp_contrast > GROSS else "warning" if lamp_contrast > UNSTEADY else "info"
    )
    if of_black:
        code, severity = "wandering-black", "warning" if worst.share > LARGE and dark else "info"
        advice = "It is reported as frame noise, apart from the read noise. Subtract each frame's overscan or masked pixels."
    elif severity != "info":
        code, advice = (
            "flicker",
            "That is much for a lamp: switch automatic exposure and gain off, and use steady light.",
        )
    elif can_tell or in_dark_dn2:
        code, advice = "flicker", "The light is not steady."
    else:
        code, advice = "flicker", "Either the light or the black level is not steady; dark frames show which."
    notes.append(
        Finding(
            code="drift" if drifting else code,
            kind="black" if of_black else "light",
            severity=severity,
            message=f"The {'black level' if of_black else 'level'} of {name} {change}. That would add {worst.share:.1%} "
            f"to the variance, and was taken out. {advice}",
            burst=name,
            size=worst.share,
        )
    )
    return notes


def _chance_fit(frames: int) -> float:
    """The share of random flicker's variance that the smooth curve seldom explains. Two frames always fit."""
    if frames < 8:
        return {2: 2.0, 3: 0.99}.get(frames, 0.95)
    return max(1 - MISTAKEN_DRIFT ** (2 / (frames - 3)), 0.4)
