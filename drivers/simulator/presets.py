"""Named sensors."""

from typing import Any

from ...core.errors import InputError
from ...core.options import parse_options, suggest
from .sensor import QUANTISATION_DN2, SensorModel


def _phone_sensor(width: int, height: int, q: float, p: float) -> SensorModel:
    """A 10-bit sensor whose total noise is sigma = q * sqrt(y - p) (Foi et al., eq. 9).

    The paper gives no read noise. Half a DN dithers the converter, so that quantisation adds its 1/12;
    the black level then follows from where the line must cross zero.
    """
    full_scale, noise_dn = 1024, 0.5
    slope = q**2 * full_scale
    return SensorModel(
        width=width,
        height=height,
        bits=10,
        layout="GRBG",
        gain_dn_per_e=slope,
        black_level_dn=p * full_scale + (noise_dn**2 + QUANTISATION_DN2) / slope,
        read_noise_e=noise_dn / slope,
        converter_noise_dn=0,
    )


PRESETS = {
    "mono": SensorModel(),
    "bayer": SensorModel(layout="RGGB"),
    "webcam": SensorModel(
        width=320,
        height=240,
        bits=8,
        layout="rgb",
        gain_dn_per_e=0.04,
        black_level_dn=16,
        converter_noise_dn=0,
        tone_curve=True,
    ),
    "U": _phone_sensor(660, 492, q=0.0060, p=0.050),
    "V": _phone_sensor(1296, 1040, q=0.0092, p=0.021),
}


def preset(name: str, **changes: Any) -> SensorModel:
    """A named sensor, with any of its parameters changed."""
    model = next((model for key, model in PRESETS.items() if key.lower() == name.lower()), None)
    if model is None:
        raise InputError(f"unknown preset '{name}'; {suggest(name, PRESETS)}")
    return parse_options(SensorModel, model.model_dump() | changes, "sensor")
