"""Reading a list of patches: a table as spreadsheets save it, JSON or TOML, or ImageJ's ROIs."""

import csv
import io
import logging
import re
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import field_validator

from ..core.burst import Roi
from ..core.errors import InputError
from ..core.options import Options, parse_options
from .roi_set import is_roi_set, read_roi_set
from .text import parse_json, read_text
from .toml import read_toml

BOX = ("x", "y", "width", "height")
_COLUMNS = {
    "name": ("name", "label", "patch", "id", "patchname"),
    "x": ("x", "left", "bx", "x0"),
    "y": ("y", "top", "by", "y0"),
    "width": ("width", "w"),
    "height": ("height", "h"),
}
_FORM = "Each row is name,x,y,width,height in pixels, and the name is optional."
# What spreadsheets call the rows that they add. ImageJ's Summarize adds the four of _STATISTICS, any of which
# could be a patch's own name.
_TOTAL = re.compile(
    r"((grand|sub) ?)?totals?( g[eé]n[eé]ral)?:?|totale|totaal|sum|summe|gesamt|(gesamt)?ergebnis", re.I
)
_STATISTICS = ["mean", "sd", "min", "max"]
_UNIT = re.compile(r"[(\[]?(px|pixels?|-)?[)\]]?", re.I)
log = logging.getLogger(__name__)

Row = tuple[int, list[str]]


class _Entry(Options):
    name: str | int | None = None
    x: int
    y: int
    width: int
    height: int


class _Entries(Options):
    patches: list[_Entry]

    @field_validator("patches", mode="before")
    @classmethod
    def _spelled_out(cls, items: Any) -> Any:
        return [_with_keys(item) for item in items] if isinstance(items, list) else items


def _with_keys(item: Any) -> Any:
    """A patch may be a bare [x, y, width, height], or use any name that a table's columns may have."""
    if isinstance(item, list) and len(item) == 4:
        return dict(zip(BOX, item, strict=True))
    if not isinstance(item, dict):
        raise ValueError("each patch needs x, y, width and height")
    keys = {name: key for key, names in _COLUMNS.items() for name in names}
    renamed = {keys.get(name, name): value for name, value in item.items()}
    return renamed if len(renamed) == len(item) else item


def read_patches(path: Path | str) -> dict[str, Roi]:
    """Read a list of rectangles to measure.

    Parameters
    ----------
    path : str or Path
        A table with the columns name, x, y, width and height in pixels; JSON or TOML; or ImageJ's ROIs.

    Returns
    -------
    dict of str to Roi
        The patches by name, in the file's order. Those without a name get their number.

    Examples
    --------
    >>> _ = Path("patches.csv").write_text("name,x,y,width,height\\ngrey,4,8,16,16")
    >>> read_patches("patches.csv")
    {'grey': Roi(x=4, y=8, width=16, height=16)}
    """
    path = Path(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook; save its sheet as CSV.")
    if is_roi_set(path):
        entries = [_Entry(name=name, **box._asdict()) for name, box in read_roi_set(path)]
    elif path.suffix.lower() == ".toml":
        entries = read_toml(path, _Entries).patches
    elif re.match(r"\s*(\{|\[\s*[\[{\]])", text := read_text(path)) or path.suffix.lower() == ".json":
        entries = _json_entries(text, path)
    else:
        entries = _table_entries(text, path)
    if not entries:
        raise InputError(f"{path} lists no patches. {_FORM}")
    patches: dict[str, Roi] = {}
    for number, entry in enumerate(entries, 1):
        name = _plain_name("" if entry.name is None else str(entry.name)) or str(number)
        while name in patches:
            name = f"{name} ({number})"
        patches[name] = Roi(entry.x, entry.y, entry.width, entry.height)
    return patches


def _plain_name(name: str) -> str:
    """Accents in one form, and no control characters, which a terminal would obey."""
    signs = (
        " " if unicodedata.category(sign) == "Cc" else sign for sign in unicodedata.normalize("NFC", name)
    )
    return " ".join("".join(signs).split())


def _json_entries(text: str, path: Path) -> list[_Entry]:
    """A list of objects or of [x, y, width, height], bare or under `patches`; or a result's `regions`."""
    data = parse_json(text, path)
    if isinstance(data, dict):
        data = data.get("regions", data.get("patches"))
    if not isinstance(data, list):
        raise InputError(f"{path} must hold a list of patches, each with x, y, width and height.")
    return parse_options(_Entries, {"patches": data}, str(path)).patches


def _rows(text: str, delimiter: str) -> list[Row]:
    """The rows that hold anything but a comment, with their line numbers."""
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [" ".join(cell.split()) for cell in cells]) for cells in reader]
    return [(line, cells) for line, cells in rows if any(cells) and not _is_comment(cells)]


