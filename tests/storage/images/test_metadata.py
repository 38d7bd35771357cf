"""What files state about their frames, and the quirks of each format."""

import struct

import cv2
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from noisebench.analysis import FrameFormat, InputError
from noisebench.storage.images import open_burst
from PIL import Image
from support.image_files import WRITERS, noise, png_bytes, png_chunk, write_dng, write_video

FRAMES = noise((6, 32, 48))
COLOURS = noise((4, 32, 48, 3), np.uint8)
X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"


def codes(burst):
    return [finding.code for finding in burst.findings]


def check(path, frames, findings=()):
    burst = open_burst(path)
    np.testing.assert_array_equal(list(burst), frames)
    assert codes(burst) == list(findings)
    return burst


@pytest.mark.parametrize("name", ["png-opencv", "bmp-pillow", "tiff", "npy"])
def test_grey_saved_as_rgb_is_one_channel(tmp_path, name):
    grey = COLOURS[..., 0]
    check(WRITERS[name](tmp_path, np.stack([grey] * 3, axis=3)), grey, ["colour"])


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_alpha_is_dropped(tmp_path, name):
    cv2.imwrite(str(tmp_path / name), np.dstack([COLOURS[0, ..., ::-1], COLOURS[1, ..., 0]]))
    check(tmp_path / name, COLOURS[:1])


def test_png_gamma_and_transparency_change_nothing_and_sbit_states_the_depth(tmp_path):
    frame = FRAMES[0] << 4
    extra = (
        png_chunk(b"gAMA", struct.pack(">I", 20000))
        + png_chunk(b"sBIT", b"\x0c")
        + png_chunk(b"tRNS", b"\0\0")
    )
    lines = b"".join(b"\0" + row.astype(">u2").tobytes() for row in frame)
    (tmp_path / "a.png").write_bytes(png_bytes(48, 32, 16, 0, lines, extra))
    assert check(tmp_path / "a.png", [frame]).format == FrameFormat(12)


def test_animated_png_that_repaints_part_of_a_frame(tmp_path):
    frames = np.repeat(COLOURS[:1], 3, axis=0)
    frames[1:, 4:9, 5:7] += 1
    frames[2, 20, 30] += 1
    check(WRITERS["png-animated"](tmp_path, frames), frames)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_a_colour_palette_is_lossy(tmp_path, name):
    image = Image.fromarray(COLOURS[0]).quantize()
    image.save(tmp_path / name)
    check(tmp_path / name, [np.asarray(image.convert("RGB"))], ["compression"])


def test_the_depth_of_a_palettes_indices_is_not_that_of_its_values(data):
    burst = open_burst(data.parent / "cases/files/valid-called-damaged/palette-1c-1b.tiff")
    assert (burst[0].max(), burst.format.bits) == (255, None)


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_exif_gives_the_exposure_and_does_not_turn_the_frame(tmp_path, name):
    exif = Image.Exif()
    exif[274] = 6
    exif.get_ifd(34665).update({33434: 0.004, 34855: 200})
    Image.fromarray(COLOURS[0]).save(tmp_path / name, exif=exif, quality=95)
    burst = open_burst(tmp_path / name)
    assert burst.exposure_s == pytest.approx(0.004)
    assert codes(burst) == (["compression"] if name == "a.jpg" else [])
    with Image.open(tmp_path / name) as image:
        np.testing.assert_allclose(burst[0].astype(int), np.asarray(image), atol=2)


@pytest.mark.parametrize("frames", [FRAMES, COLOURS, COLOURS[..., 0]])
@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_video_keeps_depth_and_colour_order(tmp_path, capfd, name, frames):
    write_video(tmp_path / name, frames, "FFV1")
    burst = check(tmp_path / name, frames, ["compression"])
    assert (burst.dtype, burst.findings[0].severity) == (frames.dtype, "warning")
    assert capfd.readouterr().err == ""


def test_lossy_video(tmp_path):
    write_video(tmp_path / "a.MP4", COLOURS, "mp4v")
    burst = open_burst(tmp_path / "a.MP4")
    assert codes(burst) == ["compression"]
    np.testing.assert_allclose(np.mean(list(burst), axis=(1, 2)), COLOURS.mean(axis=(1, 2)), atol=5)


