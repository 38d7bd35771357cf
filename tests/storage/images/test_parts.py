"""What files say of their camera, and samples of their pixels."""

import struct
import subprocess
import sys
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from noisebench.analysis import InputError
from noisebench.core.burst import Origin
from noisebench.storage.images import open_burst, open_parts, read_parts, read_sample
from PIL import Image
from support.image_files import WRITERS, noise, ser_bytes, write_dng
from xisf import XISF

FRAME = noise((1, 32, 48))[0]
TAKEN_S = datetime(2024, 3, 9, 21, 30, 5, tzinfo=UTC).timestamp()
CARDS = {
    "INSTRUME": "ZWO ASI533MM",
    "GAIN": 100,
    "EGAIN": 1.02,
    "CCD-TEMP": -10.5,
    "XBINNING": 2,
    "YBINNING": 1,
    "EXPTIME": 0,
    "IMAGETYP": "Bias Frame",
    "DATE-OBS": "2024-03-09T21:30:05",
}


@pytest.mark.parametrize("name", ["a.fits", "a.xisf"])
def test_an_astronomy_cameras_header(tmp_path, name):
    if name == "a.fits":
        fits.writeto(tmp_path / name, FRAME.copy(), fits.Header(CARDS))
    else:
        keywords = {key: [{"value": str(value), "comment": ""}] for key, value in CARDS.items()}
        XISF.write(str(tmp_path / name), FRAME[..., None], image_metadata={"FITSKeywords": keywords})
    (part,) = read_parts(tmp_path / name)
    assert (part.exposure_s, part.frame_type, part.taken_s) == (0, "Bias Frame", TAKEN_S)
    expected = Origin(
        model="ZWO ASI533MM", gain=100, temperature_c=-10.5, binning=(2, 1), electrons_per_dn=1.02
    )
    assert part.origin == open_burst(tmp_path / name).origin == expected


def test_an_observatorys_gain_is_a_conversion_factor(tmp_path):
    cards = [("GAIN", 1.9, "[e-/ADU] nominal"), ("CCDTEMP", 173.15), ("CCDSUM", "2 4")]
    fits.writeto(tmp_path / "a.fits", FRAME.copy(), fits.Header(cards))
    origin = open_burst(tmp_path / "a.fits").origin
    assert (origin.gain, origin.electrons_per_dn, origin.binning) == (None, 1.9, (2, 4))
    assert origin.temperature_c == pytest.approx(-100)


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.dng", "a.nef"])
def test_exif_names_the_camera(tmp_path, name):
    if name in ("a.dng", "a.nef"):
        tags = [(50735, "s", 0, "0042"), (306, "s", 0, "2024:03:09 21:30:05")]
        write_dng(tmp_path / name, FRAME, iso=800, tags=tags)
    else:
        exif = Image.Exif()
        exif.update({271: "Maker", 272: "Model "})
        exif.get_ifd(34665).update({34855: 800, 42033: "0042", 36867: "2024:03:09 21:30:05"})
        Image.fromarray((FRAME >> 4).astype(np.uint8)).save(tmp_path / name, exif=exif.tobytes())
    (part,) = read_parts(tmp_path / name)
    assert (part.origin, part.taken_s) == (
        Origin(maker="Maker", model="Model", serial="0042", iso=800),
        TAKEN_S,
    )


def test_ser_as_firecapture_writes_it(tmp_path):
    content = bytearray(ser_bytes(FRAME[np.newaxis]))
    ticks = (datetime(2024, 3, 9, 21, 30, 5) - datetime(1, 1, 1)).total_seconds() * 10**7
    struct.pack_into(
        "<40s40s2q", content, 82, b"ASI=ZWO ASI290MMtemp=21.5", b"fps=99gain=300exp=5.00", 0, int(ticks)
    )
    (tmp_path / "a.ser").write_bytes(content)
    (part,) = read_parts(tmp_path / "a.ser")
    assert part.origin == Origin(model="ZWO ASI290MM", gain=300, temperature_c=21.5)
    assert (part.exposure_s, part.taken_s) == (0.005, pytest.approx(TAKEN_S, abs=1e-3))


def test_frames_of_two_cameras_are_no_burst(tmp_path):
    for serial in "112":
        fits.writeto(
            tmp_path / f"{len(list(tmp_path.iterdir()))}.fits",
            FRAME.copy(),
            fits.Header({"SERIALNO": serial}),
        )
    with pytest.raises(InputError, match=r"2\.fits was taken with the camera of serial number 2"):
        open_burst(tmp_path)


def test_a_stack_has_a_part_for_each_exposure(tmp_path):
    frames = noise((5, 32, 48))
    for number, frame in enumerate(frames):
        tifffile.imwrite(
            tmp_path / "a.tif", frame, append=True, extratags=[(33434, "2I", 1, (1 + number % 2, 50))]
        )
    short, long = read_parts(tmp_path / "a.tif")
    assert (short.count, short.exposure_s, long.count, long.exposure_s) == (3, 0.02, 2, 0.04)
    np.testing.assert_array_equal(list(open_parts([long, short])), frames[[1, 3, 0, 2, 4]])


@pytest.mark.parametrize(
    "name", ["tiff", "tiff-lzw", "tiff-imagej-one-page", "fits-cube", "npy-big-endian", "npz", "ser", "hdf5"]
)
def test_a_sample_is_whole_bayer_cells_from_all_over_the_frame(tmp_path, name):
    frames = noise((2, 80, 120))
    (part,) = read_parts(WRITERS[name](tmp_path, frames))
    expected = frames[1][np.ix_([20, 21, 60, 61], [20, 21, 60, 61, 100, 101])]
    sample = read_sample(part, 1, rows=4, columns=6)
    np.testing.assert_array_equal(sample, expected, strict=True)


@pytest.mark.parametrize("name", ["tiff", "fits-cube", "npy", "ser"])
def test_a_sample_does_not_read_the_frame(tmp_path, name):
    frames = np.tile(noise((1, 20, 1000)), (1, 100, 1))
    source = WRITERS[name](tmp_path, frames)
    (small := tmp_path / "small").mkdir()
    read_parts(WRITERS[name](small, frames[:, :4]))  # Imports the reader.
    tracemalloc.start()
    try:
        read_sample(read_parts(source)[0])
        assert tracemalloc.get_traced_memory()[1] < frames.nbytes / 4
    finally:
        tracemalloc.stop()


def test_reading_tiff_imports_no_other_reader(tmp_path):
    program = (
        "import sys; from noisebench.storage.images import open_burst; "
        "list(open_burst(sys.argv[1])); print(*sys.modules)"
    )
    source = WRITERS["tiff"](tmp_path, noise((2, 32, 48)))
    loaded = subprocess.run(
        [sys.executable, "-c", program, source], capture_output=True, text=True, check=True
    ).stdout.split()
    others = {
        "astropy",
        "cv2",
        "rawpy",
        "h5py",
        "scipy",
        "numba",
        "fits",
        "png",
        "video",
        "npy",
        "camera_raw",
        "ome",
    }
    assert not others & {name.removeprefix("noisebench.storage.images.") for name in loaded}
