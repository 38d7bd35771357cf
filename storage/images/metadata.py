"""Metadata that several formats share: EXIF, and the note in which our own files state their format."""

import json
import math
import struct
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, get_args

from ...core.burst import FrameFormat
from ...core.channels import Cfa
from .file import Capture

NOTE_KEY = "noisebench"
_EXIF_IFD, _EXPOSURE_TIME, _ISO = 34665, 33434, 34855
_EXIF_TYPES = {3: "H", 4: "I", 5: "II", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I"}


def number(value: Any) -> float | None:
    """A finite number from a number, a text or a (numerator, denominator) pair, or else None."""
    try:
        result = float(value[0] / value[1] if isinstance(value, tuple) else value)
    except (TypeError, ValueError, IndexError, ArithmeticError):
        return None
    return result if math.isfinite(result) else None


def positive(value: Any, scale: float = 1.0) -> float | None:
    """Writers put 0 where they do not know a value."""
    result = number(value)
    return result * scale if result is not None and result > 0 else None


def stated_bits(value: Any, word_bits: int) -> int | None:
    """A depth, if it says more than the size of the words does."""
    bits = positive(value)
    return int(bits) if bits is not None and 1 <= bits < word_bits else None


def bayer_pattern(name: Any) -> Cfa | None:
    return next((pattern for pattern in get_args(Cfa) if pattern == str(name).strip().upper()), None)


def format_note(known: FrameFormat) -> str:
    """One line of JSON, or nothing if nothing is known."""
    stated = {key: value for key, value in asdict(known).items() if value is not None}
    return json.dumps({NOTE_KEY: stated}, default=lambda scalar: scalar.item()) if stated else ""


def json_object(text: str | bytes) -> Mapping[str, Any]:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return parsed if isinstance(parsed, dict) else {}


def noted_format(text: str | bytes) -> FrameFormat | None:
    stated = json_object(text).get(NOTE_KEY)
    if not isinstance(stated, dict):
        return None
    return FrameFormat(
        stated_bits(stated.get("bits"), 33),
        bayer_pattern(stated.get("cfa")),
        number(stated.get("black_level_dn")),
        positive(stated.get("white_level_dn")),
    )


def exif_capture(block: bytes) -> Capture:
    """The settings in the EXIF block of a JPEG or PNG file. A damaged block states nothing."""
    block = block.removeprefix(b"Exif\0\0")
    order = "<" if block[:2] == b"II" else ">"

    def unpack(layout: str, offset: int) -> tuple[int, ...]:
        return struct.unpack_from(order + layout, block, offset)

    def entries(offset: int) -> dict[int, Any]:
        found: dict[int, Any] = {}
        for place in range(offset + 2, offset + 2 + 12 * unpack("H", offset)[0], 12):
            tag, kind, _, pointer = unpack("HHII", place)
            if tag in (_EXIF_IFD, _EXPOSURE_TIME, _ISO) and (layout := _EXIF_TYPES.get(kind)):
                value = unpack(layout, pointer if struct.calcsize(layout) > 4 else place + 8)
                found[tag] = value if len(layout) > 1 else value[0]
        return found

    try:
        tags = entries(unpack("I", 4)[0])
        if _EXIF_IFD in tags:
            tags |= entries(tags[_EXIF_IFD])
    except (struct.error, TypeError):
        return Capture()
    return Capture(positive(tags.get(_EXPOSURE_TIME)), positive(tags.get(_ISO)))
