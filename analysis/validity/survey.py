"""One pass over a burst: each pixel's mean and variance, and what the validity checks found."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.burst import Burst
from ...core.errors import InputError
from ...core.findings import Check, Finding, Note
from ..pixels.moments import moments
from ..pixels.noise_map import NoiseMap
from ..pixels.parallel import over_channels
from ..pixels.scale import Scale, find_scale
from .clipping import Rails, find_rails, noiseless_top
from .correlation import spatial_findings, temporal_findings
from .frames import sound_frames
from .lighting import (
    NEGLIGIBLE,
    Lighting,
    Residuals,
    lighting_findings,
    separate_lighting,
    steady_labels,
    steady_variance,
    thinned_rows,
)
from .scene import mosaic_findings
from .screening import Screened, screen, screen_lit, screening_findings
from .shift import shift_findings

# With this share of a dark burst's values at zero, its variance reads 2% low.
DARK_CLIPPED = 0.01


@dataclass
class Survey:
    """Planes are by channel, as `channels.split_channels` gives them (less an odd last row or column)."""

    burst: Burst
    """The burst without the frames that were left out as repeated or stale."""
    scale: Scale
    mean: dict[str, np.ndarray]
    variance: dict[str, np.ndarray]
    """Temporal and unbiased, with flicker and drift removed. NaN for a burst of one frame."""
    usable: dict[str, np.ndarray]
    """False where a pixel is clipped, moved, or far noisier than others at its level."""
    findings: list[Finding]
    cut_off: bool = False
    """The burst is dark, and part of its noise is lost below zero."""
    checks: list[Check] = field(default_factory=list)

    @property
    def notes(self) -> list[Note]:
        return [*self.findings, *self.checks]


def survey_burst(burst: Burst, *, dark: bool = False, scale: Scale | None = None) -> Survey:
    """Check for flicker, drift, motion, clipping, repeated or lost frames and correlated noise.

    A dark burst has too few values to show its own scale, so give it that of a lit one.
    """
    if min(burst.shape[:2]) < 2:
        raise InputError(
            f"The frames of {burst.name} are {burst.shape[1]}x{burst.shape[0]}; at least 2x2 is needed."
        )
    found = moments(burst)
    kept, findings = sound_frames(burst, found.sample)
    if len(kept) < len(burst):
        burst = burst.select(kept)
        found = moments(burst)
    grid, frames = found.grid, len(burst)
    samples = grid.channels(found.sample)
    maps = {
        n: NoiseMap(mean, found.variance[n], frames - 1, frames, mean, mean) for n, mean in found.mean.items()
    }
    scale = scale or find_scale(burst.format, [found.sample], max(noise.extent[1] for noise in maps.values()))
    rails = {name: find_rails(samples[name], scale, noiseless_top(noise)) for name, noise in maps.items()}
    if list(maps) == ["mono"] and not dark:
        findings += mosaic_findings(burst.name, samples["mono"].mean(axis=0))
    cut_off = dark and _is_cut_off(burst.name, samples, rails, findings)
    if frames < 2:
        usable = {
            n: (mean < rails[n].high) & (dark | (mean > rails[n].low)) for n, mean in found.mean.items()
        }
        return Survey(burst, scale, found.mean, found.variance, usable, findings, cut_off)
    if not all(noise.picks.size for noise in maps.values()):
        raise InputError(f"{burst.name} holds no finite values.")

    def separate(screened: dict[str, Screened]) -> dict[str, tuple[Lighting, Residuals]]:
        sigmas = {
            n: np.sqrt(s.trend.at(np.nan_to_num(grid.of_plane(s.noise.level)))) for n, s in screened.items()
        }
        return {
            n: separate_lighting(samples[n], grid.of_plane(s.usable), sigmas[n]) for n, s in screened.items()
        }

    step_dn, unsaturated = scale.step_dn, Rails(high=scale.white_level_dn - scale.step_dn / 2)
    screened = over_channels(
        lambda n: (
            screen(maps[n], unsaturated, step_dn, dark=True)
            if dark
            else screen_lit(maps[n], rails[n], step_dn)
        ),
        maps,
        math.prod(burst.shape),
    )
    split = separate(screened)
    if max(lighting.share for lighting, _ in split.values()) > NEGLIGIBLE:
        labels = {name: steady_labels(mean) for name, mean in found.mean.items()}
        members = {name: thinned_rows(channel.usable) for name, channel in screened.items()}
        steady = steady_variance(
            burst, found.mean, labels, members, {n: pair[0].lines for n, pair in split.items()}
        )
        maps = {name: replace(noise, variance=steady[name]) for name, noise in maps.items()}
        # The margins from the rails stay: flicker carries a pixel towards them too.
        screened = {n: screen(maps[n], s.limits, step_dn, dark=dark) for n, s in screened.items()}
        split = separate(screened)

    residuals = [channel for _, channel in split.values()]
    black_dn = burst.format.black_level_dn or 0.0
    findings += lighting_findings(
        burst.name, [lighting for lighting, _ in split.values()], black_dn, dark=dark
    )
    findings += screening_findings(burst.name, list(screened.values()))
    jumps = [] if dark else shift_findings(burst.name, found.centres, findings)
    findings += jumps
    if not jumps:
        findings += spatial_findings(burst.name, residuals, grid.plane_runs, dark=dark)
        findings += temporal_findings(burst.name, residuals, dark=dark)
    variance = {name: noise.variance for name, noise in maps.items()}
    return Survey(
        burst, scale, found.mean, variance, {n: s.usable for n, s in screened.items()}, findings, cut_off
    )


def _is_cut_off(
    name: str, samples: dict[str, np.ndarray], rails: dict[str, Rails], findings: list[Finding]
) -> bool:
    share = max(float(np.mean(values <= rails[channel].low)) for channel, values in samples.items())
    if share > DARK_CLIPPED:
        findings.append(
            Finding(
                code="clipping",
                severity="warning",
                message=f"{share:.0%} of the values of {name} are cut off at the lowest level, so it gives no black "
                "level or read noise. Raise the camera's black level.",
            )
        )
    return share > DARK_CLIPPED
