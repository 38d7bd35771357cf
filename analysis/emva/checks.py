"""Whether the frames of a photon-transfer measurement can be trusted."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.result import Severity
from .figures import Stacks
from .result import EmvaChannel
from .sweep import Sweep
from .symptoms import Symptoms

# An effect must exceed this many standard errors, so that clean data pass in every channel and check.
SIGNIFICANT = 4.5


class Note(NamedTuple):
    """A finding for one channel. Of the notes on one topic, the largest is reported."""

    code: str
    severity: Severity
    message: str
    size: float = 0.0
    topic: str = ""


def _graded(size: float, error_above: float) -> Severity:
    return "error" if size > error_above else "warning"


def _bright(sweep: Sweep) -> np.ndarray:
    """The fitted points that have enough signal for ratios to it."""
    signal = sweep.signal[sweep.fitted]
    return np.flatnonzero(signal >= 0.2 * signal.max())


def _share_of_variance(sweep: Sweep, symptom: Callable[[Symptoms], float], terms: int) -> float:
    """A covariance as a share of the photon noise, weighted as the gain is, or 0 if it may be chance."""
    darks, part = sweep.darks, sweep.fitted
    in_dark = darks.at(sweep.exposure_s[part], darks.averaged([symptom(p.symptoms) for p in darks.pairs]))
    excess = np.array([symptom(pair.symptoms) for pair in sweep.pairs[part]]) - in_dark
    weights = sweep.signal[part] / (sweep.signal[part] @ sweep.variance[part])
    dark_variance = sweep.total_variance[part] - sweep.variance[part]
    # One dark pair may serve every step, so its error does not average out.
    spread = math.hypot(np.linalg.norm(weights * sweep.total_variance[part]), weights @ dark_variance)
    share = float(weights @ excess)
    return (
        share
        if abs(share) > SIGNIFICANT * spread * math.sqrt(terms / sweep.pairs[0].symptoms.pixels)
        else 0.0
    )


def _flicker(sweep: Sweep, stacks: Stacks) -> Iterator[Note]:
    in_dark = float(np.median([pair.mean_variance for pair in sweep.darks.pairs]))
    sets = [(sweep.pairs[index], float(sweep.signal[index])) for index in _bright(sweep)]
    if stacks.lit is not None and stacks.dark is not None:
        sets.append((stacks.lit, stacks.lit.mean - stacks.dark.mean))
    excess = [(s.mean_variance - 3 * max(s.variance / s.pixels, in_dark)) / signal**2 for s, signal in sets]
    size = math.sqrt(max(np.average(excess, weights=[s.frames - 1 for s, _ in sets]), 0))
    if size > 0.001:
        yield Note(
            "flicker",
            "info" if size < 0.005 else _graded(size, 0.1),
            f"The level changes by {size:.2%} from frame to frame. Each frame's own mean is subtracted, "
            "which protects the gain, but the linearity error and the quantum efficiency still depend on "
            "a steady light. For better figures, drive the LEDs with a constant current and let them warm up.",
            size,
        )
    if (share := _share_of_variance(sweep, lambda s: s.row_covariance, 1)) > 0.02:
        yield Note(
            "flicker",
            _graded(share, 0.15),
            f"Whole rows brighten and darken together, which makes up {share:.0%} of the gain. A rolling "
            "shutter does this under flickering light; use a steady light without PWM dimming.",
            share,
            "banding",
        )


def _correlation(sweep: Sweep, stacks: Stacks) -> Iterator[Note]:
    shift = _share_of_variance(sweep, lambda s: s.shift_variance, 0)
    near = _share_of_variance(sweep, lambda s: s.neighbour_covariance, 16)
    tails = float(np.median([sweep.pairs[index].symptoms.kurtosis for index in _bright(sweep)]))
    chance = 60 / sweep.pairs[0].symptoms.pixels
    if shift > 0.02 + chance or (near > 0.05 and tails > 5):
        size = min(max(shift, near / 8), 1.0)
        yield Note(
            "motion",
            _graded(size, 0.15),
            f"The picture moves between the frames of a pair, which makes up at least {size:.0%} of the gain. "
            "Fix the camera in place, and light the sensor evenly through a diffuser.",
            size,
        )
    elif abs(near) > 0.04:
        yield Note(
            "correlated-noise",
            _graded(abs(near), 0.5),
            f"Neighbouring pixels share their noise (correlations sum to {near:.2f}), so the gain is too "
            f"{'low' if near > 0 else 'high'} by about {abs(near) / (1 + abs(near)):.0%} and the figures in "
            "electrons are off with it. Record raw frames, without denoising, sharpening or compression.",
            abs(near),
        )


def _memory(stacks: Stacks) -> Iterator[Note]:
    if (stack := stacks.lit) is None or stack.frames < 3:
        return
    chance = SIGNIFICANT * math.sqrt(2 / (stack.symptoms.pixels * (stack.frames - 2)))
    if (size := stack.frame_correlation) > max(0.015, chance):
        yield Note(
            "correlated-noise",
            _graded(size, 0.15),
            f"Each frame shares {size:.0%} of its noise with the next, so the gain is too low by twice that or "
            "more. Switch off temporal denoising and frame averaging.",
            size,
            "temporal",
        )


def _nonlinearity(sweep: Sweep) -> Iterator[Note]:
    cure = "Switch off gamma and other tone curves, and let the light settle."
    if (worst := max(map(abs, sweep.linearity_errors().values()), default=0.0)) > 1.5:
        yield Note(
            "nonlinear",
            _graded(worst, 10),
            f"The response departs from a straight line by up to {worst:.1f}%, and the gain may be off by "
            f"several times that. {cure}",
            worst,
        )
    elif (bend := sweep.bend()) and abs(bend.value) > max(0.04, SIGNIFICANT * bend.error):
        yield Note(
            "nonlinear",
            "warning",
            f"The response is slightly curved, which puts the gain {bend.value:+.0%} off its value at low "
            f"light, unless the light drifted during the sweep. {cure}",
            abs(bend.value),
        )
    middle = sweep.fitted.stop // 2
    lower, upper = sweep.gain(slice(0, middle)), sweep.gain(slice(middle, sweep.fitted.stop))
    if lower is not None and upper is not None:
        change = upper.value / lower.value - 1
        counted = float(np.linalg.norm(sweep.variance_error[:middle]) / abs(sweep.variance[:middle].sum()))
        if abs(change) > max(0.06, SIGNIFICANT * math.sqrt(2) * counted, 3 * lower.relative_error):
            yield Note(
                "nonlinear",
                _graded(abs(change), 0.25),
                f"The variance is not in proportion to the signal: the gain differs by {change:+.0%} between "
                f"the lower and the upper half of the fitted range. {cure}",
                abs(change),
                "variance",
            )


def _field(sweep: Sweep, is_mono: bool) -> Iterator[Note]:
    index = _bright(sweep)[-1]
    lit, signal = sweep.pairs[index].symptoms, sweep.signal[index]
    dark = min(sweep.darks.pairs, key=lambda pair: abs(pair.exposure_s - sweep.exposure_s[index])).symptoms
    size = float(np.ptp(lit.tiles - dark.tiles) / signal)
    if size > 0.05 + 7 * lit.tile_error / signal:
        yield Note(
            "uneven-field",
            _graded(size, 0.5),
            f"The signal varies by {size:.0%} across the field, where the standard allows the light 3%. That "
            "raises `prnu` and lowers the saturation capacity. Use `prnu_filtered`, take off the lens, or "
            "choose an even part with --roi.",
            size,
        )
    size = float(np.ptp(lit.site_means - dark.site_means) / signal)
    if is_mono and size > 0.05 + 7 * lit.tile_error / signal:
        yield Note(
            "undeclared-mosaic",
            "warning",
            f"The four pixels of each 2x2 cell differ by {size:.0%}, as in a Bayer mosaic. Every figure mixes "
            "the colours until you give the pattern with --cfa.",
            size,
        )


def _dark(sweep: Sweep) -> Iterator[Note]:
    darks = sweep.darks
    if (share := float(np.mean([pair.symptoms.zero_share for pair in darks.pairs]))) > 0.01:
        yield Note(
            "clipping",
            _graded(share, 0.5),
            f"{share:.0%} of the dark pixels are at zero, so the dark noise and DSNU are too low and the "
            "dynamic range too high. Raise the camera's black level.",
            share,
        )
    rise, _ = darks.trend(darks.mean, darks.mean_error)
    if rise is not None and rise.value > SIGNIFICANT * rise.error and sweep.signal[sweep.top] > 0:
        share = float(rise.value * sweep.exposure_s[sweep.top] / sweep.signal[sweep.top])
        if share > 0.01:
            yield Note(
                "ambient-light",
                "warning",
                f"The dark frames collect {share:.1%} as much as the lit ones. This is subtracted, but it "
                "counts as dark current and lowers the saturation capacity. Shut out stray light, or use "
                "more light and shorter exposures.",
                share,
            )


def check_channel(sweep: Sweep, stacks: Stacks, figures: EmvaChannel, is_mono: bool) -> Iterator[Note]:
    yield from _dark(sweep)
    if figures.system_gain is not None:
        yield from _flicker(sweep, stacks)
        yield from _correlation(sweep, stacks)
        yield from _memory(stacks)
        yield from _nonlinearity(sweep)
        yield from _field(sweep, is_mono)
