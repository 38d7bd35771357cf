"""The pages of a TIFF file, checked one by one.

tifffile fills a missing strip with zeros and ends a broken chain of pages without an error. Its series
are not used, since they may open other files.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .file import MAX_DEFLATE_RATIO, check_room, check_size, damaged, truncated, unsupported

JPEG = (7, 34892)
_DEFLATE = (8, 32946)
# The lossless codings, and the most that each can expand its data.
LOSSLESS_RATIOS = {
    1: 1,
    5: 2731,  # LZW
    8: MAX_DEFLATE_RATIO,
    32773: 64,  # PackBits
    32946: MAX_DEFLATE_RATIO,
    34925: 8000,  # LZMA
    34933: MAX_DEFLATE_RATIO,  # PNG
    50000: 32768,  # Zstandard
}


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import tifffile

    # With these flags on, tifffile would index the whole file each time that it is opened.
    with (
        path.open("rb") as file,
        tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff,
    ):
        yield tiff


def page_at(tiff: Any, offset: int) -> Any:
    import tifffile

    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=0)


def decoded_page(path: Path, offset: int) -> np.ndarray:
    with opened(path) as tiff:
        page = page_at(tiff, offset)
        try:
            pixels = page.asarray(squeeze=False, maxworkers=1)
        except RuntimeError:
            if page.compression not in _DEFLATE or page.is_tiled:
                raise
            pixels = _with_full_last_strip(page)[:, :, : page.shaped[2]]
    return pixels.view(np.uint8) if pixels.dtype.kind == "b" else pixels


def _with_full_last_strip(page: Any) -> np.ndarray:
    """Some writers fill the last strip up with rows below the image, for which tifffile's decoder has no room."""
    again = page_at(page.parent, page.offset)
    planes, depth, height, width, samples = again.shaped
    again.imagelength = -(-height // again.rowsperstrip) * again.rowsperstrip
    again.shaped = again.shape = (planes, depth, again.imagelength, width, samples)
    return again.asarray(squeeze=False, maxworkers=1)


def pages(path: Path, tiff: Any) -> Iterator[Any]:
    file, layout = tiff.filehandle, tiff.tiff

    def word(offset: int, code: str) -> int:
        if offset + struct.calcsize(code) > file.size:
            raise truncated(path)
        file.seek(offset)
        return struct.unpack(code, file.read(struct.calcsize(code)))[0]

    offset, seen = word(layout.offsetsize, layout.offsetformat), set()
    while offset:
        if offset in seen:
            raise damaged(path, "its pages form a loop")
        seen.add(offset)
        tags = word(offset, layout.tagnoformat)
        following = word(offset + layout.tagnosize + tags * layout.tagsize, layout.offsetformat)
        yield page_at(tiff, offset)
        offset = following


def check_page(path: Path, page: Any) -> bool:
    """Refuse a page that is absurd or incomplete. Return whether its coding is sure to be lossless."""
    planes, depth, height, width, samples = page.shaped
    if page.dtype is None:
        raise unsupported(
            path, f"samples of {page.bitspersample} bits in the TIFF sample format {int(page.sampleformat)}"
        )
    if page.compression != 1:
        import tifffile

        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            raise unsupported(
                path, f"the TIFF compression {getattr(page.compression, 'name', page.compression)}"
            )
    check_size(path, 1, (height, width, planes * depth * samples), page.dtype.itemsize)
    if page.is_tiled:
        check_size(path, 1, (page.tilelength, page.tilewidth, page.tiledepth * samples), page.dtype.itemsize)
    starts, sizes = page.dataoffsets, page.databytecounts
    if max(map(sum, zip(starts, sizes, strict=False)), default=0) > page.parent.filehandle.size:
        raise truncated(path)
    if min(len(starts), len(sizes)) < math.prod(page.chunked) or not (all(starts) and all(sizes)):
        raise damaged(path, "parts of a frame are missing")
    needed = math.prod(page.shaped) * np.min(page.bitspersample).item() / 8
    check_room(
        path,
        needed / LOSSLESS_RATIOS.get(page.compression, 1 << 15),
        min(sum(sizes), page.parent.filehandle.size),
    )
    if page.compression not in JPEG or page.jpegheader:
        return page.compression in LOSSLESS_RATIOS
    from .jpeg import read_header

    headers = []
    for start in starts:
        page.parent.filehandle.seek(start)
        headers.append(read_header(path, page.parent.filehandle))
    if any(math.prod(header.shape) > 4 * math.prod(page.chunks) for header in headers):
        raise damaged(path, "a strip declares more pixels than its frame has")
    return all(header.lossless for header in headers)
