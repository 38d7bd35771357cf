"""Whether one straight line describes a channel, its dark burst and each of its lit bursts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.result import Z95, Severity
from ..fitting.line_fit import Line, modelled_variance
from ..fitting.segments import Segments

BENT, BADLY_BENT = 0.04, 0.25
BENT_SLOPE = 0.04
DARK_PULL = 0.02
IMPRECISE = 0.10
LINEARISE = "Switch off gamma and tone curves, or measure in linear light with the response method."


class Problem(NamedTuple):
    """One channel's finding. Of each code, only the worst channel is reported."""

    code: str
    severity: Severity
    size: float
    message: str


def _misfits(line: Line, groups: Segments, band: np.ndarray, blur_dn: float) -> np.ndarray:
    """Each band's share above the line; 0 unless it is beyond chance, and beyond levels that are `blur_dn` off."""
    model = modelled_variance(groups, line.slope, line.intercept)
    # Pixels that never caught a photon have no variance, whatever the line.
    weight = groups.dof * (groups.variance > 0)
    dof = np.bincount(band, weight).clip(1e-9)
    misfit, blur = (
        np.bincount(band, weight * share) / dof
        for share in (groups.variance / model - 1, abs(line.slope) * blur_dn / model)
    )
    return np.where(np.abs(misfit) > 4 * np.sqrt(2 / dof) + blur, misfit, 0)


def _bend(line: Line) -> tuple[float, float]:
    """How far a parabola's slope at the lowest level is from the line's, as a share; and its standard error."""
    groups = line.groups
    if len(groups) < 8 or line.slope < 10 * line.slope_error:
        return 0.0, math.inf
    error = modelled_variance(groups, line.slope, line.intercept) * np.sqrt(2 / groups.dof)
    span = np.ptp(groups.level)
    design = np.vander((groups.level - groups.level[0]) / span, 3) / error[:, None]
    inverse = np.linalg.pinv(design)
    solution = inverse @ (groups.variance / error)
    misfit = np.sum((design @ solution - groups.variance / error) ** 2) / (len(groups) - 3)
    bend = float(solution[1] / span / line.slope - 1)
    score = abs(solution[0]) / math.sqrt(max(misfit, 1) * np.sum(inverse[0] ** 2))
    return bend, max(abs(bend) / score, 1e-12) if score else math.inf


def bending(lines: Sequence[Line]) -> Problem | None:
    """A gentle bend that the lines share. Together, channels show one that is lost in the scatter of each."""
    bends, errors = np.array([_bend(line) for line in lines]).T
    if (weight := np.sum(errors**-2)) == 0:
        return None
    bend = float(np.sum(bends * errors**-2) / weight)
    if abs(bend) <= max(BENT_SLOPE, 3.5 / math.sqrt(weight)):
        return None
    message = (
        f"The curve bends: at its dark end it is {abs(bend):.0%} {'steeper' if bend > 0 else 'flatter'} than "
        f"the fitted slope. {LINEARISE}"
    )
    return Problem("nonlinear", "warning", abs(bend), message)


def curvature(line: Line, span_dn: float, blur_dn: float) -> Problem | None:
    groups = line.groups
    order = np.cumsum(np.sqrt(groups.dof))
    band = (7.999 * order / order[-1]).astype(int)
    misfits = _misfits(line, groups, band, blur_dn)
    worst = int(np.argmax(np.abs(misfits)))
    size = abs(float(misfits[worst]))
    falling = line.slope * span_dn < -0.2 * np.median(groups.variance) and line.slope < -4 * line.slope_error
    if size > BENT or falling:
        what = (
            "falls as the level rises"
            if falling
            else f"is {misfits[worst]:+.0%} off the line near {np.median(groups.level[band == worst]):.4g} DN"
        )
        message = (
            f"The variance {what}, so one slope does not describe this camera; the measured points still do. "
            f"{LINEARISE}"
        )
        return Problem("nonlinear", "error" if falling or size > BADLY_BENT else "warning", size, message)
    return bending([line])


def stray_dark(lit: Line, joint: Line, dark: Segments) -> Problem | None:
    """One dark point can outweigh all lit ones, so it must lie on their line before it joins them."""
    level, variance = float(dark.level[0]), float(dark.variance[0])
    expected = float(lit.at(level))
    error = math.hypot(lit.error_at(level), variance * math.sqrt(2 / dark.dof[0]))
    pull = abs(joint.slope - lit.slope) / max(abs(lit.slope), 10 * lit.slope_error, 1e-30)
    if pull < DARK_PULL or abs(variance - expected) < 4.5 * error:
        return None
    message = (
        f"The dark burst has a variance of {variance:.3g} DN^2 where the line of the lit frames gives {expected:.3g}; "
        f"it would move the slope by {pull:.0%}, and was left out of the fit. Record it at the same gain and "
        "black level, and switch off gamma and tone curves."
    )
    return Problem("nonlinear", "warning", pull, message)


def disagreement(line: Line, bursts: Sequence[Segments]) -> Problem | None:
    """Bursts at two gains pool to a line that is straight, and true of neither."""
    if len(bursts) < 2:
        return None
    fitted = [b[(b.level >= line.groups.level[0]) & (b.level <= line.groups.level[-1])] for b in bursts]
    ratios = np.zeros(len(bursts))
    for index, part in enumerate(fitted):
        if len(part):
            pooled = part.merged(np.zeros(len(part)))
            # Variances at different levels differ in size, so their sum has fewer degrees of freedom.
            dof = np.sum(part.dof * line.at(part.level)) ** 2 / np.sum(part.dof * line.at(part.level) ** 2)
            ratio = float(pooled.variance[0] / modelled_variance(pooled, line.slope, line.intercept)[0] - 1)
            ratios[index] = ratio if ratio**2 * dof > 2 * 4.5**2 else 0.0
    worst = int(np.argmax(np.abs(ratios)))
    if abs(ratios[worst]) <= BENT:
        return None
    message = (
        f"The variance of burst {worst + 1} is {ratios[worst]:+.0%} off the line through all {len(bursts)}. "
        "Pool only bursts of one camera at one gain and black level; analyse the others on their own."
    )
    size = abs(float(ratios[worst]))
    return Problem("bursts-disagree", "error" if size > BADLY_BENT else "warning", size, message)


def weak_slope(line: Line, span_dn: float) -> Problem | None:
    half = Z95 * line.slope_error
    small = (abs(line.slope) + half) * span_dn < 0.15 * np.median(line.groups.variance)
    if small and line.slope < 4 * line.slope_error:
        message = "The noise does not grow with the level, so q and p do not exist."
        return Problem("constant-noise", "info", 0, message)
    if half > IMPRECISE * abs(line.slope):
        message = (
            f"The slope is known only to {half:.2g} DN in {line.slope:.2g}. Use more frames, more pixels or "
            "a wider range of levels."
        )
        return Problem("imprecise", "warning", half / max(abs(line.slope), 1e-30), message)
    return None
