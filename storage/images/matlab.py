"""MATLAB's MAT files before version 7.3, through SciPy, and MATLAB's order of axes."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .arrays import frame_arrays, unreadable
from .file import MAX_DEFLATE_RATIO, ImageFile, check_room, check_size, note
from .streams import InOrder

NUMERIC_CLASSES = {"double": "float64", "single": "float32"} | {
    name: name for bits in (8, 16, 32, 64) for name in (f"int{bits}", f"uint{bits}")
}


def from_matlab(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, values: Callable[[tuple[Any, ...]], np.ndarray]
) -> ImageFile:
    """Frames from an array of (H, W), (H, W, N), (H, W, 1, N) or (H, W, 3, N). `values` indexes it."""
    if len(shape) > 4 or (len(shape) == 4 and shape[2] not in (1, 3)):
        raise InputError(
            f"{path} holds an array of size {'x'.join(map(str, shape))}, but frames must be HxW, HxWxN or HxWx3xN."
        )
    colour = shape[2:3] == (3,)
    frame, whole = shape[: 3 if colour else 2], slice(None)
    count = math.prod(shape[len(frame) :])
    check_size(path, count, frame, dtype.itemsize)

    def read(index: int) -> np.ndarray:
        key = (*[whole] * (len(shape) - 1), index if len(shape) > len(frame) else whole)
        return values(key).reshape(frame)

    message = (
        "A MATLAB array of HxWx3 was read as one colour frame. If it is three frames, save it as HxWx1x3."
    )
    findings = (note("colour", message, "planes"),) if shape[2:] == (3,) else ()
    return ImageFile(path, count, frame, dtype, read, findings=findings)


def open_matlab(path: Path) -> list[ImageFile]:
    from scipy.io import whosmat

    with path.open("rb") as file:
        variables = whosmat(file)
    arrays = {
        name: _variable(path, name, shape, np.dtype(NUMERIC_CLASSES[kind]))
        for name, shape, kind in variables
        if kind in NUMERIC_CLASSES and min(shape[:2]) > 1 and all(shape)
    }
    if not arrays and any(kind in ("struct", "cell") for _, _, kind in variables):
        raise InputError(
            f"{path} holds its arrays in structs or cells; save the frames as one variable of HxWxN, such as cat(3, c{{:}})."
        )
    return frame_arrays(path, arrays)


def _variable(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> ImageFile:
    """This format gives a variable only whole, so it is in memory while its frames are read."""
    from scipy.io import loadmat

    check_room(path, math.prod(shape) / MAX_DEFLATE_RATIO, path.stat().st_size)
    try:
        image = from_matlab(path, shape, dtype, np.empty(0).__getitem__)
    except InputError as error:
        return unreadable(path, shape, error)

    def frames() -> Generator[np.ndarray]:
        with path.open("rb") as file:
            array = loadmat(file, variable_names=[name])[name]
        if array.dtype.kind == "c":
            raise InputError(f"The variable {name} of {path} holds complex numbers, not pixels.")
        read = from_matlab(path, shape, dtype, array.__getitem__).read
        for index in range(image.count):
            yield read(index).copy()

    return replace(image, read=InOrder(frames, image.count))
