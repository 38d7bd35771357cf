"""Keeping a command's output off its inputs."""

import glob
from collections.abc import Iterable
from pathlib import Path

from ..core.errors import InputError
from ..core.spelling import option


def check_output(name: str, sources: Iterable[str | None], example: str) -> None:
    """Refuse a folder, and a file that one of the sources takes in."""
    out = Path(name)
    if out.is_dir():
        raise InputError(
            f"{option('out')} names the folder {out}; give a file name, such as {out / example}."
        )
    if out.exists() and any(source is not None and _covers(Path(source), out) for source in sources):
        raise InputError(f"{option('out')} would overwrite {out}, which is an input; choose another name.")


def _covers(source: Path, file: Path) -> bool:
    """Whether a file, folder or glob takes in an existing file."""
    if source.exists():
        return source.samefile(file) or source.samefile(file.resolve().parent)
    return any(file.samefile(match) for match in glob.glob(str(source), recursive=True))  # noqa: PTH207