def test_lossy_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", COLOURS, compression="jpeg")
    Image.fromarray(COLOURS[0]).save(tmp_path / "b.tif", compression="jpeg")
    for name in ("a.tif", "b.tif"):
        burst = open_burst(tmp_path / name)
        assert codes(burst) == ["compression"]
        np.testing.assert_allclose(burst[0].mean(axis=(0, 1)), COLOURS[0].mean(axis=(0, 1)), atol=2)


def test_packed_tiff_with_a_pattern_and_levels(tmp_path):
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, b"\1\2\0\1"),
        (50714, "2I", 1, (129, 2)),
        (50717, "H", 1, 4000),
    ]
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[0], bitspersample=12, photometric="cfa", extratags=tags)
    assert check(tmp_path / "a.tif", FRAMES[:1]).format == FrameFormat(12, "GBRG", 64.5, 4000)


def test_tiff_thumbnails_and_pyramid_levels_are_not_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(COLOURS[0, ::4, ::4], subfiletype=1)
        for frame in FRAMES:
            tiff.write(frame, subifds=1)
            tiff.write(frame[::2, ::2], subfiletype=1)
            tiff.write(frame[::4, ::4], subfiletype=1)
    check(tmp_path / "a.tif", FRAMES)


def test_a_tiff_page_of_another_size_or_exposure_is_named(tmp_path):
    for page in range(3):
        tifffile.imwrite(tmp_path / "a.tif", FRAMES[0, : 32 - page // 2], append=True)
        tifffile.imwrite(
            tmp_path / "b.tif", FRAMES[0], append=True, extratags=[(33434, "2I", 1, (1 + page // 2, 50))]
        )
    with pytest.raises(InputError, match=r"Page 3 of .*a\.tif"):
        open_burst(tmp_path / "a.tif")
    with pytest.raises(InputError, match=r"b\.tif \(frame 3\) was taken with an exposure of 0.04 s"):
        open_burst(tmp_path / "b.tif")


def test_imagej_composite_is_rgb(tmp_path):
    planes = FRAMES.reshape(2, 3, 32, 48)
    tifffile.imwrite(tmp_path / "a.tif", planes, imagej=True, metadata={"axes": "TCYX", "mode": "composite"})
    check(tmp_path / "a.tif", np.moveaxis(planes, 1, 3))


def test_an_imagej_lookup_table_changes_nothing(tmp_path):
    table = np.random.default_rng(0).integers(0, 65535, (3, 256), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", COLOURS[..., 0], imagej=True, colormap=table)
    check(tmp_path / "a.tif", COLOURS[..., 0])


@pytest.mark.parametrize("count", [3, 4])
def test_frames_that_tifffile_labelled_as_colours(tmp_path, count):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[:count], photometric="rgb", planarconfig="separate")
    check(tmp_path / "a.tif", FRAMES[:count], ["colour"])


def test_one_planar_colour_frame_stays_colour(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", np.moveaxis(COLOURS[0], 2, 0), photometric="rgb", planarconfig="separate"
    )
    check(tmp_path / "a.tif", COLOURS[:1])


def test_min_is_white_is_kept_and_pointed_out(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, photometric="miniswhite")
    check(tmp_path / "a.tif", FRAMES, ["inverted"])


def test_ome_states_depth_and_exposure(tmp_path):
    plane = {"ExposureTime": [20.0] * 6, "ExposureTimeUnit": ["ms"] * 6}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", FRAMES, metadata={"axes": "TYX", "SignificantBits": 12, "Plane": plane}
    )
    burst = check(tmp_path / "a.ome.tif", FRAMES)
    assert (burst.format.bits, burst.exposure_s) == (12, pytest.approx(0.02))


def test_an_ome_companion_is_not_opened(tmp_path):
    tifffile.imwrite(tmp_path / "other.tif", FRAMES[1])
    xml = (
        '<OME><Image><Pixels SizeX="48" SizeY="32" SizeC="1" SizeZ="1" SizeT="2" DimensionOrder="XYCZT" Type="uint16">'
        '<TiffData FirstT="1"><UUID FileName="other.tif">urn:uuid:1</UUID></TiffData></Pixels></Image></OME>'
    )
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES[0], description=xml, metadata=None)
    check(tmp_path / "a.ome.tif", FRAMES[:1])


@pytest.mark.parametrize(
    ("cards", "pattern"),
    [
        ({}, "RGGB"),
        ({"XBAYROFF": 1}, "GRBG"),
        ({"YBAYROFF": 1}, "GBRG"),
        ({"ROWORDER": "TOP-DOWN"}, "RGGB"),
        ({"ROWORDER": "BOTTOM-UP"}, "GBRG"),
    ],
)
def test_fits_pattern_is_that_of_the_stored_rows(tmp_path, cards, pattern):
    fits.writeto(
        tmp_path / "a.fits", FRAMES[0].copy(), fits.Header({"BAYERPAT": "RGGB", "EXPTIME": 0.5, **cards})
    )
    burst = check(tmp_path / "a.fits", FRAMES[:1])
    assert (burst.format.cfa, burst.exposure_s) == (pattern, 0.5)


def test_fits_masks_and_tables_are_not_frames(tmp_path):
    table = fits.BinTableHDU(np.zeros(3, [("time", "f8")]))
    units = [
        fits.PrimaryHDU(),
        table,
        fits.ImageHDU(FRAMES[0].copy(), name="SCI"),
        fits.ImageHDU(FRAMES[1].copy(), name="DQ"),
    ]
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    check(tmp_path / "a.fits", FRAMES[:1], ["ignored-frames"])


def test_quantised_fits_is_lossy(tmp_path):
    fits.CompImageHDU(FRAMES.astype(np.float32)).writeto(tmp_path / "a.fits")
    check(tmp_path / "a.fits", fits.getdata(tmp_path / "a.fits"), ["compression"])


def test_numpy_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.full((2, 2), None), allow_pickle=True)
    with pytest.raises(InputError, match="integers or floats"):
        open_burst(tmp_path / "a.npy")


def test_npz_with_several_bursts_needs_one_called_frames(tmp_path):
    np.savez(tmp_path / "a.npz", dark=FRAMES, lit=FRAMES)
    with pytest.raises(InputError, match="'dark'; 'lit'"):
        open_burst(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", dark=FRAMES[:2], frames=FRAMES)
    check(tmp_path / "a.npz", FRAMES, ["ignored-frames"])


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_dng_gives_its_visible_mosaic(tmp_path, pattern):
    write_dng(tmp_path / "a.dng", FRAMES[0], pattern, tags=[(50829, "H", 4, (2, 4, 30, 48))])
    burst = check(tmp_path / "a.dng", FRAMES[:1, 2:30, 4:])
    assert (burst.format, burst.exposure_s) == (FrameFormat(12, pattern, 64, 4000), pytest.approx(0.01))


def test_a_dng_pattern_follows_an_odd_margin(tmp_path):
    mosaic = np.full((40, 48), 100, np.uint16)
    mosaic[1::2, 3::2] = 900
    write_dng(tmp_path / "a.dng", mosaic, "RGGB", tags=[(50829, "H", 4, (1, 3, 39, 47))])
    burst = open_burst(tmp_path / "a.dng")
    row, column = divmod(burst.format.cfa.index("R"), 2)
    assert np.all(burst[0][row::2, column::2] == 900)


def test_x_trans_and_linear_dng_are_pointed_out(tmp_path):
    write_dng(tmp_path / "a.dng", FRAMES[0], X_TRANS)
    assert check(tmp_path / "a.dng", FRAMES[:1], ["mosaic"]).format.cfa is None
    write_dng(tmp_path / "b.dng", COLOURS[0].astype(np.uint16))
    check(tmp_path / "b.dng", COLOURS[:1], ["demosaiced"])


@pytest.mark.parametrize("odd", [{"iso": 800}, {"exposure": (1, 50)}, {"pattern": "BGGR"}])
def test_a_raw_file_with_other_settings_is_named(tmp_path, odd):
    for index, frame in enumerate(FRAMES[:3]):
        write_dng(tmp_path / f"{index}.dng", frame, **(odd if index == 1 else {}))
    with pytest.raises(InputError, match=r"1\.dng (has|was)"):
        open_burst(tmp_path)


def test_ten_bit_video_is_refused_rather_than_reduced(tmp_path):
    write_video(tmp_path / "a.avi", COLOURS, "I420")
    (tmp_path / "a.avi").write_bytes((tmp_path / "a.avi").read_bytes().replace(b"I420", b"v210"))
    with pytest.raises(InputError, match="more than 8 bits"):
        open_burst(tmp_path / "a.avi")


def test_micro_manager_states_depth_and_exposure(tmp_path):
    tags = [(51123, "s", 0, '{"BitDepth": 12, "Exposure-ms": "25.0"}')]
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, extratags=tags)
    burst = check(tmp_path / "a.tif", FRAMES)
    assert (burst.format.bits, burst.exposure_s) == (12, pytest.approx(0.025))
