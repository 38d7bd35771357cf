"""FITS images, cubes and extensions: plain, gzipped or tile-compressed. Rows stay in the stored order."""

import gzip
import io
import math
import warnings
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from .detectors import DETECTOR_NAMES, MOST_UNNAMED
from .file import (
    MAX_DEFLATE_RATIO,
    ImageFile,
    check_allowance,
    check_room,
    check_size,
    frame_shape,
    maskable,
    masked,
    next_array,
    note,
    read_array,
    split_stack,
    without_alpha,
)
from .fits_header import (
    BLOCK_BYTES,
    Cards,
    Unit,
    stated_capture,
    stated_detector,
    stated_format,
    states_colour,
    units,
)
from .metadata import number, words
from .names import series_name
from .streams import InOrder, without_handle

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# In these, as astropy's CCDData and IRAF write them, anything but 0 marks a bad pixel. The flags of a DQ
# plane mean what each instrument says, and many are harmless.
_MASKS = {"MASK", "BPM"}
_AUXILIARY = {"ERR", "ERROR", "DQ", "VAR", "VARIANCE", "IVAR", "UNCERT", "WEIGHT", "WHT", "FLAGS", "PSFIMAGE"}
_PLACE_KEYS = ("DETECTOR", "DETSEC", "CCDSEC", "AMPSEC", "CHANNEL", "FILTER")
_FRAME_NAMES = {"frame", "exp", "exposure"}
_PLAIN_NAMES = {"sci", "image", "img", "data", "raw", "compressedimage"}
_PREVIEWS = {"THUMBNAIL", "PREVIEW"}
_BARE_PRIMARY = "".join(
    card.ljust(80)
    for card in (
        f"SIMPLE  = {'T':>20}",
        f"BITPIX  = {8:>20}",
        f"NAXIS   = {0:>20}",
        f"EXTEND  = {'T':>20}",
        "END",
    )
).ljust(BLOCK_BYTES)


class _Image(NamedTuple):
    unit: Unit
    place: int
    frames: int
    stored: tuple[int, ...]
    planar: bool
    word: np.dtype
    mask: "_Image | None" = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.stored[1:], 3) if self.planar else frame_shape(self.stored)

    @property
    def frame_bytes(self) -> int:
        return math.prod(self.stored) * self.word.itemsize

    @property
    def dtype(self) -> np.dtype:
        return _values(np.zeros(1, self.word), self.unit.cards).dtype

    def frame(self, words: np.ndarray) -> np.ndarray:
        pixels = _values(words.reshape(-1, *self.stored[1:]), self.unit.cards)
        return np.moveaxis(pixels, 0, 2) if self.planar else without_alpha(pixels)


def _values(words: np.ndarray, cards: Cards) -> np.ndarray:
    """The physical values, with NaN for the word that BLANK declares to be undefined."""
    blank = number(cards.get("BLANK", cards.get("ZBLANK")))
    values = _physical(words, cards)
    return values if blank is None or words.dtype.kind == "f" else masked(values, words == blank)


def _physical(words: np.ndarray, cards: Cards) -> np.ndarray:
    """BZERO + BSCALE * word. FITS has no unsigned words, and stores them with an offset of half the range."""
    scale, zero = number(cards.get("BSCALE")) or 1, number(cards.get("BZERO")) or 0
    size = words.itemsize
    half = 1 << 8 * size - 1
    if scale == 1 and zero == 0:
        return words.astype(words.dtype.newbyteorder("="), copy=False)
    if scale == 1 and (words.dtype.kind, zero) in (("i", half), ("u", -half)):
        return (words.view(f">u{size}") ^ np.array(half, f"u{size}")).view(f"u{size}" if zero > 0 else "i1")
    if scale == 1 and words.dtype.kind != "f" and size <= 2 and zero == int(zero) and abs(zero) < 1 << 30:
        return words.astype(np.int32) + int(zero)
    return words.astype(np.float64) * scale + zero


def _describe(path: Path, unit: Unit, place: int, primary: Cards) -> _Image:
    axes = unit.shape
    while len(axes) > 2 and axes[0] == 1:
        axes = axes[1:]
    planar = len(axes) <= 4 and axes[-3:-2] == (3,) and unit.shape[-1] > 4
    planar = planar and (len(axes) == 4 or states_colour(primary | unit.cards))
    frames, stored = (math.prod(axes[:-3]), axes[-3:]) if planar else split_stack(path, axes)
    word = np.dtype(_TYPES[unit.cards["ZBITPIX" if unit.tiled else "BITPIX"]])
    image = _Image(unit, place, frames, stored, planar, word)
    check_size(path, frames, image.shape, word.itemsize)
    if unit.tiled:
        check_room(path, frames * image.frame_bytes / MAX_DEFLATE_RATIO, unit.data_bytes)
        tile = [int(unit.cards.get(f"ZTILE{axis + 1}", 1)) for axis in range(len(unit.shape))]
        check_size(path, 1, tile, word.itemsize)
    return image


