"""What a camera does to its signal before it hands it over."""

import numpy as np

from ...core.channels import bayer_sites, split_channels
from .faults import Faults

_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
_BILINEAR = np.outer([1, 2, 1], [1, 2, 1])


def filter_in_place(signal: np.ndarray, cfa: str | None, faults: Faults) -> None:
    """Apply the faults that mix neighbouring pixels."""
    if not (faults.smoothing or faults.defect_correction or faults.star_eater or faults.demosaicing):
        return
    from scipy import ndimage

    for name, plane in split_channels(signal, cfa).items():
        if faults.defect_correction or faults.star_eater:
            highest = ndimage.maximum_filter(plane, footprint=_NEIGHBOURS, mode="mirror")
            lowest = ndimage.minimum_filter(plane, footprint=_NEIGHBOURS, mode="mirror")
            plane[:] = plane.clip(lowest if faults.defect_correction else None, highest)
        if faults.demosaicing:
            sensed = np.zeros_like(plane)
            for site, (row, column) in bayer_sites("RGGB").items():
                sensed[row::2, column::2] = site[0] == name
            total, weight = (ndimage.convolve(a, _BILINEAR, mode="mirror") for a in (plane * sensed, sensed))
            plane[:] = np.where(sensed, plane, total / weight)
        if faults.smoothing:
            plane += faults.smoothing * (ndimage.uniform_filter(plane, 3) - plane)
