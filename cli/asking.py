"""Putting a run's prompts to the person at the terminal."""

import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from ..acquisition import CancelledError, Prompt
from ..acquisition.prompt import NoAnswerError
from .output import errors, printable

POLL_S = 0.1
# A program that works the lamps through a pipe answers sooner; after this, nobody is there.
PIPE_WAIT_S = 30.0


def _read_line() -> str:
    """Unbuffered, since Python cannot exit cleanly while a thread waits in its buffered input."""
    try:
        descriptor = sys.stdin.fileno()
    except OSError:
        return sys.stdin.readline()
    line = b""
    while not line.endswith(b"\n") and (byte := os.read(descriptor, 1)):
        line += byte
    return line.decode(sys.stdin.encoding or "utf-8", "replace")


class Terminal:
    """An `Ask`. It reads on another thread, so that neither Ctrl-C nor the camera waits for a key."""

    def __init__(self, cancel: threading.Event | None = None) -> None:
        self._cancel = cancel or threading.Event()
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._awaited = False

    def _read(self) -> None:
        line = ""
        with suppress(AttributeError, OSError, ValueError):  # There may be no standard input at all.
            line = _read_line()
        self._lines.put(line)

    def __call__(self, prompt: Prompt) -> str:
        at_keys = sys.stdin is not None and not sys.stdin.closed and sys.stdin.isatty()
        if at_keys and not self._lines.empty():
            # An Enter for a change that the frames had shown already is no answer to this one.
            self._lines.get()
            self._awaited = False
        ending = ": " if prompt.needs_text else " Then press Enter. "
        errors.print(printable(f"{prompt}{ending}"), end="" if at_keys else "\n", style="bold")
        if not self._awaited:
            self._awaited = True
            threading.Thread(target=self._read, daemon=True).start()
        line = self._answer(prompt.seen_done, math.inf if at_keys or prompt.needs_text else PIPE_WAIT_S)
        if line is None:
            errors.print("Seen; going on.")
        elif not line:
            raise NoAnswerError(
                "A person must answer, but standard input is closed or silent. Run this in a terminal, or "
                "through `noisebench serve`, whose page shows each request."
            )
        return line or ""

    def _answer(self, seen_done: Callable[[], bool], wait_s: float) -> str | None:
        """The line; "" if none will come; None if the frames answered."""
        deadline_s = time.monotonic() + wait_s
        while time.monotonic() < deadline_s:
            with suppress(queue.Empty):
                line, self._awaited = self._lines.get(timeout=POLL_S), False
                return line
            if self._cancel.is_set():
                errors.print()
                raise CancelledError
            if seen_done():
                return None
        return ""
