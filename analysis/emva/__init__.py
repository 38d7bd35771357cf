"""Photon transfer by the linear model of EMVA 1288."""

from . import sensor as symptoms  # noqa: F401  (its path in the first release)
from .frames import FrameSet
from .method import photon_transfer
from .result import EmvaChannel, EmvaResult

__all__ = ["EmvaChannel", "EmvaResult", "FrameSet", "photon_transfer"]
