"""Choosing a file's reader. The content decides, since suffixes are often wrong."""

import logging
import stat
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...core.errors import InputError
from ..access import permitted
from . import video
from .bmp import open_bmp
from .camera_raw import MAKERS_SUFFIXES, open_camera_raw
from .detectors import named_by_micro_manager
from .file import ImageFile, damaged, reading
from .fits import open_fits
from .headerless import open_headerless
from .jpeg import open_jpeg
from .layout import RawLayout
from .names import suffix_of, suffixes
from .npy import open_npy, open_npz
from .png import open_png
from .png_pixels import SIGNATURE
from .pnm import open_pnm
from .ser import open_ser
from .tiff import open_tiff

CAMERA_RAW = MAKERS_SUFFIXES | {".dng"}
LOSSLESS = suffixes(
    "png apng tif tiff btf tf8 stk pgm ppm pnm bmp dib fits fit fts fz fits.gz fit.gz fts.gz npy npz ser"
)
LOSSY = suffixes("jpg jpeg jpe jfif") | frozenset(video.SUFFIXES)
HEADERLESS = suffixes("raw bin dat img gray y")
UNSUPPORTED = suffixes(
    "avif czi dcm exr gif h5 hdf5 hdr heic heif hif j2k jp2 jxl lif nd2 pam pbm pfm psd tga webp xisf"
)
SUPPORTED = "PNG, TIFF, PGM, PPM, BMP, FITS, NPY, NPZ, SER, camera raw, JPEG and video; headerless raw needs --raw-size"

# What these libraries log about a file either does not matter or ends in an error of ours.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())

Opener = Callable[[Path], ImageFile | list[ImageFile]]
_SIGNATURES: tuple[tuple[tuple[bytes, ...], Opener], ...] = (
    ((SIGNATURE,), open_png),
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), open_tiff),
    ((b"\x93NUMPY",), open_npy),
    ((b"SIMPLE  =",), open_fits),
    ((b"LUCAM-RECORDER",), open_ser),
    ((b"\xff\xd8\xff",), open_jpeg),
    ((b"IIU\0", b"IIRO", b"IIRS", b"MMOR", b"FUJIFILM", b"\0MRM", b"FOVb"), open_camera_raw),
    ((video.MATROSKA,), video.open_video),
    (tuple(b"P%c%c" % (kind, gap) for kind in b"2356" for gap in b" \t\r\n#"), open_pnm),
)


def recognise(path: Path) -> Opener | None:
    """The reader for what the file starts with."""
    with path.open("rb") as file:
        head = file.read(1024)
    if head[4:12] == b"ftypcrx " or (head[8:11] == b"CR\x02" and head[:4] == b"II*\0"):
        return open_camera_raw
    if found := next((opener for starts, opener in _SIGNATURES if head.startswith(starts)), None):
        return open_camera_raw if found is open_tiff and suffix_of(path) in MAKERS_SUFFIXES else found
    if head[:2] == b"BM" and int.from_bytes(head[14:18], "little") in (12, 40, 52, 56, 64, 108, 124):
        return open_bmp
    if (head[:4], head[8:12]) == (b"RIFF", b"AVI ") or (
        head[:1] == b"\0" and head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide")
    ):
        return video.open_video
    if head[:4] == b"PK\3\4" and (suffix_of(path) == ".npz" or b".npy" in head[30:300]):
        return open_npz
    if head[:3] == b"\x1f\x8b\x08" and zlib.decompressobj(31).decompress(head, 9) == b"SIMPLE  =":
        return partial(open_fits, zipped=True)
    return None


def is_store(path: Path) -> bool:
    """Whether a folder is one array in pieces, as Zarr and N5 keep it."""
    return path.suffix.lower() == ".n5" or any(
        (path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")
    )


def open_images(path: Path, raw: RawLayout | None) -> list[ImageFile]:
    """One image for each detector, position or channel of a file."""
    found = _opened(path, raw)
    return found if isinstance(found, list) else [named_by_micro_manager(found)]


def _opened(path: Path, raw: RawLayout | None) -> ImageFile | list[ImageFile]:
    """Read a file's header. With `raw`, any file that is not named as an image is headerless."""
    suffix = suffix_of(path)
    with reading(path):
        status = permitted(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not an image file, but a folder, a pipe or a device.")
        if not status.st_size:
            raise damaged(path, "it is empty")
        named = suffix in CAMERA_RAW or suffix in LOSSLESS or suffix in LOSSY
        if raw is not None and not named:
            return open_headerless(path, raw)
        opener = recognise(path) or {".ser": open_ser}.get(
            suffix, open_camera_raw if suffix in CAMERA_RAW else None
        )
        if opener is not None and not (opener is video.open_video and suffix in UNSUPPORTED):
            return opener(path)
    if named:
        raise damaged(path, f"it does not start as a {suffix} file, or any other image, does")
    if suffix in HEADERLESS:
        raise InputError(
            f"{path} has no header; give its layout with --raw-size WIDTHxHEIGHT and --raw-format."
        )
    raise InputError(f"{path} is not in a supported image format. These are {SUPPORTED}.")
