"""NumPy's NPY and NPZ files. Only the header goes through NumPy's loader, so nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...core.errors import InputError
from .file import (
    MAX_DEFLATE_RATIO,
    ImageFile,
    check_room,
    check_size,
    damaged,
    frame_dtype,
    frame_shape,
    next_array,
    note,
    plain_frames,
    split_stack,
    without_alpha,
)
from .names import natural_key, series_name
from .streams import InOrder, without_handle

GATHER_BYTES = 128 << 20
_PIECE_BYTES = 8 << 20


class _Array(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    offset: int


def _header(stream: IO[bytes]) -> _Array:
    old = np.lib.format.read_magic(stream) == (1, 0)
    # NumPy reads a header of any declared length before it checks that length.
    length = stream.read(2 if old else 4)
    text = io.BytesIO(length + stream.read(min(int.from_bytes(length, "little"), 1 << 16)))
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return _Array(*read(text), stream.tell())


def _layout(path: Path, array: _Array, held_bytes: int) -> tuple[int, tuple[int, ...]]:
    frame_dtype(path, array.dtype)
    count, stored = split_stack(path, array.shape)
    check_room(path, array.offset + count * check_size(path, count, stored, array.dtype.itemsize), held_bytes)
    return count, stored


def _frames(path: Path, opened: Callable[[], IO[bytes]], array: _Array) -> Generator[np.ndarray]:
    count, stored = split_stack(path, array.shape)
    if not array.fortran:
        stream = opened()
        stream.read(array.offset)
        for _ in range(count):
            yield without_alpha(next_array(path, stream, stored, array.dtype))
        return
    # In Fortran order every frame is spread over the whole file, so each pass gathers as many as fit.
    values, itemsize = math.prod(stored), array.dtype.itemsize
    together, piece = max(1, GATHER_BYTES // (values * itemsize)), max(1, _PIECE_BYTES // (count * itemsize))
    for first in range(0, count, together):
        block, stream = np.empty((min(together, count - first), values), array.dtype), opened()
        stream.read(array.offset)
        for start in range(0, values, piece):
            pixels = next_array(path, stream, (min(piece, values - start), count), array.dtype)
            block[:, start : start + piece] = pixels[:, first : first + together].T
        for index in range(len(block)):
            yield without_alpha(block[index].reshape(stored, order="F")).copy()


def open_npy(path: Path) -> ImageFile:
    with path.open("rb") as file:
        array = _header(file)
    count, stored = _layout(path, array, path.stat().st_size)
    dtype = frame_dtype(path, array.dtype)
    if array.fortran:
        read = InOrder(partial(_frames, path, partial(without_handle, path), array), count)
        return ImageFile(path, count, frame_shape(stored), dtype, read)
    image = plain_frames(path, array.offset, count, stored, array.dtype)
    return image.mapped(without_alpha, shape=frame_shape(stored))


def open_npz(path: Path) -> ImageFile:
    arrays: dict[str, _Array] = {}
    room: dict[str, int] = {}
    size = path.stat().st_size
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX"):
                continue
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{path} is not compressed as NumPy does it; save it with numpy.savez.")
            with archive.open(member) as stream:
                array = _header(stream)
            if len(array.shape) >= 2 and array.dtype.kind in "uif":
                arrays[member.filename] = array
                room[member.filename] = min(
                    member.file_size, min(member.compress_size, size) * MAX_DEFLATE_RATIO
                )
    names = _frame_arrays(path, arrays)
    layouts = [_layout(path, arrays[name], room[name]) for name in names]
    (_, stored), dtype = layouts[0], arrays[names[0]].dtype
    for name, (held, shape) in zip(names, layouts, strict=True):
        if (shape, arrays[name].dtype) != (stored, dtype):
            raise InputError(f"The arrays {names[0][:-4]} and {name[:-4]} of {path} differ in size or type.")
        # The archive's checksum is verified only when a member is read to its end.
        if arrays[name].offset + held * math.prod(shape) * dtype.itemsize != room[name]:
            raise damaged(path, f"the array {name[:-4]} is longer than its header declares")
    count = sum(held for held, _ in layouts)
    check_size(path, count, stored, dtype.itemsize)

    def frames() -> Generator[np.ndarray]:
        archive = zipfile.ZipFile(without_handle(path))
        for name in names:
            yield from _frames(path, partial(archive.open, name), arrays[name])

    unused = ", ".join(name[:-4] for name in arrays if name not in names)
    findings = (
        (note("ignored-frames", f"Only {names[0][:-4]} of {path.name} was read, not {unused}."),)
        if unused
        else ()
    )
    return ImageFile(
        path, count, frame_shape(stored), frame_dtype(path, dtype), InOrder(frames, count), findings=findings
    )


def _frame_arrays(path: Path, arrays: dict[str, _Array]) -> list[str]:
    """The array called `frames`, or else all arrays if their names differ only in a number."""
    if "frames.npy" in arrays:
        return ["frames.npy"]
    if not arrays:
        raise InputError(
            f"{path} holds no NumPy array of images. If it is a zip archive of files, unpack it."
        )
    if len(set(map(series_name, arrays))) > 1:
        listed = ", ".join(name[:-4] for name in list(arrays)[:8])
        raise InputError(
            f"{path} holds several arrays ({listed}); save the burst alone, or name it 'frames'."
        )
    return sorted(arrays, key=natural_key)
