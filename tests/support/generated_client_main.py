"""A whole run through a client that openapi-python-client generated. It runs in that tool's environment."""

import json
import sys

from line_client import AuthenticatedClient, models
from line_client.api.analysis_of_uploads import analyze_curve
from line_client.api.bench import get_health
from line_client.api.production import get_trend
from line_client.api.results import get_frame, get_report, get_results
from line_client.api.runs import delete_frames, delete_run, get_run, list_runs, start_run
from line_client.types import File

url, token = sys.argv[1:]
with AuthenticatedClient(
    url, token, raise_on_unexpected_status=True, httpx_args={"trust_env": False}
) as client:
    serial = get_health.sync(client=client).devices["camera"]["serial"]
    plan = models.InlinePlan(
        steps=[models.CurveStep(method="curve", frames=8, dark_frames=6)],
        limits=[models.Limit(quantity="read_noise", max_=4)],
    )
    labels = models.RunRequestLabels.from_dict({"test": "generated"})
    queued = start_run.sync(
        client=client, body=models.RunRequest(plan=plan, labels=labels, expect_serial=serial)
    )
    status = get_run.sync(queued.id, client=client, wait=140)
    result = get_results.sync(queued.id, client=client)
    waited = start_run.sync(client=client, body=models.RunRequest.from_dict({"plan": "quick"}), wait=140)
    frames = [
        get_frame.sync_detailed(queued.id, "curve-lit", index, client=client).content for index in range(8)
    ]
    files = [File(frame, f"{index}.tif") for index, frame in enumerate(frames)]
    seen = {
        "outcomes": [status.outcome, result.outcome, waited.result.outcome],
        "slopes": [
            model.channels["mono"].slope.value
            for model in (
                result,
                result.results["curve"],
                waited.result,
                analyze_curve.sync(client=client, body=models.AnalyzeCurveBody(bursts=files, bits=12)),
            )
        ],
        "listed": [run.id for run in list_runs.sync(client=client, label=["test=generated"]).runs]
        == [result.id],
        "yield": get_trend.sync(client=client, label=["test=generated"]).yield_.share,
        "report": queued.id in get_report.sync(queued.id, client=client),
        "removed": [
            route.sync_detailed(queued.id, client=client).status_code for route in (delete_frames, delete_run)
        ],
    }
print(json.dumps(seen))
