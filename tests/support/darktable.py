"""darktable as a black box: raws for it to open, its rendering of them, and its recipe for a noise profile."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
import tifffile

LINEAR_REC709 = 3
FITTED_UP_TO = (0.35, 0.8, 0.5)
BINS = 300


def program(name):
    return shutil.which(name) or pytest.skip(f"install {name}")


def write_dng(path, mosaic, *, black, white, iso, maker="Acme", model="One", in_sub_ifd=False):
    """An RGGB raw, in the first directory or behind a preview."""
    identity = [part for value in np.eye(3, dtype=int).ravel().tolist() for part in (value, 1)]
    camera = [
        (271, "s", 0, maker),
        (272, "s", 0, model),
        (34855, "H", 1, iso),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, f"{maker} {model}"),
        (50721, "2i", 9, identity),
        (50728, "2I", 3, (1, 1) * 3),
        (50778, "H", 1, 21),
    ]
    raw = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50714, "H", 1, black),
        (50717, "H", 1, white),
    ]
    with tifffile.TiffWriter(path) as file:
        if in_sub_ifd:
            preview = np.zeros((8, 8, 3), np.uint8)
            file.write(preview, photometric="rgb", subfiletype=1, subifds=1, extratags=camera, metadata=None)
        file.write(mosaic, photometric="cfa", extratags=raw + ([] if in_sub_ifd else camera), metadata=None)
    return path


def _history(modules):
    items = "".join(
        f'<rdf:li darktable:operation="{name}" darktable:enabled="{int(enabled)}" '
        f'darktable:modversion="{version}" darktable:params="{parameters.hex()}" '
        'darktable:multi_name="" darktable:multi_priority="0"/>'
        for name, enabled, version, parameters in modules
    )
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:darktable="http://darktable.sf.net/" darktable:xmp_version="2" '
        f'darktable:auto_presets_applied="1" darktable:history_end="{len(modules)}">'
        f"<darktable:history><rdf:Seq>{items}</rdf:Seq></darktable:history>"
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    )


def render(raw, *, profiles=None):
    """Linear RGB at unit white balance, and the log. With `profiles`, denoised by the one that matches."""
    modules = [
        ("temperature", True, 3, struct.pack("4f", 1, 1, 1, 1)),
        ("highlights", False, 2, struct.pack("i4f", 0, 1, 0, 0, 1)),
        ("colorin", True, 4, struct.pack("i100s3i", LINEAR_REC709, b"", 0, 0, 0)),
        ("colorout", True, 4, struct.pack("i100si", LINEAR_REC709, b"", 0)),
    ]
    if profiles:
        # A first `a` of -1 asks for the profile of the camera and ISO.
        modules.append(("denoiseprofile", True, 3, struct.pack("8fi", 1, 1, -1, 0, 0, 0, 0, 0, 1)))
    history, out = raw.with_suffix(".history.xmp"), raw.with_suffix(".pfm")
    history.write_text(_history(modules))
    out.unlink(missing_ok=True)
    command = [program("darktable-cli"), raw, history, out, "--apply-custom-presets", "false", "--core"]
    command += ["--configdir", raw.parent / "config", "--cachedir", raw.parent / "cache", "-d", "control"]
    command += ["--disable-opencl", *(["--noiseprofiles", profiles] if profiles else [])]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    _, size, rest = out.read_bytes().split(b"\n", 2)
    width, height = map(int, size.split())
    image = np.frombuffer(rest[-12 * width * height :], "<f4").reshape(height, width, 3)
    return image, done.stdout + done.stderr


def recipe(image):
    """a and b for R, G and B: a line through the variance of the finest diagonal Haar detail, against level."""
    image = np.maximum(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2], 0).astype(float)
    p00, p01, p10, p11 = (image[row::2, column::2] for row in (0, 1) for column in (0, 1))
    bins = np.clip((p00 + p01 + p10 + p11) / 4 * BINS, 0, BINS - 1).astype(int)
    detail = np.abs(p00 - p01 - p10 + p11) / 4
    lines = []
    for colour, top in enumerate(FITTED_UP_TO):
        counts = np.bincount(bins[..., colour].ravel())[: int(top * BINS) + 1]
        filled = np.flatnonzero(counts)
        sigma = np.array([np.median(detail[..., colour][bins[..., colour] == n]) for n in filled]) / 0.6745
        lines.append(np.polyfit(filled / BINS, sigma**2, 1, w=counts[filled]))
    return np.transpose(lines)
