"""Whether the noise that pixels or frames share is the sensor's own, which can be corrected for, or is processing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.findings import Finding, Note, Severity, ran, skipped
from ...core.quantity import BEYOND_CHANCE
from ..pixels.sharing import ADJACENT, UNKNOWN, Estimate, Part, Sharing
from .lighting import Residuals
from .rows import LIKELY

# Sums of correlations. From the first on, a slope is over 3% from the gain. The second is what a sensor reaches that
# gives 3% of its signal to each neighbour, which is more than any that we know of.
SHARED_LIMIT, MOST_COUPLING = 0.035, 0.3
# Coupling and brighter-fatter put at most these shares of the adjacent sum on the diagonals, and two steps away.
# A filter over 3x3 pixels puts as much on the diagonals as on the sides.
MOST_DIAGONAL, MOST_SECOND = 0.6, 0.35
# Correlations of successive frames: one that moves the slope by 3.5%, the most that image lag gives, and a gross one.
LAG_LIMIT, MOST_LAG, GROSS_LAG = 0.018, 0.05, 0.25
# The two distant pixels of a row together; the eight neighbours then share four times as much.
FAR_LIMIT = 0.01
# Clamping one pixel in nine to a neighbour ties 2.8% of the pairs in a flat field. The second figure is the
# noise, in steps, from which rounding alone ties too few to matter.
TIED_LIMIT, TIED_SIGMA = 0.005, 2.2
TIED_VALUES = 200_000
# Pixels that blink have this many times the least variance, and a skewness that shot noise has only under ten electrons.
BLINKING_VARIANCE, BLINKING_SKEW = 5, 0.3
COPIES = "many pixels are exact copies of a neighbour"
SEPARATE = "Switch off denoising, sharpening, defect correction, demosaicing and compression"


@dataclass(frozen=True)
class Correlation:
    """A burst's correlations over all channels, less what whole columns share."""

    adjacent: Estimate
    diagonal: Estimate
    second: Estimate
    far: Estimate
    lag: Estimate
    streaks: bool
    """The noise is shared along rows only, and fades slowly: that is row noise that changes during a row."""
    blinking: bool
    """Bright pixels share most of a lopsided noise, and dim ones do not. A filter would treat all alike."""

    @classmethod
    def of(cls, channels: Sequence[Sharing]) -> "Correlation":
        pooled = Sharing.joined(channels)
        adjacent, second, column = (
            pooled.share(*ADJACENT),
            pooled.share(Part.SECOND),
            pooled.share(Part.COLUMN),
        )
        if column.score > LIKELY:
            adjacent, second = adjacent.plus(column, -1), second.plus(column, -1)
        across, down = pooled.share(Part.ACROSS), pooled.share(Part.DOWN)
        streaks = len(channels) == 1 and abs(down.value) < across.value / 2 < second.value < 2 * across.value
        noisy = pooled.usual > BLINKING_VARIANCE * pooled.usual.min(initial=math.inf)
        bright, dim = (
            pooled[part].share(*ADJACENT)
            for part in (noisy, pooled.usual < 2 * pooled.usual.min(initial=math.inf))
        )
        blinking = _exceeds(bright, max(2 * MOST_COUPLING, 2 * dim.value)) and _exceeds(
            pooled[noisy].share(Part.THIRD), BLINKING_SKEW
        )
        diagonal, far, lag = (pooled.share(part) for part in (Part.DIAGONAL, Part.FAR, Part.LAG))
        return cls(adjacent, diagonal, second, far, lag, streaks, blinking)

    @property
    def near(self) -> Estimate:
        return self.adjacent.plus(self.diagonal) if math.isfinite(self.diagonal.error) else self.adjacent


def _exceeds(estimate: Estimate, limit: float) -> bool:
    return estimate.value > limit and estimate.score > BEYOND_CHANCE


