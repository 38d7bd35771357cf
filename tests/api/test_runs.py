import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
import tifffile
from noisebench.acquisition import analyse_run
from noisebench.drivers.simulator.presets import preset
from noisebench.storage.run_folder import RunFolder
from support.service import CURVE, HOSTILE, ONE_FRAME, problem


def test_one_request_gives_the_sensors_true_gain(served):
    response = served.http.post("/v1/runs?wait=140", json={"plan": "quick"})
    run = response.json()
    assert (response.status_code, run["state"]) == (200, "done")
    assert run["result"]["channels"]["mono"]["slope"]["value"] == pytest.approx(
        preset("mono").gain_dn_per_e, rel=0.03
    )
    assert (run["verdict"], run["outcome"]) == (run["result"]["verdict"], "pass")
    assert (run["id"], run["serial"]) == (run["result"]["id"], run["result"]["origin"]["serial"])
    assert run["result"] == served.http.get(f"{response.headers['location']}/results").json()


def step(**keys):
    return {"plan": {"steps": [{"method": "burst"} | keys]}}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, "plan"),
        ({"plan": "quik"}, "did you mean 'quick'"),
        ({"plan": ["quick"]}, "bundled plan"),
        ({"plan": "quick", "bench": "other.toml"}, "unknown key 'bench'"),
        ({"plan": "quick", "out": "elsewhere"}, "unknown key 'out'"),
        ({"plan": {**ONE_FRAME, "camera": {"producer": "x.cti"}}}, "unknown key 'camera'"),
        (step(current_a=0.36), "0.35 A limit"),
        (step(exposure_s=[0.01, True]), "exposure_s"),
        (step(exposure_s=11), "exposure_s"),
        (step(lights=["c"]), "no light 'c'"),
        (step(frames=10_001), "10000"),
        (step(name="../up"), "name"),
        (step(frames=10_000, gain_db=list(range(21))), "200000 frames"),
        (step(method="emva", gain_db=[0] * 200, current_a=[0.1] * 25), "at most 5000"),
        ({"plan": {"steps": [{"method": "burst"}] * 101}}, "100"),
        ({"plan": "quick", "labels": {"a": "x" * 1001}}, "1000"),
        ({"plan": "quick", "expect_serial": " "}, "expect_serial"),
        ({"plan": "quick", "expect_serial": 7}, "string"),
        ({"plan": "quick", "expires_s": 0}, "expires_s"),
        ({"plan": "quick", "expires_s": 1e300}, "expires_s"),
        ({"plan": "quick", "labels": {"a": 1}}, "string"),
        ({"plan": "quick", "labels": {str(n): "" for n in range(33)}}, "32"),
        ({"plan": "quick", "labels": {"a": "\ud800"}}, "Unicode"),
        (step(current_a=float("nan")), "finite"),
    ],
)
def test_a_bad_request_is_refused_and_queues_nothing(served, body, words):
    before = served.get("runs")["total"]
    assert words in problem(served.http.post("/v1/runs", content=json.dumps(body)), 422)
    assert served.get("runs")["total"] == before


def test_a_plan_name_is_never_a_file(served, tmp_path):
    (tmp_path / "plan.toml").write_text('[[steps]]\nmethod = "burst"\n')
    for name in (str(tmp_path / "plan.toml"), "../plans/quick"):
        assert "no bundled plan" in problem(served.http.post("/v1/runs", json={"plan": name}), 422)


def test_malformed_requests_are_problems(served):
    assert "not valid JSON" in problem(served.http.post("/v1/runs", content="{"), 422)
    problem(served.http.post("/v1/runs", content="[" * 100_000), 400)
    problem(served.http.get("/v1/runs?wait=1&limit=0"), 422)
    problem(served.http.get("/v1/runs/none?wait=nan"), 422)
    problem(served.http.get("/v1/nothing"), 404)
    assert served.http.put("/v1/runs").headers["allow"] == "POST, GET"
    for rest in ("", "/results", "/report", "/events", "/archive", "/bursts", "/exports/csv"):
        assert "no run" in problem(served.http.get(f"/v1/runs/none{rest}"), 404)


@pytest.mark.extended
def test_racing_retries_start_one_run(served):
    def post(labels):
        return served.http.post(
            "/v1/runs", json={"plan": ONE_FRAME, "labels": labels}, headers={"Idempotency-Key": "k"}
        )

    with ThreadPoolExecutor(8) as pool:
        (run_id,) = {response.json()["id"] for response in pool.map(post, [{"test": "retry"}] * 8)}
    assert run_id in problem(post({"test": "other"}), 409)
    served.ended(run_id)
    assert post({"test": "retry"}).json()["id"] == run_id
    assert served.get("runs", label="test=retry")["total"] == 1


@pytest.mark.extended
def test_pages_do_not_shift_and_deleting_removes_the_folder(served):
    ids = [served.done(ONE_FRAME, test="a=b", odd=str(number % 2)) for number in range(3)]
    first = served.get("runs", label="test=a=b", limit=2)
    newest = served.done(ONE_FRAME, test="a=b")
    second = served.get("runs", label="test=a=b", limit=2, cursor=first["next"])
    assert [run["id"] for run in first["runs"] + second["runs"]] == ids[::-1]
    assert second["next"] is None
    assert [run["id"] for run in served.get("runs", label=["test=a=b", "odd=1"], state="done")["runs"]] == [
        ids[1]
    ]
    problem(served.http.post(f"/v1/runs/{newest}/cancel"), 409)
    assert served.http.delete(f"/v1/runs/{newest}").status_code == 204
    assert not (served.data / "runs" / newest).exists()
    problem(served.http.delete(f"/v1/runs/{newest}"), 404)


