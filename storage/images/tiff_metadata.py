"""What a TIFF page says of its format and of the camera's settings."""

import re
from typing import Any

import numpy as np

from ...core.burst import FrameFormat
from .file import Capture
from .metadata import (
    EXIF_TAGS,
    bayer_pattern,
    binning,
    described_capture,
    json_object,
    noted_format,
    number,
    positive,
    stated_bits,
    tagged_capture,
    timestamp,
    words,
)

_EXIF, _MICRO_MANAGER, _NO_DATA = 34665, 51123, 42113
_CFA_SIZE, _CFA_PATTERN, _BLACK_LEVEL, _WHITE_LEVEL = 33421, 33422, 50714, 50717
_BLACK_LEVEL_DELTAS = (50715, 50716)
DNG_VERSION = 50706
_RATIONALS = (5, 10)


def is_ome(page: Any) -> bool:
    return page.description.rstrip().endswith("OME>")


def is_imagej(page: Any) -> bool:
    return page.description.startswith("ImageJ=")


def micro_manager(page: Any) -> dict[str, Any]:
    settings = page.tags.valueof(_MICRO_MANAGER)
    return settings if isinstance(settings, dict) else {}


def no_data_value(page: Any) -> float | None:
    """The value that marks a missing pixel, as GDAL writes it."""
    return number(page.tags.valueof(_NO_DATA))


def page_capture(page: Any) -> Capture:
    exif = page.tags.valueof(_EXIF)
    own = {name: page.tags.valueof(code) for code, name in EXIF_TAGS.items() if code in page.tags}
    capture = tagged_capture((exif if isinstance(exif, dict) else {}) | own) if own or exif else Capture()
    if page.description.startswith("{"):
        capture |= described_capture(json_object(page.description))
    return _micro_manager_capture(page) | capture if _MICRO_MANAGER in page.tags else capture


def _micro_manager_capture(page: Any) -> Capture:
    stated = micro_manager(page)
    camera = words(stated.get("Camera")) or words(stated.get("Core-Camera"))

    def setting(*names: str) -> Any:
        return next((stated[key] for name in names if (key := f"{camera}-{name}") in stated), None)

    return Capture(
        positive(stated.get("Exposure-ms"), 1e-3),
        number(setting("MultiplierGain", "EMGain", "Gain")),
        model=words(setting("CameraName", "ChipName")) or camera,
        serial=words(setting("SerialNumber", "CameraID")),
        temperature_c=number(setting("CCDTemperature", "SensorTemperature")),
        binning=binning(stated.get("Binning")),
        taken_s=timestamp(stated.get("ReceivedTime") or stated.get("Time")),
    )


def _level(page: Any, code: int) -> float | None:
    tag = page.tags.get(code)
    if tag is None:
        return None
    values = np.ravel(tag.value).tolist()
    levels = list(zip(values[::2], values[1::2], strict=True)) if tag.dtype in _RATIONALS else values
    known = [level for level in map(number, levels) if level is not None]
    return sum(known) / len(known) if known else None


def page_format(page: Any) -> FrameFormat:
    if (noted := noted_format(page.description)) is not None:
        return noted
    depths = [page.bitspersample, micro_manager(page).get("BitDepth")]
    if is_ome(page):
        depths += re.findall(r"""\sSignificantBits=["'](\d{1,2})["']""", page.description)[:1]
    stated = (
        [stated_bits(depth, 8 * page.dtype.itemsize) for depth in depths] if page.dtype.kind != "f" else []
    )
    cfa = None
    if page.samplesperpixel == 1 and tuple(page.tags.valueof(_CFA_SIZE, (2, 2))) == (2, 2):
        cfa = bayer_pattern("".join("RGB?"[min(site, 3)] for site in page.tags.valueof(_CFA_PATTERN, ())))
    black = _level(page, _BLACK_LEVEL)
    if deltas := [delta for code in _BLACK_LEVEL_DELTAS if (delta := _level(page, code))]:
        black = (black or 0) + sum(deltas)
    return FrameFormat(next(filter(None, stated), None), cfa, black, _level(page, _WHITE_LEVEL) or None)
