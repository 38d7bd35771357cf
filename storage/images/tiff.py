"""TIFF files and stacks: classic or BigTIFF, from ImageJ, Micro-Manager, MetaMorph or any library."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.burst import FrameFormat, is_tiny_stack
from ...core.errors import InputError
from ...core.findings import Finding
from .detectors import label
from .file import (
    Capture,
    ImageFile,
    Reader,
    check_allowance,
    check_room,
    check_size,
    concatenated,
    damaged,
    frame_dtype,
    frame_shape,
    maskable,
    masked,
    note,
    read_array,
    warning,
    with_palette,
    without_alpha,
)
from .tiff_axes import Stack, declared_stack
from .tiff_metadata import DNG_VERSION, is_imagej, no_data_value, page_capture, page_format
from .tiff_pages import JPEG, check_page, decoded_page, opened, pages

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _YCBCR, _CFA = 0, 1, 2, 3, 6, 32803
_MAKE, _SUB_IFDS = 271, 330
_THUMBNAIL_OR_MASK = 0b101
# Frames differ by their noise, and by this much more where the light flickers by two thirds of it.
_NOISE_ALONE = 1.2
# Three planes are frames, not colours, if their differences are under this share of the scene's contrast, and
# their levels within this share of those differences. The colours of a camera differ by tens of percent.
_SCENE_SHARE, _LEVEL_SHARE = 0.5, 0.2


class _Series(NamedTuple):
    """The pages of one channel, slice or position."""

    first: Any
    places: list[tuple[int, bool]]
    """Where the pixels lie and True, if they are plain; or else where the page's header lies and False."""
    captures: list[Capture]


def open_tiff(path: Path) -> list[ImageFile] | ImageFile:
    with opened(path) as tiff:
        walk = pages(path, tiff)
        first = next(walk, None)
        if first is None:
            raise damaged(path, "it has no pages")
        tags = first.tags
        if DNG_VERSION not in tags and not (_MAKE in tags and _SUB_IFDS in tags and first.is_reduced):
            return _open_stack(path, tiff, chain([first], walk), declared_stack(path, first))
    from .camera_raw import open_camera_raw

    return open_camera_raw(path)


def _frame_pages(path: Path, tiff: Any, walk: Iterator[Any]) -> Iterator[Any]:
    """All pages but thumbnails, pyramid levels and masks. Some writers mark every page as reduced."""
    full = None
    for page in walk:
        if not page.subfiletype & _THUMBNAIL_OR_MASK or (full and page.is_reduced and page.shaped == full):
            full = full or page.shaped
            yield page
    if full is None:
        yield from pages(path, tiff)


def _is_plain(page: Any) -> bool:
    return page.is_final and page.bitspersample == 8 * page.dtype.itemsize


def _open_stack(path: Path, tiff: Any, walk: Iterator[Any], stack: Stack) -> list[ImageFile]:
    series: dict[str | None, _Series] = {}
    count, lossless, page = 0, True, None

    def add(number: int, page: Any, place: tuple[int, bool], capture: Capture) -> None:
        found = series.setdefault(stack.series(number, page), _Series(page, [], []))
        if page is not found.first and _kind(page) != _kind(found.first):
            raise InputError(
                f"Page {number + 1} of {path} is {_describe(page)}, but the first is {_describe(found.first)}. "
                "A burst needs frames of one size and depth."
            )
        found.places.append(place)
        found.captures.append(stack.captures[number] | capture if number in stack.captures else capture)

    known, imagej = FrameFormat(), False
    for count, page in enumerate(_frame_pages(path, tiff, walk), 1):
        lossless &= check_page(path, page)
        check_size(path, count, page.shaped, 0)
        if count == 1:
            known, imagej = page_format(page), is_imagej(page)
        add(
            count - 1,
            page,
            (page.dataoffsets[0], True) if _is_plain(page) else (page.offset, False),
            page_capture(page),
        )
    if page is not None and stack.images > count:
        if count > 1 or not _is_plain(page):
            raise damaged(path, f"it is truncated: it declares {stack.images} images and holds {count}")
        # ImageJ beyond 4 GB and MetaMorph write one page header, followed by all the frames.
        check_size(path, stack.images, page.shaped, 0)
        check_room(path, page.dataoffsets[0] + stack.images * page.nbytes, tiff.filehandle.size)
        capture = page_capture(page)
        for number in range(1, stack.images):
            add(number, page, (page.dataoffsets[0] + number * page.nbytes, True), capture)
    images = []
    for name, found in series.items():
        first = found.first
        loss = (
            None
            if lossless
            else f"TIFF compression ({getattr(first.compression, 'name', first.compression)})"
        )
        whole = _pages(path, tiff, found)
        whole = replace(whole, format=known, loss=loss, detector=name, findings=_averaging(stack))
        images += [
            _with_gaps(_with_colours(image, first, imagej), first)
            for image in _as_frames(whole, first, stack)
        ]
    if stack.maybe_frames and _differ_by_noise(images):
        return [replace(concatenated(images), detector=None)]
    return images


