"""Each pixel's own offset, variance, gain and defects, with their uncertainty."""

from .method import pixel_maps
from .result import Defect, MapsResult, PixelMaps

__all__ = ["Defect", "MapsResult", "PixelMaps", "pixel_maps"]
