"""The recent changes of each run, for streams to follow and resume.

Every event holds the run's whole status, and its id is its time. So a stream that asks for events which
are no longer kept, as after a restart, loses nothing by getting the present status instead.
"""

import asyncio
import threading
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal
from weakref import WeakValueDictionary

from ..models import RunStatus

KEPT_RUNS, KEPT_EVENTS = 16, 1000
_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_latest, _clock_lock = _EPOCH, threading.Lock()


def now() -> datetime:
    """Later at each call, even if the system's clock is coarse or is set back."""
    global _latest
    with _clock_lock:
        _latest = max(datetime.now(UTC), _latest + _TICK)
        return _latest


@dataclass(frozen=True)
class Event:
    id: int
    kind: Literal["state", "progress"]
    status: RunStatus

    @classmethod
    def of_state(cls, status: RunStatus) -> "Event":
        return cls(((status.finished or status.started or status.created) - _EPOCH) // _TICK, "state", status)

    @classmethod
    def of_progress(cls, status: RunStatus) -> "Event":
        return cls((now() - _EPOCH) // _TICK, "progress", status)

    def __str__(self) -> str:
        # Some clients split lines at more than the standard's CR and LF, and a label may hold those too.
        data = self.status.model_dump_json().translate({c: f"\\u{c:04x}" for c in (0x85, 0x2028, 0x2029)})
        return f"id: {self.id}\nevent: {self.kind}\ndata: {data}\n\n"


class Events:
    def __init__(self) -> None:
        self._kept: dict[str, deque[Event]] = {}
        self._signals: WeakValueDictionary[str, asyncio.Event] = WeakValueDictionary()

    def publish(self, event: Event) -> None:
        run_id = event.status.id
        self._kept[run_id] = self._kept.pop(run_id, deque(maxlen=KEPT_EVENTS))
        self._kept[run_id].append(event)
        if len(self._kept) > KEPT_RUNS:
            # A rush of triggers must not push out the one run that has progress to resume.
            del self._kept[min(self._kept, key=lambda key: self._kept[key][-1].status.state == "running")]
        self.wake(run_id)

    def after(self, status: RunStatus, last_id: int | None) -> list[Event]:
        """What a client has missed. One that is new gets only the present."""
        kept, state = self._kept.get(status.id, ()), Event.of_state(status)
        events = sorted({event.id: event for event in (state, *kept)}.values(), key=lambda event: event.id)
        if last_id is None or last_id > events[-1].id:
            return events[-1:]
        return [event for event in events if event.id > last_id]

    def wake(self, run_id: str | None = None) -> None:
        """End the waits for one run, or for all."""
        for key in [run_id] if run_id else list(self._signals):
            if signal := self._signals.pop(key, None):
                signal.set()

    async def change(self, run_id: str, timeout_s: float) -> None:
        signal = self._signals.setdefault(run_id, asyncio.Event())
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await signal.wait()
