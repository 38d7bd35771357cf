"""Writers of image files that share no code with the readers: other libraries, or the format by hand."""

import gzip
import struct
import zlib

import cv2
import h5py
import numpy as np
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image
from pylibCZIrw import czi
from xisf import XISF


def noise(shape, dtype=np.uint16, seed=0, top=None):
    """A ramp with noise, different in every frame and colour."""
    top = top or (255 if dtype == np.uint8 else 4095)
    ramp = np.linspace(0.2, 0.8, shape[2])[:, np.newaxis] * ([1, 0.7, 0.4] if len(shape) == 4 else [1])
    values = top * (ramp.reshape(shape[2:]) + np.random.default_rng(seed).normal(0, 0.01, shape))
    return values.astype(dtype)


def ser_bytes(frames, colour=0, depth=None, order="<", flag=0, timestamps=True):
    count, height, width = frames.shape[:3]
    numbers = struct.pack("<7I", 0, colour, flag, width, height, depth or 8 * frames.itemsize, count)
    pixels = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    return (b"LUCAM-RECORDER" + numbers).ljust(178, b"\0") + pixels + bytes(8 * count * timestamps)


def pnm_bytes(frame, maxval=None, plain=False, gap=" "):
    maxval = maxval or np.iinfo(frame.dtype).max
    kind = (2 if plain else 5) + (frame.ndim == 3)
    header = gap.join(map(str, (f"P{kind}", frame.shape[1], frame.shape[0], maxval))) + "\n"
    if plain:
        return (header + gap.join(map(str, frame.ravel())) + "\n").encode()
    return header.encode() + frame.astype(">u2" if maxval > 255 else "u1").tobytes()


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_bytes(width, height, depth, colour, lines, extra=b""):
    """`lines` are the filtered rows, each led by its filter type."""
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0))
    pixels = png_chunk(b"IDAT", zlib.compress(lines, 1))
    return b"\x89PNG\r\n\x1a\n" + header + extra + pixels + png_chunk(b"IEND", b"")


def write_dng(path, mosaic, pattern="RGGB", exposure=(1, 100), iso=100, tags=(), **options):
    side = int(len(pattern) ** 0.5)
    own = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Model"),
        (33434, "2I", 1, exposure),
        (34855, "H", 1, iso),
        (50714, "H", 1, 64),
        (50717, "H", 1, 4000),
    ]
    if mosaic.ndim == 2:
        own += [(33421, "H", 2, (side, side)), (33422, "B", len(pattern), bytes(map("RGB".index, pattern)))]
    photometric = "cfa" if mosaic.ndim == 2 else 34892
    tifffile.imwrite(path, mosaic, photometric=photometric, extratags=[*own, *tags], metadata=None, **options)


def write_video(path, frames, codec):
    settings = [
        *(cv2.VIDEOWRITER_PROP_DEPTH, cv2.CV_16U if frames.dtype == np.uint16 else cv2.CV_8U),
        *(cv2.VIDEOWRITER_PROP_IS_COLOR, int(frames.ndim == 4)),
    ]
    size = (frames.shape[2], frames.shape[1])
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), 10, size, settings)
    for frame in frames:
        writer.write(_bgr(frame))
    writer.release()


def _bgr(frame):
    return np.ascontiguousarray(frame[..., ::-1]) if frame.ndim == 3 else frame


def _each(suffix, write):
    def write_folder(folder, frames):
        for index, frame in enumerate(frames):
            write(folder / f"img{8 + index}{suffix}", frame)
        return folder

    return write_folder


def _one(suffix, write):
    def write_stack(folder, frames):
        write(folder / f"stack{suffix}", frames)
        return folder / f"stack{suffix}"

    return write_stack


def _opencv(path, frame):
    assert cv2.imwrite(str(path), _bgr(frame))


def _pillow(path, frame):
    Image.fromarray(frame).save(path)


def _pillow_pages(path, frames):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest)


def _tiff(**options):
    def write(path, frames):
        tifffile.imwrite(path, frames, photometric="rgb" if frames.ndim == 4 else "minisblack", **options)

    return _one(".tif", write)


def _planar_tiff(path, frames):
    tifffile.imwrite(path, np.moveaxis(frames, 3, 1), photometric="rgb", planarconfig="separate")


def _planes(frames):
    return np.moveaxis(frames, 3, 1).copy() if frames.ndim == 4 else frames.copy()


def _fits_cube(path, frames):
    fits.PrimaryHDU(_planes(frames)).writeto(path)


def _gzipped_fits(path, frames):
    with gzip.open(path, "wb") as file:
        fits.PrimaryHDU(_planes(frames)).writeto(file)


def _fits_extensions(kind):
    def write(path, frames):
        header = fits.Header({"CTYPE3": "RGB"} if frames.ndim == 4 else {})
        fits.HDUList([fits.PrimaryHDU(header=header), *map(kind, _planes(frames))]).writeto(path)

    return _one(".fits", write)


def _pnm(plain):
    return _each(".pnm", lambda path, frame: path.write_bytes(pnm_bytes(frame, plain=plain)))


