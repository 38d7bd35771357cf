"""Streaming a folder as a zip archive."""

import io
import zipfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

from ...storage.sorting.archives import CHUNK_BYTES, create, safe_parts, unpack

__all__ = ["create", "safe_parts", "unpack", "zipped"]


class _Sink(io.RawIOBase):
    """It cannot seek, which makes zipfile write each entry in one pass."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []

    def write(self, data: Any) -> int:
        self._chunks.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        chunks, self._chunks = self._chunks, []
        return b"".join(chunks)


def zipped(folder: Path, *, follow_links: bool = False) -> Generator[bytes, None, None]:
    """The folder's files, but for hidden ones. Noise does not compress, so they are stored."""
    sink = _Sink()
    with zipfile.ZipFile(sink, "w") as archive:
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder)
            hidden = any(part.startswith(".") for part in name.parts)
            if hidden or not path.is_file() or (path.is_symlink() and not follow_links):
                continue
            info = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
            with path.open("rb") as source, archive.open(info, "w") as entry:
                while chunk := source.read(CHUNK_BYTES):
                    entry.write(chunk)
                    yield sink.take()
    yield sink.take()
