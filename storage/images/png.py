"""PNG, still or animated."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import (
    MAX_DEFLATE_RATIO,
    Capture,
    ImageFile,
    check_room,
    check_size,
    damaged,
    frame_shape,
    truncated,
    with_palette,
)
from .metadata import NOTE_KEY, exif_capture, noted_format, stated_bits
from .png_pixels import PALETTE, SAMPLES, SIGNATURE, Header, Part, chunk, decode

NOTE_PREFIX = NOTE_KEY.encode() + b"\0"
_DEPTHS = {0: (1, 2, 4, 8, 16), 2: (8, 16), PALETTE: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
_DESCRIPTIVE = (b"IHDR", b"PLTE", b"sBIT", b"tEXt", b"eXIf", b"acTL", b"fcTL")


@dataclass
class _Contents:
    chunks: dict[bytes, bytes] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)


def open_png(path: Path) -> ImageFile:
    size = path.stat().st_size
    with path.open("rb") as file:
        header, contents = _survey(path, file, size)
    chunks, parts = contents.chunks, contents.parts
    stored = (header.height, header.width, SAMPLES[header.colour])
    check_size(path, len(parts), stored, max(1, header.depth // 8))
    check_room(path, header.height * header.width * stored[2] * header.depth / 8 / MAX_DEFLATE_RATIO, size)

    def read(index: int) -> np.ndarray:
        first = next(i for i in range(index, -1, -1) if parts[i][:2] == header[:2])
        frame = decode(path, header, parts[first])
        for part in parts[first + 1 : index + 1]:
            frame[part.y : part.y + part.height, part.x : part.x + part.width] = decode(path, header, part)
        return frame

    bits = header.depth if header.depth < 8 and header.colour != PALETTE else None
    if header.depth == 16 and chunks.get(b"sBIT"):
        bits = stated_bits(max(chunks[b"sBIT"][: 3 if stored[2] >= 3 else 1]), 16)
    known = noted_format(chunks.get(b"tEXt", b"").removeprefix(NOTE_PREFIX)) or FrameFormat(bits)
    capture = exif_capture(chunks[b"eXIf"]) if b"eXIf" in chunks else Capture()
    dtype = np.dtype(np.uint16 if header.depth == 16 else np.uint8)
    image = ImageFile(path, len(parts), frame_shape(stored), dtype, read, known, [capture])
    if header.colour != PALETTE:
        return image
    if not chunks.get(b"PLTE"):
        raise damaged(path, "its palette is missing")
    return with_palette(image, np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3))


def _walk(path: Path, file: IO[bytes], size: int) -> Iterator[tuple[bytes, bytes, int]]:
    """Each chunk's kind, its body if it describes the image, and its offset."""
    offset, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        if offset + 12 > size:
            raise truncated(path)
        file.seek(offset)
        length, kind = struct.unpack(">I4s", file.read(8))
        if offset + 12 + length > size:
            raise truncated(path)
        body = b""
        if kind in _DESCRIPTIVE and length < 1 << 20:
            body = file.read(length)
            if file.read(4) != chunk(kind, body)[-4:]:
                raise damaged(path, f"the checksum of its {kind.decode()} chunk is wrong")
        yield kind, body, offset
        offset += 12 + length


def _survey(path: Path, file: IO[bytes], size: int) -> tuple[Header, _Contents]:
    walk, contents = _walk(path, file, size), _Contents()
    kind, body, _ = next(walk)
    if kind != b"IHDR" or len(body) != 13:
        raise damaged(path, "it has no PNG header")
    header = Header(*struct.unpack(">IIBBBBB", body))
    if header.depth not in _DEPTHS.get(header.colour, ()) or any(header[4:6]) or header.interlace > 1:
        raise damaged(path, "its header holds values that PNG does not define")
    check_size(path, 1, (header.height, header.width), 1)
    parts, kept = contents.parts, False
    for kind, body, offset in walk:
        if kind == b"IDAT" and b"acTL" not in contents.chunks:
            parts.append(Part(header.width, header.height, start=offset, end=size))
            return header, contents
        if kind in (b"fcTL", b"IEND") and parts:
            parts[-1] = parts[-1]._replace(end=offset)
        if kind == b"fcTL":
            _, width, height, x, y, _, _, disposal, blend = struct.unpack(">5I2H2B", body)
            if not (0 < width <= header.width - x and 0 < height <= header.height - y):
                raise damaged(path, "a frame of its animation lies outside the image")
            if ((width, height) != header[:2] and not kept) or (blend and parts and header.colour >= PALETTE):
                raise InputError(
                    f"{path} is an animation of blended layers; save the frames as separate files."
                )
            parts.append(Part(width, height, x, y, start=offset))
            kept = disposal == 0
        elif body and (kind != b"tEXt" or body.startswith(NOTE_PREFIX)):
            contents.chunks[kind] = body
    if len(parts) != int.from_bytes(contents.chunks.get(b"acTL", b"")[:4]):
        raise damaged(path, "frames of its animation are missing")
    return header, contents
