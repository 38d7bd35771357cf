"""SER, the uncompressed video of astronomy cameras."""

import struct
from pathlib import Path

import numpy as np

from ...core.burst import FrameFormat
from ...core.channels import Cfa
from ...core.errors import InputError
from .file import ImageFile, check_allowance, damaged, note, plain_frames, truncated, warning
from .metadata import stated_bits

_HEADER_BYTES = 178
_MONO, _RGB, _BGR = 0, 100, 101
_BAYER: dict[int, Cfa] = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_TIMESTAMP_BYTES = 8


def open_ser(path: Path) -> ImageFile:
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    if len(head) < _HEADER_BYTES:
        raise truncated(path)
    colour, _, width, height, depth, count = struct.unpack_from("<6I", head, 18)
    if not 1 <= depth <= 16:
        raise damaged(path, f"its header declares {depth} bits a pixel")
    if colour not in (_MONO, _RGB, _BGR, *_BAYER):
        raise InputError(
            f"{path} has the SER colour type {colour}; only mono, Bayer, RGB and BGR are supported."
        )
    shape = (height, width, 3) if colour >= _RGB else (height, width)
    stored = np.dtype("<u2" if depth > 8 else "u1")
    read_stored = plain_frames(path, _HEADER_BYTES, count, shape, stored)
    frame_bytes = int(np.prod(shape)) * stored.itemsize
    check_allowance(path, 1, frame_bytes)
    findings = []
    if depth > 8 and _is_big_endian(read_stored(0), depth):
        stored = stored.newbyteorder(">")
        findings.append(
            note("byte-order", f"The values in {path.name} only make sense as big-endian, and were read so.")
        )
    spare = path.stat().st_size - _HEADER_BYTES - count * (frame_bytes + _TIMESTAMP_BYTES)
    if spare >= frame_bytes:
        message = (
            f"{path.name} is {spare} bytes longer than the {count} frames that its header declares, so frames "
            "may have been left out. Check that the recording was closed properly."
        )
        findings.append(warning("ignored-frames", message))

    def read(index: int) -> np.ndarray:
        pixels = read_stored(index).view(stored)
        return pixels[..., ::-1] if colour == _BGR else pixels

    known = FrameFormat(stated_bits(depth, 16) if depth > 8 else None, _BAYER.get(colour))
    return ImageFile(path, count, shape, stored.newbyteorder("="), read, known, findings=tuple(findings))


def _is_big_endian(frame: np.ndarray, depth: int) -> bool:
    """Programs disagree on what the header's flag means, so the values decide. Nearly all are little-endian."""
    little = frame[:: max(1, len(frame) // 128)]
    big = little.byteswap()
    fits = [int(values.max()) < 1 << depth for values in (little, big)]
    if fits[0] != fits[1]:
        return fits[1]
    # Swapped bytes turn a step of 1 between neighbours of one colour into a step of 256.
    rough = [np.abs(values[:, 2:].astype(np.int32) - values[:, :-2]).sum() for values in (little, big)]
    return bool(2 * rough[1] < rough[0])
