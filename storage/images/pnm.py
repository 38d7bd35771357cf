"""PGM and PPM, binary or plain. Values are not scaled by maxval."""

import re
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import MAX_FRAMES, ImageFile, check_room, check_size, damaged, read_array, truncated
from .metadata import noted_format, stated_bits

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_HEADER = re.compile(rb"\s*+P([2356])" + (_GAP + rb"(\d{1,20}+)") * 3 + rb"(?:#[^\r\n]*+)?(\s)")
_COMMENT = re.compile(rb"#([^\r\n]*)")
_HEADER_BYTES = 1 << 16
_TEXT_BYTES = 1 << 20


class _Header(NamedTuple):
    shape: tuple[int, ...]
    maxval: int
    plain: bool


def open_pnm(path: Path) -> ImageFile:
    size = path.stat().st_size
    with path.open("rb") as file:
        first = _HEADER.match(file.read(_HEADER_BYTES))
        if first is None:
            raise damaged(path, "its PGM or PPM header is incomplete")
        header = _parse(path, first)
        stored = np.dtype(">u2" if header.maxval > 255 else "u1")
        frame_bytes = check_size(path, 1, header.shape, stored.itemsize)
        check_room(
            path,
            first.end() + frame_bytes * (2 / stored.itemsize if header.plain else 1) - header.plain,
            size,
        )
        offsets = [first.end()] if header.plain else _raster_offsets(path, file, first, frame_bytes, size)

    def read(index: int) -> np.ndarray:
        if header.plain:
            return _read_text(path, offsets[0], header, stored)
        pixels = read_array(path, offsets[index], header.shape, stored).astype(stored.newbyteorder("="))
        _check_values(path, pixels, header.maxval)
        return pixels

    return ImageFile(
        path,
        len(offsets),
        header.shape,
        stored.newbyteorder("="),
        read,
        _format(first[0], header.maxval, stored),
    )


def _parse(path: Path, match: re.Match[bytes]) -> _Header:
    kind, width, height, maxval = map(int, match.groups()[:4])
    if not 0 < maxval < 1 << 16:
        raise damaged(path, f"its maxval is {maxval}, not from 1 to 65535")
    return _Header((height, width, 3) if kind in (3, 6) else (height, width), maxval, kind < 4)


def _format(text: bytes, maxval: int, stored: np.dtype) -> FrameFormat:
    noted = next(filter(None, map(noted_format, _COMMENT.findall(text))), None)
    if noted is not None:
        return noted
    if maxval & (maxval + 1):
        return FrameFormat(white_level_dn=maxval)
    return FrameFormat(stated_bits(maxval.bit_length(), 8 * stored.itemsize))


def _raster_offsets(
    path: Path, file: IO[bytes], match: re.Match[bytes], frame_bytes: int, size: int
) -> list[int]:
    """A binary file may hold several images, each with its own header."""
    header, offset = _parse(path, match), match.end()
    if match[5] == b"\r" and match.string[offset : offset + 1] == b"\n" and offset + frame_bytes < size:
        offset += 1  # Some Windows programs end the header with CR LF.
    offsets = [offset]
    while len(offsets) <= MAX_FRAMES:
        end = offsets[-1] + frame_bytes
        check_room(path, end, size)
        file.seek(end)
        rest = file.read(1024)
        if not rest.strip(b" \t\r\n\0"):
            break
        following = _HEADER.match(rest)
        if following is None:
            raise damaged(path, f"{size - end} bytes that are no image follow frame {len(offsets)}")
        if _parse(path, following) != header:
            raise InputError(f"Frame {len(offsets) + 1} of {path} differs from the first in size or depth.")
        offsets.append(end + following.end() + offset - match.end())
    check_size(path, len(offsets), header.shape, 1)
    return offsets


def _check_values(path: Path, values: np.ndarray, maxval: int) -> None:
    if values.size and (highest := values.max()) > maxval:
        raise damaged(path, f"it holds the value {highest}, above its maxval of {maxval}")


def _read_text(path: Path, offset: int, header: _Header, stored: np.dtype) -> np.ndarray:
    pixels = np.empty(header.shape, stored.newbyteorder("="))
    flat, filled = pixels.reshape(-1), 0
    with path.open("rb") as file:
        file.seek(offset)
        while text := file.read(_TEXT_BYTES):
            text += file.readline(_TEXT_BYTES)
            while not text[-1:].isspace() and len(text) < 2 * _TEXT_BYTES + 20 and (more := file.read(1)):
                text += more
            words = _COMMENT.sub(b"", text).split()
            if filled + len(words) > flat.size or (words and not b"".join(words).isdigit()):
                raise damaged(path, "it holds something other than one number for each pixel")
            values = np.array(list(map(int, words)), np.int64)
            _check_values(path, values, header.maxval)
            flat[filled : filled + len(words)] = values
            filled += len(words)
    if filled < flat.size:
        raise truncated(path)
    return pixels
