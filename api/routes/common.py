"""The parameters and answers that several routes share."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path as FilePath
from typing import Annotated, Any

from fastapi import Depends, Path, Query, Request
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from ...core.options import suggest
from ..http.archives import zipped
from ..http.problems import ProblemError
from ..service import Service
from ..settings import MAX_WAIT_S


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _refuse_unknown_query(request: Request) -> None:
    known = [field.alias for field in request.scope["route"].dependant.query_params]
    for name in request.query_params:
        if name not in known:
            raise ProblemError(422, f"Unknown query parameter '{name[:100]}'; {suggest(name[:100], known)}")


# For routes where a filter or an option that was ignored would give a wrong answer that looks right.
KNOWN_QUERY = [Depends(_refuse_unknown_query)]
Served = Annotated[Service, Depends(_service)]
RunId = Annotated[str, Path(examples=["20260301-101500-3fa94c"])]
Wait = Annotated[
    float, Query(ge=0, le=MAX_WAIT_S, description="Wait up to this many seconds for the run to end.")
]
NO_RUN: dict[int | str, str] = {404: "There is no such run."}
NOT_DONE: dict[int | str, str] = {**NO_RUN, 409: "The run is not done."}
# A report holds users' text, so it may run nothing, whatever its escaping does.
REPORT_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
}


def binary(*media_types: str) -> dict[str, Any]:
    return {kind: {"schema": {"type": "string", "format": "binary"}} for kind in media_types}


class ZipResponse(StreamingResponse):
    def __init__(self, folder: FilePath, name: str, headers: Mapping[str, str] | None = None) -> None:
        self._chunks = zipped(folder)
        disposition = {"Content-Disposition": f'attachment; filename="{name}.zip"'}
        super().__init__(
            self._chunks, media_type="application/zip", headers={**disposition, **(headers or {})}
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # If the client goes away, the file that was being sent must not stay open.
        with closing(self._chunks):
            await super().__call__(scope, receive, send)


def done_file(service: Service, run_id: str, name: str) -> FilePath:
    status = service.status(run_id)
    if status.state != "done":
        advice = "Its frames so far are in its archive." if status.started else "It never started."
        advice = advice if status.ended else "Wait for it to end."
        raise ProblemError(
            409, f"Run {run_id} is {status.state}, so it has no results. {status.error or advice}"
        )
    if not (path := service.runs / status.id / name).is_file():
        raise ProblemError(404, f"The {name} of run {run_id} was removed from the service's disk.")
    return path
