"""The same frames come back from every lossless format."""

import cv2
import numpy as np
import psutil
import pytest
import tifffile
from astropy.io import fits
from noisebench.analysis import FrameFormat
from noisebench.storage.images import open_burst
from support.image_files import WRITERS, can_hold, noise

CASES = [
    (name, dtype, colour)
    for name in WRITERS
    for dtype in (np.uint8, np.uint16)
    for colour in (False, True)
    if can_hold(name, dtype, colour)
]


@pytest.mark.parametrize(("name", "dtype", "colour"), CASES)
def test_frames_come_back_as_written(tmp_path, capfd, name, dtype, colour):
    frames = noise((5, 18, 21, 3) if colour else (5, 18, 21), dtype, top=np.iinfo(dtype).max)
    burst = open_burst(WRITERS[name](tmp_path, frames))
    assert (len(burst), burst.shape, burst.dtype) == (5, frames.shape[1:], dtype)
    assert (burst.format, burst.findings) == (FrameFormat(), ())
    for index, frame in [*enumerate(burst), *((index, burst[index]) for index in (3, 0, 4, 4, 1))]:
        assert frame.dtype == dtype and frame.flags.c_contiguous and frame.flags.writeable
        np.testing.assert_array_equal(frame, frames[index])
    burst.read.into(2, slot := np.empty_like(frames[2]))
    np.testing.assert_array_equal(slot, frames[2])
    if name in ("czi", "nd2"):
        del burst
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["tiff", "tiff-imagej", "fits-cube", "npy", "ser", "hdf5"])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_short_stacks_are_not_taken_for_colours(tmp_path, name, count):
    frames = noise((count, 18, 21))
    np.testing.assert_array_equal(list(open_burst(WRITERS[name](tmp_path, frames))), frames)


@pytest.mark.parametrize("name", ["tiff", "tiff-lzw", "fits-cube", "npy-big-endian", "npz"])
@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.uint32, np.int32, np.uint64, np.float32, np.float64])
def test_other_sample_types_are_kept(tmp_path, name, dtype):
    frames = noise((2, 8, 9), dtype, top=100) - (0 if np.dtype(dtype).kind == "u" else 50)
    burst = open_burst(WRITERS[name](tmp_path, frames))
    assert burst.dtype == dtype
    np.testing.assert_array_equal(list(burst), frames)


def independent_read(path):
    if path.suffix == ".fits":
        return fits.getdata(path)
    if path.suffix == ".dng":
        with tifffile.TiffFile(path) as tiff:
            top, left, bottom, right = tiff.pages[0].tags["ActiveArea"].value
            return tiff.pages[0].asarray()[top:bottom, left:right]
    pixels = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    # PngSuite's colour type 4 is grey with alpha, which OpenCV widens to BGRA.
    return pixels if pixels.ndim == 2 else pixels[..., 0] if "4a" in path.name else pixels[..., 2::-1]


def test_public_files_match_an_independent_reader(data):
    paths = sorted((data / "formats").glob("*/*.*"))
    assert len(paths) >= 16
    for path in paths:
        (frame,), expected = open_burst(path), independent_read(path)
        assert frame.dtype == expected.dtype, path
        np.testing.assert_array_equal(frame, expected, err_msg=path.name)


def test_public_dng_states_its_pattern_and_levels(data):
    burst = open_burst(data / "formats/tinydng/colorchart.dng")
    assert (burst.shape, burst.format) == ((1156, 1734), FrameFormat(14, "RGGB", 2056, 15000))
