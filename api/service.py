"""A service's parts put together, and what can be asked of its runs and its bench. It knows no routes."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from filelock import FileLock, Timeout

from ..acquisition import CancelledError, load_bench, load_plan
from ..acquisition.bench_file import find_file
from ..config import bundled
from ..core.errors import InputError
from ..core.options import suggest
from ..storage.atomic import writing
from .bench.session import BenchSession
from .bench.supervisor import BenchSupervisor
from .http.documents import require_same_types
from .http.problems import RETRY_LATER, ProblemError, without_paths
from .models import RunStatus
from .runs.events import Events
from .runs.queue import CANCEL_GRACE_S, RunQueue
from .runs.store import Outcome, Retry, Store
from .settings import Settings
from .workers.analysis_pool import AnalysisPool, remove

R = TypeVar("R")
P = ParamSpec("P")
FIRST_CONTACT_S = 20.0
MANUAL_GRACE_S = 2.0


class Service:
    """Make it with `opened`, and use it from one event loop."""

    def __init__(self, settings: Settings, devices: BenchSupervisor, data: Path, store: Store) -> None:
        self.settings, self.devices, self.data, self.store = settings, devices, data, store
        self.runs, self.events, self.analysis_pool = (
            data / "runs",
            Events(),
            AnalysisPool(data / ".noisebench-scratch"),
        )
        self._private = [data, find_file("benches", settings.bench).resolve().parent, Path.cwd()]
        self.queue = RunQueue(store, devices, self.events, self.runs, self.scrub)
        self.queue.recover()
        self.stopping = False
        self._manual_call: object | None = None
        self.tasks = [asyncio.create_task(self.queue.serve()), asyncio.create_task(devices.watch())]

    @classmethod
    @asynccontextmanager
    async def opened(cls, settings: Settings) -> AsyncIterator["Service"]:
        devices = BenchSupervisor(settings.bench, load_bench(settings.bench), settings.idle_off_s)
        data = settings.data.expanduser().resolve()
        async with AsyncExitStack() as held:
            with writing(data):
                data.mkdir(parents=True, exist_ok=True)
                try:
                    # A service that has just been killed may take a moment to let go.
                    held.enter_context(FileLock(data / "service.lock", timeout=1))
                except Timeout:
                    raise InputError(
                        f"Another service is using {data}; give each its own --data folder."
                    ) from None
            store = Store(data / "queue.sqlite")
            held.callback(store.close)
            service = cls(settings, devices, data, store)
            held.push_async_callback(service.analysis_pool.close)
            held.push_async_callback(service.stop)
            with suppress(TimeoutError):
                await asyncio.wait_for(devices.tried.wait(), FIRST_CONTACT_S)
            yield service

    async def stop(self) -> None:
        """Interrupt the run, darken and close the bench, and end all waits and streams. May be called twice."""
        if self.stopping:
            return
        self.stopping = True
        self.queue.close()
        self.devices.worker.cancel()
        patience = asyncio.get_running_loop().call_later(2 * CANCEL_GRACE_S, self.devices.worker.kill)
        async with self.devices.lock:
            patience.cancel()
            self.tasks[1].cancel()
            await self.devices.release()
        await asyncio.wait(self.tasks)
        self.events.wake()

    @property
    def stopped(self) -> bool:
        return self.tasks[0].done()

    def scrub(self, message: str) -> str:
        return without_paths(message, *self._private)

    def _require_serving(self) -> None:
        if self.stopping:
            raise ProblemError(503, "The service is stopping; try again once it is back.", RETRY_LATER)

    def with_progress(self, status: RunStatus) -> RunStatus:
        if (active := self.queue.active) and active.id == status.id and status.state == "running":
            status.progress = active.progress
        return status

    def status(self, run_id: str) -> RunStatus:
        if (status := self.store.get(run_id)) is None:
            raise ProblemError(404, f"There is no run '{run_id}'; GET /v1/runs lists them.")
        return self.with_progress(status)

    async def wait(self, run_id: str, timeout_s: float) -> RunStatus:
        """The status once the run has ended, or when the time is up."""
        deadline_s = time.monotonic() + timeout_s
        while (
            not (status := self.status(run_id)).ended and not self.stopped and time.monotonic() < deadline_s
        ):
            await self.events.change(run_id, deadline_s - time.monotonic())
        return status

    def checked_plan(self, source: str | dict[str, Any]) -> dict[str, Any]:
        """A name is looked up among the bundled plans only, never on the disk."""
        known = bundled("plans")
        if isinstance(source, str) and source not in known:
            raise InputError(f"There is no bundled plan '{source[:100]}'; {suggest(source[:100], known)}")
        plan = load_plan(known[source] if isinstance(source, str) else source)
        content = plan.model_dump(mode="json", exclude_none=True)
        if isinstance(source, dict):
            require_same_types(source, content, "plan")
        self.devices.validate(plan)
        return content

    async def submit(
        self, source: str | dict[str, Any], labels: Mapping[str, str], retry: Retry | None
    ) -> str:
        if earlier := self.store.retried(retry):
            return earlier
        self._require_serving()
        plan = await asyncio.to_thread(self.checked_plan, source)
        run_id, new = await asyncio.to_thread(self.store.add, plan, labels, retry, self.settings.max_queued)
        if new:
            if self._manual_call:
                asyncio.get_running_loop().call_later(
                    MANUAL_GRACE_S, self._take_bench_from, self._manual_call
                )
            self.queue.announce(run_id)
        return run_id

    def _take_bench_from(self, manual_call: object) -> None:
        if self._manual_call is manual_call:
            self.devices.worker.cancel()

    async def cancel(self, run_id: str) -> None:
        if await asyncio.to_thread(self.store.finish, run_id, Outcome("cancelled"), "queued"):
            self.queue.announce(run_id)
        elif (state := self.status(run_id).state) == "running":
            self.queue.stop_active("cancelled")
        elif state != "cancelled":
            raise ProblemError(409, f"Run {run_id} is {state} already, so there is nothing to cancel.")

    async def delete(self, run_id: str) -> None:
        if not await asyncio.to_thread(self.store.delete, run_id):
            raise ProblemError(409, f"Run {self.status(run_id).id} is running; cancel it first.")
        self.queue.announce(run_id)
        await remove(self.runs / run_id)

    @property
    def busy(self) -> bool:
        return self.queue.active is not None or self.store.count("queued") > 0

    async def by_hand(
        self, method: Callable[Concatenate[BenchSession, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """Use the bench between runs. A run that arrives meanwhile takes it away."""
        refusal = ProblemError(409, "A run has the bench. Wait for it or cancel it.")
        while True:
            self._require_serving()
            if self.busy:
                raise refusal
            with suppress(TimeoutError):
                async with asyncio.timeout(0.5):
                    await self.devices.lock.acquire()
                break
        try:
            self._require_serving()
            if self.busy:
                raise refusal
            self._manual_call = object()
            return await self.devices.call(method, *args, **kwargs)
        except CancelledError:
            raise refusal from None
        finally:
            self._manual_call = None
            self.devices.lock.release()
