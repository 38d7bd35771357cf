"""SER, the uncompressed video of astronomy cameras."""

import re
import struct
from pathlib import Path

import numpy as np

from ...core.burst import FrameFormat
from ...core.channels import Cfa
from ...core.errors import InputError
from .file import Capture, ImageFile, check_allowance, damaged, note, plain_frames, truncated, warning
from .metadata import number, positive, stated_bits, words

_HEADER_BYTES = 178
_MONO, _RGB, _BGR = 0, 100, 101
_BAYER: dict[int, Cfa] = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}
_TIMESTAMP_BYTES = 8
# SER counts time in ticks of 100 ns from the year 1.
_TICK_S, _YEAR_1970_S = 1e-7, 62135596800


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
    image = plain_frames(path, _HEADER_BYTES, count, shape, stored)
    frame_bytes = int(np.prod(shape)) * stored.itemsize
    check_allowance(path, 1, frame_bytes)
    findings = []
    if depth > 8 and _is_big_endian(image.rows(0, np.arange(0, height, max(1, height // 32))), depth):
        stored = stored.newbyteorder(">")
        findings.append(
            note(
                "byte-order",
                f"The values in {path.name} only make sense as big-endian, and were read so.",
                "big-endian",
            )
        )
    spare = path.stat().st_size - _HEADER_BYTES - count * (frame_bytes + _TIMESTAMP_BYTES)
    if spare >= frame_bytes:
        message = (
            f"{path.name} is {spare} bytes longer than the {count} frames that its header declares, so frames "
            "may have been left out. Check that the recording was closed properly."
        )
        findings.append(warning("ignored-frames", message, "undeclared", spare // frame_bytes))

    def decoded(pixels: np.ndarray) -> np.ndarray:
        return pixels.view(stored)[..., :: -1 if colour == _BGR else 1]

    known = FrameFormat(stated_bits(depth, 16) if depth > 8 else None, _BAYER.get(colour))
    return image.mapped(
        decoded, format=known, captures=[_capture(head)], findings=tuple(findings), verify=list
    )


def _capture(head: bytes) -> Capture:
    """FireCapture adds settings to the names, as in `ASI=ZWO ASI290MMtemp=21.5` and `fps=99gain=300exp=5.00`."""
    instrument, telescope = (head[start : start + 40].decode("latin-1") for start in (82, 122))
    stated = dict(re.findall(r"(temp|gain|exp)=(-?[0-9.]+)", f"{instrument} {telescope}"))
    local, utc = struct.unpack_from("<2q", head, 162)
    return Capture(
        positive(stated.get("exp"), 1e-3),
        number(stated.get("gain")),
        model=words(re.sub(r"^\w+=|temp=.*", "", instrument)),
        temperature_c=number(stated.get("temp")),
        taken_s=positive((utc or local) * _TICK_S - _YEAR_1970_S),
    )


def _is_big_endian(little: np.ndarray, depth: int) -> bool:
    """Programs disagree on what the header's flag means, so the values decide. Nearly all are little-endian."""
    big = little.byteswap()
    fits = [int(values.max()) < 1 << depth for values in (little, big)]
    if fits[0] != fits[1]:
        return fits[1]
    # Swapped bytes turn a step of 1 between neighbours of one colour into a step of 256.
    rough = [np.abs(values[:, 2:].astype(np.int32) - values[:, :-2]).sum() for values in (little, big)]
    return bool(2 * rough[1] < rough[0])
