"""Each export is read by the program that it is for."""

import csv
import ctypes
import json
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from junitparser import Error, Failure, JUnitXml, Skipped
from noisebench.analysis import InputError, noise_curve
from noisebench.analysis.auto.result import AutoResult, Setting
from noisebench.analysis.gains import gain_model
from noisebench.analysis.runs.limits import Limit
from noisebench.analysis.runs.summary import summarise
from noisebench.core.burst import Origin
from noisebench.core.findings import Check
from noisebench.storage.exports import export
from noisebench.storage.results import write_result
from support.darktable import program, recipe, render, write_dng
from support.profiles import ERROR, at_gain, profile

BAYER = ("R", "Gr", "Gb", "B")
CAMERA = Origin(maker="Acme", model="One", serial="SN 7")
AWKWARD = '*/ #error <&"\x01\n=1'


@pytest.fixture
def exported(tmp_path):
    def run(result, format, **options):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        (tmp_path / "out").mkdir()
        write_result(tmp_path / "result.json", result)
        return export(tmp_path / "result.json", format, tmp_path / "out", **options)

    return run


def read(path):
    return json.loads(path.read_text())


def sorted_folder(*settings):
    return AutoResult(
        settings=settings, **{key: getattr(settings[0], key) for key in ("channels", "scale", "origin")}
    )


def at_iso(iso, **changes):
    fields = dict(at_gain(20 * np.log10(iso / 100), channels=BAYER))
    own = {"gain_db": None, "origin": CAMERA.model_copy(update={"iso": iso}), "name": f"ISO {iso}"}
    return Setting(
        **{key: fields[key] for key in Setting.model_fields.keys() & fields.keys()} | own | changes
    )


def run_of(curve, **options):
    run = summarise({"curve": {"curve": curve}}, {"curve": 0}, **options)
    return run.model_copy(update={"id": "run-12", "labels": {"lot": AWKWARD}, "origin": CAMERA})


@pytest.mark.extended
@pytest.mark.parametrize(("tint", "gain", "read_dn"), [((1, 1), 2.0, 9.0), ((0.55, 0.7), 0.6, 6.0)])
def test_darktable_loads_a_profile_that_its_own_recipe_confirms(exported, tmp_path, tint, gain, read_dn):
    random, light = np.random.default_rng(11), np.tile(np.linspace(0, 3400, 1200), (500, 1))
    light[::2, ::2] *= tint[0]
    light[1::2, 1::2] *= tint[1]

    def frames(signal_dn):
        electrons = random.poisson(signal_dn / gain, (2, *light.shape))
        return np.rint(gain * electrons + random.normal(256, read_dn, electrons.shape)).astype(np.uint16)

    lit = frames(light)
    result = noise_curve(lit, dark=frames(0 * light), cfa="RGGB", bits=12)
    result.origin = CAMERA.model_copy(update={"iso": 800})
    path = exported(result, "darktable")
    ours = read(path)["noiseprofiles"][0]["models"][0]["profiles"][0]

    raw = write_dng(tmp_path / "lit.dng", lit[0], black=256, white=4095, iso=800)
    plain, _ = render(raw)
    assert ours["a"] == pytest.approx(recipe(plain)[0], rel=0.1)
    grey = write_dng(tmp_path / "black.dng", frames(0 * light + 100)[0], black=256, white=4095, iso=800)
    detail = np.diff(np.diff(render(grey)[0], axis=0)[::2], axis=1)[:, ::2] / 4
    variance = (np.median(np.abs(detail[..., 1])) / 0.6745) ** 2
    assert ours["a"][1] * 100 / 3839 + ours["b"][1] == pytest.approx(variance, rel=0.1)

    denoised, log = render(raw, profiles=path)
    assert "found One" in log
    assert denoised[50:-50, 600, 1].std() < 0.95 * plain[50:-50, 600, 1].std()


