"""A plane cut into blocks, and each block's variance in three bands from coarse to fine.

The basis is the orthonormal polynomials, in which a smooth scene dies away within the first few orders.
White noise has the same variance in every coefficient, and the bands are independent: blocks can be chosen
by one band without biasing another.
"""

import math
from dataclasses import dataclass

import numpy as np

SIZE = 8
_BASIS = np.linalg.qr(np.vander(np.linspace(-1, 1, SIZE), increasing=True))[0]
_DOWN, _ACROSS = (order.ravel() for order in np.indices((SIZE, SIZE)))
# What a whole row or column shares is not white, so coefficients of order 0 in either direction are in no band.
_ORDER = np.where((_DOWN > 0) & (_ACROSS > 0), _DOWN + _ACROSS, 0)
_BANDS = np.stack([(low <= _ORDER) & (high >= _ORDER) for low, high in ((4, 6), (7, 8), (9, 14))], axis=1)
COARSE, MIDDLE, FINE = range(3)
DOF = _BANDS.sum(axis=0)
_TRANSFORM = np.kron(_BASIS, _BASIS)
# The finer bands draw most on a block's middle, so its level must too: a plain mean reads a thin line as noise.
_WEIGHTS = np.mean(_TRANSFORM[:, _BANDS[:, MIDDLE] | _BANDS[:, FINE]] ** 2, axis=1)


@dataclass(frozen=True)
class Blocks:
    """Arrays with an entry for each block, as the blocks lie. A block with a masked pixel is NaN."""

    level: np.ndarray
    tilt: np.ndarray
    """How far the block's best plane rises from its middle to its highest corner, in DN."""
    variance: np.ndarray
    """The last axis is the band."""

    @classmethod
    def of(cls, plane: np.ndarray) -> "Blocks":
        rows, columns = (length // SIZE for length in plane.shape)
        level, tilt, variance = (
            np.empty((rows, columns)),
            np.empty((rows, columns)),
            np.empty((rows, columns, 3)),
        )
        for row in range(rows):
            strip = plane[row * SIZE : (row + 1) * SIZE, : columns * SIZE].astype(float)
            pixels = strip.reshape(SIZE, columns, SIZE).swapaxes(0, 1).reshape(columns, SIZE**2)
            pixels[~np.isfinite(pixels)] = np.nan
            level[row] = pixels @ _WEIGHTS
            coefficients = (pixels - pixels[:, :1]) @ _TRANSFORM
            tilt[row] = np.abs(coefficients[:, [1, SIZE]]).sum(axis=1) * abs(_TRANSFORM[0, 1])
            variance[row] = coefficients**2 @ _BANDS / DOF
        return cls(level, tilt, variance)

    @property
    def coarseness(self) -> tuple[float, float]:
        """How much the coarse band exceeds the fine one in the usual block, as a share, with its error."""
        live = self.variance[np.all(self.variance > 0, axis=-1)]
        if len(live) == 0:
            return 0.0, math.inf
        # The medians of the two chi-squares differ a little (Wilson and Hilferty).
        usual = ((1 - 2 / (9 * DOF[COARSE])) / (1 - 2 / (9 * DOF[FINE]))) ** 3
        error = math.sqrt(math.pi / 2 * (2 / DOF[COARSE] + 2 / DOF[FINE]) / len(live))
        return float(np.median(live[:, COARSE] / live[:, FINE]) / usual - 1), error

    def over(self, *bands: int) -> np.ndarray:
        """The variance over several bands together."""
        return np.average(self.variance[..., bands], axis=-1, weights=DOF[list(bands)])
