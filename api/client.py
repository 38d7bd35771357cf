"""A client for the service."""

import tempfile
import time
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from ..acquisition import Plan, load_plan
from ..acquisition.methods import methods
from ..analysis import Result, parse_result
from ..analysis.runs.summary import RunResult
from ..storage.atomic import replacing
from ..storage.exports.targets import require_new
from .calling.connection import POLL_S, RETRY_S, Connection, RefusedError, ServiceError
from .calling.form import form_of
from .models import BenchInfo, Health, PlanInfo, RunPage, RunState, RunStatus, Snapshot

PlanSource = str | Path | Plan | dict[str, Any]


class Client(Connection):
    """A service's bench. `token` is by default that of NOISEBENCH_TOKEN; `patience_s` bounds the retries."""

    def health(self) -> Health:
        return self._ask(Health, "GET", "/health")

    def bench(self) -> BenchInfo:
        return self._ask(BenchInfo, "GET", "/bench")

    def plans(self) -> list[PlanInfo]:
        return self._ask(list[PlanInfo], "GET", "/plans")

    def set_lights(self, currents_a: Mapping[str, float]) -> BenchInfo:
        """Drive the named lights and darken the others."""
        return self._ask(BenchInfo, "PUT", "/bench/lights", json={"currents_a": dict(currents_a)})

    def set_camera(self, exposure_s: float | None = None, gain_db: float | None = None) -> BenchInfo:
        return self._ask(
            BenchInfo, "PUT", "/bench/camera", json={"exposure_s": exposure_s, "gain_db": gain_db}
        )

    def snapshot(self) -> Snapshot:
        return self._ask(Snapshot, "GET", "/bench/snapshot")

    def submit(
        self, plan: PlanSource, labels: Mapping[str, str] | None = None, *, key: str | None = None
    ) -> RunStatus:
        """Queue one run, however often the request has to be sent. A `str` is a bundled plan; a `Path` a local file."""
        if isinstance(plan, Path | Plan):
            plan = load_plan(plan).model_dump(mode="json", exclude_unset=True)
        headers = {"Idempotency-Key": quote(key, safe="") if key else str(uuid.uuid4())}
        return self._ask(
            RunStatus, "POST", "/runs", json={"plan": plan, "labels": dict(labels or {})}, headers=headers
        )

    def run(
        self, plan: PlanSource, labels: Mapping[str, str] | None = None, *, timeout_s: float | None = None
    ) -> RunResult:
        """Queue a run and wait for its result. Check the result's `verdict`."""
        return self.results(require_done(self.wait(self.submit(plan, labels).id, timeout_s)).id)

    def status(self, run_id: str) -> RunStatus:
        return self._ask(RunStatus, "GET", _run(run_id))

    def wait(self, run_id: str, timeout_s: float | None = None) -> RunStatus:
        """The status once the run has ended. After a TimeoutError the run goes on."""
        deadline_s = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while True:
            wait_s = min(max(deadline_s - time.monotonic(), 0), POLL_S)
            if (status := self._ask(RunStatus, "GET", _run(run_id), params={"wait": wait_s})).ended:
                return status
            if time.monotonic() >= deadline_s:
                raise TimeoutError(f"Run {run_id} is still {status.state} after {timeout_s:g} s.")

    def follow(self, run_id: str) -> Iterator[RunStatus]:
        """Each change of the run until it ends, across dropped connections and restarts of the service."""
        resume: dict[str, str] = {}
        while True:
            try:
                with self._stream("GET", _run(run_id, "events"), headers=resume) as response:
                    event_id = ""
                    for line in response.iter_lines():
                        if line.startswith("id: "):
                            event_id = line[4:]
                        elif line.startswith("data: "):
                            status, resume = self._parsed(RunStatus, line[6:]), {"Last-Event-ID": event_id}
                            yield status
                            if status.ended:
                                return
            except httpx.RequestError:
                pass
            time.sleep(RETRY_S)
            # This waits for the service to come back, and raises if it does not or the run was deleted.
            self.status(run_id)

    def runs(
        self, state: RunState | None = None, labels: Mapping[str, str] | None = None
    ) -> Iterator[RunStatus]:
        """All runs that match, newest first."""
        query: dict[str, Any] = {
            "label": [f"{key}={value}" for key, value in (labels or {}).items()],
            "limit": 200,
        }
        query |= {"state": state} if state else {}
        while True:
            page = self._ask(RunPage, "GET", "/runs", params=query)
            yield from page.runs
            if page.next is None:
                return
            query["cursor"] = page.next

    def cancel(self, run_id: str) -> RunStatus:
        return self._ask(RunStatus, "POST", _run(run_id, "cancel"))

    def delete(self, run_id: str) -> None:
        self._ask(type(None), "DELETE", _run(run_id))

    def results(self, run_id: str) -> RunResult:
        methods()  # Importing the methods registers their result types.
        return self._ask(RunResult, "GET", _run(run_id, "results"))

    def download(self, run_id: str, what: str, out: Path | str, **query: Any) -> Path:
        """Stream a run's `archive`, `report`, `exports/csv` or `bursts/NAME/frames/0` into a new file."""
        return self._download("GET", _run(run_id, what), out, params=query)

    def analyze(self, method: str, *, out: Path | str | None = None, **fields: Any) -> Result:
        """Upload files to a method. A `Path`, or a list of them, is a file or a folder; the rest are options.

        `out` is a new file for what the method makes, such as a denoised image.
        """
        methods()
        with tempfile.TemporaryDirectory() as scratch, form_of(fields) as (data, files):
            options = {"data": data, "files": files, "timeout": httpx.Timeout(None, connect=10)}
            reply = Path(scratch, "reply")
            route = f"/analyze/{quote(method, safe='')}"
            if out is None:
                self._download("POST", route, reply, params={"reply": "json"}, **options)
                return parse_result(self._parsed(dict[str, Any], reply.read_bytes()))
            out = require_new(Path(out))
            data["out_format"] = suffix = out.suffix.lower().removeprefix(".")
            with zipfile.ZipFile(
                self._download("POST", route, reply, params={"reply": "zip"}, **options)
            ) as archive:
                with replacing(out) as partial:
                    partial.write_bytes(archive.read(f"out.{suffix}"))
                return parse_result(self._parsed(dict[str, Any], archive.read("results.json")))


def _run(run_id: str, rest: str = "") -> str:
    return f"/runs/{quote(run_id, safe='')}/{quote(rest)}".removesuffix("/")


def require_done(status: RunStatus) -> RunStatus:
    if status.state == "done":
        return status
    kind = RefusedError if status.cause == "input" else ServiceError
    verb = "failed" if status.state == "failed" else f"was {status.state}"
    raise kind(f"Run {status.id} {verb}. {status.error or ''}".strip())
