"""The guard process: unless it is dismissed, it switches a supply off and stays until that is confirmed.

Run as a script with its orders as one JSON argument. It imports nothing of noisebench, to stay small.
"""

import json
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import serial

READY, DISMISSED, HANDED_OVER = b"r", b"d", b"h"
POLL_S = 0.1
# Long enough for a supply without terminators to give up on half a command.
SETTLE_S = 0.1
# A USB adapter holds bytes back for up to 16 ms, so a shorter pause does not end a reply.
SILENCE_S = 0.04
BITS_PER_BYTE = 11
MAX_REPLY_BYTES = 256
# Four times what the slowest known supply needs.
LONGEST_GAP_S = 2.0
# Whoever started noisebench may be waiting for its error stream to close.
REPORT_S = 15.0
# Time to push a plug back in. Later, the port's name may be another device's.
REOPEN_S = 30.0
# The guard holds the port, so it cannot stay for ever.
GIVE_UP_S = 600.0


class Exchange(NamedTuple):
    """One step of switching off and confirming it. Bytes are given as Latin-1."""

    command: str
    expected: str | None = None
    """A pattern that the reply must hold. None if no reply is awaited."""
    below: float | None = None
    """What the number in the pattern's group must stay below."""


def await_orders() -> bytes:
    """Report for duty, then wait for the parent's last word. It is empty if the parent died."""
    parent, heard = os.getppid(), []
    listener = threading.Thread(target=lambda: heard.append(os.read(0, 1)), daemon=True)
    listener.start()
    os.write(1, READY)
    # A forked child of the parent would keep the pipe open after the parent's death.
    while listener.is_alive() and os.getppid() == parent:
        listener.join(POLL_S)
    listener.join(POLL_S)
    return b"".join(heard)


def _reply(port: Any, timeout_s: float) -> str:
    reply, deadline = b"", time.monotonic() + timeout_s
    while len(reply) < MAX_REPLY_BYTES and time.monotonic() < deadline:
        if not (byte := port.read(1)) and reply:
            break
        reply += byte
    return reply.decode("latin-1")


def _goes_as_expected(port: Any, exchange: Exchange, gap_s: float, timeout_s: float) -> bool:
    if port.in_waiting:
        port.reset_input_buffer()
    port.write(exchange.command.encode("latin-1"))
    time.sleep(gap_s + len(exchange.command) * BITS_PER_BYTE / port.baudrate)
    if exchange.expected is None:
        return True
    match = re.search(exchange.expected, _reply(port, timeout_s))
    return bool(match and (exchange.below is None or abs(float(match[1])) < exchange.below))


def _holds_lock(orders: dict[str, Any]) -> bool:
    """The parent's descriptor carries the lock, until the supply is plugged in anew."""
    held = orders["descriptor"]
    return held is not None and os.path.samestat(os.fstat(held), os.stat(orders["port"]))  # noqa: PTH116


def switch_off(orders: dict[str, Any]) -> Iterator[None]:
    """Try with growing pauses until the supply confirms. Yields after each try that fails."""
    exclusive = None if _holds_lock(orders) else True
    settings = orders["settings"] | {"timeout": SILENCE_S}
    with serial.serial_for_url(orders["port"], exclusive=exclusive, **settings) as port:
        gap_s, timeout_s = orders["gap_s"], orders["timeout_s"]
        time.sleep(max(SETTLE_S, gap_s))
        while not all(_goes_as_expected(port, Exchange(*step), gap_s, timeout_s) for step in orders["steps"]):
            yield
            gap_s = min(max(2 * gap_s, SETTLE_S), LONGEST_GAP_S)
            time.sleep(gap_s)
        for command in orders["farewell"]:
            _goes_as_expected(port, Exchange(command), gap_s, timeout_s)


def _failures(orders: dict[str, Any]) -> Iterator[tuple[str, bool]]:
    """Why each try failed, and whether it is the last. Ends when the supply has confirmed."""
    began_s = reached_s = time.monotonic()
    while True:
        try:
            for _ in switch_off(orders):
                reached_s = time.monotonic()
                yield "it does not confirm that it is off", reached_s - began_s > GIVE_UP_S
            return
        except Exception as error:
            yield str(error), time.monotonic() - reached_s > REOPEN_S
            time.sleep(POLL_S)


def _say_last(words: str) -> None:
    with suppress(OSError):
        os.write(2, words.encode(errors="replace"))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def main(orders: dict[str, Any]) -> int:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if (last_word := await_orders()) == DISMISSED:
        return 0
    if last_word == HANDED_OVER:
        _say_last("")
    news, report_s = f"noisebench ended abruptly. {orders['label']}", time.monotonic() + REPORT_S
    for reason, is_last in _failures(orders):
        if time.monotonic() > report_s:
            report_s = float("inf")
            _say_last(f"{news} may still be on; switch it off by hand ({reason}).\n")
        if is_last:
            return 1
    _say_last(f"{news} was told to switch off, and confirmed it.\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(json.loads(sys.argv[1])))
