"""A noise model's figures in electrons."""

import math

from ...core.quantity import Quantity, measured
from ..fitting.model import NoiseModel
from ..pixels.scale import Scale


def _share(quantity: Quantity) -> float:
    return (quantity.standard_error or 0.0) / quantity.value


def add_electrons(model: NoiseModel, scale: Scale) -> None:
    """Fill in what follows from the model's system gain, black level and read noise."""
    if (gain := model.system_gain) is None:
        return
    model.conversion_factor = measured(1 / gain.value, "e-/DN", _share(gain) / gain.value)
    if noise := model.read_noise:
        noise_e = noise.value / gain.value
        model.read_noise_e = measured(noise_e, "e-", noise_e * math.hypot(_share(noise), _share(gain)))
    if model.black_level and (span_dn := scale.white_level_dn - model.black_level.value) > 0:
        model.capacity_e = measured(span_dn / gain.value, "e-", span_dn / gain.value * _share(gain))
        model.capacity_limit = "converter"
        if noise:
            decibels = 20 / math.log(10)
            model.dynamic_range = measured(
                decibels * math.log(span_dn / noise.value), "dB", decibels * _share(noise)
            )
