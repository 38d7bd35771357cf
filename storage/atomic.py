"""Writing files so that a crash or a full disk leaves either the old content or the new."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.errors import NoisebenchError


class StorageError(NoisebenchError):
    """The disk refused a write."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names the file."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without its cause.
        full = error.errno in (errno.ENOSPC, errno.EDQUOT) or "requested and" in str(error)
        cause = "the disk is full; free some space" if full else error.strerror or str(error)
        raise StorageError(f"Cannot write {path}: {cause}.") from error


def sync(path: Path) -> None:
    """Push a file, or a folder's entries, to the disk. Windows cannot do this for folders."""
    folder = path.is_dir()
    if folder and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    temporary = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            sync(temporary)
            temporary.replace(path)
            sync(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
