"""What a dark burst adds to a noise model: the black level, the read noise, and a point on the line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.result import Finding, Quantity, deviation, measured
from ..validity.scene import ambient_level_dn, is_lit
from ..validity.survey import Survey
from .channel_fit import MEASURABLE, ChannelFit
from .model import NoiseModel
from .segments import Segments

AMBIENT_SHARE = 0.03
# Room light falls on the scene differently from the LEDs, so its estimate is only this good.
AMBIENT_ERROR = 0.2


@dataclass(frozen=True)
class DarkLevel:
    level_dn: float
    level_error_dn: float
    variance_dn2: float
    """NaN for a single frame."""
    variance_error_dn2: float
    pixels: int

    def point(self, step_dn: float) -> Segments | None:
        """The burst as one point: its pixels differ by offset, not by light, so segments of it mean nothing."""
        if not self.variance_dn2 > MEASURABLE * step_dn**2:
            return None
        dof = 2 * (self.variance_dn2 / max(self.variance_error_dn2, 1e-6 * self.variance_dn2)) ** 2
        return Segments(
            *(np.array([value], float) for value in (self.level_dn, self.variance_dn2, self.pixels, dof, 0))
        )


def dark_levels(survey: Survey | None) -> dict[str, DarkLevel]:
    if survey is None or survey.cut_off:
        return {}
    levels = {}
    for name, usable in survey.usable.items():
        mean, variance = survey.mean[name][usable], survey.variance[name][usable]
        if mean.size >= 2:
            levels[name] = DarkLevel(
                float(mean.mean(dtype=float)),
                _error_of_mean(mean, len(usable)),
                float(variance.mean(dtype=float)),
                _error_of_mean(variance, len(usable)),
                mean.size,
            )
    return levels


def _error_of_mean(values: np.ndarray, rows: int) -> float:
    """Offset patterns and row noise do not average out like independent pixels."""
    means = np.array([part.mean(dtype=float) for part in np.array_split(values, min(rows, values.size))])
    return max(float(part.std(dtype=float)) / math.sqrt(part.size) for part in (values, means))


def add_dark_figures(
    models: Mapping[str, NoiseModel],
    fits: Mapping[str, ChannelFit],
    levels: Mapping[str, DarkLevel],
    dark: Survey,
    lit_mean: Mapping[str, np.ndarray],
) -> list[Finding]:
    """Set each model's black level and read noise, less any room light that shows in the dark burst."""
    if any(is_lit(mean, lit_mean[name], dark.scale.full_scale_dn) for name, mean in dark.mean.items()):
        message = (
            f"{dark.burst.name} is no darker than the lit frames, so it gives no black level or read noise. "
            "Check that the bursts are not mixed up, and that all are stored on one scale."
        )
        return [Finding(code="not-dark", severity="error", message=message)]
    findings, worst_dn = [], 0.0
    if levels and len(dark.burst) < 2:
        message = "One dark frame gives the black level; the read noise needs two."
        findings.append(Finding(code="one-dark-frame", severity="info", message=message))
    step_dn, stated_dn = dark.scale.step_dn, dark.burst.format.black_level_dn
    for name, level in levels.items():
        line = fits[name].line
        slope = max(line.slope, 0) if line else 0.0
        ambient_dn = ambient_level_dn(dark.mean[name], lit_mean[name])
        doubt_dn = AMBIENT_ERROR * ambient_dn
        if stated_dn is not None and level.level_dn - stated_dn > max(
            2 * ambient_dn, 0.005 * dark.scale.full_scale_dn
        ):
            ambient_dn, doubt_dn = level.level_dn - stated_dn, step_dn
        visible = (
            slope * ambient_dn > AMBIENT_SHARE * level.variance_dn2
            or ambient_dn > 0.002 * dark.scale.full_scale_dn
        )
        if not visible:
            ambient_dn = doubt_dn = 0.0
        worst_dn = max(worst_dn, ambient_dn)
        models[name].black_level = measured(
            level.level_dn - ambient_dn, "DN", math.hypot(level.level_error_dn, doubt_dn)
        )
        if level.variance_dn2 < MEASURABLE * step_dn**2:
            bound = math.sqrt(MEASURABLE) * step_dn
            models[name].read_noise = Quantity(value=bound, low=0, high=bound, unit="DN")
            message = (
                "The dark noise is too small for the converter's steps, so the read noise is an upper "
                f"bound, {bound:.2g} DN. Use more bits or more gain."
            )
            findings.append(Finding(code="quantisation", severity="warning", message=message))
        elif ambient_dn == 0 or slope * doubt_dn < 0.25 * (level.variance_dn2 - slope * ambient_dn):
            error = math.hypot(level.variance_error_dn2, slope * doubt_dn)
            models[name].read_noise = deviation(level.variance_dn2 - slope * ambient_dn, "DN", error)
    if worst_dn:
        findings.append(
            Finding(
                code="ambient-light",
                severity="warning",
                message=f"About {worst_dn:.3g} DN of light shows in {dark.burst.name}. The slope is not affected. The black "
                "level and read noise were extrapolated to darkness, with wider intervals, or are null where that "
                "fails. Shut out room light, or cap the lens.",
            )
        )
    return findings
