"""Where a client plugs into an emulator: a pseudo-terminal, or a loopback port where there is none."""

import os
import select
import socket
import sys
from contextlib import suppress

from ...core.errors import InputError

CHUNK_BYTES = 4096


class Loopback:
    """Serves one client at a time, as a serial device server does."""

    def __init__(self) -> None:
        self._server = socket.create_server(("127.0.0.1", 0))
        self._client: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._client or self._server], [], [], timeout_s)[0]:
            return b""
        if self._client is None:
            self._client = self._server.accept()[0]
            self._client.setblocking(False)
            return self.read(0)
        with suppress(ConnectionError):
            if data := self._client.recv(CHUNK_BYTES):
                return data
        self._client.close()
        self._client = None
        return b""

    def write(self, data: bytes) -> None:
        if self._client is not None:
            with suppress(BlockingIOError, ConnectionError):
                self._client.send(data)

    def is_framed_right(self) -> bool:
        return True

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._server.close()


if sys.platform != "win32":
    import termios
    import tty

    class Pty:
        """Keeps the client's end open too, so that clients can come and go."""

        def __init__(self, baud: int, stop_bits: int) -> None:
            if (speed := getattr(termios, f"B{baud}", None)) is None:
                raise InputError(
                    f"An emulator takes a standard baud rate, such as 9600 or 115200, not {baud}."
                )
            self._speed, self._stop_bits = speed, stop_bits
            self._ours, self._theirs = os.openpty()
            os.set_blocking(self._ours, False)
            tty.setraw(self._theirs)
            attributes = termios.tcgetattr(self._theirs)
            attributes[tty.ISPEED] = attributes[tty.OSPEED] = speed
            termios.tcsetattr(self._theirs, termios.TCSANOW, attributes)
            self.port = os.ttyname(self._theirs)

        def read(self, timeout_s: float) -> bytes:
            with suppress(BlockingIOError):
                if select.select([self._ours], [], [], timeout_s)[0]:
                    return os.read(self._ours, CHUNK_BYTES)
            return b""

        def write(self, data: bytes) -> None:
            # As on a wire, what nobody reads is lost.
            with suppress(BlockingIOError):
                os.write(self._ours, data)

        def is_framed_right(self) -> bool:
            """Whether the client has set the baud rate and enough stop bits."""
            attributes = termios.tcgetattr(self._theirs)
            stop_bits = 2 if attributes[tty.CFLAG] & termios.CSTOPB else 1
            return attributes[tty.OSPEED] == self._speed and stop_bits >= self._stop_bits

        def close(self) -> None:
            os.close(self._ours)
            os.close(self._theirs)


def open_socket(baud: int, stop_bits: int, tcp: bool) -> "Loopback | Pty":
    if sys.platform == "win32" or tcp:
        return Loopback()
    return Pty(baud, stop_bits)
