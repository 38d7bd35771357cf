"""Finding the frames in a folder or a glob, among whatever else lies there."""

import fnmatch
import os
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.findings import Finding
from ...core.misread import any_layout
from ..access import permitted
from .file import note, reading
from .foreign import is_store
from .formats import CAMERA_RAW, HEADERLESS, LOSSLESS, LOSSY, SUPPORTED, UNSUPPORTED, recognise
from .names import path_key, series_name, some, suffix_of, suffixes

_NOTES = suffixes(
    "7z bak cfg csv db doc docx dop htm html ini ipynb json lnk log m md ods odt pdf pfs pp3 py rtf sh svg "
    "inf roi thm toml tsv txt url xls xlsx xml xmp yaml yml zip"
)
# From the best source of frames to the worst.
_RANKS = (CAMERA_RAW, HEADERLESS, LOSSLESS, LOSSY, UNSUPPORTED)
_HEADERLESS, _LOSSLESS, _LOSSY, _UNSUPPORTED = 1, 2, 3, 4


def is_junk(path: Path) -> bool:
    """Say whether a file is hidden, a backup, a note or a sidecar, going by its name.

    Parameters
    ----------
    path : Path
        Any file.

    Returns
    -------
    bool

    Examples
    --------
    >>> is_junk(Path("Thumbs.db")), is_junk(Path("lit.tif"))
    (True, False)
    """
    return path.name.startswith((".", "~$")) or path.name.endswith("~") or suffix_of(path) in _NOTES


def _listing(folder: Path) -> list[Path]:
    with reading(folder):
        return list(permitted(folder).iterdir())


def _matches(name: str, pattern: str) -> bool:
    """As a shell matches, but with the suffix in any case and accents in either Unicode form."""

    def plain(text: str) -> str:
        stem, dot, suffix = unicodedata.normalize("NFC", text).rpartition(".")
        return stem + dot + (suffix.lower() if dot else suffix)

    return name[:1] != "." and (
        fnmatch.fnmatch(name, pattern) or fnmatch.fnmatch(plain(name), plain(pattern))
    )


def _expand(folder: Path, parts: tuple[str, ...]) -> Iterator[Path]:
    if not parts:
        yield folder
    elif not any(sign in parts[0] for sign in "*?[") or os.path.lexists(folder / parts[0]):
        yield from _expand(folder / parts[0], parts[1:])
    elif permitted(folder).is_dir():
        if parts[0] == "**":
            yield from _expand(folder, parts[1:] or ("*",))
        for entry in _listing(folder):
            if parts[0] != "**" and _matches(entry.name, parts[0]):
                yield from _expand(entry, parts[1:])
            elif parts[0] == "**" and entry.name[:1] != "." and not entry.is_symlink():
                yield from _expand(entry, parts)


def find_frames(source: Path, headerless: bool) -> tuple[list[Path], list[Finding]]:
    """The frame files of a folder or a glob in natural order, and what was left out."""
    with reading(source):
        if source.is_dir():
            entries = _listing(source)
        else:
            entries = [path for path in _expand(Path(), source.parts) if os.path.lexists(permitted(path))]
            if not entries:
                wild = any(sign in str(source) for sign in "*?")
                raise InputError(f"No file matches {source}." if wild else f"{source} does not exist.")
        entries = sorted((permitted(path) for path in set(entries) if not is_junk(path)), key=path_key)
        folders = {path for path in entries if path.is_dir()}
        ranked = _ranked([path for path in entries if path not in folders], headerless)
    if not ranked:
        if (source / "manifest.json").exists():
            raise InputError(
                f"{source} is a run folder; use 'noisebench analyze run', or name a stack in its frames folder."
            )
        if stores := sorted(filter(is_store, folders), key=path_key):
            return stores[:1], []
        inner = some(sorted(folders, key=path_key))
        advice = (
            f"Name one of its folders: {inner}."
            if folders
            else f"The formats are {SUPPORTED}; headerless raw needs {any_layout()}."
        )
        raise InputError(f"There are no image files in {source}. {advice}")
    return _choose(ranked)


def _named_rank(path: Path) -> int | None:
    suffix = suffix_of(path)
    return next((rank for rank, names in enumerate(_RANKS) if suffix in names), None)


def _starts_as_image(path: Path) -> bool:
    try:
        return path.is_file() and recognise(path) is not None
    except (OSError, zlib.error):
        return False


def _headerless_frames(named: dict[Path, int | None]) -> set[Path]:
    """The files with a raw suffix, or else the largest file, and those like them in size or name."""
    sizes = {
        path: path.stat().st_size
        for path, rank in named.items()
        if rank in (None, _HEADERLESS) and path.is_file()
    }
    sure = [path for path, rank in named.items() if rank == _HEADERLESS] or sorted(
        sizes, key=sizes.__getitem__
    )[-1:]
    sure_sizes, sure_names = set(map(sizes.get, sure)), {series_name(path.name) for path in sure}
    return {
        *sure,
        *(path for path, size in sizes.items() if size in sure_sizes or series_name(path.name) in sure_names),
    }


def _ranked(files: list[Path], headerless: bool) -> dict[Path, int]:
    """The files that may hold frames. Where the suffix does not tell, the content or the size does."""
    named = {path: _named_rank(path) for path in files}
    raw_frames = _headerless_frames(named) if headerless else set()
    ranked = {}
    for path, rank in named.items():
        if path in raw_frames:
            rank = _HEADERLESS
        elif not headerless and rank in (None, _HEADERLESS) and _starts_as_image(path):
            rank = _LOSSLESS
        elif rank == _HEADERLESS:
            rank = _UNSUPPORTED
        if rank is not None:
            ranked[path] = rank
    return ranked


def without_twins(files: list[Path]) -> tuple[list[Path], list[Finding]]:
    """Of files that were named one by one, keep the best where a frame is there in several formats."""
    return _choose(
        {path: _LOSSLESS if (rank := _named_rank(path)) is None else rank for path in files}, strays=False
    )


def _choose(ranked: dict[Path, int], strays: bool = True) -> tuple[list[Path], list[Finding]]:
    def frame(path: Path) -> tuple[Path, str]:
        return path.parent, path.name[: len(path.name) - len(suffix_of(path))]

    best: dict[tuple[Path, str], Path] = {}
    for path in sorted(ranked, key=lambda path: (ranked[path], _preference(path))):
        # The suffix of a file such as frame.001 is its number.
        best.setdefault(frame(path) if _named_rank(path) is not None else (path, ""), path)
    kept = set(best.values())
    findings = []
    if twins := [path for path in ranked if path not in kept]:
        message = f"Where a frame is there in two formats, the better one was used. Left out: {some(twins)}."
        findings.append(note("ignored-files", message, "twins", len(twins)))
    files = [path for path in ranked if path in kept]
    worse = [path for path in files if ranked[path] >= _LOSSY]
    # Whatever kind most of the files have is the burst.
    if 2 * len(worse) > len(files):
        worse = [path for path in files if ranked[path] == _UNSUPPORTED]
    if strays and worse and 2 * len(worse) <= len(files):
        message = f"Files that are lossy or in no known format were not taken as frames: {some(worse)}."
        findings.append(note("ignored-files", message, "format", len(worse)))
        files = [path for path in files if path not in worse]
    return files, findings


def _preference(path: Path) -> tuple[bool, str]:
    """Among lossless twins, those that are often 8-bit previews come last."""
    suffix = suffix_of(path)
    return suffix in (".png", ".bmp"), suffix
