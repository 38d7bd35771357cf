"""Starting and dismissing the process that switches a supply off if this one is killed."""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..errors import DeviceError
from . import guard_main
from .dialect import Dialect
from .guard_main import Exchange

START_S = 15.0
STOP_S = 3.0


class Guard:
    """On duty once made. On POSIX it shares the port's lock, so a restarted program waits for it."""

    def __init__(self, dialect: Dialect, channels: Sequence[int]) -> None:
        line = dialect.line
        # A bare terminator ends half a command. No answer is awaited before every output was told.
        steps = [Exchange(command) for command in ("", *dialect.off_commands(channels))]
        steps += [step for channel in channels for step in dialect.off_proof(channel)]
        ended = (step._replace(command=step.command + line.terminator) for step in steps)
        orders = {
            "label": line.label,
            "port": line.port,
            "settings": line.settings,
            "descriptor": line.descriptor,
            "gap_s": line.gap_s,
            "timeout_s": line.options.timeout_s,
            "steps": [step for step in ended if step.command],
            "farewell": [command + line.terminator for command in dialect.farewell],
        }
        arguments = [sys.executable, "-P", guard_main.__file__, json.dumps(orders)]
        failure = f"{line.label} stays off, because the guard that would switch it off after a crash"
        try:
            self._process = _start_detached(arguments, line.descriptor)
        except OSError as error:
            raise DeviceError(f"{failure} cannot be started: {error}.") from error
        if not self._reports_ready():
            self.dismiss()
            raise DeviceError(f"{failure} did not start. Check that {sys.executable} can import pyserial.")

    def _reports_ready(self) -> bool:
        pipe, heard = self._process.stdout, []
        reader = threading.Thread(target=lambda: heard.append(pipe and pipe.read(1)), daemon=True)
        reader.start()
        reader.join(START_S)
        return heard == [guard_main.READY]

    @property
    def on_duty(self) -> bool:
        return self._process.poll() is None

    def hand_over(self) -> None:
        """Leave it to the guard to go on switching off. The port must be closed."""
        # The guard may outlive this process, so nobody waits for the thread that reaps it.
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.communicate(guard_main.HANDED_OVER, guard_main.POLL_S)
        threading.Thread(target=self._process.communicate, daemon=True).start()

    def dismiss(self) -> None:
        """End the guard without its sending anything."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.communicate(guard_main.DISMISSED, STOP_S)
        self._process.kill()
        self._process.wait()


def _start_detached(arguments: list[str], descriptor: int | None) -> subprocess.Popen[Any]:
    """Out of reach of whatever is sent to this process's group, terminal or job."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        # A job may forbid its processes to leave it.
        with suppress(PermissionError):
            return subprocess.Popen(
                arguments, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **pipes
            )
        return subprocess.Popen(arguments, creationflags=flags, **pipes)
    shared = () if descriptor is None else (descriptor,)
    return subprocess.Popen(arguments, start_new_session=True, pass_fds=shared, **pipes)
