"""Folders, globs and lists of files as people have them."""

import unicodedata

import cv2
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from noisebench.analysis import InputError
from noisebench.storage.access import TooLargeError, restricted
from noisebench.storage.images import RawLayout, open_burst, open_bursts, open_files
from support.image_files import WRITERS, noise, pnm_bytes, write_dng, write_video


def put(path, level, shape=(6, 8), dtype=np.uint16):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, np.full(shape, level, dtype))[1].tobytes())
    return path


def levels(burst):
    return [int(frame[0, 0]) for frame in burst]


def codes(burst):
    return [(finding.code, finding.severity) for finding in burst.findings]


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "séance [2] à 5%"
    for number, name in [(10, "img 10.PNG"), (2, "IMG 2.png"), (1, "img 1.Png")]:
        put(folder / name, number)
    for junk in ("Thumbs.db", "._img 1.png", ".DS_Store", "notes.txt", "README", "img 1.xmp", "img 1.png~"):
        (folder / junk).write_bytes(b"\0\5junk")
    put(folder / "previews" / "img 3.png", 3)
    return folder


def test_a_folder_is_read_in_natural_order_without_its_junk(folder):
    burst = open_burst(folder)
    assert (levels(burst), burst.findings, burst.name) == ([1, 2, 10], (), str(folder))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*", [1, 2, 10]),
        ("*.png", [1, 2, 10]),
        ("* [12].png", [1, 2]),
        ("*/*.png", [3]),
        ("**/*.png", [1, 2, 10, 3]),
    ],
)
def test_globs_below_a_folder_with_brackets(folder, pattern, expected):
    assert levels(open_burst(folder / pattern)) == expected


@pytest.mark.parametrize("stray", ["AVG_flat.png", "masterDark.png", "flat mean.png"])
def test_a_dark_or_an_average_among_the_frames_is_pointed_out(tmp_path, stray):
    frames = [put(tmp_path / f"flat_{name}.png", 1) for name in ("1", "2", "summer")]
    assert not open_burst(tmp_path).findings
    listed = [put(tmp_path / stray, 1), *frames]
    for burst in (open_burst(tmp_path), *open_bursts(listed)):
        assert codes(burst) == [("mixed-files", "warning")]
        assert f"{stray} may not belong" in burst.findings[0].message


def test_a_number_after_the_last_dot_sorts_naturally(tmp_path):
    for number in (1, 2, 10):
        put(tmp_path / "new.png", number).rename(tmp_path / f"exp_0.5ms_{number}")
    assert levels(open_burst(tmp_path)) == [1, 2, 10]


def test_a_glob_matches_accents_as_macos_stores_them(tmp_path):
    put(tmp_path / unicodedata.normalize("NFD", "été1.png"), 1)
    assert levels(open_burst(tmp_path / "été*")) == [1]


def test_a_file_with_brackets_is_taken_literally(tmp_path):
    put(tmp_path / "a1.png", 1)
    assert levels(open_burst(put(tmp_path / "a[1].png", 2))) == [2]


def test_files_that_a_shell_listed_are_one_burst(folder, tmp_path):
    np.save(stack := tmp_path / "stack.npy", np.full((2, 6, 8), 7, np.uint16))
    listed = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".png", ".txt", ".db"))
    bursts = open_bursts([stack, *listed, folder / "previews"])
    assert list(map(levels, bursts)) == [[7, 7], [1, 2, 10], [3]]


def test_a_file_listed_twice_is_refused(folder):
    with pytest.raises(InputError, match="twice"):
        open_bursts([folder / "IMG 2.png"] * 2)


def test_open_files_keeps_the_order_given(folder):
    assert levels(open_files([folder / "img 10.PNG", folder / "IMG 2.png"])) == [10, 2]


def test_wrong_and_missing_suffixes(tmp_path):
    put(tmp_path / "a1.png", 1).rename(tmp_path / "a1.tif")
    put(tmp_path / "a2.tif", 2).rename(tmp_path / "a2")
    assert levels(open_burst(tmp_path)) == [1, 2]


@pytest.mark.parametrize("content", [b"", b"not an image", b"\x89PNG\r\n\x1a\n"])
def test_an_unreadable_frame_is_not_skipped(folder, content):
    (folder / "img 5.png").write_bytes(content)
    with pytest.raises(InputError, match=r"img 5\.png"):
        open_burst(folder)


@pytest.mark.parametrize("odd", [{"shape": (6, 9)}, {"shape": (6, 8, 3)}, {"dtype": np.uint8}])
def test_the_file_that_differs_is_named_even_if_it_comes_first(folder, odd):
    path = put(folder / "img 0.png", 0, **odd)
    with pytest.raises(InputError) as error:
        open_burst(folder)
    assert str(error.value).startswith(f"{path} has")


@pytest.mark.parametrize(("key", "usual", "odd"), [("EXPTIME", 0.01, 0.011), ("GAIN", 0, 100)])
def test_mixed_settings_name_the_file(tmp_path, key, usual, odd):
    for index, value in enumerate([odd, usual, usual]):
        fits.writeto(tmp_path / f"f{index}.fit", np.zeros((6, 8), np.uint16), fits.Header({key: value}))
    with pytest.raises(InputError, match=rf"f0\.fit was taken with .*{odd}"):
        open_burst(tmp_path)