def test_a_stream_resumes_without_gap_or_repeat(served):
    run_id = served.submit(CURVE, note=HOSTILE)
    served.ended(run_id)
    events = list(served.events(run_id, last_id=1))
    assert [status["state"] for _, kind, status in events if kind == "state"] == ["queued", "running", "done"]
    progress = [status["progress"] for _, kind, status in events if kind == "progress"]
    assert all(a["fraction"] <= b["fraction"] for a, b in pairwise(progress))
    assert any(step["remaining_s"] for step in progress)
    assert list(served.events(run_id, events[2][0])) == events[3:]
    assert list(served.events(run_id)) == events[-1:]
    last = {"Last-Event-ID": str(events[-1][0])}
    assert served.http.get(f"/v1/runs/{run_id}/events", headers=last).status_code == 204


def test_the_archive_is_a_whole_run_folder(served, measured, tmp_path):
    zipfile.ZipFile(io.BytesIO(served.http.get(f"/v1/runs/{measured}/archive").content)).extractall(tmp_path)
    assert RunFolder(tmp_path).manifest.labels["note"] == HOSTILE
    assert analyse_run(tmp_path).model_dump(mode="json") == served.get(f"runs/{measured}/results")


def test_a_frame_is_the_stored_one(served, measured):
    stack = tifffile.imread(served.data / "runs" / measured / "frames" / "curve-lit.tif", key=7)
    path = f"/v1/runs/{measured}/bursts/curve-lit/frames"
    assert np.array_equal(tifffile.imread(io.BytesIO(served.http.get(f"{path}/7").content)), stack)
    assert np.array_equal(np.load(io.BytesIO(served.http.get(f"{path}/7?format=npy").content)), stack)
    assert "0 to 19" in problem(served.http.get(f"{path}/20"), 404)
    problem(served.http.get(f"/v1/runs/{measured}/bursts/..%2F..%2Fqueue.sqlite/frames/0"), 404)


def test_labels_stay_text(served, measured):
    assert served.get(f"runs/{measured}")["labels"]["note"] == HOSTILE
    assert measured in [run["id"] for run in served.get("runs", label=f"note={HOSTILE}")["runs"]]
    for rest in ("report", "archive", "exports/csv"):
        response = served.http.get(f"/v1/runs/{measured}/{rest}")
        assert response.status_code == 200
        assert "set-cookie" not in response.headers
        assert rest != "report" or "<img src=x" not in response.text
    assert response.headers["content-disposition"].startswith("attachment")


@pytest.mark.extended
def test_exports_and_comparisons(served, measured):
    assert (
        served.get(f"runs/{measured}/exports/libcamera")["verdict"]
        == served.get(f"runs/{measured}")["verdict"]
    )
    assert str(served.data) not in problem(served.http.get(f"/v1/runs/{measured}/exports/emva"), 422)
    other = served.done(CURVE, serial="$\\x{$ <b>\0")
    compared = served.get("compare", run=[measured, other])
    # The simulator's seed is fixed, so both runs saw the same frames.
    assert compared["entries"][other]["channels"]["mono"]["differences"]["slope"]["value"] == 0
    page = served.http.get("/v1/compare/report", params={"run": [measured, other]}).text
    assert f"A123 ({measured})" in page
    assert "&lt;b&gt;" in page


@pytest.mark.extended
@pytest.mark.timeout(900)
def test_200_triggers_from_20_clients_give_200_runs_one_at_a_time(served):
    def trigger(client):
        with served.connect() as http:
            answers = []
            for number in [*range(10), 0]:
                body = {"plan": ONE_FRAME, "labels": {"test": "load"}}
                answers.append(
                    http.post("/v1/runs", json=body, headers={"Idempotency-Key": f"{client}-{number}"})
                )
            assert {answer.status_code for answer in answers} == {202}
            return [answer.json()["id"] for answer in answers]

    with ThreadPoolExecutor(20) as pool:
        ids = {run_id for batch in pool.map(trigger, range(20)) for run_id in batch}
    assert len(ids) == 200
    # In the order of the queue, so that no single wait spans many runs.
    queue = served.get("runs", label="test=load", limit=1000)["runs"][::-1]
    assert {served.ended(run["id"])["state"] for run in queue} == {"done"}
    runs = served.get("runs", label="test=load", limit=1000)["runs"][::-1]
    assert {run["id"] for run in runs} == ids
    assert all(a["finished"] <= b["started"] for a, b in pairwise(runs))
    # The files' own times say the same, whatever the queue believes.
    times = [
        [path.stat().st_mtime_ns for path in (served.data / "runs" / run["id"]).rglob("*")] for run in runs
    ]
    assert all(max(a) <= min(b) for a, b in pairwise(times))


def test_a_plan_may_be_the_whole_body(served):
    run = served.http.post(
        "/v1/runs?wait=140", json=ONE_FRAME | {"name": "bare", "labels": {"a": "b"}, "expires_s": 900}
    ).json()
    assert (run["state"], run["plan"], run["labels"]) == ("done", "bare", {"a": "b"})


def test_a_cancellation_without_a_body_may_have_any_media_type(served, measured):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert "done already" in problem(served.http.post(f"/v1/runs/{measured}/cancel", headers=form), 409)


def test_a_mistaken_filter_or_option_is_not_ignored(served, measured):
    assert "did you mean 'label'" in problem(served.http.get("/v1/runs?labels=serial=B"), 422)
    assert "'gain'" in problem(served.http.get(f"/v1/runs/{measured}/exports/dng?gain=6"), 422)
    assert "'cfa'" in problem(served.http.post("/v1/analyze/curve?cfa=RGGB"), 422)
