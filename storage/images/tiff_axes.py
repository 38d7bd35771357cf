"""Which channel, slice or position each page of a TIFF file shows, by the program that wrote it."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import InputError
from .detectors import MOST_UNNAMED, axis_labels, label
from .file import Capture, check_size
from .metadata import json_object, words
from .tiff_metadata import is_imagej, is_ome, micro_manager

_METAMORPH_PLANES, _LSM = 33629, 34412
_TIFFFILE_AS_IMAGEJ = "ImageJ=1.11a"
_SCANIMAGE = re.compile(r"(?m)^\s*(?:scanimage\.)?(?:SI\d?|state)\.([\w.]+)\s*=\s*(.*?)\s*$")


class Stack(NamedTuple):
    """What the description of the first page declares."""

    images: int = 0
    """How many the file must hold, or 0 if that is not stated."""
    series: Callable[[int, Any], str | None] = lambda _number, _page: None
    """The channel, slice or position of a page, from its number and its header."""
    captures: Mapping[int, Capture] = {}
    colour_pages: bool = False
    """Red, green and blue are pages of their own."""
    bare_array: bool = False
    """tifffile wrote an array without being told what its axes mean."""
    maybe_frames: bool = False
    """Its few channels are what tifffile calls the frames of a plain stack, so the pixels must decide."""
    averaged: int = 1
    """How many exposures were averaged into each page."""


def declared_stack(path: Path, page: Any) -> Stack:
    if _METAMORPH_PLANES in page.tags:
        return Stack(page.tags[_METAMORPH_PLANES].count)
    if "ChannelIndex" in micro_manager(page):
        return Stack(series=_micro_manager_series)
    if is_ome(page):
        return _ome(path, page)
    if is_imagej(page):
        return _imagej(path, page)
    if settings := dict(_SCANIMAGE.findall(f"{page.software}\n{page.description}")):
        return _scanimage(settings)
    if isinstance(lsm := page.tags.valueof(_LSM), dict):
        names = {"M": "DimensionM", "P": "DimensionP", "T": "DimensionTime", "Z": "DimensionZ"}
        return _along(path, {axis: max(1, int(lsm.get(name, 1))) for axis, name in names.items()})
    return _shaped(path, page)


def _along(path: Path, sizes: dict[str, int], **fields: Any) -> Stack:
    """Pages that run through these axes, the slowest first."""
    check_size(path, math.prod(sizes.values()), (1, 1), 1)
    labels = axis_labels(sizes)
    return Stack(series=lambda number, _: labels[number % len(labels)], **fields)


def _micro_manager_series(_: int, page: Any) -> str | None:
    stated = micro_manager(page)
    channel = words(stated.get("Channel")) or f"channel {stated.get('ChannelIndex', 0)}"
    position = words(stated.get("PositionName")) or f"position {stated.get('PositionIndex', 0)}"
    return label(channel, position, f"slice {stated.get('SliceIndex', 0)}")


def _ome(path: Path, page: Any) -> Stack:
    from .ome import ome_pages

    pages, complete = ome_pages(path, page.description, page.samplesperpixel)
    several = any(name for name, _ in pages.values())
    return Stack(
        max(pages, default=-1) + 1 if complete else 0,
        lambda number, _: pages[number][0] if number in pages else "undescribed" if several else None,
        {number: capture for number, (_, capture) in pages.items()},
    )


def _imagej(path: Path, page: Any) -> Stack:
    """ImageJ calls the frames of a plain stack slices, and tifffile calls them channels."""
    text = page.description
    stated = {key: int(size) for key, size in re.findall(r"(?m)^(\w+)=(\d{1,18})\s*$", text)}
    sizes = {axis: stated.get(key, 1) for axis, key in (("T", "frames"), ("Z", "slices"), ("C", "channels"))}
    planes, images = math.prod(sizes.values()), stated.get("images", 0)
    if sizes["C"] == 3 and "mode=composite" in text and page.samplesperpixel == 1:
        slices = axis_labels({"Z": sizes["Z"] if sizes["T"] > 1 and planes == images else 1})
        return Stack(images, lambda number, _: slices[number // 3 % len(slices)], colour_pages=True)
    unlabelled = (
        sizes["C"] == planes and text.startswith(_TIFFFILE_AS_IMAGEJ) and "mode=composite" not in text
    )
    if sizes["Z"] == planes or (unlabelled and planes > MOST_UNNAMED):
        return Stack(images)
    return _along(path, sizes, images=images, maybe_frames=unlabelled)


def _scanimage(settings: dict[str, str]) -> Stack:
    """Channels alternate page by page. Within them, a stack takes some frames at each slice in turn."""

    def stated(*names: str) -> str:
        return next((settings[name] for name in names if name in settings), "")

    def whole(*names: str) -> int:
        return max(1, int(found[0])) if (found := re.fullmatch(r"\d{1,9}", stated(*names))) else 1

    channels = re.findall(r"\d+", stated("hChannels.channelSave", "channelsSave"))
    channels = channels or [n for n in "1234" if stated(f"acq.savingChannel{n}") == "1"] or ["1"]
    averaged = whole("hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave")
    slices = whole(
        "hStackManager.actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "acq.numberOfZSlices"
    )
    slices = 1 if stated("hStackManager.enable") in ("false", "0") else slices
    dwell = max(1, whole("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames") // averaged)
    cycle = slices * dwell
    if slices > 1 and stated("hFastZ.enable", "fastZEnable") in ("true", "1"):
        # The frames of the way back are saved too.
        volume = whole("hStackManager.numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume")
        dwell = dwell if volume >= cycle else 1
        cycle = max(volume, slices * dwell + int(stated("hFastZ.numDiscardFlybackFrames") or 0))

    def series(number: int, page: Any) -> str | None:
        frame, channel = divmod(number, len(channels))
        # A long recording goes on in further files, which may start within a volume.
        if (
            slices > 1
            and averaged == 1
            and (found := re.search(r"frameNumberAcquisition = (\d+)", page.description))
        ):
            frame = int(found[1]) - 1
        place = frame % cycle // dwell
        depth = None if slices == 1 else f"slice {place + 1}" if place < slices else "flyback"
        return label(f"channel {channels[channel]}" if len(channels) > 1 else None, depth)

    return Stack(series=series, averaged=averaged)


def _shaped(path: Path, page: Any) -> Stack:
    """tifffile's own description of an array."""
    described = json_object(page.description) if page.description.startswith("{") else {}
    shape, axes = described.get("shape"), described.get("axes")
    if not isinstance(shape, list) or not all(isinstance(size, int) for size in shape):
        return Stack()
    named = isinstance(axes, str) and len(set(axes)) == len(shape)
    long = [
        (axis, size)
        for axis, size in zip(str(axes) if named else "Q" * len(shape), shape, strict=False)
        if size > 1
    ]
    outer = long[: -sum(size > 1 for size in page.shaped) or None]
    fields = {"images": math.prod(shape) // math.prod(page.shaped), "bare_array": axes is None}
    if len(outer) > 1 and not named:
        raise InputError(
            f"{path} is a hyperstack of {' x '.join(str(size) for _, size in outer)} pages, and does not say which "
            "axis is time. Save it with named axes, such as metadata={'axes': 'TCYX'} in tifffile."
        )
    if len(outer) == 1 and outer[0][0] not in "CPMR":
        return Stack(**fields)
    return _along(path, dict(outer), **fields)