def _open(path: Path, zipped: bool) -> Any:
    return gzip.GzipFile(fileobj=without_handle(path)) if zipped else path.open("rb")


def _survey(path: Path, zipped: bool) -> tuple[Cards, list[_Image], list[str]]:
    """The primary header, the images with their masks, and the names of the planes that are neither."""
    primary: Cards = {}
    images: list[_Image] = []
    unused = []
    room = path.stat().st_size * (MAX_DEFLATE_RATIO if zipped else 1)
    with _open(path, zipped) as stream:
        for place, unit in enumerate(units(path, stream)):
            primary = primary or unit.cards
            name = str(unit.cards.get("EXTNAME", "")).upper()
            if unit.shape and name in _MASKS and (owner := _masked_by(unit, images)) is not None:
                images[owner] = images[owner]._replace(mask=_describe(path, unit, place, primary))
            elif unit.shape and name in _MASKS | _AUXILIARY | _PREVIEWS:
                unused.append(name)
            elif unit.shape:
                images.append(_describe(path, unit, place, primary))
            check_room(path, unit.data_start + unit.data_bytes, room)
            if zipped:
                check_allowance(path, 0, unit.data_start + unit.data_bytes)
            if zipped and unit.tiled:
                raise InputError(f"{path} is compressed twice; unpack it with gunzip.")
    if not images:
        raise InputError(f"{path} is a FITS file without an image.")
    return primary, images, unused


def _masked_by(mask: Unit, images: list[_Image]) -> int | None:
    """The place of the last image that has the mask's version number and its size."""
    for place in reversed(range(len(images))):
        unit = images[place].unit
        if unit.cards.get("EXTVER", 1) == mask.cards.get("EXTVER", 1):
            return place if mask.shape in (unit.shape, unit.shape[-2:]) else None
    return None


def _detectors(images: list[_Image], primary: Cards) -> list[str | None]:
    """Which detector each image is of. Extensions are frames only where nothing says that they differ in place."""
    headers = [image.unit.cards for image in images]
    stated = [stated_detector(primary | cards) for cards in headers]
    if len(images) == 1:
        return stated
    names = [words(cards.get("EXTNAME")) or "" for cards in headers]
    places = [(name, *map(cards.get, _PLACE_KEYS)) for name, cards in zip(stated, headers, strict=True)]
    if len(set(places)) == 1 and len({(image.shape, image.dtype) for image in images}) == 1:
        series = {series_name(name) for name in names} - {"", "primary"}
        times = {stated_capture(primary | cards).taken_s for cards in headers}
        unnamed = series <= _PLAIN_NAMES and len(images) > MOST_UNNAMED
        timed = len(series) <= 1 and len(times) == len(images) and not DETECTOR_NAMES.search("".join(series))
        if unnamed or timed or (series and series <= _FRAME_NAMES):
            return stated
    versions = [f"{name} {words(cards.get('EXTVER'))}" for name, cards in zip(names, headers, strict=True)]
    # A name may come back for each exposure, so long as it always stands for the same place.
    if all(names) and 1 < len(set(names)) == len(set(zip(names, places, strict=True))):
        return [*names]
    if all(stated) and 1 < len(set(stated)) == len(set(places)):
        return stated
    if all(names) and len(set(versions)) == len(images):
        return [*versions]
    return [f"extension {image.place}" for image in images]


def _unexplained(images: list[_Image], primary: Cards) -> bool:
    """Whether several extensions were taken as frames for their number alone."""
    names = {series_name(words(image.unit.cards.get("EXTNAME")) or "") for image in images}
    times = {stated_capture(primary | image.unit.cards).taken_s for image in images}
    return len(images) > MOST_UNNAMED and not names & _FRAME_NAMES and len(times) < len(images)


