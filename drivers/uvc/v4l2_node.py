"""A V4L2 device node, for what OpenCV cannot reach: ranges, automatic gain, formats and row strides.

The numbers and layouts are those of linux/videodev2.h.
"""

import errno
import os
import struct
import time
from typing import NamedTuple

from ..errors import DeviceError, DisconnectedError
from .formats import from_fourcc

_CAPTURE = 1
_DISABLED = 1
_NEXT_CONTROL = 0x80000000
# Integer, Boolean, menu, bit mask and menu of integers.
_PLAIN_TYPES = (1, 2, 3, 8, 9)
# What uvcvideo passes on when a camera stalls or misses a request, as many do now and then.
_HICCUPS = (errno.EPIPE, errno.EIO, errno.EPROTO, errno.ETIMEDOUT, errno.EAGAIN, errno.EILSEQ)
PAUSES_S = (0.01, 0.05, 0.2)
# The union in struct v4l2_format holds pointers, and is aligned as they are.
_PIX_OFFSET = struct.calcsize("P")


class Request(NamedTuple):
    number: int
    size: int

    @property
    def code(self) -> int:
        return 3 << 30 | self.size << 16 | ord("V") << 8 | self.number


ENUM_FMT = Request(2, 64)
G_FMT, S_FMT = Request(4, _PIX_OFFSET + 200), Request(5, _PIX_OFFSET + 200)
G_PARM, S_PARM = Request(21, 204), Request(22, 204)
G_CTRL, S_CTRL = Request(27, 8), Request(28, 8)
QUERYCTRL = Request(36, 68)


class UnreadableError(DeviceError):
    """The camera has a control, but does not tell its value."""


class Limits(NamedTuple):
    low: int
    high: int
    step: int


def ioctl(descriptor: int, request: Request, data: bytearray) -> None:
    import fcntl

    fcntl.ioctl(descriptor, request.code, data)


class Node:
    def __init__(self, path: str) -> None:
        self.path = path
        try:
            self._descriptor = os.open(path, os.O_RDWR | getattr(os, "O_NONBLOCK", 0))
        except PermissionError:
            raise DeviceError(
                f"You may not open {path}; join its group (`sudo usermod -aG video $USER`) and log in again."
            ) from None
        except OSError as error:
            raise DeviceError(
                f"Cannot open {path}: {error.strerror}. `noisebench devices` lists the cameras."
            ) from None

    def close(self) -> None:
        os.close(self._descriptor)

    def _ask(self, request: Request, start: bytes) -> bytes | None:
        """The kernel's answer, or None if it refuses. A request that the camera misses is made again."""
        for pause_s in (*PAUSES_S, None):
            data = bytearray(start.ljust(request.size, b"\0"))
            try:
                ioctl(self._descriptor, request, data)
                return bytes(data)
            except OSError as error:
                if error.errno not in _HICCUPS or pause_s is None:
                    return self._refused(request, error)
                time.sleep(pause_s)

    def _refused(self, request: Request, error: OSError) -> None:
        if error.errno == errno.ENODEV:
            raise DisconnectedError(f"The camera at {self.path} was unplugged; check its cable.") from None
        if error.errno == errno.EBUSY and request == S_FMT:
            raise DeviceError(
                f"The camera at {self.path} is in use; close the program that has it."
            ) from None
        if error.errno in _HICCUPS and request == G_CTRL:
            raise UnreadableError(
                f"The camera at {self.path} fails to report a control ({error.strerror}); plug it in again, "
                "or into another USB port."
            ) from None

    def controls(self) -> dict[int, str]:
        """The name of each control that holds a number."""
        names: dict[int, str] = {}
        control = 0
        while answer := self._ask(QUERYCTRL, struct.pack("I", control | _NEXT_CONTROL)):
            following, kind, name = struct.unpack_from("II32s", answer)
            if following <= control:
                break
            control = following
            if kind in _PLAIN_TYPES:
                names[control] = name.partition(b"\0")[0].decode(errors="replace")
        return names

    def limits(self, control: int) -> Limits | None:
        """None if the camera has no such control."""
        if answer := self._ask(QUERYCTRL, struct.pack("I", control)):
            low, high, step, _, flags = struct.unpack_from("4iI", answer, 40)
            return None if flags & _DISABLED else Limits(low, high, max(step, 1))
        return None

    def get(self, control: int) -> int | None:
        answer = self._ask(G_CTRL, struct.pack("I", control))
        return struct.unpack("Ii", answer)[1] if answer else None

    def set(self, control: int, value: int) -> None:
        """Drivers clamp or ignore a value without saying so: read it back."""
        self._ask(S_CTRL, struct.pack("Ii", control, value))

    def formats(self) -> list[str]:
        names: list[str] = []
        while len(names) < 256 and (answer := self._ask(ENUM_FMT, struct.pack("II", len(names), _CAPTURE))):
            names.append(from_fourcc(struct.unpack_from("I", answer, 44)[0]))
        return names

    def stride(self) -> int:
        answer = self._ask(G_FMT, struct.pack("I", _CAPTURE))
        return struct.unpack_from("I", answer, _PIX_OFFSET + 16)[0] if answer else 0

    def save_mode(self) -> list[tuple[Request, bytes]]:
        """The format and frame rate, for `load_mode`."""
        pairs = ((G_FMT, S_FMT), (G_PARM, S_PARM))
        return [(put, data) for get, put in pairs if (data := self._ask(get, struct.pack("I", _CAPTURE)))]

    def load_mode(self, saved: list[tuple[Request, bytes]]) -> None:
        for request, data in saved:
            self._ask(request, data)
