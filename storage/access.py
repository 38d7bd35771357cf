"""Limits on what readers may open, for files that came from someone else."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError


class TooLargeError(InputError):
    """Frames beyond a stated limit, refused from their headers."""


@dataclass
class _Restriction:
    root: Path
    frames_left: int
    bytes_left: int
    limits: str


_restriction: ContextVar[_Restriction | None] = ContextVar("restriction", default=None)


@contextmanager
def restricted(root: Path, *, max_frames: int, max_decoded_bytes: int) -> Iterator[None]:
    """Within this block, on this thread, readers open only files under `root`, up to these totals."""
    limits = f"{max_frames} frames and {max_decoded_bytes / 2**20:.0f} MiB decoded"
    token = _restriction.set(_Restriction(root.resolve(), max_frames, max_decoded_bytes, limits))
    try:
        yield
    finally:
        _restriction.reset(token)


def permitted(path: Path) -> Path:
    """Every reader passes each path through here before it looks at the file."""
    restriction = _restriction.get()
    if restriction is not None and not path.resolve().is_relative_to(restriction.root):
        raise InputError(f"'{path.name}' is not one of the uploaded files.")
    return path


def charge(frames: int, decoded_bytes: int, name: str) -> None:
    """Count frames against the restriction, before they are decoded."""
    if (restriction := _restriction.get()) is not None:
        restriction.frames_left -= frames
        restriction.bytes_left -= decoded_bytes
        if min(restriction.frames_left, restriction.bytes_left) < 0:
            raise TooLargeError(f"{name} takes the upload over its limit of {restriction.limits}.")
