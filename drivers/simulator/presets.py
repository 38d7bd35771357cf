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
    "dslr": SensorModel(
        bits=14,
        layout="RGGB",
        gain_dn_per_e=1.2,
        black_level_dn=512,
        read_noise_e=2.6,
        converter_noise_dn=1,
        row_noise_e=0.8,
        frame_noise_dn=0.5,
        read_noise_spread=0.2,
        coupling=0.005,
        dark_current_e_per_s=0.5,
        offset_pattern_e=0.5,
        column_pattern_e=0.3,
        row_pattern_e=0.1,
    ),
    "scmos": SensorModel(
        bits=16,
        gain_dn_per_e=2.2,
        black_level_dn=100,
        read_noise_e=1.1,
        row_noise_e=0.3,
        read_noise_spread=0.45,
        telegraph_share=0.02,
        quantum_efficiency=0.8,
        dark_current_e_per_s=0.5,
        offset_pattern_e=0.4,
        column_pattern_e=0.3,
        row_pattern_e=0,
        gain_pattern=0.005,
    ),
    "ccd": SensorModel(
        bits=16,
        gain_dn_per_e=0.9,
        black_level_dn=1000,
        read_noise_e=8,
        frame_noise_dn=1,
        full_well_e=60_000,
        brighter_fatter_per_e=2e-6,
        tap_gains=((0.98, 1.01), (1.02, 0.99)),
        tap_offsets_dn=((-6, 2), (6, -2)),
        dark_current_e_per_s=2,
        glow_e_per_s=5,
        offset_pattern_e=0.5,
        column_pattern_e=0.5,
        row_pattern_e=0,
    ),
    # Electrons are counted before the multiplication, which is part of the gain.
    "emccd": SensorModel(
        bits=16,
        gain_dn_per_e=12,
        black_level_dn=500,
        read_noise_e=0.6,
        excess_noise=2,
        quantum_efficiency=0.9,
        dark_current_e_per_s=0.01,
        offset_pattern_e=0.05,
        column_pattern_e=0.05,
        row_pattern_e=0,
        hot_pixel_share=0,
    ),
    "U": _phone_sensor(660, 492, q=0.0060, p=0.050),
    "V": _phone_sensor(1296, 1040, q=0.0092, p=0.021),
}


def preset(name: str, **changes: Any) -> SensorModel:
    """A named sensor, with any of its parameters changed.

    Parameters
    ----------
    name
        A key of `PRESETS`, in any case.
    **changes
        Fields of `SensorModel`, each in the unit that its name ends with.

    Returns
    -------
    SensorModel

    Examples
    --------
    >>> model = preset("emccd", gain_dn_per_e=10)
    >>> model.system_gain(), model.slope_dn()
    (10.0, 20.0)
    """
    model = next((model for key, model in PRESETS.items() if key.lower() == name.lower()), None)
    if model is None:
        raise InputError(f"unknown preset '{name}'; {suggest(name, PRESETS)}")
    return parse_options(SensorModel, model.model_dump() | changes, "sensor")