def _ser(path, frames):
    path.write_bytes(ser_bytes(frames, colour=100 if frames.ndim == 4 else 0))


def _hdf5(**options):
    def write(path, frames):
        with h5py.File(path, "w") as file:
            file.create_dataset("entry/data/data", data=frames, **options)
            file["entry/data/times"] = np.arange(len(frames))

    return _one(".h5", write)


def _matlab(path, frames):
    scipy.io.savemat(path, {"stack": np.moveaxis(frames, 0, -1), "exposure": 0.01}, do_compression=True)


def _matlab_73(path, frames):
    """MATLAB stores the axes in reverse, behind a block of text."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["stack"] = np.moveaxis(frames, 0, -1).T
        file["stack"].attrs["MATLAB_class"] = np.bytes_(frames.dtype.name)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_czi(path, frames):
    """`frames` has the axes scene, time, channel, and then those of a frame."""
    with czi.create_czi(str(path)) as file:
        for scene, time, channel in np.ndindex(frames.shape[:3]):
            frame = np.atleast_3d(_bgr(frames[scene, time, channel]))
            file.write(frame, location=(7 * scene, 3), plane={"T": time, "C": channel}, scene=scene)


def _nd2_item(name, value):
    """Nikon's key-value coding: a type, the name in UTF-16, and the value."""
    head = bytes([len(name) + 1]) + (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_nd2_item(*item) for item in value.items())
        return (
            b"\x0b"
            + head
            + struct.pack("<IQ", len(value), 13 + len(head) + len(body))
            + body
            + bytes(8 * len(value))
        )
    if isinstance(value, str):
        return b"\x08" + head + (value + "\0").encode("utf-16-le")
    return b"\x03" + head + struct.pack("<I", value)


def write_nd2(path, frames, bits=None, description="", missing=()):
    """`frames` has the axes time, slice, channel, and then those of a frame."""
    times, slices, channels, height, width = frames.shape[:5]
    planes = np.moveaxis(frames, 2, 4).reshape(times * slices, height, -1)
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": planes[0, 0].nbytes,
        "uiHeight": height,
        "uiComp": planes.shape[2] // width,
        "uiBpcInMemory": 8 * frames.itemsize,
        "uiBpcSignificant": bits or 8 * frames.itemsize,
        "uiSequenceCount": len(planes),
    }
    loops = {"eType": 1, "uLoopPars": {"uiCount": times, "dStart": 0, "dPeriod": 10, "dDuration": 0}}
    if slices > 1:
        loops["ppNextLevelEx"] = {"": {"eType": 4, "uLoopPars": {"uiCount": slices, "dZStep": 1}}}
    chunks = {
        "ImageAttributesLV!": _nd2_item("SLxImageAttributes", attributes),
        "ImageMetadataLV!": _nd2_item("SLxExperiment", loops),
        "ImageMetadataSeqLV|0!": _nd2_item("SLxPictureMetadata", {"sPicturePlanes": {"uiCount": channels}}),
        "ImageTextInfoLV!": _nd2_item("SLxImageTextInfo", {"TextInfoItem_5": description}),
    } | {
        f"ImageDataSeq|{n}!": bytes(8) + plane.tobytes() for n, plane in enumerate(planes) if n not in missing
    }

    def chunk(name, body, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.encode().ljust(room, b"\0") + body

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(name, body, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))


