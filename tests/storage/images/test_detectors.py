"""Only a time axis is a burst: detectors, positions, channels and exposures stay apart."""

import json
import sys

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData
from noisebench.analysis import InputError
from noisebench.core.spelling import speaking
from noisebench.storage.images import open_burst, open_bursts, read_parts
from support.image_files import noise, write_czi, write_nd2

# Time, then two of something else.
SERIES = noise((6, 12, 16)).reshape(3, 2, 12, 16)


def check_choices(source, expected):
    """Each name gives its frames, and without one the error lists them all."""
    with pytest.raises(InputError, match="Choose one with detector=") as error:
        open_burst(source)
    for name, frames in expected.items():
        assert f"'{name}'" in str(error.value)
        np.testing.assert_array_equal(list(open_burst(source, detector=name)), frames)


def write_units(path, frames, headers):
    units = [
        fits.ImageHDU(frame.copy(), fits.Header(cards)) for frame, cards in zip(frames, headers, strict=True)
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)


@pytest.mark.parametrize(
    ("headers", "names"),
    [
        ([{"EXTNAME": "BLUE"}, {"EXTNAME": "RED"}], ["BLUE", "RED"]),
        ([{"EXTNAME": "SCI", "EXTVER": n} for n in (1, 2)], ["SCI 1", "SCI 2"]),
        ([{"EXTNAME": "SCI", "CCDCHIP": n} for n in (2, 1)], ["CCDCHIP 2", "CCDCHIP 1"]),
        ([{"EXTNAME": f"CCD{n}", "DATE-OBS": f"2024-01-01T00:00:0{n}"} for n in (1, 2)], ["CCD1", "CCD2"]),
        ([{}, {}], ["extension 1", "extension 2"]),
    ],
)
def test_fits_extensions_of_two_detectors(tmp_path, headers, names):
    for time, frames in enumerate(SERIES):
        write_units(tmp_path / f"flat{time}.fits", frames, headers)
    check_choices(tmp_path, dict(zip(names, SERIES.swapaxes(0, 1), strict=True)))


@pytest.mark.parametrize(
    "cards", [lambda n: {"EXTNAME": f"FRAME{n}"}, lambda n: {"DATE-OBS": f"2024-01-01T00:00:0{n}"}]
)
def test_fits_extensions_that_say_they_are_frames(tmp_path, cards):
    write_units(tmp_path / "a.fits", SERIES[:, 0], map(cards, range(3)))
    np.testing.assert_array_equal(list(open_burst(tmp_path / "a.fits")), SERIES[:, 0])


def test_many_unnamed_amplifiers_are_not_joined_across_files(tmp_path):
    frames = SERIES.reshape(6, 12, 16) + 100 * np.arange(6, dtype=np.uint16)[:, None, None]
    for time in range(2):
        write_units(tmp_path / f"flat{time}.fits", frames + time, [{}] * 6)
    check_choices(tmp_path, {"extension 3": [frames[2], frames[2] + 1]})


def test_a_detector_by_number_or_in_the_path_and_a_wrong_one(tmp_path):
    write_units(
        path := tmp_path / "a.fits", [SERIES[0, 0], SERIES[0, 1, :8]], [{"EXTNAME": "A"}, {"EXTNAME": "B"}]
    )
    for burst in (
        open_burst(path, detector=2),
        open_burst(f"{path}::b"),
        *open_bursts([f"{path}::B"], detector="A"),
    ):
        assert (burst.shape, burst.origin.detector) == ((8, 16), "B")
    with speaking("command"), pytest.raises(InputError, match=r"'C' names none.*--detector"):
        open_burst(path, detector="C")


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {}])
@pytest.mark.parametrize(("axis", "word"), [("C", "channel"), ("Z", "slice")])
def test_hyperstacks(tmp_path, options, axis, word):
    tifffile.imwrite(tmp_path / "a.tif", SERIES, metadata={"axes": f"T{axis}YX"}, **options)
    check_choices(tmp_path / "a.tif", {f"{word} 1": SERIES[:, 0], f"{word} 2": SERIES[:, 1]})