def test_mixed_maxval_is_an_error_unless_it_is_each_frames_maximum(tmp_path):
    frame = np.ones((6, 8), np.uint16)
    for name, maxval in [("a1", 4095), ("a2", 4095), ("a3", 1023), ("b1", 2047), ("b2", 2051)]:
        (tmp_path / f"{name}.pgm").write_bytes(pnm_bytes(frame, maxval))
    with pytest.raises(InputError, match=r"a3\.pgm has a depth of 10"):
        open_burst(tmp_path / "a*")
    known = open_burst(tmp_path / "b*").format
    assert (known.bits, known.white_level_dn) == (None, None)


def test_raw_and_jpeg_pairs_use_the_raw_files_and_say_so(tmp_path):
    for number in (1, 2):
        write_dng(tmp_path / f"DSC{number}.DNG", np.full((32, 32), number, np.uint16))
        put(tmp_path / f"DSC{number}.JPG", 99, dtype=np.uint8)
    for burst in (open_burst(tmp_path), *open_bursts(sorted(tmp_path.iterdir()))):
        assert (levels(burst), codes(burst)) == ([1, 2], [("ignored-files", "info")])
        assert "DSC1.JPG" in burst.findings[0].message


def test_a_photo_of_the_setup_is_left_out_and_named(folder):
    put(folder / "setup.jpg", 0, dtype=np.uint8)
    burst = open_burst(folder)
    assert levels(burst) == [1, 2, 10] and "setup.jpg" in burst.findings[0].message


def test_a_plot_does_not_displace_a_burst_of_jpeg_files(tmp_path):
    for number in range(3):
        put(tmp_path / f"{number}.jpg", 0, dtype=np.uint8)
    put(tmp_path / "plot.png", 0, (20, 20))
    with pytest.raises(InputError, match=r"plot\.png has"):
        open_burst(tmp_path)


@pytest.mark.parametrize(("names", "severity"), [(("lit", "lit.2"), "info"), (("dark", "lit"), "warning")])
def test_stacks_in_a_folder_are_joined_and_said(tmp_path, names, severity):
    for level, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.full((2, 6, 8), level, np.uint16))
    burst = open_burst(tmp_path)
    assert (levels(burst), codes(burst)) == ([0, 0, 1, 1], [("joined-stacks", severity)])


@pytest.mark.parametrize("name", ["f{}.RAW", "f.{:03}", "f{}"])
def test_a_folder_of_headerless_frames(tmp_path, name):
    for number in (1, 2, 10):
        np.full((6, 8), number, "<u2").tofile(tmp_path / name.format(number))
    for junk in ("notes.txt", "Thumbs.db", "README"):
        (tmp_path / junk).write_text("8x6")
    assert levels(open_burst(tmp_path, RawLayout(8, 6))) == [1, 2, 10]
    with pytest.raises(InputError, match=r"raw=RawLayout\(WIDTH"):
        open_burst(tmp_path)


def test_a_source_without_frames_says_what_to_do(folder):
    for source, advice in [
        (folder / "none", "does not exist"),
        (folder / "*.tif", "No file matches"),
        (folder.parent, "séance"),
        ("", "not the name"),
    ]:
        with pytest.raises(InputError, match=advice):
            open_burst(source)
    (folder.parent / "manifest.json").write_text("{}")
    with pytest.raises(InputError, match="analyze run"):
        open_burst(folder.parent)


def test_a_restriction_holds_for_paths_globs_and_links(folder, tmp_path):
    outside = put(tmp_path / "outside.png", 5)
    (folder / "previews" / "link.png").symlink_to(outside)
    with restricted(folder, max_frames=100, max_decoded_bytes=1 << 20):
        assert levels(open_burst(folder / "*.png")) == [1, 2, 10]
        for source in (outside, tmp_path, tmp_path / "*.png", folder / "*/../../*.png", folder / "previews"):
            with pytest.raises(InputError, match="uploaded"):
                open_burst(source)
        with pytest.raises(InputError, match="uploaded"):
            open_files([outside])


@pytest.mark.parametrize("name", ["png-opencv", "fits-gzip", "ser", "video"])
def test_a_burst_is_charged_once(tmp_path, name):
    frames, source = noise((5, 16, 32)), tmp_path / "a.avi"
    if name == "video":
        write_video(source, frames, "FFV1")
    else:
        source = WRITERS[name](tmp_path, frames)
    with restricted(tmp_path, max_frames=9, max_decoded_bytes=1 << 20):
        open_burst(source)
        with pytest.raises(TooLargeError):
            open_burst(source)


def test_a_playlist_does_not_lead_to_another_file(tmp_path):
    write_video(tmp_path / "other.avi", noise((2, 16, 32)), "FFV1")
    (tmp_path / "list.avi").write_text("ffconcat version 1.0\nfile other.avi\n")
    with pytest.raises(InputError, match=r"list\.avi"):
        open_burst(tmp_path / "list.avi")