def _is_comment(cells: list[str]) -> bool:
    """A patch may be called #1, and a header may be commented out."""
    numbered = re.fullmatch(r"#\d*", cells[0]) and len(cells) > 4 and all(map(_is_number, cells[1:5]))
    return cells[0].startswith("#") and not numbered and _header(cells) is None


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+]?[0-9][0-9.,eE+]*", cell) is not None


def _header(cells: list[str]) -> dict[str, int] | None:
    """Each column's place, if the row names all four of a box."""
    words = [re.sub(r"[(\[].*|[^a-z0-9]|(px|pixels)$", "", cell.lower()) for cell in cells]
    found = {key: [words.index(n) for n in names if n in words] for key, names in _COLUMNS.items()}
    if "bx" in words and "by" in words:
        # In ImageJ's tables, X and Y are the centroid, and BX and BY the corner.
        found |= {"x": [words.index("bx")], "y": [words.index("by")]}
    return {key: places[0] for key, places in found.items() if places} if all(map(found.get, BOX)) else None


def _table_entries(text: str, path: Path) -> list[_Entry]:
    # The space after it tells a comment from a name such as #1.
    text = re.sub(r"(?<=[0-9])[ \t]+# [^\r\n]*", "", text)
    try:
        tables = [_rows(text, delimiter) for delimiter in "\t;,| "]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. {_FORM}") from None

    def merit(rows: list[Row]) -> tuple[bool, int]:
        return any(_header(cells) for _, cells in rows), sum(sum(map(_is_number, c)) for _, c in rows)

    rows = max(tables, key=merit)
    start = next((index for index, (_, cells) in enumerate(rows) if _header(cells)), None)
    if start is not None and not any(sum(map(_is_number, cells)) >= 4 for _, cells in rows[:start]):
        rows = rows[start:]
    if (
        all(
            name in map(str.lower, cells[:2])
            for name, (_, cells) in zip(_STATISTICS, rows[-4:], strict=False)
        )
        and len(rows) > 4
    ):
        rows = rows[:-4]
    header, columns = None, 0
    entries: list[_Entry] = []
    for line, cells in rows:
        if named := _header(cells):
            header, columns = named, len(cells)
        elif header and not entries and all(_UNIT.fullmatch(cell) for cell in cells):
            continue
        elif entries and _is_summary(cells, header, entries):
            log.warning("%s: line %d sums up the rows above it, so it was not taken as a patch.", path, line)
        elif header and any(cell and not cell.startswith("#") for cell in cells[columns:]):
            raise InputError(f"{path}: line {line} has more values than the header has columns. {_FORM}")
        elif not cells[0].lower().startswith("sep="):
            entries.append(_entry(cells, header, f"{path}: line {line}"))
    return entries


def _is_summary(cells: list[str], header: dict[str, int] | None, above: list[_Entry]) -> bool:
    """A row of totals: one with their name, or one whose values are the sums of the columns, in any language."""
    place = header.get("name", 0) if header else 0
    if any(map(_TOTAL.fullmatch, [cells[0], *cells[place : place + 1]])):
        return True
    try:
        entry = _entry(cells, header, "")
    except InputError:
        return False
    return len(above) > 1 and all(
        getattr(entry, key) == sum(getattr(row, key) for row in above) for key in BOX
    )


def _entry(cells: list[str], header: dict[str, int] | None, place: str) -> _Entry:
    if header is None:
        cells = cells[: max(index for index, cell in enumerate(cells) if cell) + 1]
        if len(cells) not in (4, 5):
            raise InputError(f"{place} has {len(cells)} values, and no header names them. {_FORM}")
        keys = BOX if len(cells) == 4 else (*BOX, "name") if not _is_number(cells[4]) else ("name", *BOX)
        header = {key: index for index, key in enumerate(keys)}
    values = {key: cells[index] if index < len(cells) else "" for key, index in header.items()}
    box = {}
    for key in BOX:
        # Three digits after the mark could be thousands, so 1.000 is refused where 1.0 is not.
        plain = re.fullmatch(
            r"\+?[0-9]{1,9}([.,](0{1,2}|0{4,}))?|[0-9]([.,][0-9]+)?[eE]\+?0?[0-8]", values[key]
        )
        if not (plain and (number := float(values[key].replace(",", "."))).is_integer()):
            raise InputError(f"{place}: {key} is '{values[key][:40]}', not a plain whole number. {_FORM}")
        box[key] = int(number)
    return _Entry(name=values.get("name"), **box)
