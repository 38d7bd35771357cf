"""The checks that only a sweep allows. Those of single bursts are the noise curve's; see sensor.py."""

import math
from collections.abc import Iterator

import numpy as np

from ...core.findings import Finding, Note, Severity, ran, skipped
from ...core.quantity import BEYOND_CHANCE, beyond_chance
from ...core.spelling import option
from .figures import Stacks
from .sweep import Sweep

# Each pair below is the size that gives a warning, and that which gives an error.
# In percent. Linear cameras stay within 1, and a bend of 1.5 moves the gain by about 10%.
LINEARITY = (1.5, 10.0)
# The share by which a bend, or a change between the halves of the range, moves the gain.
BEND, UNEQUAL_HALVES = 0.04, (0.06, 0.25)
# From the dimmest part of the field to the brightest. The standard allows the light 3%, and the sensor adds its own.
UNEVEN = (0.05, 0.5)
# The field is judged by the means of this many tiles each way, of at least this side.
TILES, TILE_SIDE = 8, 8
# Dark signal of this share of the light's takes as much of the saturation capacity.
DARK_SIGNAL = 0.01
CURVED = "Switch off gamma and other tone curves. A light that drifts during the sweep looks the same: repeat it warm."


def _graded(size: float, limits: tuple[float, float]) -> Severity:
    return "error" if abs(size) > limits[1] else "warning"


def _response(sweep: Sweep) -> Iterator[Finding]:
    """The signal against the light."""
    errors = sweep.linearity_errors()
    worst = max(map(abs, errors.values()), default=0.0)
    chance = 100 * beyond_chance(len(errors)) * sweep.level_errors / np.maximum(sweep.signal, 1e-30)
    if any(abs(error) > max(LINEARITY[0], chance[step]) for step, error in errors.items()):
        message = (
            f"The response departs from a straight line by up to {worst:.1f}%, and the gain may be off by several "
            f"times that. {CURVED}"
        )
        severity = _graded(worst, LINEARITY)
        yield Finding(code="nonlinear", kind="response", severity=severity, message=message, size=worst / 100)
        return
    if (bend := sweep.bend()) and abs(bend.value) > max(BEND, BEYOND_CHANCE * bend.error):
        message = f"The response is slightly curved, which puts the gain {bend.value:+.0%} off its value at low light."
        yield Finding(
            code="nonlinear",
            kind="response",
            severity="warning",
            message=f"{message} {CURVED}",
            size=bend.value,
        )
    if worst > LINEARITY[0]:
        step = max(errors, key=lambda step: abs(errors[step]))
        of_light = (sweep.flicker * sweep.signal[step]) ** 2 > sweep.level_errors[step] ** 2
        cause = (
            f"the light changes by {sweep.flicker:.1%} from frame to frame. Drive it with a constant current"
            if of_light
            else "the black level changes from frame to frame. Record more frames at each step"
        )
        message = f"The linearity error of {worst:.1f}% need not be the camera's: {cause}."
        code = "flicker" if of_light else "imprecise"
        yield Finding(code=code, kind="linearity", severity="warning", message=message, size=worst / 100)


def _variance(sweep: Sweep, *, straight: bool) -> Iterator[Note]:
    """The variance against the signal. `straight` says that the response is known to be linear."""
    middle = sweep.fitted.stop // 2
    lower, upper = sweep.gain(slice(0, middle)), sweep.gain(slice(middle, sweep.fitted.stop))
    if lower is None or upper is None:
        yield from [] if straight else skipped("Too few steps lie below saturation.", "nonlinear")
        return
    change = upper.value / lower.value - 1
    # The points' scatter would count a bend or a step as chance, so their own errors are used.
    halves = (slice(0, middle), slice(middle, sweep.fitted.stop))
    error = math.hypot(*(sweep.counted_error(half) for half in halves)) / lower.value
    if abs(change) > max(UNEQUAL_HALVES[0], BEYOND_CHANCE * error):
        if change < 0:
            cause = "Charge that full pixels push to their neighbours (brighter-fatter) does that, and so does denoising"
            cause += ". A dual-gain sensor shows a step in the plot instead."
        else:
            cause = "An unsteady light or picture does that, smoothly. A step in the plot is a dual-gain sensor's."
        other = "The response is straight, so it is no tone curve." if straight else "So does a tone curve."
        yield Finding(
            code="nonlinear",
            kind="variance",
            severity=_graded(change, UNEQUAL_HALVES),
            message=f"The variance is not in proportion to the signal: the gain differs by {change:+.0%} between "
            f"the lower and the upper half of the fitted range. {cause} {other}",
            size=change,
        )


