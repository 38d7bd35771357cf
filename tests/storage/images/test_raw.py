"""Packed raw frames, padded rows and frame headers; and saying so when the layout is wrong."""

import numpy as np
import pytest
import tifffile
from noisebench.analysis import FrameFormat, InputError
from noisebench.core.spelling import speaking
from noisebench.storage.images import RawLayout, open_burst, read_parts, read_sample
from support.image_files import SCENES, camera_bytes, scene_frames

BITS = {
    "uint8": 8,
    "uint16": 12,
    "uint16be": 14,
    "raw10p": 10,
    "raw12p": 12,
    "raw14p": 14,
    "mono10p": 10,
    "mono12p": 12,
    "mono12packed": 12,
}


@pytest.fixture
def save(tmp_path):
    def saved(name, array):
        np.save(tmp_path / name, array) if name.endswith(".npy") else array.tofile(tmp_path / name)
        return tmp_path / name

    return saved


@pytest.mark.parametrize(
    ("name", "content", "pixels"),
    [
        ("raw10p", "ff 00 80 01 1b", [0x3FF, 0x002, 0x201, 0x004]),
        ("raw12p", "ab 12 3c", [0xABC, 0x123]),
        ("raw14p", "01 02 03 04 81 30 10", [0x41, 0x82, 0xC3, 0x104]),
        ("mono10p", "01 08 30 00 01", [1, 2, 3, 4]),
        ("mono12p", "bc 3a 12", [0xABC, 0x123]),
        ("mono12packed", "ab 3c 12", [0xABC, 0x123]),
    ],
)
def test_one_group_worked_out_from_the_specification(save, name, content, pixels):
    path = save("a.raw", np.frombuffer(bytes.fromhex(content), np.uint8))
    assert open_burst(path, RawLayout(len(pixels), 1, name))[0].tolist() == [pixels]


@pytest.mark.parametrize("name", BITS)
def test_padded_rows_and_frame_headers(save, name):
    frames = scene_frames("ramp", BITS[name])
    rows = camera_bytes(frames, name, padding=14, fill=255)
    headed = np.pad(rows.reshape(len(rows), -1), ((0, 0), (50, 0)), constant_values=7)
    path = save("a.raw", np.concatenate([np.zeros(9, np.uint8), headed.ravel()]))
    # The offset may lead to the first header or, as in ImageJ, to the first pixel.
    for offset in (9, 59):
        layout = RawLayout(120, 48, name, offset, rows.shape[2], gap=50)
        np.testing.assert_array_equal(list(open_burst(path, layout)), frames)
    np.testing.assert_array_equal(read_sample(read_parts(path, layout)[0], 2, rows=2), frames[2, 24:26])


def test_a_gap_that_follows_each_frame(save):
    frames = scene_frames("ramp", 12)
    path = save("a.raw", np.pad(frames.reshape(len(frames), -1), ((0, 0), (0, 32))))
    np.testing.assert_array_equal(list(open_burst(path, RawLayout(120, 48, gap=64))), frames)
    with pytest.raises(InputError, match="4 frames would fit with a header of 64 bytes"):
        open_burst(path, RawLayout(120, 48))


def test_genicam_rows_that_end_within_a_byte(save):
    frames = scene_frames("ramp", 10, (2, 6, 10))
    path = save("a.raw", camera_bytes(frames.reshape(2, 1, -1), "mono10p"))
    np.testing.assert_array_equal(list(open_burst(path, RawLayout(10, 6, "Mono10p"))), frames)


@pytest.mark.parametrize(
    ("sample", "name", "known"),
    [
        ("raw10p", "raw10p", FrameFormat(10)),
        ("SBGGR12_CSI2P", "raw12p", FrameFormat(12, "BGGR")),
        ("SRGGB12", "uint16", FrameFormat(12, "RGGB")),
        ("BayerGR12Packed", "mono12packed", FrameFormat(12, "GRBG")),
    ],
)
def test_arrays_as_picamera2_returns_them(tmp_path, save, sample, name, known):
    frames = scene_frames("ramp", known.bits, bayer=True)
    zeros, junk = camera_bytes(frames, name, 10), camera_bytes(frames, name, 10, fill=99)
    tifffile.imwrite(tmp_path / "e.tif", junk, photometric="minisblack")
    for source, layout in [
        (save("a.npy", zeros), RawLayout(sample=sample)),
        (save("b.npy", junk), RawLayout(120, 48, sample)),
        (save("c.npy", junk.reshape(len(junk), -1)), RawLayout(120, 48, sample, stride=junk.shape[2])),
        (save("d.npy", junk.view(np.uint16)), RawLayout(120, 48, sample)),
        (tmp_path / "e.tif", RawLayout(120, 48, sample)),
    ]:
        burst = open_burst(source, layout)
        np.testing.assert_array_equal(list(burst), frames)
        assert (burst.format, burst.findings) == (known, ())
    # A dark burst that is unpacked already may be named in the same command.
    np.testing.assert_array_equal(list(open_burst(save("f.npy", frames), layout)), frames)


