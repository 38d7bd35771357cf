"""JPEG. The pixels stay as the sensor had them: the EXIF orientation is not applied."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import Capture, ImageFile, check_room, check_size, damaged, frame_shape, truncated
from .metadata import exif_capture, stated_bits

_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LOSSLESS, _SCAN, _EXIF = 0xC3, 0xDA, 0xE1
# A block of 8x8 pixels takes at least one bit.
MAX_PIXELS_PER_BYTE = 512


class JpegHeader(NamedTuple):
    depth: int
    shape: tuple[int, ...]
    lossless: bool
    capture: Capture


def _segments(path: Path, file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    file.read(2)
    while True:
        start = file.read(2)
        while start == b"\xff\xff":
            start = b"\xff" + file.read(1)
        length = int.from_bytes(file.read(2)) - 2
        if length < 0:
            raise truncated(path)
        if start[0] != 0xFF:
            raise damaged(path, "its JPEG header is broken")
        if start[1] == _SCAN:
            return
        yield start[1], file.read(length)


def read_header(path: Path, file: IO[bytes]) -> JpegHeader:
    """Read from the start of a JPEG stream to its first scan."""
    capture, frame = Capture(), None
    for marker, body in _segments(path, file):
        if marker == _EXIF and body.startswith(b"Exif"):
            capture = exif_capture(body)
        elif marker in _FRAME_MARKERS and frame is None:
            frame = (marker, *struct.unpack_from(">BHHB", body))
    if frame is None:
        raise damaged(path, "its JPEG header gives no size")
    return JpegHeader(frame[1], frame[2:], frame[0] == _LOSSLESS, capture)


def open_jpeg(path: Path) -> ImageFile:
    with path.open("rb") as file:
        header = read_header(path, file)
        scan = file.tell()
    dtype = np.dtype(np.uint16 if header.depth > 8 else np.uint8)
    check_size(path, 1, header.shape, dtype.itemsize)
    check_room(path, header.shape[0] * header.shape[1] / MAX_PIXELS_PER_BYTE, path.stat().st_size)
    if header.shape[2] not in (1, 3):
        raise InputError(f"{path} has {header.shape[2]} colour components; save it as grey or RGB.")

    def read(_: int) -> np.ndarray:
        import imagecodecs

        data = path.read_bytes()
        # libjpeg would fill a missing end with grey.
        if data.find(b"\xff\xd9", scan) < 0:
            raise truncated(path)
        return imagecodecs.jpeg8_decode(data)

    known = FrameFormat(stated_bits(header.depth, 8 * dtype.itemsize))
    loss = None if header.lossless else "JPEG compression"
    return ImageFile(path, 1, frame_shape(header.shape), dtype, read, known, [header.capture], loss)