def test_darktable_gets_every_speed_under_the_name_that_it_gives_the_camera(exported):
    nikon = {"maker": "NIKON CORPORATION", "model": "NIKON D750"}
    folder = sorted_folder(at_iso(800), at_iso(100), at_iso(3200, findings=[ERROR]))
    content = read(exported(folder, "darktable", **nikon))
    names = [(entry["maker"], entry["models"][0]["model"]) for entry in content["noiseprofiles"]]
    assert names == [tuple(nikon.values()), ("Nikon", "D750")]
    slow, fast = content["noiseprofiles"][1]["models"][0]["profiles"]
    assert (slow["iso"], fast["iso"], fast["a"][1]) == (100, 800, pytest.approx(8 * slow["a"][1]))
    assert [finding["code"] for finding in content["findings"]] == ["gain-left-out"]


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (at_gain(0), {}, "maker= and model="),
        (profile(origin=CAMERA), {}, "states no ISO"),
        (profile(origin=CAMERA), {"iso": float("nan")}, "iso= takes 1 to"),
        (at_gain(0, origin=CAMERA, channels="RGB"), {}, "demosaiced"),
        (sorted_folder(at_iso(100), at_iso(200, origin=Origin(model="Two", iso=200))), {}, "several cameras"),
        (sorted_folder(at_iso(100)), {"setting": "ISO 10"}, "no setting"),
        (at_gain(0, origin=CAMERA), {"binning": "2x2"}, "is for libcamera"),
    ],
)
def test_darktable_is_refused_what_it_could_not_use(exported, result, options, message):
    with pytest.raises(InputError, match=message):
        exported(result, "darktable", **options)