def check_named(save, name, scene, seed):
    """The error names the options, and they give the frames."""
    frames = scene_frames(scene, BITS[name], (15, 48, 120), seed, bayer=seed % 2)
    rows = camera_bytes(frames, name)
    if name != "uint16":
        with pytest.raises(InputError, match=rf"RawLayout\(120, 48, sample='{name}'\)"):
            open_burst(save("a.raw", rows), RawLayout(120, 48))
    if name != "uint8":
        with pytest.raises(InputError, match=rf"not pixels.*RawLayout\(sample='{name}'\)"):
            open_burst(save("a.npy", rows))
    # Fifteen padded frames have the bytes of sixteen that are not.
    padded = camera_bytes(frames, name, rows.shape[2] // 15)
    with pytest.raises(InputError, match=rf"RawLayout\(120, 48, sample='{name}', stride={padded.shape[2]}\)"):
        open_burst(save("a.raw", padded), RawLayout(120, 48, name))


def check_quiet(save, name, scene, seed):
    frames = scene_frames(scene, BITS[name], (1 + seed % 3 * 7, 48, 120), seed, bayer=seed % 2)
    assert not open_burst(save("a.raw", camera_bytes(frames, name)), RawLayout(120, 48, name)).findings
    stored = frames.astype(np.uint8) if name == "uint8" else frames << seed // 2 % 2 * (16 - BITS[name])
    assert not open_burst(save("a.npy", stored)).findings


@pytest.mark.parametrize(("seed", "name"), list(enumerate(BITS)))
def test_a_wrong_packing_stride_or_byte_order_is_named(save, name, seed):
    check_named(save, name, "ramp", seed)
    check_quiet(save, name, SCENES[seed], seed)


@pytest.mark.extended
@pytest.mark.parametrize("scene", SCENES)
def test_every_format_in_every_scene(save, scene):
    for seed, name in enumerate(BITS, 5000 + 10 * SCENES.index(scene)):
        check_quiet(save, name, scene, seed)
        if scene in ("dark", "flat", "sky", "edge"):
            check_named(save, name, scene, seed)


def test_swapped_words_in_a_file_that_declares_its_type(save):
    frames = scene_frames("ramp", 12)
    with speaking("command"), pytest.raises(InputError, match=r"byte order.*--raw-format uint16be"):
        open_burst(path := save("a.npy", frames.byteswap()))
    np.testing.assert_array_equal(list(open_burst(path, RawLayout(sample="uint16be"))), frames)
    np.testing.assert_array_equal(list(open_burst(path, RawLayout(sample="uint16"))), frames.byteswap())


def test_padding_that_was_taken_for_pixels_is_pointed_out(save):
    frames = np.pad(scene_frames("ramp", 12), ((0, 0), (0, 0), (0, 8)))
    for burst in (open_burst(save("a.npy", frames)), open_burst(save("a.raw", frames), RawLayout(128, 48))):
        (finding,) = burst.findings
        assert (finding.code, finding.size) == ("raw-layout", 8) and "0,0,120,48" in finding.message


def test_width_and_height_the_wrong_way_round(save):
    with pytest.raises(InputError, match=r"RawLayout\(120, 48, "):
        open_burst(save("a.raw", scene_frames("ramp", 12)), RawLayout(48, 120))


@pytest.mark.parametrize("factor", [1, 16, 255, 256, 257])
def test_eight_bits_stretched_to_sixteen_and_random_bytes_raise_no_alarm(save, factor):
    assert len(open_burst(save("a.npy", scene_frames("ramp", 8) * np.uint16(factor)))) == 4
    assert (
        len(open_burst(save("b.npy", np.random.default_rng(factor).integers(0, 256, (2, 48, 120), np.uint8))))
        == 2
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((120, 48, "raw12p", 0, 128), "180 bytes"),
        ((120, 48, "raw10"), "raw10p"),
        ((8, 8, "BGGR_PISP_COMP1"), "lossy"),
        ((120,), "size"),
    ],
)
def test_an_impossible_layout(arguments, message):
    with pytest.raises(InputError, match=message):
        RawLayout(*arguments)
