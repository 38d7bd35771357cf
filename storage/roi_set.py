"""ImageJ's regions of interest, through roifile: one .roi file, or the zip that its ROI Manager saves."""

import logging
import zipfile
from pathlib import Path

from ..core.burst import Roi
from ..core.errors import InputError
from .access import permitted

_SIGNATURE = b"Iout"
# A rectangle takes some hundred bytes, and a chart has some hundred patches.
MAX_ROI_BYTES, MAX_ROIS = 1 << 16, 4096

# What the library logs about a file either does not matter or ends in an error of ours.
logging.getLogger("roifile").addHandler(logging.NullHandler())


def is_roi_set(path: Path) -> bool:
    try:
        with permitted(path).open("rb") as file:
            head = file.read(300)
    except OSError:
        return False
    return head.startswith(_SIGNATURE) or (
        head.startswith(b"PK") and (b".roi" in head or path.suffix.lower() == ".zip")
    )


def read_roi_set(path: Path) -> list[tuple[str, Roi]]:
    """The rectangles with their names. The bounds of any other shape would take in what lies around it."""
    from roifile import ROI_TYPE, ImagejRoi

    try:
        regions = [(name, ImagejRoi.frombytes(content)) for name, content in _contents(path)]
    except Exception as error:  # Archives and the library raise errors of every kind on a damaged file.
        raise InputError(f"{path} is not a sound set of ImageJ ROIs ({error}); save it again.") from None
    found = []
    for stem, region in regions:
        name = region.name or stem
        if region.roitype != ROI_TYPE.RECT or region.composite or region.rounded_rect_arc_size:
            raise InputError(
                f"{path}: the ROI '{name}' is not a plain rectangle; draw patches with the rectangle tool."
            )
        found.append(
            (name, Roi(region.left, region.top, region.right - region.left, region.bottom - region.top))
        )
    return found


def _contents(path: Path) -> list[tuple[str, bytes]]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return [(path.stem, file.read(MAX_ROI_BYTES))]
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist() if name.lower().endswith(".roi") and "__MACOSX" not in name
        ]
        if len(names) > MAX_ROIS:
            raise ValueError(f"it holds {len(names)} of them")
        contents = []
        for name in names:
            with archive.open(name) as file:
                contents.append((Path(name).stem, file.read(MAX_ROI_BYTES)))
        return contents