def _field(sweep: Sweep, stacks: Stacks, name: str) -> Iterator[Note]:
    signal = stacks.signal_image if stacks.lit and stacks.dark else sweep.signal_image(name)
    counts = [min(TILES, max(side // TILE_SIDE, 1)) for side in signal.shape]
    sides = [side // count for side, count in zip(signal.shape, counts, strict=True)]
    tiles = signal[: counts[0] * sides[0], : counts[1] * sides[1]].reshape(
        counts[0], sides[0], counts[1], sides[1]
    )
    # An odd stride meets every site of a mosaic.
    tiles = np.ma.masked_invalid(tiles[:, :: sides[0] // 32 | 1, :, :: sides[1] // 32 | 1])
    means = tiles.mean(axis=(1, 3))
    if means.count() < 2 or not means.mean() > 0:
        yield from skipped("The frames are too small.", "uneven-field")
        return
    yield from ran("uneven-field")
    size = float((means.max() - means.min()) / means.mean())
    error = math.sqrt(np.ma.median(tiles.var(axis=(1, 3))) * means.count() / tiles.count()) / means.mean()
    if size > UNEVEN[0] + math.sqrt(2) * beyond_chance(means.count()) * error:
        yield Finding(
            code="uneven-field",
            severity=_graded(size, UNEVEN),
            message=f"The signal varies by {size:.0%} across the field, where the standard allows the light 3%. That "
            "raises `prnu` and lowers the saturation capacity. A gradient is the light's or the lens's, and a step is "
            f"that between the sensor's taps. Use `prnu_filtered`, take off the lens, or choose an even {option('roi')}.",
            size=size,
        )


def _dark_signal(sweep: Sweep) -> Iterator[Note]:
    rise, _ = sweep.darks.trend(sweep.darks.mean, sweep.darks.mean_error)
    if rise is None or sweep.signal[sweep.top] <= 0:
        yield from skipped("It needs dark pairs at three exposures.", "ambient-light")
        return
    yield from ran("ambient-light")
    share = float(rise.value * sweep.exposure_s[sweep.top] / sweep.signal[sweep.top])
    if rise.value > BEYOND_CHANCE * rise.error and share > DARK_SIGNAL:
        yield Finding(
            code="ambient-light",
            kind="dark-signal",
            severity="warning",
            message=f"The dark frames collect {share:.1%} as much as the lit ones. This is subtracted, but it lowers the "
            "saturation capacity. It is stray light if a cap removes it, and else dark current: use more light and "
            "shorter exposures.",
            size=share,
        )


def check_sweep(name: str, sweep: Sweep, stacks: Stacks, *, explained: bool) -> Iterator[Note]:
    """`explained` says that a cause is known for a variance that is out of proportion."""
    yield from _dark_signal(sweep)
    if sweep.gain() is None:
        yield from skipped("There is no gain.", "nonlinear", "uneven-field")
        return
    yield from ran("nonlinear")
    yield from (response := list(_response(sweep)))
    if not explained and all(finding.code != "nonlinear" for finding in response):
        yield from _variance(sweep, straight=bool(sweep.linearity_errors()))
    yield from _field(sweep, stacks, name)
