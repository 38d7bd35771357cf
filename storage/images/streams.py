"""Reading by frame number from data that can only be decoded in order."""

import io
import threading
import weakref
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

import numpy as np

# Threads that decode ahead ask for frames out of order by up to this many places.
OVERTAKING = 4


class InOrder:
    """A reader over a generator of all frames. Going back starts the generator again."""

    def __init__(self, frames: Callable[[], Generator[np.ndarray]], count: int) -> None:
        self._start, self._count = frames, count
        self._lock = threading.Lock()
        self._frames: Generator[np.ndarray] | None = None
        self._position = 0
        self._passed: dict[int, np.ndarray] = {}

    def __call__(self, index: int) -> np.ndarray:
        with self._lock:
            if index in self._passed:
                return self._passed.pop(index)
            frames, self._frames = self._frames, None
            if frames is None or index < self._position:
                frames, self._position = self._start(), 0
            self._passed = {i: frame for i, frame in self._passed.items() if 0 < index - i <= OVERTAKING}
            for passed in range(self._position, index):
                frame = next(frames)
                if index - passed <= OVERTAKING:
                    self._passed[passed] = frame
            frame, self._position = next(frames), index + 1
            if self._position < self._count:
                self._frames = frames
            else:
                frames.close()
            return frame


class KeptOpen:
    """A reader over a file that is slow to open. It stays open until the last frame, or until it is dropped."""

    def __init__(
        self,
        opened: Callable[[], AbstractContextManager[Any]],
        read: Callable[[Any, int], np.ndarray],
        count: int,
    ) -> None:
        self._opened, self._read, self._count = opened, read, count
        self._lock, self._closing = threading.Lock(), ExitStack()
        self._file: Any = None
        weakref.finalize(self, self._closing.close)

    def __call__(self, index: int) -> np.ndarray:
        with self._lock:
            if self._file is None:
                self._file = self._closing.enter_context(self._opened())
            frame = self._read(self._file, index)
            if index == self._count - 1:
                self._file = None
                self._closing.close()
            return frame


class _Reopening(io.RawIOBase):
    def __init__(self, path: Path) -> None:
        self._path, self._offset = path, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        origin = self._path.stat().st_size if whence == io.SEEK_END else (0, self._offset)[whence]
        if origin + offset < 0:
            raise OSError("an offset lies before the start of the file")
        self._offset = origin + offset
        return self._offset

    def readinto(self, buffer: Any, /) -> int:
        with self._path.open("rb") as file:
            file.seek(self._offset)
            size = file.readinto(buffer)
        self._offset += size
        return size


def without_handle(path: Path, buffer_bytes: int = 1 << 18) -> io.BufferedReader:
    """A stream that opens its file only while it reads, so that it can be left half read."""
    return io.BufferedReader(_Reopening(path), buffer_bytes)
