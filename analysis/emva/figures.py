"""The standard's figures for one channel, from its sweep and its stacks."""

import math
from dataclasses import dataclass

from ...core.result import Z95, Quantity, deviation, measured
from .frames import Moments
from .result import DarkPoints, EmvaChannel, LitPoints
from .sweep import LEAST_DARK_VARIANCE, QUANTISATION, Estimate, Sweep

# Flicker is taken out of a stack's temporal variance once it would cost this share of the PRNU's variance.
FLICKER_SHARE = 0.04

Figures = dict[str, Quantity | None]


@dataclass(frozen=True)
class Stacks:
    lit: Moments | None
    dark: Moments | None


def _product(value: float, unit: str, *relative_errors: float) -> Quantity | None:
    return measured(value, unit, abs(value) * math.hypot(*relative_errors))


def _dark_figures(sweep: Sweep, gain: Estimate | None, step_dn: float) -> tuple[Figures, bool]:
    """The figures, and whether quantisation hides the dark noise."""
    darks = sweep.darks
    current, black = darks.trend(darks.mean, darks.mean_error)
    _, variance = darks.trend(darks.variance, darks.variance_error)
    limited = variance.value < LEAST_DARK_VARIANCE * step_dn**2
    if limited:
        variance = Estimate(LEAST_DARK_VARIANCE * step_dn**2, 0.0)
    figures = {
        "black_level": measured(black.value, "DN", black.error),
        "read_noise": deviation(variance.value, "DN", variance.error),
    }
    if gain is not None and variance.value > 0:
        own = variance.value - QUANTISATION * step_dn**2
        figures["dark_noise"] = _product(
            math.sqrt(own) / gain.value, "e-", variance.error / own / 2, gain.relative_error
        )
        figures["sensitivity_threshold"] = _product(
            math.sqrt(variance.value) / gain.value + 0.5,
            "e-",
            variance.relative_error / 2,
            gain.relative_error,
        )
    if limited:
        for key, bound in figures.items():
            if bound is not None and key != "black_level":
                figures[key] = bound.model_copy(update={"low": 0.0})
    if gain is not None and current is not None and current.value >= 0:
        error = math.hypot(current.error, current.value * gain.relative_error)
        figures["dark_current"] = measured(current.value / gain.value, "e-/s", error / gain.value)
    return figures, limited


def _saturation_figures(sweep: Sweep, gain: Estimate, threshold: Quantity | None) -> Figures:
    response, top = sweep.responsivity(), sweep.top
    signal = sweep.signal if response is None else response.value * sweep.dose
    capacity = float(signal[top]) / gain.value
    if capacity <= 0:
        return {}
    spread = math.exp(Z95 * math.hypot(gain.relative_error, response.relative_error if response else 0))
    # The variance peaks somewhere before the next step, and no later than where the signal stops rising.
    reach = min(signal[min(top + 1, len(signal) - 1)] / signal[top], sweep.signal.max() / sweep.signal[top])
    low, high = capacity / spread, capacity * spread * max(float(reach), 1.0)
    figures: Figures = {
        "saturation_capacity": Quantity(value=capacity, low=low, high=high, unit="e-"),
        "snr_max": Quantity(value=math.sqrt(capacity), low=math.sqrt(low), high=math.sqrt(high)),
    }
    if threshold is not None and threshold.high is not None:
        figures["dynamic_range"] = Quantity(
            value=20 * math.log10(capacity / threshold.value),
            low=20 * math.log10(low / threshold.high),
            high=20 * math.log10(high / least) if (least := threshold.low or 0) > 0 else None,
            unit="dB",
        )
    return figures


def _pattern_variance(stack: Moments, filtered: bool, lit: bool) -> Estimate | None:
    """The spatial variance of the mean image, less the temporal noise that is left in it."""
    spatial = stack.spatial
    total = None if spatial is None else spatial.filtered_variance if filtered else spatial.variance
    if spatial is None or total is None:
        return None
    own = total - stack.variance / stack.frames
    # The standard counts a change of the whole frame as temporal noise, though it leaves no pattern.
    common = stack.mean_variance / stack.frames
    if not (filtered or (lit and common > FLICKER_SHARE * own)):
        own -= common
    pixels = spatial.filtered_pixels if filtered else stack.pixels
    return Estimate(own, math.hypot(total * math.sqrt(2 / pixels), stack.variance_error / stack.frames))


def _pattern_figures(stacks: Stacks, gain: Estimate | None) -> Figures:
    figures: Figures = {}
    if stacks.dark is None:
        return figures
    for suffix, filtered in (("", False), ("_filtered", True)):
        if (dark := _pattern_variance(stacks.dark, filtered, lit=False)) is None:
            continue
        if gain is not None:
            error = math.hypot(dark.error, 2 * dark.value * gain.relative_error)
            figures[f"dsnu{suffix}"] = deviation(dark.value / gain.value**2, "e-", error / gain.value**2)
        if stacks.lit is not None and (lit := _pattern_variance(stacks.lit, filtered, lit=True)):
            per_cent = (100 / (stacks.lit.mean - stacks.dark.mean)) ** 2
            figures[f"prnu{suffix}"] = deviation(
                (lit.value - dark.value) * per_cent, "%", math.hypot(lit.error, dark.error) * per_cent
            )
    return figures


def channel_figures(sweep: Sweep, stacks: Stacks, step_dn: float) -> EmvaChannel:
    gain, response, linearity = sweep.gain(), sweep.responsivity(), sweep.linearity_errors()
    figures, limited = _dark_figures(sweep, gain, step_dn)
    figures |= _pattern_figures(stacks, gain)
    if gain is not None:
        figures["system_gain"] = measured(gain.value, "DN/e-", gain.error)
        if response is not None and sweep.has_photons:
            figures["quantum_efficiency"] = _product(
                100 * response.value / gain.value, "%", response.relative_error, gain.relative_error
            )
        if sweep.saturates:
            figures |= _saturation_figures(sweep, gain, figures.get("sensitivity_threshold"))
    if linearity:
        figures["linearity_error_min"] = measured(min(linearity.values()), "%")
        figures["linearity_error_max"] = measured(max(linearity.values()), "%")
    darks = sweep.darks
    return EmvaChannel(
        quantisation_limited=limited,
        fitted_points=sweep.fitted.stop,
        saturation_point=sweep.top if sweep.saturates else None,
        points=LitPoints(
            exposure_s=sweep.exposure_s.tolist(),
            photons=sweep.dose.tolist() if sweep.has_photons else None,
            level=sweep.level.tolist(),
            signal=sweep.signal.tolist(),
            variance=sweep.variance.tolist(),
            linearity_error=[linearity.get(index) for index in range(len(sweep.pairs))],
        ),
        dark_points=DarkPoints(
            exposure_s=darks.exposures_s.tolist(), level=darks.mean.tolist(), variance=darks.variance.tolist()
        ),
    ).model_copy(update=figures)
