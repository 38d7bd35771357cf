"""A simulated sensor that has a measured camera's noise."""

import logging
import math
from typing import Any

import numpy as np

from ...analysis import InputError, Profile, Quantity, Result
from ...analysis.emva import EmvaResult
from ...analysis.fitting.normalised import dark_variance
from ...analysis.gains import GainsResult, linear_gain
from ...analysis.runs.profiles import main_profile, parts_of, require_valid
from ...core.options import parse_options
from .sensor import QUANTISATION_DN2, SensorModel

# Half a DN of noise dithers the converter, so that quantisation adds its 1/12 and no more.
DITHERED_DN2 = 0.25 + QUANTISATION_DN2
log = logging.getLogger(__name__)


def _mean(result: Result | None, key: str) -> float | None:
    """A quantity averaged over the channels that have it."""
    quantities = [getattr(channel, key) for channel in getattr(result, "channels", {}).values()]
    values = [quantity.value for quantity in quantities if isinstance(quantity, Quantity)]
    return float(np.mean(values)) if values else None


def _part(result: Result, method: str) -> Result | None:
    return next((p for p in parts_of(result).values() if p.method == method and p.verdict != "invalid"), None)


def _patterns(result: Result, slope_dn: float) -> dict[str, float]:
    """From patches, which tell rows and columns apart, or else from photon transfer. Zero if not measured."""
    patches, emva = _part(result, "patches"), _part(result, "emva")
    found = {
        f"{kind}_pattern_e": (_mean(patches, f"{kind}_pattern") or 0.0) / slope_dn
        for kind in ("offset", "row", "column")
    }
    if not any(found.values()):
        found["offset_pattern_e"] = _mean(emva, "dsnu") or 0.0
    percent = _mean(emva, "prnu_filtered") or _mean(patches, "gain_pattern") or _mean(emva, "prnu") or 0.0
    return found | {"gain_pattern": percent / 100, "hot_pixel_share": 0.0, "dark_current_pattern": 0.0}


def _from_photon_transfer(emva: Result | None) -> dict[str, float]:
    if not isinstance(emva, EmvaResult):
        return {}
    channels, found = emva.channels.values(), {}
    if currents := [
        c.dark_current.value for c in channels if c.dark_current and (c.dark_current.low or 0) > 0
    ]:
        found["dark_current_e_per_s"] = float(np.mean(currents))
    if efficiencies := [c.quantum_efficiency.value for c in channels if c.quantum_efficiency]:
        found["quantum_efficiency"] = min(max(efficiencies) / 100, 1.0)
    return found


def _ceiling_dn(emva: Result | None, white_dn: float) -> float:
    """The level at which the signal stops rising, which a full well can put below the white level."""
    channels = emva.channels.values() if isinstance(emva, EmvaResult) else ()
    tops = [max(channel.points.level) for channel in channels if channel.saturation_point is not None]
    return min(max(tops, default=white_dn), white_dn)


def _share_after_amplifier(gains: Result | None, gain_db: float | None) -> float:
    """The share of the dark variance that does not grow with the gain."""
    if not isinstance(gains, GainsResult):
        return 0.0
    after, before = (
        max(_mean(gains, key) or 0.0, 0.0) for key in ("offset_constant", "offset_per_gain_squared")
    )
    return after / (after + before * linear_gain(gain_db or 0.0) ** 2) if after else 0.0


def _black_and_variance(
    profile: Profile, slope: float, intercept: float, to_dn: float
) -> tuple[float, float]:
    """In the profile's units. Without a black level, the lowest one that the line allows stands in."""
    if (black := _mean(profile, "black_level")) is not None:
        return black, float(np.mean([dark_variance(profile, name, black)[0] for name in profile.channels]))
    black = max((DITHERED_DN2 / to_dn**2 - intercept) / slope, 0.0)
    log.warning("The profile has no black level, so %.4g DN is assumed. Measure it with a dark burst.", black)
    return black, slope * black + intercept


def sensor_from_profile(result: Result) -> SensorModel:
    """A sensor whose frames at 0 dB have the measured noise, in DN as stored. Data from 0 to 1 become 16-bit.

    What the result did not measure, such as patterns or dark current, is zero.
    """
    profile = main_profile(result, "The profile")
    slopes, intercepts = np.array([profile.line(channel) for channel in profile.channels]).T
    require_valid(profile, "The profile", "A simulator needs a valid one.")
    slope, scale = float(slopes.mean()), profile.scale
    if scale is None or slopes.min() <= 0:
        raise InputError(
            "The profile needs a bit depth and a positive slope to be simulated; measure it again."
        )
    if np.ptp(slopes) > 0.1 * slope:
        log.warning(
            "The slopes of the channels differ by %.0f%%; their mean is simulated.",
            100 * np.ptp(slopes) / slope,
        )
    bits = 16 if scale.bits is None else max(round(math.log2(scale.full_scale_dn)), 8)
    to_dn = 2**16 - 1 if scale.bits is None else 1
    black, variance = _black_and_variance(profile, slope, float(intercepts.mean()), to_dn)
    emva = _part(result, "emva")
    values: dict[str, Any] = (
        {"dark_current_e_per_s": 0.0} | _patterns(result, slope) | _from_photon_transfer(emva)
    )
    # The dark burst already held the dark current of its exposure, which the simulator adds again.
    dark_dn = slope * values["dark_current_e_per_s"] * (profile.exposure_s or 0.0)
    black, variance = max(black - dark_dn, 0.0), variance - slope * dark_dn
    if (ceiling := _ceiling_dn(emva, scale.white_level_dn)) * to_dn < 0.98 * 2**bits:
        values["full_well_e"] = (ceiling - black) / slope
    analogue = max(variance * to_dn**2 - QUANTISATION_DN2, 0.0)
    after = _share_after_amplifier(_part(result, "gains"), profile.gain_db) * variance * to_dn**2
    after = min(max(after - QUANTISATION_DN2, 0.0), analogue)
    values |= {
        "bits": bits,
        "layout": profile.cfa or ("mono" if "mono" in profile.channels else "rgb"),
        "gain_dn_per_e": slope * to_dn,
        "black_level_dn": black * to_dn,
        "read_noise_e": math.sqrt(analogue - after) / (slope * to_dn),
        "converter_noise_dn": math.sqrt(after),
    }
    if profile.width and profile.height:
        values |= {"width": max(profile.width, 8), "height": max(profile.height, 8)}
    return parse_options(SensorModel, values, "The simulator cannot imitate this profile")
