"""Metadata that several formats share: EXIF, and the note in which our own files state their format."""

import json
import math
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, get_args

from ...core.burst import FrameFormat
from ...core.channels import Cfa
from .file import Capture

NOTE_KEY = "noisebench"
_EXIF_IFD = 34665
EXIF_TAGS = {
    271: "Make",
    272: "Model",
    306: "DateTime",
    33434: "ExposureTime",
    34855: "ISOSpeedRatings",
    34866: "RecommendedExposureIndex",
    36867: "DateTimeOriginal",
    42033: "BodySerialNumber",
    50735: "CameraSerialNumber",
}
_EXIF_TYPES = {3: "H", 4: "I", 5: "II", 9: "i", 10: "ii", 11: "f", 12: "d", 13: "I"}
_EXIF_TEXT = 2
# EXIF's ISO field has 16 bits; a camera that goes higher fills it, and states the speed in another.
_ISO_OVERFLOW = 65535
_LONGEST_NAME = 100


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


def words(value: Any) -> str | None:
    """A name from a header, on one line and without padding."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, str | int | float):
        return None
    text = str(value).partition("\0")[0][:_LONGEST_NAME]
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split()) or None


def timestamp(value: Any) -> float | None:
    """Seconds since 1970 from ISO 8601, EXIF's 2024:01:31 or old FITS's 31/01/2024. No zone means UTC."""
    text = re.sub(r"^(\d{4}):(\d\d):", r"\1-\2-", str(value).strip("\0 "))
    text = re.sub(r"^(\d\d)/(\d\d)/(\d{4})", r"\3-\2-\1", text).replace(" +", "+").replace(" -", "-")
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def binning(across: Any, down: Any = None) -> tuple[int, int] | None:
    """From two numbers, one for both, or a text such as "2x2" or "2 2"."""
    sizes = [int(size) for size in re.findall(r"\d{1,4}", f"{words(across)} {words(down)}")]
    return (sizes[0], sizes[:2][-1]) if sizes and all(sizes) else None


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


def described_capture(stated: Mapping[str, Any]) -> Capture:
    """Settings as scripts write them, in a TIFF description or as HDF5 attributes. A time needs its unit."""
    units = {"exposure_s": 1.0, "exposure_ms": 1e-3, "exposure_us": 1e-6, "EXPTIME": 1.0}
    exposures = [
        value * unit for key, unit in units.items() if (value := number(stated.get(key))) is not None
    ]
    return Capture(
        next((value for value in exposures if value >= 0), None),
        number(stated.get("gain")),
        positive(stated.get("iso")),
        model=words(stated.get("model") or stated.get("camera")),
        serial=words(stated.get("serial")),
        temperature_c=number(stated.get("temperature_c")),
    )


def tagged_capture(tags: Mapping[str, Any]) -> Capture:
    """The settings in tags that are named as in `EXIF_TAGS`."""
    speeds = tags.get("ISOSpeedRatings")
    iso = positive(speeds[0] if isinstance(speeds, tuple) and speeds else speeds)
    if iso in (None, _ISO_OVERFLOW):
        iso = positive(tags.get("RecommendedExposureIndex")) or iso
    return Capture(
        positive(tags.get("ExposureTime")),
        iso=iso,
        maker=words(tags.get("Make")),
        model=words(tags.get("Model")),
        serial=words(tags.get("BodySerialNumber")) or words(tags.get("CameraSerialNumber")),
        taken_s=timestamp(tags.get("DateTimeOriginal")) or timestamp(tags.get("DateTime")),
    )


def exif_capture(block: bytes) -> Capture:
    """The settings in an EXIF block, or at the start of a maker's raw file. What is damaged states nothing."""
    block = block.removeprefix(b"Exif\0\0")
    order = "<" if block[:2] == b"II" else ">"
    tags: dict[str, Any] = {}

    def unpack(layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(order + layout, block, offset)

    def collect(offset: int) -> None:
        for place in range(offset + 2, offset + 2 + 12 * unpack("H", offset)[0], 12):
            tag, kind, count, pointer = unpack("HHII", place)
            layout = f"{min(count, _LONGEST_NAME)}s" if kind == _EXIF_TEXT else _EXIF_TYPES.get(kind)
            if layout and (tag in EXIF_TAGS or tag == _EXIF_IFD):
                value = unpack(layout, pointer if struct.calcsize(layout) > 4 else place + 8)
                if len(value) == 1:
                    value = words(value[0]) if kind == _EXIF_TEXT else value[0]
                tags[EXIF_TAGS.get(tag, "Exif")] = value

    with suppress(struct.error, TypeError):
        collect(unpack("I", 4)[0])
        if "Exif" in tags:
            collect(tags["Exif"])
    return tagged_capture(tags)
