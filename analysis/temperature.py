"""Dark noise against temperature, and the doubling temperature of the dark current."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..core.burst import Burst, Frames, as_burst, require_alike
from ..core.errors import InputError
from ..core.result import Z95, Finding, Quantity, Record, Result, deviation, measured, ranked
from .fitting.dark import DarkLevel, dark_levels
from .patches.statistics import mean_squares
from .pixels.scale import find_scale
from .validity.survey import Survey, survey_burst

DOUBLING_RANGE_C = (1.0, 60.0)
LEAST_SPAN_C = 5.0
IMPRECISE = 0.15
AGREEMENT_C = 0.5


class Darks(NamedTuple):
    """The dark frames of one temperature."""

    temperature_c: float
    frames: Frames
    short: Frames | None = None
    """At the shortest exposure. They take out a black level that itself moves with temperature."""


class TemperaturePoint(Record):
    temperature_c: float
    level: Quantity | None = None
    dark_signal: Quantity | None = None
    """The level less that of the short exposure, or less a stated black level."""
    temporal: Quantity | None = None
    spatial: Quantity | None = None


class TemperatureChannel(Record):
    doubling_temperature: Quantity | None = None
    fitted_to: Literal["dark signal", "level", "variance"] | None = None
    series: list[TemperaturePoint] = []


class TemperatureResult(Result):
    method: Literal["temperature"] = "temperature"
    channels: dict[str, TemperatureChannel] = {}
    exposure_s: float | None = None


def temperature_series(
    series: Sequence[Darks | tuple[float, Frames]],
    *,
    cfa: str | None = None,
    bits: int | None = None,
    black_level_dn: float | None = None,
) -> TemperatureResult:
    """Dark bursts at one exposure and gain, each at a settled temperature."""
    if len(series) < 2:
        raise InputError("A temperature series needs dark bursts at two or more temperatures.")

    def burst(frames: Frames, name: str) -> Burst:
        return as_burst(frames, cfa=cfa, bits=bits, black_level_dn=black_level_dn, name=name)

    hottest_first = sorted(
        (e if isinstance(e, Darks) else Darks(e[0], e[1]) for e in series),
        key=lambda darks: -darks.temperature_c,
    )
    longs = [burst(darks.frames, f"the burst at {darks.temperature_c:g} C") for darks in hottest_first]
    shorts = [
        None if d.short is None else burst(d.short, f"the short burst at {d.temperature_c:g} C")
        for d in hottest_first
    ]
    require_alike([*longs, *filter(None, shorts)])
    exposures_s = [b.exposure_s for b in longs if b.exposure_s]
    if exposures_s and max(exposures_s) > 1.01 * min(exposures_s):
        raise InputError(
            f"The bursts must share one exposure, but have {min(exposures_s):g} to {max(exposures_s):g} s."
        )
    if single := next((b for b in longs if len(b) < 2), None):
        raise InputError(f"Temporal noise needs at least two frames, but {single.name} has one.")

    scale = find_scale(longs[0].format, [longs[0][0]])
    sound: dict[str, np.ndarray] = {}
    points: dict[str, list[TemperaturePoint]] = {}
    findings: list[Finding] = []

    def surveyed(frames: Burst) -> Survey:
        """Pixels that are hot at a higher temperature are left out at all lower ones too."""
        survey = survey_burst(frames, dark=True, scale=scale)
        findings.extend(f for f in survey.findings if f.code != "hot-pixels" or not sound)
        for name, usable in survey.usable.items():
            usable &= sound.setdefault(name, usable.copy())
        return survey

    for darks, long, short in zip(hottest_first, longs, shorts, strict=True):
        survey = surveyed(long)
        levels, references = dark_levels(survey), dark_levels(None if short is None else surveyed(short))
        for name in survey.mean:
            point = _point(darks.temperature_c, survey, name, levels.get(name), references.get(name))
            points.setdefault(name, []).insert(0, point)
    channels = {name: TemperatureChannel(series=channel) for name, channel in points.items()}
    findings += [finding for channel in channels.values() for finding in _fit_doubling(channel)]
    return TemperatureResult(findings=ranked(findings), channels=channels, exposure_s=longs[0].exposure_s)


def _point(
    temperature_c: float, survey: Survey, name: str, level: DarkLevel | None, short: DarkLevel | None
) -> TemperaturePoint:
    if level is None:
        return TemperaturePoint(temperature_c=temperature_c)
    frames, black_dn = len(survey.burst), survey.burst.format.black_level_dn
    point = TemperaturePoint(
        temperature_c=temperature_c,
        level=measured(level.level_dn, "DN", level.level_error_dn),
        temporal=deviation(level.variance_dn2, "DN", level.variance_error_dn2),
    )
    if short is not None:
        # The same pixels' offsets are in both, so only temporal noise is left in the difference.
        error = math.sqrt(np.nansum([level.variance_dn2, short.variance_dn2]) / frames / level.pixels)
        point.dark_signal = measured(level.level_dn - short.level_dn, "DN", error)
    elif black_dn is not None:
        point.dark_signal = measured(level.level_dn - black_dn, "DN", level.level_error_dn)
    usable = survey.usable[name]
    if min(usable.shape) > 3:
        squares = mean_squares(np.where(usable, survey.mean[name].astype(float) - level.level_dn, 0))
        error = math.hypot(
            squares.column * math.sqrt(2 / usable.shape[1]), squares.pixel * math.sqrt(2 / usable.size)
        )
        point.spatial = deviation(
            squares.along_rows / usable.mean() - level.variance_dn2 / frames, "DN", error
        )
    return point


def _fit_doubling(channel: TemperatureChannel) -> list[Finding]:
    """Fit the mean signal or, for a camera that clamps its black level, the shot noise of the dark current."""
    series = [point for point in channel.series if point.level and point.temporal]
    temperatures = np.array([point.temperature_c for point in series])
    referenced = all(point.dark_signal for point in series)
    if len(set(temperatures)) < (3 if referenced else 4) or np.ptp(temperatures) < LEAST_SPAN_C:
        message = (
            f"The doubling temperature needs usable darks at four temperatures that span {LEAST_SPAN_C:g} C or more, "
            "or at three with short exposures or a stated black level."
        )
        return [Finding(code="narrow-range", severity="warning", message=message)]
    means, mean_errors = _columns([point.dark_signal if referenced else point.level for point in series])
    sigmas, sigma_errors = _columns([point.temporal for point in series])
    candidates: list[tuple[Literal["dark signal", "level", "variance"], np.ndarray, np.ndarray, bool]] = [
        ("dark signal" if referenced else "level", means, mean_errors, not referenced),
        ("variance", sigmas**2, 2 * sigmas * sigma_errors, True),
    ]
    findings = _dips(temperatures, sigmas, sigma_errors)
    fits = {
        name: doubling
        for name, values, errors, with_offset in candidates
        if values[-1] - values[0] > 10 * errors.max()
        and np.all(np.diff(values) > -4 * errors.max())
        and (doubling := _exponential(temperatures, values, errors, with_offset))
    }
    for name, *_ in candidates:
        if doubling := fits.get(name):
            channel.doubling_temperature, channel.fitted_to = doubling, name
            return findings + _doubts(name, doubling, fits.get("variance"))
    message = (
        "No dark current that grows exponentially with temperature shows. Expose longer, go warmer, and "
        "shut out all light."
    )
    return [*findings, Finding(code="no-dark-current", severity="warning", message=message)]


def _doubts(fitted_to: str, doubling: Quantity, by_variance: Quantity | None) -> list[Finding]:
    if (
        fitted_to == "level"
        and by_variance
        and abs(by_variance.value - doubling.value) > AGREEMENT_C + (by_variance.standard_error or 0)
    ):
        message = (
            f"The level doubles in {doubling.value:.1f} C, but the variance in {by_variance.value:.1f} C. The black level "
            "may move with temperature; record short exposures too, as the plan `temperature` does."
        )
        return [Finding(code="methods-disagree", severity="warning", message=message)]
    if Z95 * (doubling.standard_error or 0) > IMPRECISE * doubling.value:
        message = (
            f"The {fitted_to} follows an exponential only roughly. Let the temperature settle longer, and "
            "span more of it."
        )
        return [Finding(code="imprecise", severity="warning", message=message)]
    return []


def _columns(quantities: list[Quantity | None]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([q.value for q in quantities if q]), np.array(
        [q.standard_error or 0.0 for q in quantities if q]
    )


def _dips(temperatures: np.ndarray, sigmas: np.ndarray, errors: np.ndarray) -> list[Finding]:
    falls = np.flatnonzero(np.diff(sigmas) < -np.maximum(6 * errors[1:], 0.01 * sigmas[1:]))
    if falls.size == 0:
        return []
    message = (
        f"The temporal noise falls between {temperatures[falls[0]]:.1f} and {temperatures[falls[0] + 1]:.1f} C, which "
        "dark current does not explain. Read the noise from the measured points, at the temperature of use."
    )
    return [Finding(code="not-monotone", severity="warning", message=message)]


def _exponential(
    temperatures: np.ndarray, values: np.ndarray, errors: np.ndarray, with_offset: bool
) -> Quantity | None:
    """Fit offset + amount * 2^(T / doubling). A thermometer's error counts as 0.1 C, or as the scatter shows."""
    from scipy import optimize, stats

    dof = len(values) - 2 - with_offset
    if dof < 1:
        return None
    below_top = temperatures - temperatures.max()
    spread = np.hypot(errors, 0.1 * math.log(2) / 8 * np.abs(values - with_offset * values.min())).clip(1e-12)

    def solve(doubling_c: float) -> tuple[float, np.ndarray, np.ndarray]:
        design = (
            np.stack([2 ** (below_top / doubling_c), *[np.ones(len(values))] * with_offset], axis=1)
            / spread[:, None]
        )
        amounts = np.linalg.lstsq(design, values / spread, rcond=None)[0]
        return float(np.sum((design @ amounts - values / spread) ** 2)), design, amounts

    doubling_c = float(optimize.fminbound(lambda value: solve(value)[0], *DOUBLING_RANGE_C))  # pyright: ignore[reportArgumentType]
    misfit, design, amounts = solve(doubling_c)
    if amounts[0] <= 0 or not DOUBLING_RANGE_C[0] * 1.05 < doubling_c < DOUBLING_RANGE_C[1] / 1.05:
        return None
    jacobian = np.column_stack([-amounts[0] * design[:, 0] * math.log(2) * below_top / doubling_c**2, design])
    widening = max(1.0, math.sqrt(misfit / dof) * float(stats.t.ppf(0.975, dof)) / Z95)
    return measured(doubling_c, "C", widening * math.sqrt(np.linalg.pinv(jacobian.T @ jacobian)[0, 0]))
