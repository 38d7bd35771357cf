"""What a dark burst measures in each channel: its level, its temporal noise, and what rows, columns and frames share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.quantity import Z95, student_t95
from ..pixels.noise_map import chi2_score
from ..pixels.sharing import UNKNOWN, Estimate
from ..validity.rows import shared_by_lines
from ..validity.survey import DARK_CLIPPED, Survey
from .censored import uncensor
from .channel_fit import MEASURABLE
from .segments import Segments

# Frames are counted as the black level's sample as soon as they differ by this score. A wrong yes costs little.
WANDERS = 1.5
# How far real noise may be from the normal law that a cut-off burst is fitted with: as a share of the
# variance, and for the level in deviations.
CENSORED_VARIANCE, CENSORED_LEVEL = 0.015, 0.015


@dataclass(frozen=True)
class DarkLevel:
    level_dn: float
    level_error_dn: float
    variance_dn2: float
    """Without what whole frames share. NaN for a single frame."""
    variance_error_dn2: float
    pixels: int
    frames: int = 1
    pattern_dn2: Estimate = UNKNOWN
    row_dn2: Estimate = UNKNOWN
    column_dn2: Estimate = UNKNOWN
    frame_dn2: Estimate = UNKNOWN
    wander_dn: float = 0.0
    """The part of the level's error that comes from the frames, and is as large in a lit burst."""

    def point(self, step_dn: float, slope: float = 0.0, lit_frames: float = math.inf) -> Segments | None:
        """The burst as one point: its pixels differ by offset, not by light, so segments of it mean nothing.

        What whole rows, columns and frames share moves all lit points together, which counts as an error of this one.
        """
        if not self.variance_dn2 > MEASURABLE * step_dn**2:
            return None
        shared = [part.error**2 for part in (self.row_dn2, self.column_dn2) if part.score > Z95]
        in_lit = (sum(shared) + (slope * self.wander_dn) ** 2) * self.frames / lit_frames
        error = math.sqrt(self.variance_error_dn2**2 + (slope * self.wander_dn) ** 2 + in_lit)
        dof = 2 * (self.variance_dn2 / max(error, 1e-6 * self.variance_dn2)) ** 2
        return Segments.point(self.level_dn, self.variance_dn2, self.pixels, dof)


def dark_levels(survey: Survey | None) -> dict[str, DarkLevel]:
    """A channel is missing if it has no usable pixels, or is cut off too far to be fitted."""
    levels = {name: _level_of(survey, name) for name in survey.usable} if survey else {}
    return {name: level for name, level in levels.items() if level}


def _level_of(survey: Survey, name: str) -> DarkLevel | None:
    usable, frames = survey.usable[name], len(survey.burst)
    if (pixels := int(np.count_nonzero(usable))) < 2:
        return None
    (level_dn, level_error, spread), (variance, variance_error, _) = (
        _mean_of(plane[name], usable) for plane in (survey.mean, survey.variance)
    )
    level = DarkLevel(level_dn, level_error, variance, variance_error, pixels, frames)
    if (examination := survey.examination) is None:
        return None if survey.cut_off else level
    residuals, lighting = examination.residuals[name], examination.lighting[name]
    row, column = (
        shared_by_lines(residuals, residuals.usable, columns=way).estimate for way in (False, True)
    )
    between = float(lighting.shifts_dn.var(ddof=1))
    frame = Estimate(between - lighting.chance_dn2, between * math.sqrt(2 / (frames - 1)))
    wanders = lighting.chance_dn2 > 0 and chi2_score(between / lighting.chance_dn2, frames - 1) > WANDERS
    wander_dn = math.sqrt(frame.value / frames) * student_t95(frames - 1) / Z95 if wanders else 0.0
    level = replace(
        level,
        level_error_dn=math.hypot(level_error, wander_dn),
        variance_error_dn2=math.hypot(variance_error, column.error if column.score > Z95 else 0.0),
        pattern_dn2=Estimate(spread - variance / frames, spread * math.sqrt(2 / pixels)),
        row_dn2=row,
        column_dn2=column,
        frame_dn2=frame,
        wander_dn=wander_dn,
    )
    floor_dn, cut_share = survey.floors.get(name, (0.0, 0.0))
    return level if cut_share <= DARK_CLIPPED else _before_the_cut(level, floor_dn, cut_share, survey)


def _before_the_cut(level: DarkLevel, floor_dn: float, cut_share: float, survey: Survey) -> DarkLevel | None:
    temporal = level.variance_dn2 + max(level.frame_dn2.value, 0)
    square = (level.level_dn - floor_dn) ** 2 + level.pattern_dn2.value + temporal
    if (whole := uncensor(cut_share, square, temporal, survey.scale.step_dn)) is None:
        return None
    # A small change that all pixels share shows only in those above the cut.
    shown = 1 - cut_share
    row, column, frame = (part.over(shown**2) for part in (level.row_dn2, level.column_dn2, level.frame_dn2))
    variance = whole[1] - max(frame.value, 0)
    # The fit takes both the mean and the deviation from the part that is left.
    relative_error = level.variance_error_dn2 / level.variance_dn2 / math.sqrt(shown)
    doubt = cut_share + 2 * max(frame.value, 0) / whole[1] / CENSORED_VARIANCE * cut_share
    if variance <= 0:
        return None
    return replace(
        level,
        level_dn=floor_dn + whole[0],
        level_error_dn=math.hypot(level.level_error_dn / shown, CENSORED_LEVEL * doubt * math.sqrt(whole[1])),
        variance_dn2=variance,
        variance_error_dn2=variance * math.hypot(relative_error, CENSORED_VARIANCE * doubt),
        pattern_dn2=Estimate(whole[2], level.pattern_dn2.error / shown**2 + CENSORED_VARIANCE * whole[1]),
        row_dn2=row,
        column_dn2=column,
        frame_dn2=frame,
        wander_dn=level.wander_dn / shown,
    )


def _mean_of(plane: np.ndarray, usable: np.ndarray) -> tuple[float, float, float]:
    """The mean of the usable pixels, its standard error, and their variance.

    Offset patterns and row noise do not average out like independent pixels, so rows count if they differ more.
    """
    from ..pixels import kernels

    counts, sums, squares = kernels.row_sums(plane, usable, np.float64(plane.flat[np.argmax(usable)]))
    pixels, offset = counts.sum(), sums.sum() / counts.sum()
    variance = max(squares.sum() / pixels - offset**2, 0) if np.isfinite(offset) else math.nan
    by_rows = math.sqrt(np.sum((sums - offset * counts) ** 2)) / pixels
    return (
        float(plane.flat[np.argmax(usable)] + offset),
        max(math.sqrt(variance / pixels), by_rows),
        float(variance),
    )
