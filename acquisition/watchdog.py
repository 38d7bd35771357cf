"""Device calls on a thread of their own, so that a call that hangs cannot hang a run."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from ..core.errors import NoisebenchError
from ..drivers.errors import DeviceError, DeviceTimeoutError

T = TypeVar("T")
CALL_TIMEOUT_S = 30.0
# Opening a whole microscope, or a supply that needs 0.6 s for each command.
SLOW_CALL_S = 60.0
POLL_S = 0.05


class CancelledError(NoisebenchError):
    """The run was asked to stop."""

    def __init__(self, message: str = "The run was cancelled.") -> None:
        super().__init__(message)


class DeviceThread:
    """Runs one device's calls in order. The thread is a daemon, so a hung call cannot keep the process."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._abandoned: Future[Any] | None = None
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def _serve(self) -> None:
        while call := self._calls.get():
            function, future = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except BaseException as error:
                    future.set_exception(error)
            # An idle thread must not keep the last call's frames alive.
            del call, function, future

    @property
    def stuck(self) -> bool:
        """Whether a call that nobody waits for any more is still going."""
        return self._abandoned is not None and not self._abandoned.done()

    def submit(self, function: Callable[[], T]) -> Future[T]:
        """Queue a call. It runs when its turn comes, whether or not anyone waits."""
        future: Future[T] = Future()
        self._calls.put((function, future))
        return future

    def call(
        self, function: Callable[[], T], cancel: threading.Event, timeout_s: float = CALL_TIMEOUT_S
    ) -> T:
        if cancel.is_set():
            raise CancelledError
        future = self.submit(function)
        try:
            return self.result(future, timeout_s, cancel)
        finally:
            # A call that has not begun, such as one that switches a light on, must not run later.
            if not future.cancel() and not future.done():
                self._abandoned = future

    def result(self, future: Future[T], timeout_s: float, cancel: threading.Event | None = None) -> T:
        deadline = time.monotonic() + timeout_s
        while not wait([future], POLL_S).done:
            if cancel is not None and cancel.is_set():
                raise CancelledError
            if time.monotonic() > deadline:
                raise DeviceTimeoutError(
                    f"The {self.name} did not answer within {timeout_s:.0f} s; check its cable and power."
                )
        try:
            return future.result()
        except NoisebenchError:
            raise
        except Exception as error:
            raise DeviceError(f"The {self.name} failed: {type(error).__name__}: {error}") from error

    def finish(self) -> None:
        self._calls.put(None)
