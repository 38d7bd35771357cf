"""What a TIFF file says of its pages: the order of a stack's axes, the format and the settings."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import Capture
from .metadata import (
    EXIF_TAGS,
    bayer_pattern,
    binning,
    json_object,
    noted_format,
    number,
    positive,
    stated_bits,
    tagged_capture,
    timestamp,
    words,
)

_EXIF, _MICRO_MANAGER, _METAMORPH_PLANES = 34665, 51123, 33629
_CFA_SIZE, _CFA_PATTERN, _BLACK_LEVEL, _WHITE_LEVEL = 33421, 33422, 50714, 50717
DNG_VERSION = 50706
_RATIONAL = 5
_SECONDS = {"s": 1.0, "ms": 1e-3, "\u00b5s": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0}


class Stack(NamedTuple):
    """What the description of the first page declares."""

    images: int = 0
    """How many the file must hold, or 0 if that is not stated."""
    colour_pages: bool = False
    """Red, green and blue are pages of their own."""
    bare_array: bool = False
    """tifffile wrote an array without being told what its axes mean."""


def _attribute(text: str, name: str) -> str | None:
    found = re.search(rf"""\s{name}=["']([^"']{{0,40}})["']""", text)
    return found and found[1]


def _is_ome(page: Any) -> bool:
    return page.description.rstrip().endswith("OME>")


def is_imagej(page: Any) -> bool:
    return page.description.startswith("ImageJ=")


def declared_stack(path: Path, page: Any) -> Stack:
    text = page.description
    if _METAMORPH_PLANES in page.tags:
        return Stack(page.tags[_METAMORPH_PLANES].count)
    if is_imagej(page):
        sizes = {key: int(size) for key, size in re.findall(r"(?m)^(\w+)=(\d{1,18})\s*$", text)}
        colour = sizes.get("channels") == 3 and "mode=composite" in text and page.samplesperpixel == 1
        axes = ("slices", "frames") if colour else ("channels", "slices", "frames")
        _require_one_axis(path, {axis: sizes.get(axis, 1) for axis in axes})
        return Stack(sizes.get("images", 0), colour)
    if _is_ome(page):
        size = {axis: int(_attribute(text, f"Size{axis}") or 1) for axis in "CZT"}
        channels = size["C"] // page.samplesperpixel
        _require_one_axis(path, {"channels": channels, "slices": size["Z"], "frames": size["T"]})
        # A set of files declares the images of all of them.
        return Stack(0 if "FileName=" in text else max(1, channels) * size["Z"] * size["T"])
    described = json_object(text)
    shape = described.get("shape")
    if not isinstance(shape, list) or not all(isinstance(size, int) for size in shape):
        return Stack()
    outer = [size for size in shape if size > 1][: -sum(size > 1 for size in page.shaped) or None]
    _require_one_axis(path, {f"along axis {axis}": size for axis, size in enumerate(outer)})
    return Stack(math.prod(shape) // math.prod(page.shaped), bare_array="axes" not in described)


def _require_one_axis(path: Path, sizes: dict[str, int]) -> None:
    """One axis is taken as time whatever its name, since writers label a plain stack in every way."""
    axes = [f"{size} {name}" for name, size in sizes.items() if size > 1]
    if len(axes) > 1:
        raise InputError(
            f"{path} is a hyperstack of {' and '.join(axes)}, so its pages do not all show the same scene. "
            "Save the time series of one channel and one slice as a stack of its own."
        )


def _micro_manager(page: Any) -> dict[str, Any]:
    settings = page.tags.valueof(_MICRO_MANAGER)
    return settings if isinstance(settings, dict) else {}


def page_capture(page: Any) -> Capture:
    exif = page.tags.valueof(_EXIF)
    own = {name: page.tags.valueof(code) for code, name in EXIF_TAGS.items() if code in page.tags}
    return (
        tagged_capture((exif if isinstance(exif, dict) else {}) | own)
        | _described(page)
        | _micro_manager_capture(page)
    )


def _described(page: Any) -> Capture:
    """Settings in a description in JSON, as scripts write them with tifffile."""
    stated = json_object(page.description) if page.description.startswith("{") else {}
    units = {"exposure_s": 1.0, "exposure_ms": 1e-3, "exposure_us": 1e-6}
    exposures = [
        value * unit for key, unit in units.items() if (value := number(stated.get(key))) is not None
    ]
    return Capture(
        next((value for value in exposures if value >= 0), None),
        number(stated.get("gain")),
        positive(stated.get("iso")),
        temperature_c=number(stated.get("temperature_c")),
    )


def _micro_manager_capture(page: Any) -> Capture:
    stated = _micro_manager(page)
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


def ome_captures(page: Any) -> list[Capture]:
    planes = re.findall(r"<(?:\w{1,20}:)?Plane(\s[^<>]*)", page.description) if _is_ome(page) else []
    units = [_SECONDS.get(_attribute(plane, "ExposureTimeUnit") or "s") for plane in planes]
    return [
        Capture(unit and positive(_attribute(plane, "ExposureTime"), unit))
        for plane, unit in zip(planes, units, strict=True)
    ]


def _level(page: Any, code: int) -> float | None:
    tag = page.tags.get(code)
    if tag is None:
        return None
    values = np.ravel(tag.value).tolist()
    levels = list(zip(values[::2], values[1::2], strict=True)) if tag.dtype == _RATIONAL else values
    known = [level for level in map(number, levels) if level is not None]
    return sum(known) / len(known) if known else None


def page_format(page: Any) -> FrameFormat:
    if (noted := noted_format(page.description)) is not None:
        return noted
    depths = [page.bitspersample, _micro_manager(page).get("BitDepth")]
    if _is_ome(page):
        depths.append(_attribute(page.description, "SignificantBits"))
    stated = (
        [stated_bits(depth, 8 * page.dtype.itemsize) for depth in depths] if page.dtype.kind != "f" else []
    )
    cfa = None
    if page.samplesperpixel == 1 and tuple(page.tags.valueof(_CFA_SIZE, (2, 2))) == (2, 2):
        cfa = bayer_pattern("".join("RGB?"[min(site, 3)] for site in page.tags.valueof(_CFA_PATTERN, ())))
    return FrameFormat(
        next(filter(None, stated), None), cfa, _level(page, _BLACK_LEVEL), _level(page, _WHITE_LEVEL) or None
    )
