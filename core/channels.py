"""How a frame divides into channels: `mono`, `R Gr Gb B` or `R G B`."""

from collections.abc import Container
from typing import Literal, get_args

import numpy as np

from .errors import InputError

Cfa = Literal["RGGB", "BGGR", "GRBG", "GBRG"]
BAYER_CHANNELS = ("R", "Gr", "Gb", "B")
RGB_CHANNELS = ("R", "G", "B")


def checked_cfa(name: str) -> Cfa:
    for pattern in get_args(Cfa):
        if pattern == name.strip().upper():
            return pattern
    raise InputError(f"'{name}' is not a Bayer pattern; choose from {', '.join(get_args(Cfa))}.")


def bayer_sites(cfa: str) -> dict[str, tuple[int, int]]:
    """The row and column of each channel in the 2x2 cell. Gr shares its rows with R."""
    row, column = divmod(cfa.index("R"), 2)
    return {"R": (row, column), "Gr": (row, 1 - column), "Gb": (1 - row, column), "B": (1 - row, 1 - column)}


def shifted_cfa(cfa: str, x: int, y: int) -> Cfa:
    """The pattern of a crop that starts at column x, row y."""
    return checked_cfa(
        "".join(cfa[2 * ((y + row) % 2) + (x + column) % 2] for row in (0, 1) for column in (0, 1))
    )


def brightness_channel(names: Container[str]) -> str:
    """The channel that stands for a whole frame: the only one, or green."""
    return next(name for name in ("mono", "G", "Gr") if name in names)


def split_channels(frame: np.ndarray, cfa: str | None = None) -> dict[str, np.ndarray]:
    """Views of the planes of one (H, W) or (H, W, 3) frame. Writing to them changes the frame."""
    if frame.ndim == 3:
        return {name: frame[..., index] for index, name in enumerate(RGB_CHANNELS)}
    if cfa is None:
        return {"mono": frame}
    return {name: frame[row::2, column::2] for name, (row, column) in bayer_sites(cfa).items()}
