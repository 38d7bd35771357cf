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
from .arrays import frame_arrays, unreadable
from .file import (
    MAX_DEFLATE_RATIO,
    ImageFile,
    check_room,
    check_size,
    damaged,
    frame_dtype,
    frame_shape,
    next_array,
    plain_frames,
    split_stack,
    without_alpha,
)
from .layout import RawLayout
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
    return image if stored == frame_shape(stored) else image.mapped(without_alpha, shape=frame_shape(stored))


def buffer_offset(path: Path, raw: RawLayout) -> int | None:
    """Where the bytes start, if the array is a camera's buffers: flat, or one to a row."""
    with path.open("rb") as file:
        array = _header(file)
    flat = len(array.shape) == 1 or (
        len(array.shape) == 2 and array.shape[1] >= raw.row_bytes * (raw.height or 1)
    )
    return array.offset if flat and array.dtype == np.uint8 and not array.fortran else None


def open_npz(path: Path) -> list[ImageFile]:
    arrays: dict[str, ImageFile] = {}
    # It holds no handle, and its directory is read once for all the arrays.
    archive = zipfile.ZipFile(without_handle(path, io.DEFAULT_BUFFER_SIZE))
    for member in archive.infolist():
        if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX"):
            continue
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} is not compressed as NumPy does it; save it with numpy.savez.")
        with archive.open(member) as stream:
            array = _header(stream)
        if len(array.shape) >= 2 and all(array.shape) and array.dtype.kind in "uif":
            try:
                image = _member(path, archive, member, array)
            except InputError as error:
                image = unreadable(path, array.shape, error)
            arrays[member.filename[:-4]] = image
    if not arrays:
        raise InputError(
            f"{path} holds no NumPy array of images. If it is a zip archive of files, unpack it."
        )
    return frame_arrays(path, arrays)


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, array: _Array) -> ImageFile:
    room = min(member.file_size, min(member.compress_size, path.stat().st_size) * MAX_DEFLATE_RATIO)
    count, stored = _layout(path, array, room)
    # The archive's checksum is verified only when a member is read to its end.
    if array.offset + count * math.prod(stored) * array.dtype.itemsize != room:
        raise damaged(path, f"the array {member.filename[:-4]} is longer than its header declares")
    read = InOrder(partial(_frames, path, partial(archive.open, member), array), count)
    return ImageFile(path, count, frame_shape(stored), frame_dtype(path, array.dtype), read)
