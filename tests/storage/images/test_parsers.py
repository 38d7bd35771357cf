"""Properties of the parsers that are our own: SER, PNM, PNG's filters, FITS and headerless raw."""

import io
import zlib

import cv2
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from noisebench.analysis import FrameFormat, InputError
from noisebench.storage.images import RawLayout, npy, open_files, png_pixels
from noisebench.storage.images.streams import InOrder
from PIL import Image
from support.image_files import noise, png_bytes, pnm_bytes, ser_bytes

SIDES = st.integers(1, 12)
SEEDS = st.integers(0, 2**32 - 1)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("parsers") / "file"

    def opened(content, raw=None):
        path.write_bytes(content)
        return open_files([path], raw)

    return opened


def uniform(seed, shape, top):
    return (
        np.random.default_rng(seed).integers(0, top + 1, shape).astype(np.uint16 if top > 255 else np.uint8)
    )


@given(
    depth=st.integers(8, 16),
    colour=st.sampled_from([0, 8, 9, 10, 11, 100, 101]),
    order=st.sampled_from("<>"),
    flag=st.integers(0, 1),
    high=st.booleans(),
    timestamps=st.booleans(),
    seed=SEEDS,
)
def test_ser_in_either_byte_order_whatever_the_flag(read, depth, colour, order, flag, high, timestamps, seed):
    shape = (3, 9, 14, 3) if colour >= 100 else (3, 9, 14)
    frames = noise(shape, np.uint16 if depth > 8 else np.uint8, seed, top=2**depth - 1)
    frames <<= 16 - depth if high and depth >= 10 else 0
    burst = read(
        ser_bytes(frames[..., ::-1] if colour == 101 else frames, colour, depth, order, flag, timestamps)
    )
    np.testing.assert_array_equal(list(burst), frames)
    cfa = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}.get(colour)
    assert burst.format == FrameFormat(depth if 8 < depth < 16 else None, cfa)


def test_ser_with_more_frames_than_it_declares_is_pointed_out(read):
    (finding,) = read(ser_bytes(noise((2, 9, 14))) + bytes(9 * 14 * 2)).findings
    assert (finding.code, finding.severity) == ("ignored-frames", "warning")


@given(
    height=SIDES,
    width=SIDES,
    colour=st.booleans(),
    maxval=st.integers(1, 65535) | st.sampled_from([255, 1023, 4095]),
    plain=st.booleans(),
    gap=st.sampled_from([" ", "\n", "\r\n", "\t ", " # 12 34\n", "#\r"]),
    seed=SEEDS,
)
def test_pnm_values_are_not_scaled(read, height, width, colour, maxval, plain, gap, seed):
    frame = uniform(seed, (height, width, 3) if colour else (height, width), maxval)
    (found,) = read(pnm_bytes(frame, maxval, plain, gap))
    assert found.dtype == frame.dtype
    np.testing.assert_array_equal(found, frame)


@pytest.mark.parametrize(
    ("maxval", "known"),
    [(4095, FrameFormat(12)), (4000, FrameFormat(white_level_dn=4000)), (65535, FrameFormat())],
)
def test_pnm_maxval_states_the_depth(read, maxval, known):
    assert read(pnm_bytes(np.ones((2, 2), np.uint16), maxval)).format == known


@pytest.mark.parametrize("header", [b"P5\n2 1\n255\n", b"P5\r\n2 1\r\n255\r\n", b"P5\r2 1\r255\r"])
def test_pnm_pixels_that_look_like_white_space(read, header):
    assert read(header + b"\n ")[0].tolist() == [[10, 32]]


def test_long_plain_pnm_on_one_line(read):
    frame = uniform(0, (700, 600), 65535)
    np.testing.assert_array_equal(read(pnm_bytes(frame, plain=True))[0], frame)


@pytest.mark.parametrize(
    "content", [b"P5 1 1 1023\n\xff\x03", b"P2 2 1 9\n1 -2\n", b"P2 2 1 9\n1 2 3\n", b"P5 1 1 0\n\0"]
)
def test_impossible_pnm_values_are_refused(read, content):
    with pytest.raises(InputError, match="damaged"):
        list(read(content))


@given(
    start=st.sampled_from(
        [b"P5 ", b"P2\n", b"LUCAM-RECORDER", b"SIMPLE  =", b"\x93NUMPY", b"II*\0", b"\xff\xd8\xff", b"BM"]
    ),
    rest=st.binary(max_size=300),
)
def test_a_signature_before_nonsense_gives_an_input_error(read, start, rest):
    with pytest.raises(InputError):
        list(read(start + rest))


