"""Zeiss CZI through pylibCZIrw. Each channel, slice, scene and tile is a series of its own."""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .detectors import label
from .file import Capture, ImageFile, check_size, library
from .metadata import binning, number, positive, stated_bits, timestamp, words
from .streams import KeptOpen

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_AXES = {
    "S": "position",
    "M": "tile",
    "C": "channel",
    "Z": "slice",
    "R": "rotation",
    "I": "illumination",
    "H": "phase",
    "V": "view",
}
_LOSSLESS = ("UnCompressed", "Zstd0", "Zstd1")
_NANOSECOND_S = 1e-9


class _Block(NamedTuple):
    plane: dict[str, int]
    box: tuple[int, int, int, int]
    kind: str
    coding: str


def open_czi(path: Path) -> list[ImageFile]:
    czi = library("pylibCZIrw.czi", "czi", path, "a Zeiss CZI file")
    blocks: list[_Block] = []

    def collect(_: int, block: Any) -> bool:
        box, plane = block.logicalRect, block.coordinate.to_dict()
        plane["M"] = block.mIndex if block.is_mindex_valid() else 0
        blocks.append(
            _Block(
                plane, (box.x, box.y, box.w, box.h), block.pixelType.name, block.get_compression_mode().name
            )
        )
        return True

    with czi.open_czi(str(path.absolute())) as file:
        file.enumerate_subblocks_subset(collect, only_layer0=True)
        # A file that was not closed in order has pixels, but no description.
        try:
            described = ElementTree.fromstring(file.raw_metadata)
        except (RuntimeError, ElementTree.ParseError):
            described = ElementTree.Element("ImageDocument")
    if not blocks:
        raise InputError(f"{path} is a CZI file without an image.")
    channels = described.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    names = [words(channel.get("Name")) for channel in channels]
    names = names if len(set(names) - {None}) == len(names) else []
    varying = [axis for axis in _AXES if len({block.plane.get(axis) for block in blocks}) > 1]

    def piece(axis: str, place: int) -> str | None:
        return names[place] if axis == "C" and place < len(names) else f"{_AXES[axis]} {place + 1}"

    series: dict[str | None, list[_Block]] = {}
    for block in sorted(blocks, key=lambda block: [block.plane.get(axis, 0) for axis in (*_AXES, "T")]):
        series.setdefault(label(*(piece(axis, block.plane.get(axis, 0)) for axis in varying)), []).append(
            block
        )
    return [_series(path, czi, members, name, described, channels) for name, members in series.items()]


def _series(
    path: Path,
    czi: Any,
    blocks: list[_Block],
    name: str | None,
    described: ElementTree.Element,
    channels: list[ElementTree.Element],
) -> ImageFile:
    first = blocks[0]
    if first.kind not in _TYPES or any(
        (block.box[2:], block.kind) != (first.box[2:], first.kind) for block in blocks
    ):
        raise InputError(
            f"The frames of {path} differ in size, or have a type that is not supported; export them as OME-TIFF."
        )
    colour, dtype = first.kind.startswith("Bgr"), np.dtype(_TYPES[first.kind])
    shape = (first.box[3], first.box[2], 3) if colour else (first.box[3], first.box[2])
    check_size(path, len(blocks), shape, dtype.itemsize)

    def read(file: Any, index: int) -> np.ndarray:
        block = blocks[index]
        pixels = file.read(roi=block.box, plane=block.plane, scene=block.plane.get("S"))
        return pixels[..., ::-1] if colour else pixels[..., 0]

    place = first.plane.get("C", 0)
    channel = channels[place] if place < len(channels) else ElementTree.Element("Channel")
    camera = described.find("Metadata/Information/Instrument/Detectors/Detector")
    capture = Capture(
        positive(channel.findtext("ExposureTime"), _NANOSECOND_S),
        number(channel.findtext("DetectorSettings/EMGain") or channel.findtext("DetectorSettings/Gain")),
        model=None if camera is None else words(camera.findtext("Manufacturer/Model") or camera.get("Name")),
        binning=binning(channel.findtext("DetectorSettings/Binning")),
        taken_s=timestamp(described.findtext("Metadata/Information/Image/AcquisitionDateAndTime")),
    )
    bits = channel.findtext("ComponentBitCount") or described.findtext(
        "Metadata/Information/Image/ComponentBitCount"
    )
    known = FrameFormat(None if dtype.kind == "f" else stated_bits(bits, 8 * dtype.itemsize))
    loss = next(
        (f"CZI compression ({block.coding})" for block in blocks if block.coding not in _LOSSLESS), None
    )
    reader = KeptOpen(lambda: czi.open_czi(str(path.absolute())), read, len(blocks))
    return ImageFile(path, len(blocks), shape, dtype, reader, known, [capture], loss, detector=name)
