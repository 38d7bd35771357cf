"""A few processes that analyse files, and the temporary folders that their jobs use."""

import asyncio
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from ...storage.atomic import writing
from ..http.problems import RETRY_LATER, ProblemError
from .analysis_jobs import AnalysisJobs
from .process import Worker

R = TypeVar("R")
P = ParamSpec("P")
WORKERS, MAX_JOBS = 2, 16
JOB_TIMEOUT_S = 1800.0


class AnalysisPool:
    def __init__(self, scratch: Path) -> None:
        self._scratch, self._jobs = scratch, 0
        self._workers = [Worker("analysis", AnalysisJobs) for _ in range(WORKERS)]
        # The last one used is taken first: it has its libraries loaded, and the others may never start.
        self._free: asyncio.LifoQueue[Worker[AnalysisJobs]] = asyncio.LifoQueue()
        for worker in self._workers:
            self._free.put_nowait(worker)
        shutil.rmtree(scratch, ignore_errors=True)

    @contextmanager
    def admitted(self) -> Iterator[None]:
        if self._jobs >= MAX_JOBS:
            raise ProblemError(
                429, f"{MAX_JOBS} analyses are under way or waiting; try again later.", RETRY_LATER
            )
        self._jobs += 1
        try:
            yield
        finally:
            self._jobs -= 1

    async def call(
        self, method: Callable[Concatenate[AnalysisJobs, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        worker = await self._free.get()
        try:
            return await worker.call(JOB_TIMEOUT_S, method, *args, **kwargs)
        finally:
            self._free.put_nowait(worker)

    async def respond(self, make: Callable[[Path], Awaitable[Response]]) -> Response:
        """Give `make` a new folder, which is removed once its response is sent, or whatever else happens."""
        with writing(self._scratch):
            self._scratch.mkdir(exist_ok=True)
            folder = Path(tempfile.mkdtemp(dir=self._scratch))
        try:
            return _Tidying(await make(folder), folder)
        except BaseException:
            await remove(folder)
            raise

    async def close(self) -> None:
        await asyncio.gather(*(worker.end() for worker in self._workers))


async def remove(folder: Path) -> None:
    await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)


class _Tidying(Response):
    """Unlike a background task, this also runs when the client has gone away."""

    def __init__(self, response: Response, folder: Path) -> None:
        super().__init__()
        self._response, self._folder = response, folder

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._response(scope, receive, send)
        finally:
            await remove(self._folder)
