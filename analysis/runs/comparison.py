"""Cameras, gains or methods side by side, as in the two tables of the superposition paper."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from ...core.errors import InputError
from ...core.result import Finding, Quantity, Record, Result, Verdict, deviation, measured, ranked
from ..fitting.model import NoiseModel, Profile
from ..fitting.normalised import dark_variance, scaled, white_level_dn
from .profiles import main_profile, profiles_in

# Where each third's centre lies between black and white.
THIRDS = {"low": 1 / 6, "middle": 1 / 2, "high": 5 / 6}
UNIT = "% FS"


class ComparedChannel(Record):
    """Deviations are in percent of full scale, so that bit depths compare."""

    slope: Quantity | None = None
    """The slope over the full scale, in parts per million. A million over it is the electrons in full scale."""
    read_noise: Quantity | None = None
    low: Quantity | None = None
    """The model's deviation at the centre of this third of the range, whatever the scene was."""
    middle: Quantity | None = None
    """It is also the root mean square over the whole range."""
    high: Quantity | None = None
    measured: dict[str, Quantity | None] = {}
    """The deviation of the scene's own pixels, `overall` and in each third. It depends on the scene."""
    differences: dict[str, Quantity | None] = {}
    """Of the quantities above from the reference's, in percent."""


class Compared(Record):
    method: str
    verdict: Verdict
    bits: int | None = None
    gain_db: float | None = None
    exposure_s: float | None = None
    channels: dict[str, ComparedChannel] = {}


class CompareResult(Result):
    method: Literal["compare"] = "compare"
    reference: str
    """The entry that differences are taken from."""
    entries: dict[str, Compared]


def _measured_dn(model: NoiseModel, black: float, white: float) -> dict[str, Quantity | None]:
    """Pooled from the points, so that every method has the same thirds."""
    level, sigma, pixels = (
        np.array(v, float) for v in (model.points.level, model.points.sigma, model.points.pixels)
    )
    place = np.clip(3 * (level - black) // (white - black), 0, 2)
    chosen = {"overall": pixels, **{name: pixels * (place == index) for index, name in enumerate(THIRDS)}}
    return {
        name: measured(math.sqrt(np.average(sigma**2, weights=weights)), "DN") if weights.sum() else None
        for name, weights in chosen.items()
    }


def _channel(profile: Profile, channel: str, name: str) -> ComparedChannel:
    model, white = profile.channels[channel], white_level_dn(profile, name)
    black = model.black_level.value if model.black_level else 0.0
    if profile.scale is None or black >= white:
        raise InputError(f"{name} has its black level of {black:g} DN at or above its white level.")
    percent = 100 / profile.scale.full_scale_dn
    result = ComparedChannel(
        slope=scaled(model.slope, 1e4 * percent, "ppm FS"),
        read_noise=scaled(model.read_noise, percent, UNIT),
        measured={
            key: scaled(value, percent, UNIT) for key, value in _measured_dn(model, black, white).items()
        },
    )
    if model.slope is not None and model.intercept is not None:
        _, floor_error = dark_variance(profile, channel, black)
        for third, share in THIRDS.items():
            signal = share * (white - black)
            variance = model.slope.value * (black + signal) + model.intercept.value
            error = math.hypot(signal * (model.slope.standard_error or 0), floor_error)
            setattr(result, third, scaled(deviation(variance, "DN", error), percent, UNIT))
    return result


def _difference(quantity: Quantity | None, base: Quantity | None) -> Quantity | None:
    if quantity is None or base is None or base.value <= 0:
        return None
    ratio = quantity.value / base.value
    errors = (quantity.standard_error, base.standard_error)
    error = None if None in errors else math.hypot(errors[0] or 0, ratio * (errors[1] or 0)) / base.value
    return measured(100 * (ratio - 1), "%", error and 100 * error)


def _counterpart(channel: str, reference: Compared) -> ComparedChannel | None:
    """The same colour, where the layouts differ; green stands for mono."""
    names = (channel, channel[0], f"{channel}r", "mono", "G", "Gr")
    return next((reference.channels[name] for name in names if name in reference.channels), None)


def _findings(name: str, profile: Profile) -> Iterator[Finding]:
    for finding in profile.findings:
        if finding.severity != "info":
            yield finding.model_copy(update={"message": f"{name}: {finding.message}"})
    if any(model.black_level is None for model in profile.channels.values()):
        yield Finding(
            code="no-black-level",
            severity="info",
            message=f"{name} has no black level, so its thirds are counted from 0 DN. Analyse it with --dark or "
            "--black-level to compare at equal signal.",
        )
    if profile.scale is not None and profile.scale.bits and not profile.scale.stated:
        yield Finding(
            code="bit-depth",
            severity="info",
            message=f"{name} was taken as {profile.scale.bits}-bit from its values; if that is wrong, so is its scale.",
        )


def compare(results: Mapping[str, Result]) -> CompareResult:
    """Several results are compared by their main noise models; a single one by all that it holds."""
    if not results:
        raise InputError("There is nothing to compare; give one run, or several runs or results.")
    profiles = {name: main_profile(result, name) for name, result in results.items()}
    findings: list[Finding] = []
    if len(results) == 1:
        (result,) = results.values()
        if len(profiles := profiles_in(result)) < 2:
            raise InputError(
                f"{next(iter(results))} holds one noise model; give another run or result beside it."
            )
        findings += [f for f in result.findings if f.code == "methods-disagree"]
    entries = {
        name: Compared(
            method=profile.method,
            verdict=profile.verdict,
            bits=profile.scale and profile.scale.bits,
            gain_db=profile.gain_db,
            exposure_s=profile.exposure_s,
            channels={channel: _channel(profile, channel, name) for channel in profile.channels},
        )
        for name, profile in profiles.items()
    }
    reference, *others = entries
    for name in others:
        for key, channel in entries[name].channels.items():
            if base := _counterpart(key, entries[reference]):
                channel.differences = {
                    field: _difference(getattr(channel, field), getattr(base, field))
                    for field in ("slope", "read_noise", *THIRDS)
                }
    findings += [finding for name, profile in profiles.items() for finding in _findings(name, profile)]
    return CompareResult(reference=reference, entries=entries, findings=ranked(findings))
