"""Which of the named arrays in an NPZ, HDF5 or MATLAB file are frames."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from ...core.errors import InputError
from .detectors import DETECTOR_NAMES, MOST_UNNAMED
from .file import Capture, ImageFile, concatenated, note
from .names import natural_key, series_name

# Tables, matrices and thumbnails are kept beside frames, and have less than this share of their pixels.
_SMALLEST_SHARE = 1 / 16
_FRAME_TYPE = re.compile(
    "(?:data|frames?|images?|stack)?(?:bias|dark|flat|white|light|lit)s?(?:frames?|images?|stack)?"
)


def unreadable(path: Path, shape: Sequence[int], error: InputError) -> ImageFile:
    """An array that is refused only if it is chosen. It stays on the list, so that no other is read in its place."""

    def refuse(*_: int) -> NoReturn:
        raise error

    return ImageFile(path, 1, tuple(sorted(shape)[-2:]), np.dtype(np.uint8), refuse, verify=refuse)


def frame_arrays(path: Path, arrays: dict[str, ImageFile]) -> list[ImageFile]:
    """The array called `frames`; or single frames whose names differ only in a number; or else each by itself."""
    if not arrays:
        raise InputError(
            f"{path} holds no array of images: (H, W), with an axis of frames or of three colours."
        )
    largest = max(math.prod(image.shape[:2]) for image in arrays.values())
    names = [
        name for name, image in arrays.items() if math.prod(image.shape[:2]) >= _SMALLEST_SHARE * largest
    ]
    names = ["frames"] if "frames" in arrays else sorted(names, key=natural_key)
    findings = ()
    if unused := [name for name in arrays if name not in names]:
        message = f"Arrays of {path.name} that were not taken as frames: {', '.join(unused[:8])}."
        findings = (note("ignored-frames", message, "arrays", len(unused)),)
    series: dict[str, list[str]] = {}
    for name in names:
        series.setdefault(series_name(name), []).append(name)
    found: dict[str, ImageFile] = {}
    for stem, members in series.items():
        images = [arrays[name] for name in members]
        single = {(image.count, image.shape, image.dtype) for image in images} == {
            (1, images[0].shape, images[0].dtype)
        }
        if len(members) > 1 and single and (len(members) > MOST_UNNAMED or not DETECTOR_NAMES.search(stem)):
            found[stem or "numbered"] = concatenated(images)
        else:
            found |= zip(members, images, strict=True)
    if len(found) == 1:
        return [replace(image, findings=(*image.findings, *findings)) for image in found.values()]
    return [_named(image, name) for name, image in found.items()]


def _named(image: ImageFile, name: str) -> ImageFile:
    """An array called `dark` says what its frames are, too."""
    stated = Capture(frame_type=name if _FRAME_TYPE.fullmatch(series_name(name.rpartition("/")[2])) else None)
    return replace(
        image, detector=name, captures=[capture | stated for capture in image.captures or [Capture()]]
    )