# Each takes a folder and (N, H, W[, 3]) frames, and returns the source to open.
WRITERS = {
    "png-opencv": _each(".png", _opencv),
    "png-pillow": _each(".PNG", _pillow),
    "png-animated": _one(".png", _pillow_pages),
    "tiff-opencv": _each(".tiff", _opencv),
    "tiff-pillow": _one(".tif", _pillow_pages),
    "tiff": _tiff(),
    "tiff-big-endian": _tiff(byteorder=">"),
    "tiff-big": _tiff(bigtiff=True),
    "tiff-imagej": _tiff(imagej=True, byteorder=">"),
    "tiff-imagej-one-page": _tiff(imagej=True, truncate=True),
    "tiff-one-page": _tiff(truncate=True),
    "tiff-ome": _tiff(ome=True),
    "tiff-deflate": _tiff(compression="zlib", predictor=True, rowsperstrip=5, byteorder=">"),
    "tiff-lzw": _tiff(compression="lzw"),
    "tiff-packbits": _tiff(compression="packbits"),
    "tiff-zstd-tiles": _tiff(compression="zstd", tile=(16, 16)),
    "tiff-volume": _tiff(volumetric=True, tile=(2, 16, 16)),
    "tiff-planar": _one(".tif", _planar_tiff),
    "pnm-opencv": _each(".pnm", _opencv),
    "pnm": _pnm(plain=False),
    "pnm-plain": _pnm(plain=True),
    "pnm-several": _one(".pnm", lambda path, frames: path.write_bytes(b"".join(map(pnm_bytes, frames)))),
    "bmp-opencv": _each(".bmp", _opencv),
    "bmp-pillow": _each(".bmp", _pillow),
    "fits-cube": _one(".fits", _fits_cube),
    "fits-gzip": _one(".fits.gz", _gzipped_fits),
    "fits-extensions": _fits_extensions(fits.ImageHDU),
    "fits-rice-extensions": _fits_extensions(fits.CompImageHDU),
    "fits-rice-cube": _one(".fz", lambda path, frames: fits.CompImageHDU(_planes(frames)).writeto(path)),
    "npy": _one(".npy", np.save),
    "npy-files": _each(".npy", np.save),
    "npy-big-endian": _one(
        ".npy", lambda path, frames: np.save(path, frames.astype(frames.dtype.newbyteorder(">")))
    ),
    "npy-fortran": _one(".npy", lambda path, frames: np.save(path, np.asfortranarray(frames))),
    "npz": _one(".npz", lambda path, frames: np.savez(path, burst=frames, exposure=0.01)),
    "npz-compressed": _one(".npz", lambda path, frames: np.savez_compressed(path, *frames)),
    "npz-fortran": _one(".npz", lambda path, frames: np.savez_compressed(path, np.asfortranarray(frames))),
    "ser": _one(".ser", _ser),
    "hdf5": _hdf5(),
    "hdf5-gzip": _hdf5(compression="gzip", shuffle=True),
    "matlab": _one(".mat", _matlab),
    "matlab-7.3": _one(".mat", _matlab_73),
    "xisf": _each(
        ".xisf", lambda path, frame: XISF.write(str(path), np.atleast_3d(frame), codec="lz4", shuffle=True)
    ),
    "czi": _one(".czi", lambda path, frames: write_czi(path, frames[np.newaxis, :, np.newaxis])),
    "nd2": _one(".nd2", lambda path, frames: write_nd2(path, frames[:, np.newaxis, np.newaxis])),
}


def can_hold(name, dtype, colour):
    deep = dtype == np.uint16
    pillow = "pillow" in name or name == "png-animated"
    return not (
        (deep and name.startswith("bmp"))
        or (deep and colour and (pillow or "imagej" in name))
        or (name == "tiff-planar" and not colour)
    )


def camera_bytes(frames, name, padding=0, fill=0):
    """(N, H, bytes) in a raw format, laid out bit by bit as V4L2 and GenICam describe it."""
    words = {"uint8": "u1", "uint16": "<u2", "uint16be": ">u2"}
    if name in words:
        rows = frames.astype(words[name]).view(np.uint8)
    else:
        depth = int(name.strip("adcekmnoprw"))
        bits = (frames[..., np.newaxis] >> np.arange(depth) & 1).astype(np.uint8)
        if name.startswith("raw") or name.endswith("packed"):
            groups = bits.reshape(*frames.shape[:2], -1, 2 if depth == 12 else 4, depth)
            high, low = (part.reshape(*groups.shape[:3], -1) for part in (groups[..., -8:], groups[..., :-8]))
            bits = np.concatenate(
                [high, low] if name[0] == "r" else [high[..., :8], low, high[..., 8:]], axis=-1
            )
        rows = np.packbits(bits.reshape(*frames.shape[:2], -1), axis=-1, bitorder="little")
    return np.pad(rows, ((0, 0), (0, 0), (0, padding)), constant_values=fill)


def scene_frames(kind, bits, shape=(4, 48, 120), seed=0, bayer=False, gain=None):
    """A camera's frames of a scene, with shot and read noise."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape[1:]) / shape[2]
    angle, period = rng.uniform(0, np.pi), rng.uniform(2, 30) / shape[2]
    light = {
        "dark": 0 * x,
        "flat": rng.uniform(0.1, 0.7) + 0 * x,
        "ramp": 0.02 + 0.7 * x,
        "sky": 0.02 + 0.7 * y / y.max(),
        "clipped": 2 * x,
        "edge": 0.1 + 0.5 * (np.cos(angle) * (x - 0.5) + np.sin(angle) * (y - y.mean()) > 0),
        "stripes": 0.4 + 0.3 * np.sin(2 * np.pi * (np.cos(angle) * x + np.sin(angle) * y) / period),
        "comb": 0.05 + 0.6 * (np.indices(shape[1:])[1] % rng.integers(2, 8) > 0),
        "texture": 0.3 + 0.3 * cv2.GaussianBlur(rng.normal(size=shape[1:]), (0, 0), 1.5).clip(-1, 1),
    }[kind]
    if bayer:
        light = light * np.tile([[0.5, 1], [1, 0.3]], (shape[1] // 2, shape[2] // 2))
    gain = gain or 2**bits / rng.uniform(3000, 30000)
    noisy = gain * rng.poisson(light * 2**bits / gain, shape) + rng.normal(0, max(0.6, 3 * gain), shape)
    return np.clip(np.rint(noisy + 2**bits / 16), 0, 2**bits - 1).astype(np.uint16)


SCENES = ("dark", "flat", "ramp", "sky", "clipped", "edge", "stripes", "comb", "texture")