@given(
    height=SIDES,
    width=SIDES,
    depth=st.sampled_from([8, 16]),
    colour=st.sampled_from([0, 2, 4, 6]),
    seed=SEEDS,
)
def test_png_filters_agree_with_opencv(read, height, width, depth, colour, seed):
    step = {0: 1, 2: 3, 4: 2, 6: 4}[colour] * depth // 8
    # Small residuals make the ties that the Paeth predictor must break in the right order.
    lines = uniform(seed, (height, 1 + width * step), 255 if seed % 2 else 3)
    lines[:, 0] = uniform(seed, height, 4)
    content = png_bytes(width, height, depth, colour, lines.tobytes())
    expected = np.atleast_3d(cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED))
    for threshold in (0, png_pixels.KERNEL_BYTES):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(png_pixels, "KERNEL_BYTES", threshold)
            np.testing.assert_array_equal(
                read(content)[0], expected[..., 2::-1] if colour & 2 else expected[..., 0]
            )


def test_large_png_is_exact_and_its_damage_is_found(read):
    frame = noise((1, 512, 600))[0]
    content = bytearray(cv2.imencode(".png", frame)[1])
    np.testing.assert_array_equal(read(content)[0], frame)
    content[len(content) // 2] ^= 1
    lines = bytes(512 * 1201)
    stream = zlib.compress(lines, 1)
    wrong_sum = (
        png_pixels.SIGNATURE
        + content[8:33]
        + png_pixels.chunk(b"IDAT", stream[:-1] + b"\xff")
        + content[-12:]
    )
    short, unknown_filter = (png_bytes(600, 512, 16, 0, bad) for bad in (lines[:-1], b"\5" + lines[1:]))
    for bad in (content, wrong_sum, short, unknown_filter):
        with pytest.raises(InputError, match="damaged"):
            list(read(bad))


@given(
    height=SIDES,
    width=SIDES,
    mode=st.sampled_from(["1", "L", "P", "RGB", "RGBA"]),
    kind=st.sampled_from(["bmp", "png"]),
    seed=SEEDS,
)
def test_palettes_and_padding_agree_with_pillow(read, height, width, mode, kind, seed):
    image = Image.fromarray(uniform(seed, (height, width, 3), 255)).convert(mode)
    image.save(content := io.BytesIO(), kind)
    expected = np.asarray(image.convert("RGB"))
    found = np.atleast_3d(read(content.getvalue())[0]) * (255 if (mode, kind) == ("1", "png") else 1)
    np.testing.assert_array_equal(np.broadcast_to(found, expected.shape), expected)


@given(zero=st.sampled_from([0, 32768, 1000, -0.5]), scale=st.sampled_from([1, 2, 0.25]), seed=SEEDS)
def test_fits_values_are_bzero_plus_bscale_times_the_word(read, zero, scale, seed):
    words = uniform(seed, (5, 6), 65535).view(np.int16)
    cards = {
        "SIMPLE": True,
        "BITPIX": 16,
        "NAXIS": 2,
        "NAXIS1": 6,
        "NAXIS2": 5,
        "BZERO": zero,
        "BSCALE": scale,
    }
    (found,) = read(fits.Header(cards).tostring().encode() + words.astype(">i2").tobytes())
    np.testing.assert_array_equal(found, zero + scale * words.astype(float))
    assert (found.dtype == np.uint16) == ((zero, scale) == (32768, 1))


@given(
    count=st.integers(1, 4),
    height=SIDES,
    width=SIDES,
    offset=st.integers(0, 9),
    sample=st.sampled_from(
        [("uint8", "u1"), ("uint16", "<u2"), ("uint16be", ">u2"), ("uint32", "<u4"), ("float32", "<f4")]
    ),
)
def test_headerless_raw(read, count, height, width, offset, sample):
    frames = uniform(0, (count, height, width), 255).astype(sample[1])
    content, layout = bytes(offset) + frames.tobytes(), RawLayout(width, height, sample[0], offset)
    np.testing.assert_array_equal(list(read(content, layout)), frames)
    if frames[0].nbytes > 1:
        with pytest.raises(InputError, match="not a whole number"):
            read(content[:-1], layout)


def test_fortran_order_in_several_passes(read, monkeypatch):
    frames = noise((7, 6, 5))
    monkeypatch.setattr(npy, "GATHER_BYTES", 3 * frames[0].nbytes)
    np.save(content := io.BytesIO(), np.asfortranarray(frames))
    np.testing.assert_array_equal(list(read(content.getvalue())), frames)


@given(indices=st.lists(st.integers(0, 19), max_size=30))
def test_a_stream_serves_frames_in_any_order(indices):
    reader = InOrder(lambda: (np.array(index) for index in range(20)), 20)
    assert [int(reader(index)) for index in indices] == indices


def test_a_stream_is_decoded_once_when_threads_overtake_each_other():
    starts = []
    reader = InOrder(lambda: starts.append(1) or (np.array(index) for index in range(8)), 8)
    order = [3, 0, 1, 2, 5, 7, 4, 6]
    assert ([int(reader(index)) for index in order], len(starts)) == (order, 1)
