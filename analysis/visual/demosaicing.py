"""Two linear demosaicers: bilinear, and that of Malvar, He and Cutler (2004)."""

from typing import Literal

import numpy as np

from ...core.channels import bayer_sites, checked_cfa
from ...core.errors import InputError
from ...core.options import suggest

Demosaicer = Literal["bilinear", "malvar"]
REACH = 2


def _mirrored(quarter: list[list[float]]) -> np.ndarray:
    """A 5x5 kernel from its top-left 3x3, in eighths."""
    return np.pad(np.array(quarter) / 8, (0, REACH), mode="reflect")


_OWN = _mirrored([[0, 0, 0], [0, 0, 0], [0, 0, 8]])
# Green at red or blue; red or blue from the neighbours in the row; red at blue or blue at red.
_KERNELS = {
    "bilinear": (
        _mirrored([[0, 0, 0], [0, 0, 2], [0, 2, 0]]),
        _mirrored([[0, 0, 0], [0, 0, 0], [0, 4, 0]]),
        _mirrored([[0, 0, 0], [0, 2, 0], [0, 0, 0]]),
    ),
    "malvar": (
        _mirrored([[0, 0, -1], [0, 0, 2], [-1, 2, 4]]),
        _mirrored([[0, 0, 0.5], [0, -1, 0], [-1, 4, 5]]),
        _mirrored([[0, 0, -1.5], [0, 2, 0], [-1.5, 0, 6]]),
    ),
}


def site_kernels(method: str) -> dict[str, np.ndarray]:
    """For each Bayer site, the (3, 5, 5) kernels that give its R, G and B."""
    if method not in _KERNELS:
        raise InputError(f"'{method}' is not a demosaicer; {suggest(method, _KERNELS)}")
    green, in_row, diagonal = _KERNELS[method]
    return {
        "R": np.stack([_OWN, green, diagonal]),
        "Gr": np.stack([in_row, _OWN, in_row.T]),
        "Gb": np.stack([in_row.T, _OWN, in_row]),
        "B": np.stack([diagonal, green, _OWN]),
    }


def demosaic(
    mosaic: np.ndarray,
    cfa: str,
    method: Demosaicer = "malvar",
    border: Literal["reflect", "wrap"] = "reflect",
) -> np.ndarray:
    """Interpolate the two colours that each pixel of a Bayer mosaic lacks.

    Parameters
    ----------
    mosaic
        An (H, W) frame.
    cfa
        Its Bayer pattern.
    method
        "malvar" (Malvar, He and Cutler, 2004) or "bilinear".
    border
        How the frame continues. Either keeps the Bayer order; "wrap" needs even sides.

    Returns
    -------
    numpy.ndarray
        (H, W, 3) floats in the mosaic's units.

    Examples
    --------
    >>> demosaic(np.tile([[1, 2], [2, 3]], (3, 3)), "RGGB")[2, 2].tolist()
    [1.0, 2.0, 3.0]
    """
    if mosaic.ndim != 2 or min(mosaic.shape) <= REACH:
        raise InputError(f"A mosaic must have the shape (H, W) and be at least 3x3, not {mosaic.shape}.")
    padded = np.pad(mosaic.astype(float), REACH, mode=border)
    height, width = mosaic.shape
    rgb = np.zeros((height, width, 3))
    kernels = site_kernels(method)
    for site, (row, column) in bayer_sites(checked_cfa(cfa)).items():
        for (colour, y, x), weight in np.ndenumerate(kernels[site]):
            if weight:
                taps = padded[row + y : height + y : 2, column + x : width + x : 2]
                rgb[row::2, column::2, colour] += weight * taps
    return rgb


def variance_shares(alpha: np.ndarray, method: Demosaicer) -> dict[str, float]:
    """How much of each plane's variance reaches the sum `alpha . RGB`, averaged over the four sites.

    These are the terms of Mornet et al. (2011), eq. 6 and 7. They are taken from the kernels, because
    eq. 7 has misprints.
    """
    sites = bayer_sites("RGGB")
    shares = dict.fromkeys(sites, 0.0)
    for site, kernels in site_kernels(method).items():
        squares = np.tensordot(alpha, kernels, 1) ** 2
        for plane, (row, column) in sites.items():
            shares[plane] += (
                squares[(row - sites[site][0]) % 2 :: 2, (column - sites[site][1]) % 2 :: 2].sum() / 4
            )
    return shares
