"""BMP, as machine-vision tools save it: with a palette, or with 8 bits a colour."""

import struct
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .file import ImageFile, check_size, damaged, plain_frames, with_palette

_PLAIN, _BIT_FIELDS = 0, (3, 6)
_BYTE_OF_MASK = {0xFF << 8 * place: place for place in range(4)}


def open_bmp(path: Path) -> ImageFile:
    with path.open("rb") as file:
        head = file.read(2048)
    offset, header_bytes = struct.unpack_from("<II", head, 10)
    if header_bytes == 12:
        (width, height, _, depth), coding, colours = struct.unpack_from("<4H", head, 18), _PLAIN, 0
    else:
        width, height, _, depth, coding, colours = struct.unpack_from("<iiHHI12xI", head, 18)
    bottom_up, height = height > 0, abs(height)
    shape = (height, width, 3) if depth > 8 else (height, width)
    check_size(path, 1, shape, 1)
    order = [2, 1, 0]
    if coding in _BIT_FIELDS and depth == 32:
        order = [_BYTE_OF_MASK.get(mask, -1) for mask in struct.unpack_from("<3I", head, 54)]
        coding = _PLAIN if min(order) >= 0 else coding
    if coding != _PLAIN or depth not in (1, 4, 8, 24, 32):
        raise InputError(
            f"{path} is a compressed or packed BMP file ({depth} bits a pixel), which is not supported; "
            "save it uncompressed with 8 or 24 bits, or as PNG."
        )
    if offset < 14 + header_bytes:
        raise damaged(path, "its pixels start inside its header")
    read_rows = plain_frames(
        path, offset, 1, (height, (width * depth + 31) // 32 * 4), np.dtype(np.uint8)
    ).read

    def read(index: int) -> np.ndarray:
        rows = read_rows(index)[:: -1 if bottom_up else 1]
        if depth > 8:
            return rows[:, : width * depth // 8].reshape(height, width, -1)[..., order]
        if depth < 8:
            shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
            rows = (rows[..., np.newaxis] >> shifts & (1 << depth) - 1).reshape(height, -1)
        return rows[:, :width]

    image = ImageFile(path, 1, shape, np.dtype(np.uint8), read)
    if depth > 8:
        return image
    entry = 3 if header_bytes == 12 else 4
    colours = min(colours or 1 << depth, (offset - 14 - header_bytes) // entry)
    if not colours:
        return image
    palette = np.frombuffer(head, np.uint8, colours * entry, 14 + header_bytes).reshape(-1, entry)
    return with_palette(image, palette[:, 2::-1])
