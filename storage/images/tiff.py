"""TIFF files and stacks: classic or BigTIFF, from ImageJ, Micro-Manager, MetaMorph or any library."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .camera_raw import open_camera_raw
from .file import (
    Capture,
    ImageFile,
    Reader,
    check_allowance,
    check_size,
    damaged,
    frame_dtype,
    frame_shape,
    note,
    plain_frames,
    read_array,
    warning,
    with_palette,
    without_alpha,
)
from .tiff_metadata import (
    DNG_VERSION,
    Stack,
    declared_stack,
    is_imagej,
    ome_captures,
    page_capture,
    page_format,
)
from .tiff_pages import JPEG, check_page, opened, page_at, pages

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR, _CFA = 0, 1, 2, 3, 6, 32803
_MAKE, _SUB_IFDS = 271, 330
_THUMBNAIL_OR_MASK = 0b101


def open_tiff(path: Path) -> ImageFile:
    with opened(path) as tiff:
        first = next(pages(path, tiff), None)
        if first is None:
            raise damaged(path, "it has no pages")
        tags = first.tags
        if DNG_VERSION not in tags and not (_MAKE in tags and _SUB_IFDS in tags and first.is_reduced):
            return _open_stack(path, tiff, declared_stack(path, first))
    return open_camera_raw(path)


def _frame_pages(path: Path, tiff: Any) -> Iterator[Any]:
    """All pages but thumbnails, pyramid levels and masks. Some writers mark every page as reduced."""
    full = None
    for page in pages(path, tiff):
        if not page.subfiletype & _THUMBNAIL_OR_MASK or (full and page.is_reduced and page.shaped == full):
            full = full or page.shaped
            yield page
    if full is None:
        yield from pages(path, tiff)


def _is_plain(page: Any) -> bool:
    return page.is_final and page.bitspersample == 8 * page.dtype.itemsize


def _open_stack(path: Path, tiff: Any, stack: Stack) -> ImageFile:
    first: Any = None
    places: list[tuple[int, bool]] = []
    captures: list[Capture] = []
    lossless = True
    for page in _frame_pages(path, tiff):
        lossless &= check_page(path, page)
        first = page if first is None else first
        if _kind(page) != _kind(first):
            raise InputError(
                f"Page {len(places) + 1} of {path} is {_describe(page)}, but the first is {_describe(first)}. "
                "A burst needs frames of one size and depth."
            )
        places.append((page.dataoffsets[0], True) if _is_plain(page) else (page.offset, False))
        captures.append(page_capture(page))
        check_size(path, len(places), first.shaped, 0)
    if len(planes := ome_captures(first)) == len(places):
        captures = [plane if plane.exposure_s else own for plane, own in zip(planes, captures, strict=True)]
    shaped = first.shaped
    stored = np.dtype(np.uint8) if first.dtype.kind == "b" else first.dtype.newbyteorder(tiff.byteorder)

    def read_page(index: int) -> np.ndarray:
        offset, plain = places[index]
        if plain:
            return read_array(path, offset, shaped, stored)
        with opened(path) as again:
            return page_at(again, offset).asarray(squeeze=False, maxworkers=1).reshape(shaped)

    read, count = read_page, len(places)
    if stack.images > count:
        if count > 1 or not places[0][1]:
            raise damaged(path, f"it is truncated: it declares {stack.images} images and holds {count}")
        # ImageJ beyond 4 GB and MetaMorph write one page header, followed by all the frames.
        count = stack.images
        run = plain_frames(
            path, places[0][0], count, (*shaped[2:4], shaped[0] * shaped[1] * shaped[4]), stored
        ).read
        read = lambda index: run(index).reshape(shaped)  # noqa: E731
    loss = None if lossless else f"TIFF compression ({getattr(first.compression, 'name', first.compression)})"
    whole = ImageFile(
        path, count, shaped, frame_dtype(path, stored), read, page_format(first), captures, loss
    )
    return _with_colours(_as_frames(whole, first, stack), first)


def _kind(page: Any) -> tuple[object, ...]:
    return page.shaped, page.dtype, page.bitspersample, page.photometric


def _describe(page: Any) -> str:
    return f"{page.imagewidth}x{page.imagelength} with {page.samplesperpixel} x {page.bitspersample} bits"


def _as_frames(whole: ImageFile, page: Any, stack: Stack) -> ImageFile:
    """Turn pages of the shape (planes, depth, height, width, samples) into frames."""
    path, (planes, depth, height, width, samples) = whole.path, whole.shape
    rgb = page.photometric in (_RGB, _YCBCR)
    if stack.colour_pages and whole.count % 3 == 0:

        def read_colours(index: int) -> np.ndarray:
            return np.dstack([whole.read(3 * index + colour)[0, 0] for colour in range(3)])

        count = whole.count // 3
        return replace(
            whole, count=count, shape=(height, width, 3), read=read_colours, captures=whole.captures[::3]
        )
    if whole.count == 1 and planes > 1 and stack.bare_array and (not rgb or _holds_frames(whole)):
        message = (
            "The planes of a TIFF page were read as frames, since they are not the colours of one picture."
        )
        read: Reader = lambda index: whole.read(0)[index, 0, ..., 0]  # noqa: E731
        return replace(
            whole, count=planes, shape=(height, width), read=read, findings=(note("colour", message),)
        )
    if not rgb and planes * samples > 1 and not (planes * samples == 2 and any(page.extrasamples)):
        raise InputError(
            f"{path} has {planes * samples} channels that are not red, green and blue; save one channel alone."
        )

    def read_frame(index: int) -> np.ndarray:
        pixels = whole.read(index // depth)[:, index % depth]
        return without_alpha(np.moveaxis(pixels[..., 0], 0, 2) if planes > 1 else pixels[0])

    return replace(
        whole,
        count=whole.count * depth,
        shape=frame_shape((height, width, planes * samples)),
        read=read_frame,
        captures=[capture for capture in whole.captures for _ in range(depth)],
    )


def _holds_frames(whole: ImageFile) -> bool:
    """tifffile labels any array of three or four frames as planar RGB or RGBA, unless it is told otherwise."""
    check_allowance(whole.path, 1, int(np.prod(whole.shape)) * whole.dtype.itemsize)
    planes = whole.read(0).reshape(whole.shape[0], -1)
    planes = planes[:, :: max(1, planes.shape[1] // 100_000) | 1].astype(np.float64)
    if not np.isfinite(planes).all():
        return False
    if len(planes) > 3:
        return bool(np.ptp(planes[3]) > 0)
    steps = np.diff(planes, axis=0)
    noise = steps.std(axis=1)
    return bool(np.all((noise < planes[0].std() / 2) & (np.abs(steps.mean(axis=1)) < noise / 5)))


def _with_colours(image: ImageFile, page: Any) -> ImageFile:
    kind = page.photometric
    # To ImageJ, a palette or an inverted scale is only a way to show the values.
    if kind in (_MIN_IS_BLACK, _RGB, _CFA) or (kind in (_MIN_IS_WHITE, _PALETTE) and is_imagej(page)):
        return image
    if kind == _YCBCR and page.compression in JPEG:
        return image
    if kind == _PALETTE:
        palette = np.asarray(page.colormap).T
        if page.bitspersample <= 8:
            palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        return with_palette(image, palette)
    if kind == _MIN_IS_WHITE:
        if "PhotometricInterpretation" not in page.tags:
            return image
        message = (
            "The TIFF files declare that 0 is white, and the values were used as stored. If they fall as the "
            "light rises, invert the frames first."
        )
        return replace(image, findings=(*image.findings, warning("inverted", message)))
    raise InputError(
        f"{image.path} is in the colour space {getattr(kind, 'name', kind)}; save it as grey or RGB."
    )
