"""From one channel's segments to a line, or to the reason why they cannot give one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.result import Finding
from ..pixels.noise_map import level_blur_dn
from ..pixels.scale import Scale
from ..validity.shape import Problem, bending, curvature, disagreement, stray_dark, weak_slope
from .line_fit import Line, fit_line, modelled_variance
from .model import NoiseModel
from .segments import Binning, Segments

GROUPS = 64
LEAST_PIXELS = 8
# Below this variance, in steps squared, rounding no longer adds a steady 1/12 (EMVA 1288).
MEASURABLE = 0.24


@dataclass
class ChannelFit:
    segments: Segments
    line: Line | None = None
    problems: list[Problem] = field(default_factory=list)

    def model(self, scale: Scale, binning: Binning) -> NoiseModel:
        model = self.line.model(scale.full_scale_dn) if self.line else NoiseModel()
        model.points = self.segments.points(binning)
        return model


def fit_channel(
    bursts: Sequence[Segments],
    scale: Scale,
    black_dn: float | None,
    dark: Segments | None = None,
    *,
    prefer_lit: bool = False,
) -> ChannelFit:
    """With `prefer_lit`, the dark point enters the fit only if the lit frames give no line without it."""
    segments = Segments.joined(bursts)
    fit = ChannelFit(segments)
    groups = _grouped(segments)
    if len(groups) == 0 or groups.variance.max() <= 0:
        message = "No usable pixels with any noise are left, so there is no curve."
        fit.problems.append(Problem("no-data", "error", 0, message))
        return fit
    low, high = segments.bulk()
    darkest = groups[: int(np.searchsorted(np.cumsum(groups.dof), 200)) + 1]
    blur_dn = level_blur_dn(float(np.average(darkest.variance, weights=darkest.dof)), darkest.level_noise[0])
    groups = _above_quantisation(_grouped(segments, low + min(6 * blur_dn, (high - low) / 4)), scale, fit)
    darkest_dn = low if black_dn is None else min(low, black_dn)

    def fitted(groups: Segments, low: float) -> Line | None:
        line = _without_roll_off(groups, darkest_dn)
        return None if line is None or _is_narrow(line, low, high, black_dn or 0.0, scale) else line

    line, stray = fitted(groups, low), None
    if dark is not None:
        if line is None:
            groups = groups.merged(np.zeros(len(groups)))
            message = "The scene has one level, so a straight line from it to the dark burst is assumed, not checked."
            fit.problems.append(Problem("two-levels", "info", 0, message))
        joint = fitted(Segments.joined([dark, groups]), lowest := min(low, float(dark.level[0])))
        stray = stray_dark(line, joint, dark) if line and joint else None
        if line is None or (joint and not stray and not prefer_lit):
            line, low = joint, lowest
    if line is None:
        advice = ", or add a dark burst of two or more frames." if dark is None else ", or more light."
        message = (
            f"The levels span only {low:.5g} to {high:.5g} DN, which cannot give a slope. "
            f"Use a scene with both dark and bright parts{advice}"
        )
        fit.problems = [Problem("narrow-range", "error", 0, message)]
        return fit
    fit.line = line
    if problem := curvature(line, high - low, blur_dn) or disagreement(line, bursts) or stray:
        fit.problems.append(problem)
    weak = weak_slope(line, high - low)
    if weak and (weak.severity == "info" or all(p.severity == "info" for p in fit.problems)):
        fit.problems.append(weak)
    return fit


def _grouped(segments: Segments, black_up_to_dn: float = -math.inf) -> Segments:
    """Up to 64 groups, narrower at the dark end, where the weights change fastest.

    The pixels of a black background differ in level but not in noise. Apart, they would have most of the
    weight and flatten the line; as one group they lie on it, and the noise of their levels averages out.
    """
    if len(segments) == 0:
        return segments
    count = int(np.clip(segments.pixels.sum() // 40, 4, GROUPS))
    share = (segments.level - segments.level.min()) / (np.ptp(segments.level) or 1.0)
    number = np.minimum((np.sqrt(share + 0.04) - 0.2) / 0.82 * count, count - 1).astype(int)
    black = segments.level <= black_up_to_dn
    groups = segments.merged(np.where(black, -1, number))
    if black.any() and groups.variance[0] > 0:
        groups.level_noise[0] = 0
    return groups[groups.pixels >= LEAST_PIXELS]


def _above_quantisation(groups: Segments, scale: Scale, fit: ChannelFit) -> Segments:
    """Leave out the levels whose noise is lost in rounding. Counts of photons are not rounded."""
    quiet = groups.variance < MEASURABLE * scale.step_dn**2
    if not quiet.any():
        return groups
    line = fit_line(groups)
    if line is not None and line.slope > 0.7 * scale.step_dn:
        return groups
    clear = groups[int(np.flatnonzero(quiet)[-1]) + 1 :]
    if len(clear) >= len(groups) / 3:
        return clear
    share = groups.pixels[quiet].sum() / groups.pixels.sum()
    if share > 0.05:
        message = (
            f"For {share:.0%} of the pixels the noise is under half a step, so rounding decides the "
            "variance. Use more bits or more gain."
        )
        fit.problems.append(Problem("quantisation", "warning", share, message))
    return groups


def _without_roll_off(groups: Segments, darkest_dn: float) -> Line | None:
    """Fit, leaving out up to the top tenth of the levels if their noise falls away towards saturation."""
    below = groups.level < groups.level[-1] - 0.1 * np.ptp(groups.level)
    if np.count_nonzero(below) >= 8 and (lower := fit_line(groups[below])):
        shortfall = 1 - groups.variance / modelled_variance(groups, lower.slope, lower.intercept)
        if (fallen := ~below & (shortfall > 0.05 + 4 * np.sqrt(2 / groups.dof))).any():
            groups = groups[: int(np.argmax(fallen))]
    return fit_line(groups, darkest_dn)


def _is_narrow(line: Line, low: float, high: float, black_dn: float, scale: Scale) -> bool:
    """Within a flat field, levels differ by pixel gain and by chance, and neither follows the line."""
    groups = line.groups
    centre = np.average(groups.level, weights=groups.pixels)
    spread = np.average((groups.level - centre) ** 2, weights=groups.pixels)
    if np.average(groups.variance * groups.level_noise, weights=groups.pixels) > 0.3 * spread:
        return True
    noise_grows = line.at(high) > 2 * max(float(line.at(low)), 0) and line.slope > 4 * line.slope_error
    least_span = max(
        0.45 * (high - black_dn), 6 * math.sqrt(np.median(groups.variance)), 0.02 * scale.full_scale_dn
    )
    return not (noise_grows or high - low > least_span)


def fit_findings(fits: Mapping[str, ChannelFit]) -> list[Finding]:
    """One finding for each kind of problem. A channel without a line is no error while others have one."""
    findings = []
    for code in dict.fromkeys(problem.code for fit in fits.values() for problem in fit.problems):
        cases = {
            name: problem for name, fit in fits.items() for problem in fit.problems if problem.code == code
        }
        _, severity, _, message = max(
            cases.values(), key=lambda problem: (problem.severity == "error", problem.size)
        )
        if code in ("narrow-range", "no-data") and any(fit.line for fit in fits.values()):
            severity = "warning"
        where = f" ({', '.join(cases)})" if len(fits) > 1 else ""
        findings.append(Finding(code=code, severity=severity, message=message.replace(". ", f"{where}. ", 1)))
    lines = [fit.line for fit in fits.values() if fit.line]
    if len(lines) > 1 and all(f.code != "nonlinear" for f in findings) and (bent := bending(lines)):
        findings.append(Finding(code=bent.code, severity=bent.severity, message=bent.message))
    return findings


def pooled_fit(fits: Mapping[str, ChannelFit]) -> ChannelFit | None:
    """All channels at once. They stay separate groups, so that channels that differ widen the interval."""
    if len(fits) == 1:
        return None
    groups = [fit.line.groups for fit in fits.values() if fit.line]
    return ChannelFit(
        Segments.joined([f.segments for f in fits.values()]),
        fit_line(Segments.joined(groups)) if groups else None,
    )
