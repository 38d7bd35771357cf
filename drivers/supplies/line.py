"""The transport: paced writes and bounded reads on a serial port. It knows no commands."""

import errno
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from ..errors import DeviceError, DeviceTimeoutError, DisconnectedError
from .guard_main import BITS_PER_BYTE, MAX_REPLY_BYTES, SILENCE_S
from .options import SerialOptions

POLL_S = 0.02
# The pauses to try on a unit that loses commands. Some SCPI units need 0.09 s, and a Velleman 0.53 s.
GAPS_S = (0.1, 0.2, 0.4, 0.7, 1.2)
# A smaller step is not worth the timeout that trying it may cost.
LEAST_GROWTH = 1.5
# A guard holds the port for about this many commands and lost replies.
GUARD_COMMANDS, GUARD_TIMEOUTS = 20, 6
log = logging.getLogger(__name__)


class Line:
    """Opens the port and keeps it open, because opening can pulse DTR."""

    def __init__(self, name: str, port: str, options: SerialOptions, stop_bits: int) -> None:
        self.port, self.options = port, options
        self.label = f"Supply '{name}' on {port}"
        self.terminator = ""
        self.gap_s = options.command_gap_s
        """The pause between commands, which grows when the supply loses one."""
        self._busy_until_s = 0.0
        self._serial = self._open(stop_bits)

    def _open(self, stop_bits: int) -> Any:
        options = self.options
        deadline = time.monotonic() + GUARD_TIMEOUTS * options.timeout_s + GUARD_COMMANDS * self.gap_s
        while True:
            try:
                return serial.serial_for_url(
                    self.port,
                    baudrate=options.baud,
                    stopbits=stop_bits,
                    timeout=POLL_S,
                    # pyserial's RFC 2217 client refuses a write timeout; its socket has one.
                    write_timeout=None if self.port.lower().startswith("rfc2217:") else options.timeout_s,
                    exclusive=True,
                )
            except (OSError, ValueError) as error:
                # The guard of a process that was just killed may still be switching the outputs off.
                if not _is_busy(error) or time.monotonic() > deadline:
                    raise DeviceError(f"{self.label} cannot be opened: {_why_not(error)}") from error
            time.sleep(0.05)

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()

    @property
    def settings(self) -> dict[str, Any]:
        """What another process needs to open this port alike."""
        return self._serial.get_settings()

    @property
    def descriptor(self) -> int | None:
        """The open file that holds the port's lock, where the system has one."""
        return getattr(self._serial, "fd", None)

    def use_handshake(self, handshake: bool) -> None:
        """8N2 with DTR/DSR, or 8N1 without. DTR itself is never set, as a pty refuses that."""
        with self._connected():
            self._serial.apply_settings({"stopbits": 2 if handshake else 1, "dsrdtr": handshake})

    def use_baud(self, baud: int) -> None:
        if baud != self._serial.baudrate:
            self.wait_until_ready()
            with self._connected():
                self._serial.baudrate = baud

    @property
    def has_lost_commands(self) -> bool:
        return self.gap_s > self.options.command_gap_s

    def slow_down(self, *, fully: bool = False) -> None:
        longer = [gap_s for gap_s in GAPS_S if gap_s >= LEAST_GROWTH * self.gap_s and not fully]
        self.gap_s = longer[0] if longer else max(GAPS_S[-1], self.gap_s)
        log.info("%s did not respond, so the pause between commands is now %g s.", self.label, self.gap_s)

    def attempts(self) -> Iterator[None]:
        """Loop over this, and leave when a change is confirmed. Each turn has longer pauses, which are kept."""
        found_s = tried_s = self.gap_s
        yield
        while True:
            if self.gap_s == tried_s:
                self.slow_down()
            tried_s = self.gap_s
            yield
            if tried_s >= GAPS_S[-1]:
                # Haste was not the cause.
                self.gap_s = found_s
                return

    def asking(self) -> Iterator[None]:
        """As `attempts`, for a query. The wait for a lost reply is a pause too, so few turns are needed."""
        patience_ends_s = time.monotonic() + GAPS_S[-1]
        yield
        while True:
            self.slow_down()
            self.read_until_silence(may_be_empty=True)
            is_last = time.monotonic() + self.gap_s > patience_ends_s
            yield
            if is_last:
                return

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException as error:
            raise DeviceTimeoutError(
                f"{self.label} takes no data; check its power, and that its cable carries DTR and DSR."
            ) from error
        except OSError as error:
            raise DisconnectedError(
                f"{self.label} is gone ({error}); check its cable and power, and that no other program uses the port."
            ) from error

    def wait_until_ready(self) -> None:
        time.sleep(max(self._busy_until_s + self.gap_s - time.monotonic(), 0))

    def send(self, command: str) -> None:
        self.write((command + self.terminator).encode("ascii"))

    def write(self, data: bytes) -> None:
        """Wait out the gap, drop what is left of earlier replies, and write in one piece."""
        self.wait_until_ready()
        with self._connected():
            for _ in range(MAX_REPLY_BYTES):
                if not (waiting := self._serial.in_waiting):
                    break
                self._serial.read(waiting)
            self._serial.write(data)
        # A write returns before its bytes have left.
        sending_s = len(data) * BITS_PER_BYTE / self._serial.baudrate if self.gap_s else 0
        self._busy_until_s = time.monotonic() + sending_s

    def _read(self, complete: Callable[[bytes, float], bool]) -> bytes:
        """Read until `complete(reply, seconds of silence)`, or until time or room runs out."""
        reply, heard_s = b"", time.monotonic()
        deadline = heard_s + self.options.timeout_s
        with self._connected():
            while len(reply) < MAX_REPLY_BYTES:
                asked_s = time.monotonic()
                if byte := self._serial.read(1):
                    reply, heard_s = reply + byte, time.monotonic()
                if complete(reply, asked_s - heard_s) or (asked_s > deadline and not self._serial.in_waiting):
                    break
        self._busy_until_s = time.monotonic()
        return reply

    def read_bytes(self, count: int) -> bytes:
        return self._read(lambda reply, _: len(reply) >= count)

    def read_line(self) -> bytes:
        return self._read(lambda reply, _: reply.endswith(b"\n") and bool(reply.strip()))

    def read_until_silence(self, *, may_be_empty: bool = False) -> bytes:
        silence_s = max(SILENCE_S, self.options.command_gap_s)
        return self._read(lambda reply, quiet_s: (may_be_empty or bool(reply)) and quiet_s >= silence_s)


def _is_busy(error: Exception) -> bool:
    # Windows gives no number, and calls a port that is in use "access denied".
    number = getattr(error, "errno", None)
    return number in (errno.EAGAIN, errno.EBUSY) or (number is None and "PermissionError" in str(error))


def _why_not(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if _is_busy(error):
        return (
            "the port is busy. Close the program that uses it, and give each supply its own port. After a "
            "crash, the guard holds it until the supply confirms that it is off."
        )
    if number in (errno.EACCES, errno.EPERM):
        return (
            "permission is denied. Join the group that owns the port (on Linux, "
            "`sudo usermod -aG dialout $USER`, or uucp on Arch), then log in again."
        )
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return "there is no such port. Plug the supply in and switch it on; `noisebench devices` lists the ports."
    reason = os.strerror(number) if isinstance(number, int) else str(error).rstrip(".")
    return f"{reason}. Check that `port` names a serial port that can do this `baud`; `noisebench devices` lists them."
