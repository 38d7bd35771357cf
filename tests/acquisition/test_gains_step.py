import pytest
from noisebench.acquisition import run_plan
from noisebench.acquisition.methods.gains import GainsRequest, GainsStep
from noisebench.acquisition.step import BenchFacts
from noisebench.analysis import FrameFormat, InputError
from noisebench.drivers.camera import CameraCapabilities
from noisebench.drivers.simulator import preset
from noisebench.report.page import render_report
from noisebench.storage.results import write_result
from support.profiles import at_gain, bench


@pytest.mark.extended
def test_a_run_predicts_a_gain_that_it_did_not_record(tmp_path):
    assert run_plan("gains", bench(), tmp_path / "run").result.verdict == "valid"
    result = GainsRequest(results=[str(tmp_path / "run")], at=10).analyse()
    model, truth = result.predicted.channels["mono"], preset("mono")
    assert model.slope.value == pytest.approx(truth.slope_dn(10), rel=0.01)
    assert model.read_noise.value**2 == pytest.approx(truth.dark_variance_dn2(10), rel=0.02)
    assert "Predicted at 10 dB" in render_report(result)


def test_it_needs_a_camera_with_gain():
    assert "gain" in GainsStep().obstacle(BenchFacts(bench(), CameraCapabilities(64, 48, FrameFormat()), ()))


def test_result_files_take_their_gains_from_the_option(tmp_path):
    files = [str(tmp_path / f"{gain_db}.json") for gain_db in (0, 12)]
    for gain_db in (0, 12):
        write_result(tmp_path / f"{gain_db}.json", at_gain(gain_db).model_copy(update={"gain_db": None}))
    result = GainsRequest(results=files, gains_db="0, 12", at=6).analyse()
    assert result.predicted.line("mono") == pytest.approx(at_gain(6).line("mono"))
    with pytest.raises(InputError, match="gains_db= takes numbers"):
        GainsRequest(results=files, gains_db="low,high").analyse()
