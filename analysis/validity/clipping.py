"""Which levels are too near a rail. Pixels are chosen by level, as choosing by samples would bias the rest."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.result import Finding
from ..pixels.noise_map import NoiseMap, Trend, chi2_ratio
from ..pixels.scale import Scale

MARGIN_SIGMAS = 3.0


@dataclass(frozen=True)
class Rails:
    low: float = -math.inf
    high: float = math.inf


def find_rails(samples: np.ndarray, scale: Scale, brightest_dn: float = -math.inf) -> Rails:
    """Zero and the white level, or wherever else values pile up. `brightest_dn` is a noiseless pixel's level."""
    low, high = float(samples.min()), float(samples.max())

    def piles_up(end: float, inward: int) -> bool:
        next_dn = end + inward * scale.step_dn
        # Data that were stretched to 16 bits have steps of slightly more than a power of two.
        beside = np.abs(samples - next_dn) <= 1 if scale.step_dn > 1 else samples == next_dn
        inside = np.count_nonzero(beside & (samples != end))
        return low < high and bool(np.count_nonzero(samples == end) > 2 * inside + 5 * math.sqrt(inside + 4))

    top = scale.white_level_dn if scale.step_dn or high <= scale.white_level_dn else math.inf
    if piles_up(high, -1):
        top = min(top, high)
    elif brightest_dn >= high > low:
        top = min(top, brightest_dn)
    return Rails(low if piles_up(low, 1) or low == 0 else -math.inf, top)


def full_well_level(a: np.ndarray, b: np.ndarray, both: np.ndarray, dark: np.ndarray | float) -> float:
    """The level at which `both` stays although A and B add up to more; a tone curve would go on rising."""
    top = float(np.quantile(both, 0.999))
    span, added = top - float(both.min()), a + b - dark
    below = both < top - 0.15 * span
    noise = 0.0
    if np.count_nonzero(below) >= 20:
        # A black level that no dark frame took out, or a light that changed, is no excess.
        added = added - np.median((added - both)[below])
        noise = 1.5 * float(np.median(np.abs(added - both)[below]))
    beyond = both[added > top + max(0.08 * span, 3 * noise)]
    if beyond.size < max(0.002 * both.size, 10):
        return math.inf
    low, high = np.quantile(beyond, [0.1, 0.9])
    # In an even highlight, chance alone takes some sums that far, but not most.
    falls_short = np.median((added - both)[both >= low]) > 0.02 * span
    return float(low) if falls_short and high - low < max(0.03 * span, 2 * noise) else math.inf


def noiseless_top(noise: NoiseMap) -> float:
    """The highest level, if its pixel never changes: a highlight that clipped but missed the sample."""
    brightest = int(np.argmax(noise.level))
    return (
        float(noise.level.flat[brightest])
        if noise.variance.flat[brightest] == 0 and noise.dof >= 3
        else -math.inf
    )


def usable_range(noise: NoiseMap, rails: Rails, step_dn: float, still: np.ndarray | bool = True) -> Rails:
    """The troughs and peaks that are clear of the rails, and of a full well below the upper one.

    `still` picks the thinned pixels whose variance may set the margins.
    """
    # A clipped frame among several that are combined makes the variance large, not small.
    chosen = still & ((noise.thin(noise.peak) < rails.high) | (noise.peak is noise.level))
    trend = Trend.of(noise.thin(noise.level)[chosen], noise.thin(noise.variance)[chosen], noise.dof, step_dn)
    lowest, highest = noise.extent
    levels = np.linspace(lowest, highest, 1024)
    sigma = np.sqrt(np.maximum(trend.at(levels) - trend.floor, 0))
    upper = sigma[levels >= (trend.level[0] + trend.level[-1]) / 2]
    top_sigma = float(upper.max(initial=sigma[-1]))
    if noise.peak is not noise.level:
        # The frame with all lights on has up to twice the mean variance.
        top_sigma *= math.sqrt(2)
    high = rails.high - max(MARGIN_SIGMAS * top_sigma, step_dn / 2, 1e-9)
    if (knee := _collapse(trend, noise.dof)) is not None and noise.peak is noise.level:
        high = min(high, knee - top_sigma)
    if not math.isfinite(rails.low) or _counts_photons(trend, rails.low, step_dn):
        return Rails(high=high)
    near = levels - rails.low <= MARGIN_SIGMAS * sigma
    margin = MARGIN_SIGMAS * float(sigma[near].max(initial=sigma[0]))
    return Rails(rails.low + max(margin, step_dn / 2, 1e-9), high)


def _collapse(trend: Trend, dof: float) -> float | None:
    """The level beyond which the noise falls away, as it does when wells fill before the converter."""
    peak, span = int(np.argmax(trend.variance)), trend.level[-1] - trend.level[0]
    late = trend.level[peak] > trend.level[0] + 0.7 * span
    halfway = np.interp(trend.level[0] + span / 2, trend.level, trend.variance)
    return (
        float(trend.level[peak])
        if late
        and len(trend.level) > 4
        and trend.variance[-1] < halfway * min(0.6, float(chi2_ratio(trend.pixels[-1] * dof, -5)))
        else None
    )


def _counts_photons(trend: Trend, zero_dn: float, step_dn: float) -> bool:
    """Whether values at the lower rail are true counts: then the variance is proportional to the level.

    Noise that is cut off at zero looks the same up to about one deviation, so the levels must go further,
    or the gain must be one count per photon. Where enough else is left, a doubtful case counts as clipped.
    """
    level = trend.level - zero_dn
    near = (level > 0) & (level <= 1.5 * MARGIN_SIGMAS * np.sqrt(trend.variance))
    if np.count_nonzero(near) < 3:
        return False
    mostly_near = (
        trend.pixels[level <= MARGIN_SIGMAS * np.sqrt(trend.variance)].sum() > trend.pixels.sum() / 2
    )
    level, variance = level[near], trend.variance[near]
    slope, intercept = np.polyfit(
        level, variance, 1, w=np.sqrt(trend.pixels[near] / (variance + trend.floor))
    )
    if slope > 3 * step_dn and not mostly_near:
        return False
    reaches = level[-1] >= 2.5 * slope or abs(slope - step_dn) < 0.15 * step_dn
    return bool(slope > 0.5 * step_dn and reaches and abs(intercept) < 0.08 * variance.max())


def clipping_findings(name: str, maps: list[NoiseMap], ranges: list[Rails]) -> list[Finding]:
    bright = float(np.mean([np.mean(m.thin(m.peak) > r.high) for m, r in zip(maps, ranges, strict=True)]))
    dark = float(np.mean([np.mean(m.thin(m.trough) < r.low) for m, r in zip(maps, ranges, strict=True)]))
    cases = (
        (bright, "saturation", "Shorten the exposure or dim the lights"),
        (dark, "zero", "Raise the camera's black level or add light"),
    )
    return [
        Finding(
            code="clipping",
            severity="error" if share > 0.97 else "warning" if share > 0.02 else "info",
            message=f"{share:.1%} of the pixels of {name} are at or near {rail} and were left out. {advice} to use them.",
        )
        for share, rail, advice in cases
        if share > 0.001
    ]
