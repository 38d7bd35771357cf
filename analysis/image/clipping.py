"""What clipping does to the mean and variance of Poisson-Gaussian noise (Foi et al. 2008, section 4).

The paper takes the noise as normal. Here the photons stay discrete, so that zeros in a frame of a few
photons a pixel are not mistaken for clipping.
"""

import math
from dataclasses import dataclass

import numpy as np

# The Poisson distribution is summed over six deviations either way, in steps of a quarter of one.
_NODES = np.arange(-24, 25)


@dataclass(frozen=True)
class Law:
    """variance = floor + slope * signal + pattern * signal², where signal = level - origin_dn."""

    origin_dn: float
    floor: float
    slope: float
    pattern: float = 0.0

    def at(self, level: np.ndarray) -> np.ndarray:
        signal = level - self.origin_dn
        return self.floor + self.slope * signal + self.pattern * signal**2


def unclipped(
    seen_dn: np.ndarray, law: Law, rails: tuple[float, float], black_dn: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The true levels behind clipped means, and the share of the variance that clipping leaves there."""
    low, high = rails
    reach = np.sqrt(np.maximum(law.at(np.array(rails)), 1e-12 * (high - low) ** 2))
    near = np.linspace(-2, 6, 33)
    level = np.unique(np.r_[low + reach[0] * near, np.linspace(low, high, 65), high - reach[1] * near])
    mean, left = _clipped_moments(level, law, rails, low if black_dn is None else black_dn)
    mean = np.maximum.accumulate(mean)
    return seen_dn + np.interp(seen_dn, mean, level - mean), np.interp(seen_dn, mean, left)


def _clipped_moments(
    level: np.ndarray, law: Law, rails: tuple[float, float], black_dn: float
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import gammaln, ndtr

    tiny = 1e-12 * (rails[1] - rails[0]) ** 2
    variance = np.maximum(law.at(level), tiny)[:, None]
    gain = max(law.slope, math.sqrt(tiny))
    electrons = np.clip(np.minimum((level[:, None] - black_dn) / gain, variance / gain**2), 1e-9, None)
    counts = np.round(electrons) + _NODES * np.maximum(1, np.sqrt(electrons) / 4)
    log_weight = np.where(counts >= 0, counts * np.log(electrons) - gammaln(np.abs(counts) + 1), -np.inf)
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    weight /= weight.sum(axis=1, keepdims=True)

    # About each count of electrons the noise is normal. Values are taken from the true level.
    centre = gain * (counts - electrons)
    sigma = np.sqrt(np.maximum(variance - gain**2 * electrons, tiny))
    low, high = ((rail - level[:, None] - centre) / sigma for rail in rails)
    below, above = ndtr(low), ndtr(-high)
    density_low, density_high = (np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) for z in (low, high))
    first = low * below + high * above + density_low - density_high
    second = low**2 * below + high**2 * above + 1 - below - above + low * density_low - high * density_high
    shift = np.sum(weight * (centre + sigma * first), axis=1)
    square = np.sum(weight * (centre**2 + 2 * centre * sigma * first + sigma**2 * second), axis=1)
    return level + shift, np.clip((square - shift**2) / variance[:, 0], 0, 1)
