"""Flicker and drift: measuring them on the sample, and removing them from every pixel's variance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.burst import Burst
from ...core.result import Finding
from ..pixels.noise_map import finite_extent
from ..pixels.parallel import over_rows
from ..pixels.sample import stack_planes

# Below this share of the variance, a second pass over the frames would change nothing that shows.
NEGLIGIBLE = 2e-4
ENOUGH_MEMBERS, MAX_OFFSETS = 300_000, 4_000_000
NOTICEABLE, SERIOUS = 0.005, 0.02


@dataclass(frozen=True)
class Residuals:
    """One channel's sample, (n, h, w), less each pixel's mean and each frame's gain and offset."""

    values: np.ndarray
    """In units of the usual deviation at each pixel's level, and 0 where a pixel is not usable."""
    usable: np.ndarray
    level: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True)
class Lighting:
    gains: np.ndarray
    """Each frame's slope against the mean image."""
    shifts_dn: np.ndarray
    """Each frame's mean less that of the burst."""
    level_dn: float
    share: float
    """The variance that gains and offsets add, over that of the noise."""
    significant: bool

    @property
    def lines(self) -> np.ndarray:
        """Each frame's gain and offset."""
        return np.stack([self.gains, self.shifts_dn - (self.gains - 1) * self.level_dn], axis=1)


def separate_lighting(
    sample: np.ndarray, usable: np.ndarray, sigma: np.ndarray
) -> tuple[Lighting, Residuals]:
    frames, level, pixels = len(sample), sample.mean(axis=0), int(usable.sum())
    weight = (usable / sigma).astype(np.float32)
    values = ((sample - level) * weight).reshape(frames, -1)
    if pixels < 4:
        return Lighting(np.ones(frames), np.zeros(frames), 0.0, 0.0, False), Residuals(
            values.reshape(sample.shape), usable, level, sigma
        )
    shifts_dn = np.einsum("np,p->n", values, sigma.ravel().astype(np.float32)) / pixels
    centred = (level - np.average(level, weights=weight.astype(float) ** 2)) * weight
    basis = np.stack([weight.ravel(), centred.ravel()]).astype(np.float32)
    lengths = np.sqrt(np.sum(basis.astype(float) ** 2, axis=1)).clip(1e-30)
    basis /= lengths[:, None].astype(np.float32)
    amounts = np.einsum("np,kp->nk", values, basis)
    values -= np.einsum("nk,kp->np", amounts, basis)
    noise = max(float(np.einsum("np,np->n", values, values).sum(dtype=float)) / (pixels - 2), 1e-30)
    explained = float(np.sum(amounts.astype(float) ** 2)) / noise
    lighting = Lighting(
        gains=1 + amounts[:, 1] / lengths[1],
        shifts_dn=shifts_dn,
        level_dn=float(level[usable].mean()),
        share=(explained - 2) / pixels,
        significant=explained > 2 + 30 / np.sqrt(frames - 1),
    )
    return lighting, Residuals(values.reshape(sample.shape), usable, level, sigma)


def lighting_findings(
    name: str, channels: list[Lighting], black_level_dn: float, *, dark: bool
) -> list[Finding]:
    worst = max(channels, key=lambda channel: channel.share * channel.significant)
    if not worst.significant or worst.share < NOTICEABLE * (10 if dark else 1):
        return []
    shifts, time = worst.shifts_dn, np.linspace(-0.5, 0.5, len(worst.shifts_dn))
    smooth = np.polyval(np.polyfit(time, shifts, 1 if len(time) < 8 else 2), time)
    signal = max(abs(worst.level_dn - black_level_dn), 1e-30)
    drifting = smooth.var() > _chance_fit(len(time)) * shifts.var()
    size_dn = float(np.ptp(smooth) if drifting else shifts.std(ddof=1))
    size = f"{size_dn:.3g} DN" if dark else f"{size_dn / signal:.2%} ({size_dn:.3g} DN)"
    if drifting:
        text, advice = (
            f"drifts by {size} from start to end",
            "Let the camera and lights warm up, and switch automatic exposure off.",
        )
    else:
        text, advice = (
            f"varies by {size} rms from frame to frame",
            "Use LEDs on a DC supply, and shut out room light.",
        )
    gross = not dark and shifts.std() > 0.25 * signal
    return [
        Finding(
            code="drift" if drifting else "flicker",
            severity="error"
            if gross
            else "warning"
            if worst.share > SERIOUS * (10 if dark else 1)
            else "info",
            message=f"The level of {name} {text}. That would add {worst.share:.1%} to the variance, and was removed "
            f"by subtracting each frame's own segment means. {advice}",
        )
    ]


def _chance_fit(frames: int) -> float:
    """The share of random flicker's variance that the smooth curve seldom explains."""
    if frames < 8:
        return {2: 2.0, 3: 0.99}.get(frames, 0.95)
    return max(1 - 0.01 ** (2 / (frames - 3)), 0.4)


def steady_labels(mean: np.ndarray) -> np.ndarray:
    """Segments fine enough to follow flicker, and full enough to cost few degrees of freedom."""
    lowest, highest = finite_extent(mean)
    count = int(np.clip(mean.size // 256, 4, 512))
    places = np.sqrt((mean - lowest) * np.float32(count**2 / max(highest - lowest, 1e-20)))
    return np.fmin(places, count - 1).astype(np.int32)


def thinned_rows(usable: np.ndarray) -> np.ndarray:
    """In a large frame, some of the rows are enough to give the segments' means."""
    members, stride = np.zeros_like(usable), max(usable.size // ENOUGH_MEMBERS, 1)
    members[::stride] = usable[::stride]
    return members


def steady_variance(
    burst: Burst,
    mean: dict[str, np.ndarray],
    labels: dict[str, np.ndarray],
    members: dict[str, np.ndarray],
    lines: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Each pixel's variance about its segment's mean in each frame (Foi et al., eq. 6), made unbiased.

    Only `members` set a segment's mean, and one that is alone in its segment gets NaN. `lines` holds each
    frame's gain and offset against the mean image, which are taken out first.
    """
    from ..pixels import kernels

    counts = {n: np.bincount(labels[n][members[n]], minlength=labels[n].max() + 1) for n in mean}
    squares, done = {name: np.zeros(plane.shape, np.float32) for name, plane in mean.items()}, 0
    most = max(MAX_OFFSETS // max(count.size for count in counts.values()), 1)
    for block in (whole[at : at + most] for whole in burst.blocks() for at in range(0, len(whole), most)):
        for name, planes in stack_planes(block, burst.format.cfa).items():
            line, sums = lines[name][done : done + len(block)], np.zeros((len(block), counts[name].size))
            common = (planes, mean[name], line, labels[name])
            over_rows(
                partial(kernels.segment_residuals, *common, members[name], sums), len(block), planes.size
            )
            offsets = (sums / np.maximum(counts[name], 1) + line[:, 1:]).astype(np.float32)
            over_rows(
                partial(kernels.add_squared_residuals, *common, offsets, squares[name]),
                len(mean[name]),
                planes.size,
            )
        done += len(block)
    for name, count in counts.items():
        inside = np.where(count > 1, count / np.maximum(count - 1, 1), np.nan)
        factors = (np.stack([np.maximum(count, 1) / (count + 1), inside], axis=1) / (len(burst) - 1)).astype(
            np.float32
        )
        squares[name] *= factors.take(2 * labels[name] + members[name])
    return squares
