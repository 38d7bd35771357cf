"""Files that people have, which once gave a wrong answer. The simulated ones have a slope of 0.25."""

import cv2
import numpy as np
import pytest
import tifffile
from noisebench.acquisition.methods.curve import CurveRequest
from noisebench.analysis import InputError
from noisebench.storage.images import RawLayout, open_burst, open_bursts
from noisebench.storage.patch_file import read_patches
from noisebench.storage.results import read_result


@pytest.fixture
def files(data):
    return data.parent / "cases/files"


@pytest.fixture
def recordings(data):
    return data.parent / "cases/recordings"


def curve(source, **options):
    return CurveRequest(bursts=[str(source)], **options).analyse()


def plain_slope(burst):
    frames = np.asarray(burst, float)
    return np.polyfit(frames.mean(axis=0).ravel(), frames.var(axis=0, ddof=1).ravel(), 1)[0]


@pytest.mark.parametrize(
    ("source", "names", "count"),
    [
        ("fits-two-detectors/flat", ["CCD290BLUE", "CCD290RED"], 8),
        ("ome-positions/pos.ome.tif", ["Image0", "Image1"], 8),
        ("ome-positions/ch.ome.tif", ["channel 1", "channel 2"], 1),
        ("scanimage-channels/two.tif", ["channel 1", "channel 2"], 8),
        ("micromanager-channel-folder/mm", ["channel000", "channel001"], 8),
    ],
)
def test_detectors_positions_and_channels_are_a_choice(files, source, names, count):
    with pytest.raises(InputError, match=f"'{names[0]}'; '{names[1]}'"):
        curve(files / source)
    assert [len(open_burst(files / source, detector=name)) for name in names] == [count, count]


def test_each_of_two_detectors_has_its_own_slope(files):
    from astropy.io import fits

    folder = files / "fits-two-detectors"
    for name in ("CCD290BLUE", "CCD290RED"):
        expected = plain_slope([fits.getdata(path, name) for path in (folder / "flat").iterdir()])
        result = curve(folder / "flat", dark=str(folder / "bias"), detector=name)
        assert result.channels["mono"].slope.value == pytest.approx(expected, rel=0.03)


def test_a_stated_saturation_gives_the_full_scale(files):
    folder = files / "fits-saturate-ignored"
    assert curve(folder / "l.fits", dark=str(folder / "d.fits")).scale.full_scale_dn == 4096


@pytest.mark.parametrize(
    ("source", "wrong", "message", "right"),
    [
        ("packed-raw/raw10p.npy", {}, "MIPI RAW10", {"raw_format": "raw10p"}),
        ("packed-raw/raw12p.raw", {"raw_size": "128x96"}, "MIPI RAW12", {"raw_format": "raw12p"}),
        ("packed-raw/stride15.raw", {"raw_size": "120x96"}, "stride of 256 bytes", {"raw_stride": 256}),
        (
            "big-endian-raw/be.raw",
            {"raw_size": "128x96"},
            "big-endian byte order",
            {"raw_format": "uint16be"},
        ),
    ],
)
def test_packing_stride_and_byte_order(files, source, wrong, message, right):
    with pytest.raises(InputError, match=message):
        curve(files / source, **wrong)
    assert curve(files / source, **wrong, **right).channels["mono"].slope.value == pytest.approx(
        0.25, rel=0.03
    )


def test_a_fractional_black_level(files):
    assert open_burst(files / "dng-fractional-black/frac.dng").format.black_level_dn == 63.75


def test_blank_is_masked(files):
    words = np.frombuffer((files / "fits-blank/blank.fits").read_bytes(), ">i2", 4, 2880).reshape(2, 2)
    assert -32768 in words
    np.testing.assert_array_equal(
        open_burst(files / "fits-blank")[0], np.where(words == -32768, np.nan, words)
    )


def test_patches_from_imagej_and_from_a_sheet_with_totals(files):
    assert len(read_patches(files / "imagej-roiset/RoiSet.zip")) == 2
    assert read_patches(files / "patch-total-row/tot.csv") == {"a": (4, 4, 16, 16), "b": (30, 20, 16, 16)}


@pytest.mark.parametrize("read", [read_result, read_patches])
def test_a_very_long_integer_is_bad_input(files, read):
    with pytest.raises(InputError, match="too many digits"):
        read(files / "json-long-integer/longint.json")


def test_unusual_but_valid_tiff_files_are_read_as_libtiff_reads_them(files):
    paths = sorted((files / "valid-called-damaged").iterdir())
    assert len(paths) == 2
    for path in paths:
        np.testing.assert_array_equal(open_burst(path)[0], cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lit.zarr", "Zarr store.*numpy.save"),
        (".", "Zarr store"),
        ("spe", "SPE file.*TIFF"),
        ("spe/lit.spe", "SPE file"),
    ],
)
def test_other_formats_are_named_with_a_way_forward(files, source, message):
    with pytest.raises(InputError, match=message):
        open_burst(files / "unsupported-messages" / source)


def test_a_thermal_recording_by_its_header_and_by_options(recordings):
    path, expected = recordings / "thermal/PyradiSampleMWIR.ptw", np.load(recordings / "thermal/MWIR.npy")
    for layout in (None, RawLayout(69, 64, offset=3476, gap=1016)):
        np.testing.assert_array_equal(list(open_burst(path, layout)), expected)


def test_blinking_spots_in_either_byte_order(recordings):
    path = recordings / "blinking-spots/test.dax"
    frames = np.asarray(open_burst(path, RawLayout(256, 256, "uint16be")))
    np.testing.assert_array_equal(frames.ravel(), np.fromfile(path, ">u2"))
    with pytest.raises(InputError, match="big-endian"):
        open_burst(path, RawLayout(256, 256))


def test_stacks_of_a_tiny_region_are_not_colour(recordings, tmp_path):
    frames = tifffile.imread(source := recordings / "emccd-tiny-roi/level1.tif")[:200]
    np.save(tmp_path / "a.npy", frames)
    tifffile.imwrite(tmp_path / "a.tif", frames)
    for path in (source, tmp_path / "a.npy", tmp_path / "a.tif"):
        np.testing.assert_array_equal(list(open_burst(path)[:200]), frames)


def test_an_exposure_series_is_grouped(recordings):
    bursts = open_bursts(sorted((recordings / "exposure-series").iterdir()))
    assert [(burst.exposure_s, len(burst)) for burst in bursts] == [(0.004, 3), (0.0125, 3)]


def test_real_frames_are_not_taken_for_packed_bytes(recordings, tmp_path):
    paths = [path for path in recordings.glob("*/*.*") if path.suffix in (".npy", ".npz", ".tif", ".fit")]
    assert len(paths) > 20
    for path in paths:
        frames = np.asarray(open_burst(path)[:4])
        if frames.dtype.name in ("uint8", "uint16") and frames.ndim == 3:
            frames.tofile(tmp_path / "a.raw")
            layout = RawLayout(frames.shape[2], frames.shape[1], frames.dtype.name)
            assert not open_burst(tmp_path / "a.raw", layout).findings
