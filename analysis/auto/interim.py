"""The curve's entry points, for lists of darks."""

from ...core.burst import Burst
from ...core.result import deviation, measured
from .. import curve
from ..fitting.dark import dark_levels
from ..fitting.model import NoiseModel
from ..validity.survey import survey_burst


def noise_curve(*lit: Burst, dark: list[Burst] | None) -> curve.CurveResult:
    return curve.noise_curve(*lit, dark=dark[0] if dark else None)


def dark_noise(*darks: Burst) -> curve.CurveResult:
    survey = survey_burst(darks[0], dark=True)
    channels = {
        name: NoiseModel(
            black_level=measured(level.level_dn, "DN", level.level_error_dn),
            read_noise=deviation(level.variance_dn2, "DN", level.variance_error_dn2),
        )
        for name, level in dark_levels(survey).items()
    }
    return curve.CurveResult(channels=channels).noted(survey.notes)
