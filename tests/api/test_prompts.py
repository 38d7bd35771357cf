"""A bench whose lamp is switched by hand, over HTTP."""

import subprocess

import pytest
from noisebench.api import Client
from noisebench.drivers.simulator.presets import preset
from support.emulated import NOISEBENCH
from support.service import CURVE, Served, lamp_bench, problem

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def lamp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lamp")
    with Served(folder, lamp_bench(folder)) as service:
        yield service


def prompted(service, run_id):
    return next(status for _, _, status in service.events(run_id) if status["prompt"])


def test_each_prompt_is_answered_once(lamp):
    assert "by hand" in problem(lamp.http.put("/v1/bench/lights", json={"currents_a": {"lamp": 1}}), 422)
    run_id = lamp.submit(CURVE)
    route, first = f"/v1/runs/{run_id}/continue", prompted(lamp, run_id)
    assert "lamp on" in first["prompt"]
    assert lamp.get(f"runs/{run_id}")["prompt"] == lamp.get("runs")["runs"][0]["prompt"] == first["prompt"]
    problem(lamp.http.post(route, json={"prompt_number": 2}), 409)
    assert lamp.http.post(route).json()["prompt"] is None
    second = prompted(lamp, run_id)
    assert (second["prompt_number"], "lamp off" in second["prompt"]) == (2, True)
    assert lamp.http.post(route, json={"prompt_number": 1}).json()["prompt"] == second["prompt"]
    with Client(lamp.url) as client:
        for status in client.follow(run_id):
            if status.prompt:
                client.continue_run(status)
        assert (status.state, status.prompt) == ("done", None)
        slope = client.results(run_id).channels["mono"].slope
    assert slope.value == pytest.approx(preset("mono").gain_dn_per_e, rel=0.03)


def test_a_temperature_is_typed(lamp):
    run_id = lamp.submit({"steps": [{"method": "temperature", "temperatures_c": [20, 40], "frames": 3}]})
    readings = ["21,5", "39"]
    for _, _, status in lamp.events(run_id):
        route, body = f"/v1/runs/{run_id}/continue", {"prompt_number": status["prompt_number"]}
        if status["prompt_needs_text"]:
            assert "needs an answer" in problem(lamp.http.post(route), 422)
            lamp.http.post(route, json=body | {"answer": readings.pop(0)})
        elif status["prompt"]:
            lamp.http.post(route, json=body)
    assert {burst["temperature_c"] for burst in lamp.get(f"runs/{run_id}/bursts")} == {21.5, 39}


def test_a_run_that_waits_can_be_cancelled_or_interrupted(lamp):
    ids = [lamp.submit(CURVE) for _ in range(4)]
    prompted(lamp, ids[0])
    problem(lamp.http.post(f"/v1/runs/{ids[1]}/continue"), 409)
    lamp.http.post(f"/v1/runs/{ids[0]}/cancel")
    for run_id, stop in ((ids[1], "terminate"), (ids[2], "kill")):
        prompted(lamp, run_id)
        getattr(lamp.process, stop)()
        lamp.process.wait(60)
        lamp.start()
    assert prompted(lamp, ids[3])["prompt_number"] == 1
    lamp.http.post(f"/v1/runs/{ids[3]}/cancel")
    assert [(run["state"], run["prompt"]) for run in map(lamp.ended, ids)] == [
        (state, None) for state in ("cancelled", "interrupted", "interrupted", "cancelled")
    ]


def test_a_remote_run_prompts_in_the_terminal(lamp):
    command = [*NOISEBENCH, "run", "screen", "--remote", lamp.url, "--expect-serial", "0", "--expires", "600"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as process:
        told = []
        for line in process.stderr:
            told.append(line)
            if "Enter goes on" in line:
                print(file=process.stdin, flush=True)
        assert (process.wait(), "lamp off" in "".join(told)) == (0, True), told