def test_ome_positions_of_different_sizes_with_time_as_the_fast_axis(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name, size in (("left", 12), ("right", 8)):
            stated = {"axes": "CTYX", "Name": name, "Channel": {"Name": ["DAPI", "GFP"]}}
            tiff.write(SERIES.swapaxes(0, 1)[:, :, :size], metadata=stated, photometric="minisblack")
    check_choices(tmp_path / "a.ome.tif", {"left, GFP": SERIES[:, 1], "right, DAPI": SERIES[:, 0, :8]})


def test_a_set_of_ome_files_with_a_channel_in_each(tmp_path):
    data = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="3"><UUID FileName="{name}.tif">urn:{name}</UUID></TiffData>'
        for c, name in enumerate("ab")
    )
    pixels = f'<Pixels DimensionOrder="XYTCZ" SizeC="2" SizeZ="1" SizeT="3">{data}</Pixels>'
    for c, name in enumerate("ab"):
        xml = f'<OME UUID="urn:{name}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(
            tmp_path / f"{name}.tif", SERIES[:, c], description=xml, metadata=None, photometric="minisblack"
        )
    check_choices(tmp_path, {"channel 1": SERIES[:, 0], "channel 2": SERIES[:, 1]})


def test_channels_alone_are_frames_only_if_the_user_says_so(tmp_path):
    frames = SERIES[0] // np.array([1, 2], np.uint16)[:, None, None]
    for kind in ("ome", "imagej"):
        tifffile.imwrite(path := tmp_path / f"{kind}.tif", frames, **{kind: True})
        check_choices(path, {"channel 2": frames[1:]})
        np.testing.assert_array_equal(list(open_burst(path, detector="frames")), frames)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("SI.hChannels.channelSave = [2;4]", {"channel 4": [1, 3, 5, 7, 9, 11]}),
        (
            "state.acq.savingChannel1=1\nstate.acq.savingChannel2=0\nstate.acq.savingChannel3=1",
            {"channel 1": [0, 2, 4, 6, 8, 10]},
        ),
        (
            "SI.hChannels.channelSave = [1 2]\nSI.hStackManager.numSlices = 2\nSI.hStackManager.framesPerSlice = 3",
            {"channel 1, slice 2": [6, 8, 10]},
        ),
        (
            "SI.hStackManager.numSlices = 3\nSI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 4",
            {"slice 2": [1, 5, 9], "flyback": [3, 7, 11]},
        ),
    ],
)
def test_scanimage(tmp_path, header, expected):
    frames = noise((12, 12, 16))
    tifffile.imwrite(tmp_path / "a.tif", frames, software=header, metadata=None)
    check_choices(tmp_path / "a.tif", {name: frames[pages] for name, pages in expected.items()})


