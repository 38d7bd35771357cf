"""The order and kinship of file names."""

import re
import unicodedata
from pathlib import Path

_KINDS = {
    "dark",
    "bias",
    "flat",
    "master",
    "mean",
    "avg",
    "average",
    "median",
    "med",
    "sum",
    "std",
    "stacked",
}


def suffixes(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


MAKERS_SUFFIXES = suffixes(
    "3fr arw cr2 cr3 crw dcr erf fff iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f"
)
VIDEO_SUFFIXES = (".avi", ".mp4", ".m4v", ".mov", ".mkv", ".webm")


def suffix_of(path: Path) -> str:
    return ("".join(path.suffixes[-2:]) if path.suffix.lower() == ".gz" else path.suffix).lower()


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts img2 before IMG10, the same on every system."""
    pieces = re.split(r"([0-9]{1,100})", unicodedata.normalize("NFC", name).casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def path_key(path: Path) -> tuple[object, ...]:
    """The stem comes before the suffix, so that lit.tif sorts before its sequel lit.2.tif."""
    return (
        [natural_key(part) for part in path.parent.parts],
        natural_key(path.stem)[0],
        natural_key(path.name),
    )


def series_name(name: str) -> str:
    """What is left of a name without its numbers; the files of one recording share it."""
    return re.sub(r"[\W\d_]", "", unicodedata.normalize("NFC", name).casefold())


def kind_words(name: str) -> frozenset[str]:
    """The words of a name that mark a calibration frame or a combination of frames, as in masterDark."""
    return frozenset(map(str.lower, re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name))) & _KINDS


def some(paths: list[Path]) -> str:
    """A few names, for a message."""
    more = f" and {len(paths) - 3} more" if len(paths) > 3 else ""
    return ", ".join(path.name for path in paths[:3]) + more
