"""Taking runs from the queue to the bench, one at a time, and recording how each ends."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ...acquisition import CancelledError, Progress
from ...core.errors import InputError, NoisebenchError
from ...drivers.errors import DeviceError
from ...storage.atomic import StorageError
from ...storage.results import read_result
from ...storage.run_folder import RunFolder, RunWriter
from ..bench.session import BenchSession
from ..bench.supervisor import BenchSupervisor
from ..models import RunStatus
from ..workers.process import WorkerLostError
from .events import Event, Events
from .store import Outcome, Store

CANCEL_GRACE_S = 4.0
DARKEN_S = 5.0
RECONNECT_WAIT_S = 15.0
INTERRUPTED = Outcome(
    "interrupted", error="The service stopped during this run. Its finished bursts are kept."
)
log = logging.getLogger(__name__)


@dataclass
class Active:
    """The run that has the bench, or is about to."""

    id: str
    progress: Progress | None = None
    stop_as: Literal["cancelled", "interrupted"] | None = None
    recording: bool = False


class RunQueue:
    def __init__(
        self, store: Store, devices: BenchSupervisor, events: Events, runs: Path, scrub: Callable[[str], str]
    ) -> None:
        self._store, self._devices, self._events, self._runs, self._scrub = (
            store,
            devices,
            events,
            runs,
            scrub,
        )
        self.active: Active | None = None
        self._work, self._closing = asyncio.Event(), False

    def recover(self) -> None:
        """Settle a run that was going when the service died. It may have got to its end."""
        while run := self._store.oldest("running"):
            self._store.finish(run.id, _settled(self._runs / run.id, INTERRUPTED), "running")

    def announce(self, run_id: str) -> None:
        """Tell streams of a run's new state, and look at the queue again."""
        if status := self._store.get(run_id):
            self._events.publish(Event.of_state(status))
        self._events.wake(run_id)
        self._work.set()

    def stop_active(self, stop_as: Literal["cancelled", "interrupted"]) -> None:
        """Ask the run to stop, and kill its process if it does not."""
        if (active := self.active) is None or active.stop_as is not None:
            return
        active.stop_as = stop_as
        self._devices.worker.cancel()

        def kill() -> None:
            if active.recording:
                self._devices.worker.kill()

        asyncio.get_running_loop().call_later(CANCEL_GRACE_S, kill)

    def close(self) -> None:
        """Make `serve` return. Queued runs stay queued."""
        self._closing = True
        self.stop_active("interrupted")
        self._work.set()

    async def serve(self) -> None:
        waiting, since_s = None, 0.0
        while not self._closing:
            self._work.clear()
            run = self._store.oldest("queued")
            if run and run.id != waiting:
                waiting, since_s = run.id, time.monotonic()
            # Devices get a while to come back. After that the run fails, and so tells its caller why.
            if run is None or (self._devices.fault and time.monotonic() - since_s < RECONNECT_WAIT_S):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._work.wait(), run and 0.1)
                continue
            async with self._devices.lock:
                if not self._closing:
                    await self._carry_out(run)

    async def _write(self, change: Callable[..., Any], *args: Any) -> Any:
        """On a full disk the queue stands still until there is room again."""
        while not self._closing:
            try:
                return await asyncio.to_thread(change, *args)
            except StorageError as error:
                log.error("%s", error)
                await asyncio.sleep(2)
        with suppress(StorageError):
            return await asyncio.to_thread(change, *args)

    async def _carry_out(self, run: RunStatus) -> None:
        devices = self._devices
        self.active = active = Active(run.id)
        plan = await self._write(self._store.start, run.id)
        if plan is None:
            self.active = None
            return
        self.announce(run.id)
        outcome = await self._record(active, plan, run.labels)
        reopening = None
        if outcome.state != "done":
            killed = not devices.worker.alive
            await devices.release()
            outcome = await asyncio.to_thread(_settled, self._runs / run.id, outcome)
            if killed:
                # Opening the supplies darkens them, and a run must not read as ended while they may be on.
                reopening = asyncio.create_task(devices.check())
                await asyncio.wait([reopening], timeout=DARKEN_S)
        await self._write(self._store.finish, run.id, outcome, "running")
        self.active = None
        self.announce(run.id)
        log.info("Run %s: %s. %s", run.id, outcome.state, outcome.verdict or outcome.error or "")
        if reopening:
            await reopening
        elif not self._closing and (devices.fault or not self._store.count("queued")):
            await devices.check()

    async def _record(self, active: Active, plan: dict[str, Any], labels: dict[str, str]) -> Outcome:
        devices, worker = self._devices, self._devices.worker

        def on_progress(progress: Progress) -> None:
            active.progress = progress
            devices.note_fault(None)
            if status := self._store.get(active.id):
                self._events.publish(Event.of_progress(status.model_copy(update={"progress": progress})))

        try:
            await worker.start()
            if active.stop_as:
                raise CancelledError
            devices.note_dark()
            worker.listener, active.recording = on_progress, True
            return Outcome(
                "done", await worker.call(None, BenchSession.run, plan, self._runs / active.id, labels)
            )
        except NoisebenchError as error:
            if active.stop_as and isinstance(error, CancelledError | WorkerLostError):
                return INTERRUPTED if active.stop_as == "interrupted" else Outcome("cancelled")
            if isinstance(error, DeviceError):
                devices.note_fault(str(error))
            cause = (
                "input"
                if isinstance(error, InputError)
                else "device"
                if isinstance(error, DeviceError)
                else "system"
            )
            return Outcome("failed", error=self._scrub(str(error)), cause=cause)
        finally:
            worker.listener, active.recording = None, False


def _settled(folder: Path, outcome: Outcome) -> Outcome:
    """Bring the manifest of a run that was stopped from outside into line with the queue."""
    with suppress(NoisebenchError):
        state = RunFolder(folder).manifest.state
        if state == "done":
            return Outcome("done", read_result(folder).verdict)
        if state != outcome.state:
            with RunWriter.holding(folder) as writer:
                writer.manifest.state, writer.manifest.error = outcome.state, outcome.error
                writer.save()
    return outcome
