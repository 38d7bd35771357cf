"""Headerless raw frames, whose layout the user gives."""

from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .file import ImageFile, check_size, plain_frames
from .layout import SAMPLES, RawLayout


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
    return plain_frames(path, layout.offset, count, shape, stored)
