import csv
import io
import json
import shutil

import numpy as np
import pytest
from noisebench.acquisition import run_plan
from noisebench.analysis import InputError
from noisebench.analysis.emva import photon_transfer
from noisebench.analysis.gains import gain_model
from noisebench.analysis.runs.summary import summarise
from noisebench.storage.descriptor import open_descriptor, parse_descriptor
from noisebench.storage.exports import export
from noisebench.storage.results import read_result, write_result
from support.emva import assert_matches_reference, reference_results
from support.profiles import ERROR, at_gain, bench, profile

BAYER = ("R", "Gr", "Gb", "B")


@pytest.fixture
def exported(tmp_path):
    def run(result, format, **options):
        write_result(tmp_path / "result.json", result)
        path = export(tmp_path / "result.json", format, tmp_path / "out", **options)
        return path.read_bytes() if format == "csv" else json.loads(path.read_text())

    return run


def csv_rows(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def test_csv_holds_figures_points_and_findings(exported):
    data = exported(profile(findings=[ERROR]), "csv")
    assert data.startswith(b"\xef\xbb\xbfresult,")
    rows = {row["quantity"]: row for row in csv_rows(data)}
    assert (rows["intercept"]["value"], rows["intercept"]["unit"]) == ("-13.5", "DN^2")
    assert float(rows["points.sigma"]["level_dn"]) == 64 + 4031 / 2
    assert rows["finding.motion"]["note"] == "error: The scene moved."
    assert {row["verdict"] for row in rows.values()} == {"invalid"}


@pytest.mark.parametrize("name", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1"])
def test_csv_text_is_never_a_formula(exported, name):
    run = summarise({"curve": {name: profile(channels=[name])}}, {name: None})
    rows = [row for row in csv_rows(exported(run, "csv")) if row["channel"] and row["result"] != "run"]
    assert {(row["result"], row["channel"]) for row in rows} == {(f"'{name}", f"'{name}")}


def test_dng_has_one_pair_a_plane_that_gives_back_the_noise(exported):
    slopes = {"R": 0.5, "Gr": 0.24, "Gb": 0.26, "B": 0.4}
    pairs = np.reshape(exported(profile(slopes, channels=BAYER), "dng")["NoiseProfile"], (3, 2))
    for (scale, offset), slope in zip(pairs, (0.5, 0.25, 0.4), strict=True):
        for x in (0, 0.3, 1):
            assert 4031**2 * (scale * x + offset) == pytest.approx(2.5 + slope * x * 4031)


@pytest.mark.parametrize("gain_db", [0, 12])
def test_libcamera_gives_back_the_noise_at_the_measured_gain(exported, gain_db):
    black, noise = exported(at_gain(gain_db), "libcamera")["algorithms"]
    assert black == {"rpi.black_level": {"black_level": 1024}}
    gain, signal_dn = 10 ** (gain_db / 20), np.array([200, 1000, 4000])
    constant, slope = (noise["rpi.noise"][f"reference_{key}"] for key in ("constant", "slope"))
    truth = 16 * np.sqrt(0.25 * gain * signal_dn + (1.5 * gain) ** 2 + 1)
    assert np.sqrt(gain) * (constant + slope * np.sqrt(16 * signal_dn)) == pytest.approx(truth, rel=0.03)


def test_a_model_across_gains_exports_any_gain(exported):
    scale, _ = exported(gain_model([at_gain(0), at_gain(12)]), "dng", gain_db=6)["NoiseProfile"]
    assert scale == pytest.approx(0.25 * 10**0.3 / 4031)


def without_line():
    result = profile()
    result.channels["mono"].slope = None
    return result


@pytest.mark.parametrize("format", ["dng", "libcamera"])
@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (profile(has_dark=False), {}, "no black level"),
        (profile(findings=[ERROR]), {}, "not a valid measurement: The scene moved"),
        (without_line(), {"allow_invalid": True}, "no noise model"),
        (at_gain(0), {"gain_db": 6}, "measured at 0 dB, not at 6"),
    ],
)
def test_a_model_that_would_mislead_is_refused(exported, tmp_path, format, result, options, message):
    with pytest.raises(InputError, match=message):
        exported(result, format, **options)
    assert not (tmp_path / "out").exists()


def test_an_invalid_model_that_is_asked_for_says_so(exported):
    assert exported(profile(findings=[ERROR]), "dng", allow_invalid=True)["verdict"] == "invalid"


@pytest.mark.parametrize("format", ["csv", "dng", "libcamera"])
def test_nothing_is_overwritten(exported, tmp_path, format):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="never overwrites"):
        exported(profile(), format)
    assert (tmp_path / "out").read_text() == "mine"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("emva") / "run"
    plan = {"steps": [{"method": "emva", "steps": 15, "stack_frames": 6}]}
    run_plan(plan, bench(preset="bayer"), folder, labels={"lot no": "7\nb 1 2"})
    return folder


@pytest.fixture
def uncalibrated(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    manifest = json.loads((copy / "manifest.json").read_text())
    manifest["bench"]["lights"]["a"]["photons_per_s_a"] = None
    (copy / "manifest.json").write_text(json.dumps(manifest))
    return copy


def test_an_emva_set_reads_back_channel_by_channel(run, tmp_path):
    main = export(run, "emva", tmp_path / "set")
    for channel, descriptor in (("Gr", main), ("B", main.with_name("EMVA1288_Data_B.txt"))):
        ours = read_result(run).results["emva"].channels[channel]
        again = photon_transfer(*open_descriptor(descriptor)).channels["mono"]
        for key in ("system_gain", "quantum_efficiency", "dark_noise", "saturation_capacity", "prnu"):
            assert getattr(again, key).value == pytest.approx(getattr(ours, key).value, rel=1e-5)
    labels = parse_descriptor(main.read_text()).labels
    assert (labels["id"], labels["serial"], labels["label.lot_no"]) == ("run", "0", "7 b 1 2")
    with pytest.raises(InputError, match="never overwrites"):
        export(run, "emva", tmp_path / "set")


def test_relative_photon_counts_give_no_quantum_efficiency(uncalibrated, tmp_path):
    descriptor = export(uncalibrated, "emva", tmp_path / "my set.txt")
    assert descriptor == tmp_path / "my set.txt"
    assert photon_transfer(*open_descriptor(descriptor)).channels["mono"].quantum_efficiency is None


@pytest.mark.extended
def test_the_reference_package_reads_an_emva_set(run, uncalibrated, tmp_path):
    channels = read_result(run).results["emva"].channels
    assert_matches_reference(channels["Gr"], reference_results(export(run, "emva", tmp_path / "a")))
    red = export(uncalibrated, "emva", tmp_path / "b").with_name("EMVA1288_Data_R.txt")
    assert_matches_reference(channels["R"], reference_results(red), without=["quantum_efficiency"])


def test_a_damaged_run_leaves_no_emva_set(uncalibrated, tmp_path):
    max((uncalibrated / "frames").iterdir()).unlink()
    with pytest.raises(InputError, match="is missing"):
        export(uncalibrated, "emva", tmp_path / "set")
    assert not list((tmp_path / "set").glob("*"))


def test_an_emva_set_needs_a_run_with_that_step(tmp_path):
    run_plan({"steps": [{"method": "burst", "frames": 1}]}, bench(), tmp_path / "run")
    with pytest.raises(InputError, match="noisebench run emva"):
        export(tmp_path / "run", "emva", tmp_path / "set")
    with pytest.raises(InputError, match="needs a run folder"):
        export(tmp_path / "run" / "results.json", "emva", tmp_path / "set")
