"""How far the pixels of a map truly differ, apart from the map's own noise."""

import math
from typing import NamedTuple

import numpy as np

from ...core.quantity import BEYOND_CHANCE

# A stated error is itself only about this good, as it rests on the noise being normal and the gain the usual one.
ERROR_DOUBT = 0.02
# Errors grow with the values themselves, so pixels count alike up to this many times the median squared error.
EQUALLY_SURE = 2


class Spread(NamedTuple):
    mean: float
    mean_error: float
    variance: float
    """Between the pixels' true values. It may come out negative."""
    variance_error: float

    @property
    def is_seen(self) -> bool:
        return self.variance > BEYOND_CHANCE * self.variance_error


def spread_of(values: np.ndarray, errors: np.ndarray) -> Spread | None:
    """None without two pixels that have an error. Those far less sure than the median pixel count for less."""
    known = np.isfinite(values) & np.isfinite(errors)
    if np.count_nonzero(known) < 2:
        return None
    values, noise = values[known].astype(float), errors[known].astype(float) ** 2
    usual = float(np.median(noise))
    weight = 1 / np.maximum(noise / (EQUALLY_SURE * usual), 1) if usual > 0 else np.ones(noise.size)
    mean = float(np.average(values, weights=weight))
    mean_error = math.sqrt(np.sum(weight**2 * noise)) / float(weight.sum())
    excess = (values - mean) ** 2 - noise
    variance = float(np.average(excess, weights=weight**2))
    # Few pixels may agree by chance, so their scatter counts for no less than normal values would have.
    seen, normal = (
        np.sum(weight**4 * s) for s in ((excess - variance) ** 2, 2 * (noise + max(variance, 0)) ** 2)
    )
    scatter = math.sqrt(max(seen, normal)) / float(np.sum(weight**2))
    return Spread(mean, mean_error, variance, math.hypot(scatter, ERROR_DOUBT * usual))