def tied_share(samples: Sequence[np.ndarray], channels: Sequence[Residuals], step_dn: float) -> Estimate:
    """How many more neighbours are exactly equal than nearly so. Pixels of different frames show what chance gives."""
    if not step_dn:
        return UNKNOWN
    excess = tied = pairs = 0.0
    for sample, channel in zip(samples, channels, strict=True):
        noisy = channel.usable & (channel.sigma >= TIED_SIGMA * step_dn)
        paired, frames = (
            noisy[:, 1:] & noisy[:, :-1],
            sample[: max(TIED_VALUES // len(samples) // noisy.size, 2)],
        )
        for sign, others in ((1, frames), (-1, np.roll(frames, 1, axis=0))) if len(frames) > 1 else ():
            apart = np.abs(frames[:, :, 1:] - others[:, :, :-1])[:, paired]
            equal, one, two = (np.count_nonzero(apart == steps * step_dn) for steps in range(3))
            # A parabola through the counts at one and two steps, either way, predicts that at none.
            excess += sign * (equal - (4 * one - two) / 6)
            tied, pairs = tied + equal + (16 * one + two) / 36, pairs + apart.size / 2
    return Estimate(excess, math.sqrt(tied + 1)).over(pairs) if pairs else UNKNOWN


def processing_signs(
    own: Correlation, dark: Correlation | None, tied: Estimate, *, mosaic: bool
) -> str | None:
    """What shows that the frames were filtered. A sensor couples only adjacent pixels, and only before the read noise."""
    near = own.near
    if _exceeds(tied, TIED_LIMIT):
        return COPIES
    if own.streaks and near.value < MOST_COUPLING:
        return None
    if _exceeds(
        own.second.plus(own.adjacent, 0 if mosaic or own.adjacent.value < 0 else -MOST_SECOND), SHARED_LIMIT
    ):
        return (
            "pixels of one colour share their noise" if mosaic else "pixels two steps apart share their noise"
        )
    if _exceeds(near, MOST_COUPLING):
        return "that is more than a sensor's own coupling gives"
    # A CCD's amplifier can make the read noise of adjacent pixels unlike.
    from_dark = min(dark.near.value, 0) if dark else 0.0
    if _exceeds(Estimate(from_dark - near.value, near.error), SHARED_LIMIT):
        return "neighbours vary against each other"
    if not _exceeds(near, SHARED_LIMIT):
        return None
    if _exceeds(own.diagonal.plus(own.adjacent, -MOST_DIAGONAL), 0):
        return "diagonal neighbours share as much as adjacent ones"
    if dark and _exceeds(dark.near, max(SHARED_LIMIT, near.value / 2)):
        return "the read noise is shared too"
    return None


def spatial_notes(
    name: str, own: Correlation, signs: str | None, *, changing: bool, dark: bool
) -> list[Note]:
    """`changing` says that other checks found motion, which correlates the residuals whatever the camera does."""
    near = own.near
    if BEYOND_CHANCE * near.error > MOST_COUPLING and not signs:
        return skipped(f"{name} has too few pixels to compare neighbours.", "correlated-noise")
    size, sums = near.value, f"the correlations with the eight neighbours add up to {near.value:.2f}"
    severity: Severity = "warning"
    if own.blinking and not dark:
        code, kind, severity = "motion", "shared", "error"
        message = (
            f"The bright parts of {name} come and go in patches ({sums}), and the dim parts do not. The scene changes, so "
            "the variance is too high. Keep the scene still. An image intensifier looks the same, even on a still target."
        )
    elif changing and (signs or _exceeds(own.far, FAR_LIMIT)) and size > 0:
        code, kind = "motion", "shared"
        message = (
            f"Neighbouring pixels of {name} vary together ({sums}) even outside the parts that were masked. The scene "
            "changes, so the variance is too high. Keep the scene still."
        )
    elif not (dark or own.streaks) and _exceeds(own.far, max(FAR_LIMIT, own.adjacent.value / 8)):
        code, kind, size = "flicker", "regions", own.far.value / 2
        message = (
            f"Whole regions of {name} brighten and dim apart from each other, which adds about {size:.1%} to the "
            "variance and cannot be taken out. One of several lights is unsteady, or something in the scene changes."
        )
    elif signs and (not dark or signs == COPIES or _exceeds(near, MOST_COUPLING)):
        code, kind = "correlated-noise", "neighbours"
        message = (
            f"The frames of {name} look filtered: {sums}, and {signs}. The figures are those of these images, and not "
            f"the sensor's. {SEPARATE}. A scintillator, an intensifier or a slow amplifier does the same."
        )
    else:
        return ran("correlated-noise")
    finding = Finding(code=code, kind=kind, severity=severity, message=message, burst=name, size=size)
    return [*ran("correlated-noise"), finding]


def temporal_notes(name: str, own: Correlation, channels: Sequence[Residuals], *, dark: bool) -> list[Note]:
    """Image lag reaches only the next frame. Temporal denoising and slow changes reach further, or are stronger.

    `channels` is empty if the residuals hold bands or shake, which would pass for slow changes.
    """
    lag = own.lag
    if not math.isfinite(lag.error):
        return [] if dark else skipped(f"{name} has under three frames, or too few pixels.", "lag")
    slow = (
        bool(channels)
        and not dark
        and _exceeds(lag, LAG_LIMIT)
        and _exceeds(_two_apart(channels, lag.value), lag.value / 2)
    )
    if not (slow or _exceeds(lag, GROSS_LAG if dark else MOST_LAG)):
        return ran("lag")
    message = (
        f"Each frame of {name} resembles the one before (correlation {min(lag.value, 1):.2f}), more than image lag "
        "explains. If the camera blends frames, the variance reads low; if the scene changes slowly, it reads high. "
        "Dark frames that do the same point to the camera: switch off temporal denoising and video compression."
    )
    severity = "error" if lag.value > GROSS_LAG else "warning"
    finding = Finding(
        code="correlated-noise", kind="frames", severity=severity, message=message, burst=name, size=lag.value
    )
    return [*ran("lag"), finding]


def _two_apart(channels: Sequence[Residuals], lag: float) -> Estimate:
    """The correlation of frames two apart, from how much less they differ than frames at large."""
    frames = len(channels[0].values)
    if frames < 6:
        return UNKNOWN
    values = np.concatenate([channel.values for channel in channels], axis=2)
    variance = values.var(axis=0, ddof=1)
    # Rows are the sample, since row noise and bands are common to their pixels.
    alike = (variance - np.mean((values[2:] - values[:-2]) ** 2, axis=0) / 2).sum(axis=1, dtype=float)
    scale = max(float(variance.sum(dtype=float)), 1e-30)
    return Estimate(
        alike.sum() / scale + 2 * lag / frames, float(alike.std()) * math.sqrt(alike.size) / scale
    )
