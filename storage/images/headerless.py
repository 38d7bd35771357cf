"""Headerless raw frames, whose layout the user gives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.options import suggest
from .file import ImageFile, check_size, frame_dtype, plain_frames

SAMPLES = {
    "uint8": "u1",
    "uint16": "<u2",
    "uint16le": "<u2",
    "uint16be": ">u2",
    "int16": "<i2",
    "uint32": "<u4",
    "float32": "<f4",
}


@dataclass(frozen=True)
class RawLayout:
    """Frames of one value a pixel, row by row, that follow each other after `offset` bytes."""

    width: int
    height: int
    sample: str = "uint16"
    offset: int = 0

    def __post_init__(self) -> None:
        if self.sample not in SAMPLES:
            raise InputError(f"'{self.sample}' is not a raw sample type; {suggest(self.sample, SAMPLES)}")
        if min(self.width, self.height) < 1 or self.offset < 0:
            raise InputError(
                f"Raw frames need a positive size and an offset from 0, not {self.width}x{self.height} "
                f"and {self.offset}."
            )


def open_headerless(path: Path, layout: RawLayout) -> ImageFile:
    shape, stored = (layout.height, layout.width), np.dtype(SAMPLES[layout.sample])
    frame_bytes = check_size(path, 1, shape, stored.itemsize)
    held = max(0, path.stat().st_size - layout.offset)
    count, left = divmod(held, frame_bytes)
    if left or not count:
        raise InputError(
            f"{path} holds {held} bytes of pixels, which is not a whole number of {layout.width}x{layout.height} "
            f"{layout.sample} frames of {frame_bytes} bytes. It is truncated, or --raw-size, --raw-format "
            "or --raw-offset is wrong."
        )
    read = plain_frames(path, layout.offset, count, shape, stored)
    return ImageFile(path, count, shape, frame_dtype(path, stored), read)