def test_scanimage_averaging_is_pointed_out(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", SERIES[0], software="SI.hScan2D.logAverageFactor = 8", metadata=None)
    (finding,) = open_burst(tmp_path / "a.tif").findings
    assert (finding.code, finding.size) == ("averaged-frames", 8)


def test_micro_manager_pages_say_what_they_show(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for time, channel in np.ndindex(3, 2):
            stated = {
                "ChannelIndex": channel,
                "Channel": ["Cy3", "Cy5"][channel],
                "Exposure-ms": 10 + channel,
            }
            stated |= {
                "Camera": "Cam",
                "Cam-CameraName": "Prime",
                "Cam-CCDTemperature": "-20",
                "Binning": "2x2",
            }
            tiff.write(SERIES[time, channel], metadata=None, extratags=[(51123, "s", 0, json.dumps(stated))])
    check_choices(tmp_path / "a.tif", {"Cy3": SERIES[:, 0], "Cy5": SERIES[:, 1]})
    burst = open_burst(tmp_path / "a.tif", detector="cy5")
    assert burst.exposure_s == pytest.approx(0.011)
    assert (burst.origin.model, burst.origin.temperature_c, burst.origin.binning) == ("Prime", -20, (2, 2))


@pytest.mark.parametrize(
    ("name", "second"),
    [
        ("img_channel00{c}_position000_time00000000{t}_z000.tif", "channel001"),
        ("img_00000000{t}_Cy{c}_000.tif", "Cy1"),
        ("cells_t0{t}_ch0{c}.tif", "ch01"),
    ],
)
def test_channels_that_only_the_names_of_files_tell_apart(tmp_path, name, second):
    for time, channel in np.ndindex(3, 2):
        tifffile.imwrite(tmp_path / name.format(t=time, c=channel), SERIES[time, channel])
    check_choices(tmp_path, {second: SERIES[:, 1]})
    with pytest.raises(InputError, match="Choose one"):
        open_bursts(sorted(tmp_path.iterdir()))


def test_frames_that_are_numbered_after_a_camera_are_one_burst(tmp_path):
    for time in range(3):
        np.save(tmp_path / f"ccd{time}.npy", SERIES[time, 0])
    assert len(open_burst(tmp_path)) == 3


def test_czi_scenes_and_channels(tmp_path):
    write_czi(tmp_path / "a.czi", np.stack([SERIES, SERIES + 1]))
    check_choices(
        tmp_path / "a.czi", {"position 1, channel 2": SERIES[:, 1], "position 2, channel 1": SERIES[:, 0] + 1}
    )


def test_nd2_slices_and_channels(tmp_path):
    text = "Camera Name: Zyla\r\n Exposure: 20 ms\r\n Binning: 2x2\r\nCamera Name: Zyla\r\n Exposure: 1.5 s\r\n Binning: 2x2"
    write_nd2(tmp_path / "a.nd2", np.stack([SERIES, SERIES + 1], axis=1), 12, text)
    check_choices(
        tmp_path / "a.nd2", {"slice 1, channel 2": SERIES[:, 1], "slice 2, channel 1": SERIES[:, 0] + 1}
    )
    burst = open_burst(tmp_path / "a.nd2", detector="channel 2, slice 1")
    assert (burst.format.bits, burst.exposure_s, burst.origin.model) == (12, 1.5, "Zyla")


def test_frames_that_were_never_written_are_not_read_as_zeros(tmp_path):
    write_nd2(tmp_path / "a.nd2", SERIES[:, :1, None], missing=[1])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("frames", (3, 12, 16), "u2", chunks=(1, 12, 16))[:2] = SERIES[0]
    for name in ("a.nd2", "a.h5"):
        with pytest.raises(InputError, match=r"missing|never written"):
            list(open_burst(tmp_path / name))


def test_hdf5_datasets_and_labelled_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data_white"], file["exchange/data_dark"] = SERIES[:, 0], SERIES[:, 1]
        file["exchange"].attrs["exposure_ms"] = 5
        file["matrix"] = np.eye(3)
    check_choices(tmp_path / "a.h5", {"exchange/data_dark": SERIES[:, 1]})
    assert open_burst(f"{tmp_path}/a.h5::data_white").exposure_s == 0.005
    stated = [(part.frame_type, part.detector) for part in read_parts(tmp_path / "a.h5")]
    assert stated == [("exchange/data_dark", None), ("exchange/data_white", None)]
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["stack"] = SERIES
        for axis, name in zip(file["stack"].dims, ["time", "channel", "y", "x"], strict=True):
            axis.label = name
    check_choices(tmp_path / "b.h5", {"channel 2": SERIES[:, 1]})


def test_an_array_that_cannot_be_read_does_not_give_way_to_another(tmp_path):
    np.savez(tmp_path / "a.npz", lit=SERIES, dark=SERIES[0])
    check_choices(tmp_path / "a.npz", {"dark": SERIES[0]})
    with pytest.raises(InputError, match=r"shape \(3, 2, 12, 16\)"):
        open_burst(tmp_path / "a.npz", detector="lit")


def test_hdf5_does_not_lead_to_another_file(tmp_path):
    SERIES.tofile(tmp_path / "other.bin")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["frames"] = SERIES[:, 0]
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file["frames"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "frames")
    with h5py.File(tmp_path / "stored.h5", "w") as file:
        file.create_dataset(
            "frames", (6, 12, 16), "u2", external=[(tmp_path / "other.bin", 0, SERIES.nbytes)]
        )
    for name, message in (("link.h5", "no array"), ("stored.h5", "other files")):
        with pytest.raises(InputError, match=message):
            open_burst(tmp_path / name)


@pytest.mark.parametrize(
    ("module", "start", "extra"),
    [
        ("h5py", b"\x89HDF\r\n\x1a\n", "hdf5"),
        ("xisf", b"XISF0100", "xisf"),
        ("pylibCZIrw.czi", b"ZISRAWFILE", "czi"),
        ("nd2", b"\xda\xce\xbe\x0a", "nd2"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "a").write_bytes(start)
    with pytest.raises(InputError, match=rf"noisebench\[{extra}\]"):
        open_burst(tmp_path / "a")


def test_each_exposure_is_a_burst_whatever_the_order(tmp_path):
    for number, exposure_s in enumerate([0.5, 0, 0.501, 2, 0]):
        fits.writeto(
            tmp_path / f"f{number}.fits",
            np.full((6, 8), number, np.uint16),
            fits.Header({"EXPTIME": exposure_s}),
        )
    for sources in ([tmp_path], sorted(tmp_path.iterdir(), reverse=True)):
        bursts = open_bursts(sources)
        assert [(b.exposure_s, [frame[0, 0] for frame in b]) for b in bursts] == [(0, [1, 4]), (0.5, [0, 2])]
        assert "f3.fits" in next(f.message for f in bursts[0].findings if f.code == "ignored-files")
    fits.setval(tmp_path / "f0.fits", "GAIN", value=1)
    fits.setval(tmp_path / "f1.fits", "GAIN", value=2)
    with pytest.raises(InputError, match="gain"):
        open_bursts([tmp_path])


def test_masks_become_nan(tmp_path):
    frame, bad = SERIES[0, 0], SERIES[0, 0] == SERIES[0, 0, 3, 4]
    CCDData(frame.copy(), unit="adu", mask=bad).write(tmp_path / "mask.fits")
    blank = fits.Header({"BLANK": int(frame[3, 4]) - 32768})
    fits.writeto(tmp_path / "blank.fits", frame.copy(), blank)
    fits.CompImageHDU(frame.copy(), blank).writeto(tmp_path / "tiles.fits")
    tifffile.imwrite(tmp_path / "gdal.tif", frame, extratags=[(42113, "s", 0, str(frame[3, 4]))])
    with h5py.File(tmp_path / "fill.h5", "w") as file:
        file["frame"] = frame
        file["frame"].attrs["_FillValue"] = frame[3, 4]
    np.save(tmp_path / "whole.npy", frame)
    expected = [np.where(bad, np.nan, frame)] * 5 + [frame]
    np.testing.assert_array_equal(list(open_burst(tmp_path)), expected)


@pytest.mark.parametrize("name", ["flat_{0}s_-10C_000{1}.fits", "ccd00{1}_{0}s.fits"])
def test_a_frame_number_is_not_taken_for_a_channel(tmp_path, name):
    for time, second in np.ndindex(3, 2):
        header = fits.Header({"EXPTIME": second + 1})
        fits.writeto(tmp_path / name.format(second + 1, time), SERIES[time, second].copy(), header)
    assert [len(burst) for burst in open_bursts([tmp_path])] == [3, 3]
