"""Noise from frames lit by A, by B and by both (Manders and Mann, "Digital camera sensor noise estimation")."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..core.burst import Burst, Frames
from ..core.channels import brightness_channel
from ..core.combination import Combination, bursts_of
from ..core.errors import InputError
from ..core.result import Finding, Quantity, Record, Views, deviation, ranked
from .fitting.channel_fit import ChannelFit, fit_channel, fit_findings, pooled_fit
from .fitting.dark import add_dark_figures, dark_levels
from .fitting.distances import measure_distances
from .fitting.model import NoiseModel, Profile
from .fitting.segments import Binning, Segments
from .pixels.sample import Grid
from .pixels.scale import Scale, find_scale
from .pixels.thumbnails import scene_views
from .validity.additivity import additivity_findings
from .validity.clipping import Rails, find_rails, full_well_level
from .validity.correlation import spatial_findings, temporal_findings
from .validity.frames import sound_frames
from .validity.lighting import Residuals, separate_lighting
from .validity.scene import mosaic_findings
from .validity.screening import Screened, screen_lit, screening_findings
from .validity.shift import centres, shift_findings
from .validity.survey import Survey, survey_burst

NAME = "the lit combination"
PLOTTED_POINTS = 3000


class Thirds(Record):
    """Sigma in each third of the range of levels that was measured."""

    low: Quantity | None = None
    middle: Quantity | None = None
    high: Quantity | None = None
    edges_dn: list[float] = []


class Histogram(Record):
    """Distances from the plane, for a sample of the usable pixels."""

    edges_dn: list[float] = []
    counts: list[int] = []


class SuperpositionChannel(NoiseModel):
    sigma: Quantity | None = None
    """The rms distance from the plane. With shot noise it depends on how bright the scene is."""
    thirds: Thirds = Thirds()
    histogram: Histogram = Histogram()


class SuperpositionResult(Profile):
    method: Literal["superposition"] = "superposition"
    channels: dict[str, SuperpositionChannel] = {}
    pooled: SuperpositionChannel | None = None
    repeats: int = 0


@dataclass
class _Exposure:
    screened: dict[str, Screened]
    residuals: dict[str, Residuals]
    dark: Survey | None
    repeats: int
    findings: list[Finding]
    superposigram: np.ndarray


def superposition(
    a: Frames,
    b: Frames,
    both: Frames,
    dark: Frames | None = None,
    *,
    more: Sequence[Combination] = (),
    cfa: str | None = None,
    bits: int | None = None,
    black_level_dn: float | None = None,
) -> SuperpositionResult:
    """Measure noise as the scatter of pixels about the plane a + b - both = dark.

    Each argument is a frame or a burst. `more` pools further exposures at the same gain.
    """
    combinations = bursts_of([Combination(a, b, both, dark), *more], cfa, bits, black_level_dn)
    first = combinations[0][0]
    if min(first.shape[:2]) < 2:
        raise InputError(f"The frames are {first.shape[1]}x{first.shape[0]}; at least 2x2 is needed.")
    grid = Grid.over(first, max(len(burst) for bursts in combinations for burst in bursts[:3]))
    samples = [
        [np.concatenate([grid.of_frames(k) for k in burst.blocks()]) for burst in bursts[:3]]
        for bursts in combinations
    ]
    scale = find_scale(combinations[0][2].format, [sample for group in samples for sample in group])
    exposures = [
        _examine(bursts, sampled, grid, scale) for bursts, sampled in zip(combinations, samples, strict=True)
    ]

    screened = [channel for exposure in exposures for channel in exposure.screened.values()]
    binning = Binning.over([s.noise.level for s in screened], [s.usable for s in screened], None)
    darks, fits, channels = dark_levels(exposures[0].dark), {}, {}
    for name in exposures[0].screened:
        parts = [exposure.screened[name] for exposure in exposures]
        segments = [
            Segments.of(s.noise.level, s.noise.variance, s.usable, binning, s.noise.dof, s.noise.frames)
            for s in parts
        ]
        black_dn = darks[name].level_dn if name in darks else first.format.black_level_dn
        point = darks[name].point(scale.step_dn) if name in darks else None
        fits[name] = fit_channel(segments, scale, black_dn, point, prefer_lit=True)
        channels[name] = _channel(
            fits[name], scale, binning, [exposure.residuals[name] for exposure in exposures]
        )
    findings = (
        [f for exposure in exposures for f in exposure.findings] + fit_findings(fits) + scale.findings()
    )
    levels = {name: channel.noise.level for name, channel in exposures[0].screened.items()}
    if exposures[0].dark is not None:
        findings += add_dark_figures(channels, fits, darks, exposures[0].dark, levels)
    pooled = pooled_fit(fits)
    views = scene_views(levels, {name: channel.usable for name, channel in exposures[0].screened.items()})
    return SuperpositionResult(
        findings=ranked(findings),
        channels=channels,
        pooled=pooled
        and _channel(pooled, scale, binning, [r for e in exposures for r in e.residuals.values()]),
        scale=scale,
        cfa=first.format.cfa,
        width=first.shape[1],
        height=first.shape[0],
        exposure_s=first.exposure_s,
        repeats=sum(exposure.repeats for exposure in exposures),
        views=Views(views, superposigram=np.concatenate([e.superposigram for e in exposures], axis=1)),
    )


def _examine(bursts: list[Burst], samples: list[np.ndarray], grid: Grid, scale: Scale) -> _Exposure:
    _require_one_exposure(bursts[:3])
    findings, lit, sampled = [], [], []
    for burst, sample in zip(bursts, samples, strict=False):
        kept, found = sound_frames(burst, sample)
        findings += [
            f.model_copy(update={"severity": "warning"}) if f.code == "repeated-frames" else f for f in found
        ]
        lit.append(burst.select(kept))
        sampled.append(grid.channels(sample[kept]))
    dark = survey_burst(bursts[3], dark=True, scale=scale) if len(bursts) > 3 else None
    findings += dark.findings if dark else [_NO_DARK]
    present = [*lit, *([dark.burst] if dark else [])]
    firsts = [burst[0] for burst in present]
    findings += _shared_frames(present, firsts)
    rails = {name: find_rails(np.concatenate([s[name] for s in sampled]), scale) for name in sampled[0]}
    for name, found in rails.items():
        floor = 0.0 if dark is None else grid.of_plane(dark.mean[name])
        full_dn = full_well_level(*(s[name][0] for s in sampled), dark=floor)
        rails[name] = Rails(found.low, min(found.high, full_dn))
    distances = measure_distances(lit, dark, rails, grid)
    maps = {name: channel.noise_map() for name, channel in distances.items()}
    if not all(noise.picks.size for noise in maps.values()):
        raise InputError("The frames hold no finite values.")
    screened = {name: screen_lit(noise, rails[name], scale.step_dn) for name, noise in maps.items()}

    residuals, brightest = {}, []
    for name, channel in screened.items():
        if dark is not None:
            channel.usable &= dark.usable[name]
        usable, level = grid.of_plane(channel.usable), np.nan_to_num(grid.of_plane(channel.noise.level))
        sigma = np.sqrt(channel.trend.at(level))
        residuals[name] = Residuals(
            (np.stack(distances[name].sampled) * usable / sigma).astype(np.float32), usable, level, sigma
        )
        brightest.append(separate_lighting(sampled[2][name], usable, sigma)[1] if len(lit[2]) > 2 else None)
    findings += additivity_findings(
        [channel.departures for channel in distances.values()], has_dark=dark is not None
    )
    # A curved response scatters and correlates the distances too, which would be reported under a wrong cause.
    curved = any(f.code == "nonlinear" and f.severity == "error" for f in findings)
    findings += [
        f for f in screening_findings(NAME, list(screened.values())) if not (curved and f.code == "motion")
    ]
    a, b, both = (centres(frame[np.newaxis], 0, 1).astype(float) for frame in firsts[:3])
    jumps = shift_findings(NAME, np.concatenate([both, a + b]), findings)
    findings += jumps
    if not (jumps or curved):
        findings += spatial_findings(NAME, list(residuals.values()), grid.plane_runs)
    if len(lit[2]) > 2:
        findings += temporal_findings(lit[2].name, [channel for channel in brightest if channel])
    if list(maps) == ["mono"]:
        findings += mosaic_findings(NAME, sampled[2]["mono"].mean(axis=0))

    shown = brightness_channel(maps)
    floor = 0 if dark is None else grid.of_plane(dark.mean[shown])
    points = np.stack([(s[shown][0] - floor)[residuals[shown].usable] for s in sampled])
    thinned = points[:, :: points.shape[1] // PLOTTED_POINTS | 1]
    return _Exposure(screened, residuals, dark, min(map(len, lit)), findings, thinned)


_NO_DARK = Finding(
    code="no-dark",
    severity="info",
    message="Without a dark frame only a constant offset is removed: the sensor's offset pattern and any room "
    "light stay in the result as noise. Add a dark frame to take them out.",
)


def _require_one_exposure(bursts: list[Burst]) -> None:
    stated = [(burst.name, burst.exposure_s) for burst in bursts if burst.exposure_s]
    for name, exposure_s in stated[1:]:
        if abs(exposure_s / stated[0][1] - 1) > 0.01:
            raise InputError(
                f"{name} was exposed for {exposure_s:g} s, but {stated[0][0]} for {stated[0][1]:g} s. "
                "A, B and both must have one exposure."
            )


def _shared_frames(bursts: list[Burst], firsts: list[np.ndarray]) -> list[Finding]:
    return [
        Finding(
            code="repeated-frames",
            severity="error",
            message=f"{bursts[i].name} and {bursts[j].name} start with the very same frame. Each must be a picture of its "
            "own: check the file names, or discard stale frames after the lights change.",
        )
        for i in range(len(bursts))
        for j in range(i + 1, len(bursts))
        if np.array_equal(firsts[i], firsts[j]) and firsts[i].min() < firsts[i].max()
    ]


def _sigma(segments: Segments) -> Quantity | None:
    total = segments.dof.sum()
    if total < 20:
        return None
    error = (
        np.sqrt(np.sum(2 * segments.dof * segments.variance**2 * segments.dof / (segments.dof + 2))) / total
    )
    return deviation(float(np.sum(segments.dof * segments.variance) / total), "DN", float(error))


def _channel(
    fit: ChannelFit, scale: Scale, binning: Binning, residuals: list[Residuals]
) -> SuperpositionChannel:
    channel = SuperpositionChannel(**dict(fit.model(scale, binning)))
    segments = fit.segments
    channel.sigma = _sigma(segments)
    if channel.sigma is None or channel.sigma.value == 0:
        return channel
    edges = np.linspace(*segments.bulk(), 4)
    low, middle, high = (
        _sigma(segments[np.digitize(segments.level, edges[1:3]) == third]) for third in range(3)
    )
    channel.thirds = Thirds(low=low, middle=middle, high=high, edges_dn=edges.tolist())
    distances = np.concatenate([(r.values * r.sigma)[:, r.usable].ravel() for r in residuals])
    # Distances of whole numbers lie on a lattice, which narrower bins would show as a comb.
    width = max(channel.sigma.value / 6, 0.58 * scale.step_dn)
    reach = np.ceil(5 * channel.sigma.value / width)
    counts, bins = np.histogram(distances, (np.arange(-reach, reach + 2) - 0.5) * width)
    channel.histogram = Histogram(edges_dn=bins.tolist(), counts=counts.tolist())
    return channel