@pytest.mark.extended
@pytest.mark.parametrize("layout", ["first", "behind a preview", "case"])
def test_exiftool_writes_the_dng_tag_wherever_the_raw_image_sits(exported, tmp_path, data, layout):
    content, raw = read(exported(profile(channels=BAYER), "dng")), tmp_path / "raw.dng"
    for arguments in ([content["exiftool"]], content["exiftool_arguments"]):
        write_dng(
            raw, np.zeros((32, 32), np.uint16), black=64, white=4095, iso=100, in_sub_ifd=layout != "first"
        )
        if layout == "case":
            shutil.copyfile(data.parent / "cases/files/exiftool-ifd0/ifd0.dng", raw)
        subprocess.run([program("exiftool"), "-overwrite_original", *arguments, raw], check=True)
        shown = subprocess.check_output(["exiftool", "-s3", "-NoiseProfile", raw], text=True)
        assert list(map(float, shown.split())) == pytest.approx([0.25 / 4031, 2.5 / 4031**2] * 3, rel=1e-6)
    with tifffile.TiffFile(raw) as file:
        (page,) = (p for p in (file.pages[0], *(file.pages[0].pages or ())) if p.photometric.name == "CFA")
        assert page.tags[51041].value == pytest.approx(content["NoiseProfile"], rel=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize("source", ["gains", "folder", "digital"])
def test_androids_file_compiles_and_gives_our_model(exported, tmp_path, source):
    def truth(iso):
        """`at_gain`, whose noise after the amplifier is multiplied once the gain is digital."""
        digital = max(iso / 400, 1) if source == "digital" else 1
        return 0.25 * iso / 100, (1.5 * iso / 100) ** 2 + digital**2

    slopes = dict(zip(BAYER, (1.0, 1.1, 1.2, 1.3), strict=True))
    curves = {
        iso: profile({c: f * truth(iso)[0] for c, f in slopes.items()}, truth(iso)[1], channels=BAYER)
        for iso in (100, 200, 400, 1600)
    }
    if source == "folder":
        result = sorted_folder(*(at_iso(iso, channels=curve.channels) for iso, curve in curves.items()))
    else:
        gains = gain_model(list(curves.values()), [20 * np.log10(iso / 100) for iso in curves])
        result = summarise({"gains": {"gains": gains}}, {"gains": 0}).model_copy(
            update={"labels": {AWKWARD: AWKWARD}}
        )
    path = exported(result, "android", **{"max_analog_iso": 400} if source == "digital" else {})
    compiler = [program("cc"), "-std=c99", "-Wall", "-Wextra", "-Werror", path, "-o"]
    subprocess.run([*compiler, tmp_path / "table"], check=True)
    assert len(subprocess.check_output([tmp_path / "table"]).splitlines()) == 4 * 16
    subprocess.run([*compiler, tmp_path / "model.so", "-shared", "-fPIC"], check=True)
    library = ctypes.CDLL(tmp_path / "model.so")
    scale, offset = library.compute_noise_model_entry_S, library.compute_noise_model_entry_O
    scale.restype = offset.restype = ctypes.c_double
    for plane, factor in enumerate(slopes.values()):
        for iso in (100, 300, 1000):
            found = 4031 * scale(plane, iso), 4031**2 * offset(plane, iso)
            assert found == pytest.approx((factor * truth(iso)[0], truth(iso)[1]), rel=1e-6)


@pytest.mark.parametrize(("binning", "divisor"), [((2, 2), 2), ((2, 1), 2**0.5), ((4, 4), 2)])
def test_libcamera_gives_back_the_noise_of_binned_frames(exported, binning, divisor):
    stated = read(exported(profile(origin=Origin(binning=binning)), "libcamera"))
    assert stated == read(exported(profile(), "libcamera", binning="{}x{}".format(*binning)))
    noise = stated["algorithms"][1]["rpi.noise"]
    sigma = (noise["reference_constant"] + noise["reference_slope"] * np.sqrt(16 * 1000)) / divisor
    assert sigma == pytest.approx(16 * np.sqrt(0.25 * 1000 + 2.5), rel=0.01)


def test_a_sorted_folder_exports_the_speed_that_is_asked_for(exported):
    folder = sorted_folder(at_iso(100), at_iso(400))
    for options in ({"iso": 400}, {"setting": "ISO 400"}):
        content = read(exported(folder, "dng", **options))
        assert (content["NoiseProfile"][0], content["verdict"]) == (pytest.approx(1 / 4031), "valid")
    assert [f["code"] for f in read(exported(folder, "dng"))["findings"]] == ["export-choice"]
    with pytest.raises(InputError, match="measured at ISO 100, 400, not at 200"):
        exported(folder, "dng", iso=200)


def test_nothing_is_exported_on_a_guessed_depth(exported, data):
    lit, dark = (np.load(data.parent / f"cases/files/guessed-depth-export/{name}.npy") for name in "ld")
    guessed = noise_curve(lit, dark=dark)
    for format in ("dng", "libcamera", "darktable", "android"):
        with pytest.raises(InputError, match=r"is a guess \(10 bits"):
            exported(guessed, format, allow_invalid=True)
    with pytest.raises(InputError, match="8 bits cannot hold"):
        exported(guessed, "dng", bits=8)
    for result, options in ((guessed, {"bits": 12}), (noise_curve(lit, dark=dark, bits=12), {})):
        black, noise = read(exported(result, "libcamera", **options))["algorithms"]
        assert black["rpi.black_level"]["black_level"] == pytest.approx(4096, abs=1)
        assert noise["rpi.noise"]["reference_slope"] == pytest.approx(2.80, rel=0.02)


@pytest.mark.parametrize(
    ("findings", "most", "outcome", "problems"),
    [([], 2, "pass", []), ([], 1, "fail", [Failure]), ([ERROR], 1, "retest", [Error, Error])],
)
def test_junit_tells_a_bad_camera_from_a_bad_measurement(exported, findings, most, outcome, problems):
    run = run_of(profile(findings=findings), limits=[Limit(quantity="read_noise", max=most)])
    run.checks = [Check(code="drift", state="skipped", reason="Two frames.")]
    (suite,) = JUnitXml.fromfile(str(exported(run, "junit")))
    kinds = [type(result) for case in suite for result in case.result]
    assert [kind for kind in kinds if kind is not Skipped] == problems
    assert (suite.failures, suite.errors, suite.skipped) == (*map(problems.count, (Failure, Error)), 1)
    properties = {entry.name: entry.value for entry in suite.properties()}
    assert (properties["id"], properties["serial"], properties["outcome"]) == ("run-12", "SN 7", outcome)
    assert properties["label.lot"] == AWKWARD.replace("\x01", "\ufffd")


def test_every_export_names_the_run_and_the_camera(exported):
    run = run_of(at_gain(0))
    for format in ("dng", "libcamera", "darktable"):
        content = read(exported(run, format))
        assert (content["id"], content["labels"], content["serial"]) == ("run-12", {"lot": AWKWARD}, "SN 7")
    comment = exported(run, "android").read_text().partition("*/")[0]
    assert all(text in comment for text in ("run-12", "lot", "SN 7"))
    with exported(run, "csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {(row["id"], row["serial"]) for row in rows} == {("run-12", "SN 7")}
    assert (rows[0]["quantity"], rows[0]["note"]) == ("label.lot", AWKWARD)