def open_fits(path: Path, zipped: bool = False) -> list[ImageFile]:
    primary, images, unused = _survey(path, zipped)
    findings = []
    if unused:
        message = f"FITS extensions that hold no frames were left out: {', '.join(sorted(set(unused)))}."
        findings.append(note("ignored-frames", message, "extensions"))
    if images[0].frames == 3 and len(images[0].shape) == 2:
        message = (
            "FITS cubes of three planes were read as three frames. If they are colours, set CTYPE3 = 'RGB'."
        )
        findings.append(note("colour", message, "planes"))
    groups: dict[str | None, list[_Image]] = {}
    for image, detector in zip(images, _detectors(images, primary), strict=True):
        groups.setdefault(detector, []).append(image)
    return [
        replace(_joined(path, zipped, group, primary), detector=detector, findings=tuple(findings))
        for detector, group in groups.items()
    ]


def open_zipped_fits(path: Path) -> list[ImageFile]:
    return open_fits(path, zipped=True)


def _joined(path: Path, zipped: bool, images: list[_Image], primary: Cards) -> ImageFile:
    first = images[0]
    for image in images[1:]:
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"Extension {image.place} of {path} differs from the first image in size or type; "
                "save the frames of the burst in a file of their own."
            )
    count = sum(image.frames for image in images)
    dtype = maskable(first.dtype) if any(image.mask for image in images) else first.dtype
    check_size(path, count, first.shape, dtype.itemsize)
    places = [(image, index) for image in images for index in range(image.frames)]

    def plane(image: _Image, index: int, rows: np.ndarray | None, stream: Any) -> np.ndarray:
        offset = image.unit.data_start + index * image.frame_bytes
        if image.unit.tiled:
            pixels = image.frame(_read_tiles(path, image, index))
        elif stream is None:
            pixels = image.frame(read_array(path, offset, image.stored, image.word, rows))
        else:
            stream.seek(offset)
            pixels = image.frame(next_array(path, stream, image.stored, image.word))
        if image.mask is None:
            return pixels
        flags = plane(image.mask, index % image.mask.frames, rows, stream) != 0
        return masked(pixels, flags if flags.ndim == pixels.ndim else flags[..., np.newaxis])

    def read(index: int, rows: np.ndarray | None = None) -> np.ndarray:
        return plane(*places[index], rows, None)

    def unzip() -> Generator[np.ndarray]:
        stream = _open(path, zipped)
        for image, index in places:
            yield plane(image, index, None, stream)

    layers = [layer for image in images for layer in (image, image.mask) if layer]
    by_row = not zipped and not any(layer.unit.tiled or layer.planar for layer in layers)
    captures = [stated_capture(primary | image.unit.cards) for image in images]
    return ImageFile(
        path,
        count,
        first.shape,
        dtype,
        InOrder(unzip, count) if zipped else read,
        stated_format(primary | first.unit.cards, first.shape),
        [capture for capture, image in zip(captures, images, strict=True) for _ in range(image.frames)],
        "lossy FITS compression" if any(_is_lossy(image.unit) for image in images) else None,
        read_rows=read if by_row else None,
        masks=any(
            image.mask or "BLANK" in image.unit.cards or "ZBLANK" in image.unit.cards for image in images
        ),
        unnamed=[f"extension {image.place}" for image, _ in places] if _unexplained(images, primary) else (),
    )


def _is_lossy(unit: Unit) -> bool:
    cards = unit.cards
    scaled = cards.get("ZCMPTYPE") == "HCOMPRESS_1" and cards.get("ZVAL1", 0) != 0
    return unit.tiled and (scaled or "ZSCALE" in cards or "ZSCALE" in cards.values())


def _read_tiles(path: Path, image: _Image, plane: int) -> np.ndarray:
    from astropy.io import fits

    # astropy warns of every card that bends the standard, once for each frame.
    warnings.filterwarnings("ignore", module=r"astropy\.io\.fits")
    unit = image.unit
    if image.frames == 1:
        # In the whole file, astropy would parse the header of every extension before this one.
        alone = read_array(
            path, unit.start, (unit.data_start + unit.data_bytes - unit.start,), np.dtype("u1")
        )
        source = io.BytesIO(_BARE_PRIMARY.encode() + alone.tobytes().ljust(unit.end - unit.start, b"\0"))
        mode, place, key = "readonly", 1, ...
    else:
        # This mode maps the file read-only, where any other would take memory for the whole cube.
        source, mode, place = path.absolute(), "denywrite", image.place
        key = (0,) * next(axis for axis, size in enumerate(unit.shape) if size > 1) + (plane,)
    with fits.open(source, mode=mode, do_not_scale_image_data=True, uint=False) as opened:
        tiles: Any = opened[place]
        return np.array(tiles.section[key], image.word)