def _differ_by_noise(images: list[ImageFile]) -> bool:
    """Whether single planes show one scene at one level: their differences are small on the whole, and white."""
    first = images[0]
    if any((image.count, image.shape, image.dtype) != (1, first.shape, first.dtype) for image in images):
        return False
    check_allowance(first.path, 1, int(np.prod(first.shape)) * first.dtype.itemsize)
    rows = np.arange(0, first.shape[0], max(1, first.shape[0] // 32))
    steps = np.diff([image.rows(0, rows).astype(float).ravel() for image in images], axis=0)
    noise = np.diff(steps).std(axis=1) / np.sqrt(2)
    return bool(np.all(np.sqrt(np.mean(steps**2, axis=1)) <= _NOISE_ALONE * noise))


def _pages(path: Path, tiff: Any, series: _Series) -> ImageFile:
    """Pages of the shape (planes, depth, height, width, samples). It keeps nothing of tifffile's."""
    first, places, captures = series
    shaped = first.shaped
    stored = np.dtype(np.uint8) if first.dtype.kind == "b" else first.dtype.newbyteorder(tiff.byteorder)

    def read(index: int) -> np.ndarray:
        offset, plain = places[index]
        return read_array(path, offset, shaped, stored) if plain else decoded_page(path, offset)

    def read_rows(index: int, rows: np.ndarray) -> np.ndarray:
        return read_array(path, places[index][0], shaped[2:], stored, rows)

    by_row = shaped[:2] == (1, 1) and all(plain for _, plain in places)
    dtype = frame_dtype(path, stored)
    offsets = [offset for offset, _ in places] if by_row and dtype == stored else None
    return ImageFile(
        path,
        len(places),
        shaped,
        dtype,
        read,
        offsets=offsets,
        captures=captures,
        read_rows=read_rows if by_row else None,
    )


def _averaging(stack: Stack) -> tuple[Finding, ...]:
    message = (
        f"ScanImage averaged {stack.averaged} frames into each that it saved, so the variance and the gain read "
        f"{stack.averaged} times too low. Record without averaging."
    )
    return (warning("averaged-frames", message, size=stack.averaged),) if stack.averaged > 1 else ()


def _with_gaps(image: ImageFile, page: Any) -> ImageFile:
    if (missing := no_data_value(page)) is None:
        return image
    return image.mapped(
        lambda pixels: masked(pixels, pixels == missing), dtype=maskable(image.dtype), masks=True
    )


def _kind(page: Any) -> tuple[object, ...]:
    return page.shaped, page.dtype, page.bitspersample, page.photometric


def _describe(page: Any) -> str:
    return f"{page.imagewidth}x{page.imagelength} with {page.samplesperpixel} x {page.bitspersample} bits"


def _as_frames(whole: ImageFile, page: Any, stack: Stack) -> list[ImageFile]:
    """Turn pages into frames. Samples that are not red, green and blue are channels of their own."""
    planes, depth, height, width, samples = whole.shape
    rgb, lone_array = page.photometric in (_RGB, _YCBCR), whole.count == 1 and stack.bare_array

    def frames(count: int, shape: tuple[int, ...], read: Reader, **fields: Any) -> ImageFile:
        return replace(
            whole, count=count, shape=shape, read=read, **({"read_rows": None, "offsets": None} | fields)
        )

    if stack.colour_pages and whole.count % 3 == 0:

        def read_colours(index: int) -> np.ndarray:
            return np.dstack([whole.read(3 * index + colour)[0, 0] for colour in range(3)])

        return [frames(whole.count // 3, (height, width, 3), read_colours, captures=whole.captures[::3])]
    message = "The planes of a TIFF page were read as frames, since they are not the colours of one picture."
    noted = (*whole.findings, note("colour", message, "planes"))
    if lone_array and planes > 1 and (not rgb or _holds_frames(whole)):
        return [
            frames(planes, (height, width), lambda index: whole.read(0)[index, 0, ..., 0], findings=noted)
        ]
    if lone_array and samples > 1 and is_tiny_stack((height, width, samples)):
        return [
            frames(height, (width, samples), lambda index: whole.read(0)[0, 0, index].copy(), findings=noted)
        ]
    channels = planes * samples

    def read_frame(index: int) -> np.ndarray:
        pixels = whole.read(index // depth)[:, index % depth]
        return np.moveaxis(pixels[..., 0], 0, 2) if planes > 1 else pixels[0]

    captures = [capture for capture in whole.captures for _ in range(depth)]
    image = frames(
        whole.count * depth,
        (height, width, channels),
        read_frame,
        captures=captures,
        read_rows=whole.read_rows,
    )
    if rgb or channels == 1 or (channels == 2 and any(page.extrasamples)):
        image = image.mapped(without_alpha, shape=frame_shape(image.shape))
        return [replace(image, offsets=whole.offsets if channels in (1, 3) else None)]
    return [
        image.mapped(
            itemgetter((..., channel)),
            shape=(height, width),
            detector=label(whole.detector, f"channel {channel + 1}"),
        )
        for channel in range(channels)
    ]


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
    same_scene = noise < _SCENE_SHARE * planes[0].std()
    return bool(np.all(same_scene & (np.abs(steps.mean(axis=1)) < _LEVEL_SHARE * noise)))


def _with_colours(image: ImageFile, page: Any, imagej: bool) -> ImageFile:
    kind = page.photometric
    # To ImageJ, a palette or an inverted scale is only a way to show the values.
    if kind in (_MIN_IS_BLACK, _RGB, _CFA) or (kind in (_MIN_IS_WHITE, _PALETTE) and imagej):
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
