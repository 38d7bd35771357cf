"""An object that lives in a process of its own, where it can neither slow nor hang nor crash the service."""

import asyncio
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from ...core.errors import NoisebenchError
from . import process_main
from .process_main import HEADER, Link, packed

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")


class WorkerLostError(NoisebenchError):
    """The process crashed, froze or was killed during a call."""


class Worker(Generic[T]):
    """One call at a time. The process starts when first needed, and again after it has ended."""

    def __init__(self, name: str, make: Callable[[Link], T]) -> None:
        self.name, self._make = name, make
        self.listener: Callable[[Any], None] | None = None
        """Gets what the object tells its link during a call."""
        self._process: asyncio.subprocess.Process | None = None

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.returncode is None

    async def start(self) -> None:
        if self.alive:
            return
        # Ctrl-C must reach only the service, which then stops its workers in good order.
        apart: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        try:
            self._process = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-m",
                process_main.__name__,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                **apart,
            )
        except OSError as error:
            raise WorkerLostError(f"The {self.name} process cannot be started: {error.strerror}.") from error
        self._send(self._make)

    def _send(self, message: object) -> None:
        if self.alive and self._process and self._process.stdin:
            self._process.stdin.write(packed(message))

    async def call(
        self,
        timeout_s: float | None,
        method: Callable[Concatenate[T, P], R],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> R:
        """Call a method of the object, and raise its errors here. An overdue call ends the process."""
        await self.start()
        assert self._process and self._process.stdout
        replies = self._process.stdout
        self._send((method, args, kwargs))
        try:
            async with asyncio.timeout(timeout_s):
                while True:
                    (size,) = HEADER.unpack(await replies.readexactly(HEADER.size))
                    kind, value = pickle.loads(await replies.readexactly(size))
                    if kind != "note":
                        break
                    if self.listener:
                        self.listener(value)
        except (TimeoutError, asyncio.IncompleteReadError) as error:
            await self.end()
            how = (
                f"did not answer within {timeout_s:g} s"
                if isinstance(error, TimeoutError)
                else "crashed or froze"
            )
            raise WorkerLostError(f"The {self.name} process {how}, and is started afresh.") from None
        except BaseException:
            await self.end()
            raise
        if kind == "error":
            raise value
        return value

    def cancel(self) -> None:
        """Ask the call in progress to stop."""
        self._send(process_main.CANCEL)

    def answer(self, message: object) -> None:
        """Put a message among the `answers` of the object's link."""
        self._send(process_main.ANSWER)
        self._send(message)

    def kill(self) -> None:
        if self.alive and self._process:
            with suppress(ProcessLookupError):
                self._process.kill()

    async def end(self) -> None:
        self.kill()
        process, self._process = self._process, None
        if process and process.stdin:
            process.stdin.close()
            # A process that is stuck in a kernel driver may never be reaped.
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), 5)
