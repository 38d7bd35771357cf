"""What OME-XML says of the pages of its own file. The files that it names are never opened."""

import math
from itertools import product
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .detectors import MOST_UNNAMED, axis_labels, label
from .file import Capture, check_size
from .metadata import binning, number, positive, timestamp, words

_SECONDS = {"s": 1.0, "ms": 1e-3, "\u00b5s": 1e-6, "us": 1e-6, "ns": 1e-9, "min": 60.0}


def ome_pages(path: Path, text: str, samples: int) -> tuple[dict[int, tuple[str | None, Capture]], bool]:
    """For each page by its number, the series that it belongs to and its settings; and whether these are all.

    A file of a set may hold fewer pages than the description, which all share, lets one expect.
    """
    root = ElementTree.fromstring(text[text.index("<") :])
    images = [image for image in root.iterfind("{*}Image") if image.find("{*}Pixels") is not None]
    names = [words(image.get("Name")) for image in images]
    if len(set(names) - {None}) < len(images):
        names = [f"position {place + 1}" for place in range(len(images))]
    pages: dict[int, tuple[str | None, Capture]] = {}
    for image, name in zip(images, names, strict=True):
        pixels = image.findall("{*}Pixels")[0]
        sizes = {
            axis: int(pixels.get(f"Size{axis}", 1)) for axis in pixels.get("DimensionOrder", "XYCZT")[:1:-1]
        }
        sizes["C"] = max(1, sizes["C"] // samples)
        check_size(path, len(pages) + math.prod(sizes.values()), (1, 1), 1)
        places = list(product(*map(range, sizes.values())))
        labels = _labels(root, pixels, sizes)
        planes = {
            tuple(int(plane.get(f"The{axis}", 0)) for axis in sizes): plane
            for plane in pixels.iterfind("{*}Plane")
        }
        captures = _channel_captures(root, image, pixels, sizes["C"])
        ranks, channel = {place: rank for rank, place in enumerate(places)}, list(sizes).index("C")
        for data in pixels.findall("{*}TiffData") or [
            Element("TiffData", IFD=str(len(pages)), PlaneCount=str(len(places)))
        ]:
            if not _is_here(path, root, data):
                continue
            first = ranks[tuple(int(data.get(f"First{axis}", 0)) for axis in sizes)]
            count = int(
                data.get("PlaneCount", data.get("NumPlanes", 1 if "IFD" in data.attrib else len(places)))
            )
            for page, rank in enumerate(
                range(first, min(first + count, len(places))), int(data.get("IFD", 0))
            ):
                capture = _plane_capture(planes.get(places[rank])) | captures[places[rank][channel]]
                pages[page] = label(name if len(images) > 1 else None, labels[rank]), capture
    return pages, "FileName=" not in text


def _is_here(path: Path, root: Element, data: Element) -> bool:
    named = data.find("{*}UUID")
    if named is None:
        return True
    if root.get("UUID") and named.text:
        return named.text.strip() == root.get("UUID")
    return named.get("FileName") == path.name


def _labels(root: Element, pixels: Element, sizes: dict[str, int]) -> list[str | None]:
    """A plain stack gets the axis Z from Bio-Formats and C from tifffile, with nothing to describe either."""
    names = [words(channel.get("Name")) or "" for channel in pixels.iterfind("{*}Channel")]
    heights = {plane.get("PositionZ") for plane in pixels.iterfind("{*}Plane")}
    planes = math.prod(sizes.values())
    unspaced = sizes["Z"] == planes and len(heights) < 2 and not positive(pixels.get("PhysicalSizeZ"))
    unnamed = sizes["C"] == planes > MOST_UNNAMED and not any(names) and "tifffile" in root.get("Creator", "")
    return [None] * planes if unspaced or unnamed else axis_labels(sizes, {"C": names})


def _plane_capture(plane: Element | None) -> Capture:
    if plane is None:
        return Capture()
    return Capture(
        positive(plane.get("ExposureTime"), _SECONDS.get(plane.get("ExposureTimeUnit", "s"), 0)) or None
    )


def _channel_captures(root: Element, image: Element, pixels: Element, count: int) -> list[Capture]:
    cameras = {camera.get("ID"): camera.attrib for camera in root.iterfind("{*}Instrument/{*}Detector")}
    taken_s = timestamp(image.findtext("{*}AcquisitionDate"))
    settings = [channel.find("{*}DetectorSettings") for channel in pixels.iterfind("{*}Channel")]
    captures = []
    for found in (settings + [None] * count)[:count]:
        own = {} if found is None else found.attrib
        stated = cameras.get(own.get("ID"), next(iter(cameras.values())) if len(cameras) == 1 else {}) | own
        maker, model, serial = (words(stated.get(key)) for key in ("Manufacturer", "Model", "SerialNumber"))
        captures.append(
            Capture(
                None,
                number(stated.get("Gain")),
                None,
                maker,
                model,
                serial,
                binning=binning(stated.get("Binning")),
                taken_s=taken_s,
            )
        )
    return captures
