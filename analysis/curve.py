"""The noise curve of a burst (Foi, Alenius, Katkovnik and Egiazarian, 2007)."""

from typing import Literal

import numpy as np

from ..core.burst import Frames, as_burst, require_alike
from ..core.errors import InputError
from ..core.result import Finding, Views, ranked
from .fitting.channel_fit import fit_channel, fit_findings, pooled_fit
from .fitting.dark import add_dark_figures, dark_levels
from .fitting.model import Profile
from .fitting.segments import Binning, Segments, segment_sums
from .pixels.thumbnails import scene_views
from .validity.lighting import steady_variance
from .validity.survey import Survey, survey_burst


class CurveResult(Profile):
    method: Literal["curve"] = "curve"
    frames: int = 0
    """The lit frames that were used."""
    delta_dn: float | None = None
    paper_form: bool = False


def noise_curve(
    frames: Frames,
    *more: Frames,
    dark: Frames | None = None,
    delta_dn: float | None = None,
    cfa: str | None = None,
    bits: int | None = None,
    black_level_dn: float | None = None,
    paper_form: bool = False,
) -> CurveResult:
    """Fit variance = slope * level + intercept to frames of a still scene, (N, H, W) or (N, H, W, 3).

    Pixels are grouped by their mean into segments `delta_dn` wide, and their unbiased variances over time
    are pooled. More bursts at the same gain extend the range; a dark one adds black level and read noise.
    `paper_form` uses the paper's eq. 8 instead, whose deviations are low by sqrt((N - 1) / N).
    """
    known = {"cfa": cfa, "bits": bits, "black_level_dn": black_level_dn}
    bursts = [as_burst(burst, **known) for burst in (frames, *more)]
    darkness = None if dark is None else as_burst(dark, name="the dark burst", **known)
    require_alike([*bursts, *([darkness] if darkness else [])])
    for burst in bursts:
        if len(burst) < 2:
            raise InputError(
                f"A noise curve needs at least two frames of the same scene, but {burst.name} has one."
            )

    surveys = [survey_burst(burst) for burst in bursts]
    scale = max((survey.scale for survey in surveys), key=lambda scale: scale.full_scale_dn)
    dark_survey = None if darkness is None else survey_burst(darkness, dark=True, scale=scale)
    findings = [f for survey in (*surveys, dark_survey) if survey for f in survey.findings] + scale.findings()
    for survey in surveys:
        for name, usable in survey.usable.items():
            if len(survey.burst) < 2:
                usable[:] = False
            elif dark_survey is not None:
                usable &= dark_survey.usable[name]

    binning = Binning.over(
        [p for s in surveys for p in s.mean.values()],
        [u for s in surveys for u in s.usable.values()],
        delta_dn,
    )
    parts = [(_paper_segments if paper_form else _segments)(survey, binning) for survey in surveys]
    darks, fits = dark_levels(dark_survey), {}
    for name in surveys[0].mean:
        point = darks[name].point(scale.step_dn) if name in darks else None
        black_dn = darks[name].level_dn if name in darks else bursts[0].format.black_level_dn
        fits[name] = fit_channel([part[name] for part in parts], scale, black_dn, point)
    channels = {name: fit.model(scale, binning) for name, fit in fits.items()}
    findings += fit_findings(fits)
    if dark_survey is not None:
        findings += add_dark_figures(channels, fits, darks, dark_survey, surveys[0].mean)
    if paper_form:
        findings.append(_bias_finding(min(len(survey.burst) for survey in surveys)))
    pooled = pooled_fit(fits)
    return CurveResult(
        findings=ranked(findings),
        channels=channels,
        pooled=pooled and pooled.model(scale, binning),
        scale=scale,
        cfa=bursts[0].format.cfa,
        width=bursts[0].shape[1],
        height=bursts[0].shape[0],
        exposure_s=bursts[0].exposure_s,
        origin=bursts[0].origin,
        frames=sum(len(survey.burst) for survey in surveys),
        delta_dn=binning.delta_dn,
        paper_form=paper_form,
        views=Views(scene_views(surveys[0].mean, surveys[0].usable)),
    )


def _segments(survey: Survey, binning: Binning) -> dict[str, Segments]:
    frames = len(survey.burst)
    return {
        name: Segments.of(mean, survey.variance[name], survey.usable[name], binning, frames - 1, frames)
        for name, mean in survey.mean.items()
    }


def _paper_segments(survey: Survey, binning: Binning) -> dict[str, Segments]:
    """Eq. 6 to 8: the variance within a segment is that about each pixel's mean plus that between the means."""
    frames = len(survey.burst)
    if frames < 2:
        return _segments(survey, binning)
    labels = {name: binning.labels(mean) for name, mean in survey.mean.items()}
    within = steady_variance(
        survey.burst,
        survey.mean,
        labels,
        survey.usable,
        dict.fromkeys(labels, np.tile([1.0, 0.0], (frames, 1))),
    )
    segments = {}
    for name, mean in survey.mean.items():
        pixels, levels, variances, squares = segment_sums(
            mean, within[name], survey.usable[name] & np.isfinite(within[name]), binning
        )
        between = (squares - levels**2 / pixels) / (pixels - 1)
        variance = variances / pixels * (frames - 1) / frames + between - binning.delta_dn**2 / 12
        segments[name] = Segments(
            levels / pixels, variance, pixels, (pixels - 1) * (frames - 1), np.zeros(pixels.size)
        )
    return segments


def _bias_finding(frames: int) -> Finding:
    return Finding(
        code="paper-form",
        severity="warning" if frames < 20 else "info",
        message=f"The paper's estimator reads variances {1 / frames:.0%} low with {frames} frames, and the intervals "
        "do not include that. Leave the option out for an unbiased result.",
    )
