"""Any result as one long table, which a spreadsheet can filter and pivot."""

import csv
import io
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from pydantic import BaseModel

from ...analysis import Quantity, Result
from ...analysis.runs.profiles import parts_of
from ...analysis.runs.summary import RunResult
from .provenance import Provenance

COLUMNS: tuple[str, ...] = (
    "result",
    "channel",
    "quantity",
    "level_dn",
    "value",
    "low",
    "high",
    "unit",
    "pixels",
    "verdict",
    "note",
    "id",
    "serial",
)
_LEFT_OUT = ("views", "findings", "checks", "format_version", "method", "results", "id", "labels")
_POINT_UNITS = {"sigma": "DN", "signal": "DN", "variance": "DN^2", "exposure_s": "s", "linearity_error": "%"}
Row = dict[str, Any]


def safe_cell(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, even after blanks; an apostrophe keeps it text."""
    if isinstance(value, str) and (
        value.lstrip().startswith(tuple("=+-@")) or value.startswith(tuple("\t\r\n"))
    ):
        return "'" + value
    return value


def _curve_rows(columns: dict[str, Any], row: Row, path: str) -> Iterator[Row]:
    for key, values in columns.items():
        if key not in ("level", "pixels") and isinstance(values, list):
            named = row | {"quantity": f"{path}.{key}", "unit": _POINT_UNITS.get(key)}
            for level, value, pixels in zip_longest(columns["level"], values, columns.get("pixels", [])):
                if value is not None:
                    yield named | {"level_dn": level, "value": value, "pixels": pixels}


def _rows(item: Any, row: Row, path: str = "") -> Iterator[Row]:
    """Long lists of plain numbers that are not curves against level, such as histograms, are left out."""
    if isinstance(item, Quantity):
        yield row | {"quantity": path} | item.model_dump()
    elif isinstance(item, BaseModel | dict):
        fields = dict(item)
        if isinstance(level := fields.get("level"), list):
            yield from _curve_rows(fields, row, path)
            return
        if isinstance(level, Quantity):
            row = row | {"level_dn": level.value}
        for key, value in fields.items():
            if key == "channels" and isinstance(value, dict):
                for channel, content in value.items():
                    yield from _rows(content, row | {"channel": channel}, path)
            elif not (isinstance(item, Result) and key in _LEFT_OUT):
                yield from _rows(value, row, f"{path}.{key}".lstrip("."))
    elif isinstance(item, list | tuple):
        for number, element in enumerate(item, 1):
            if isinstance(element, BaseModel | dict) or len(item) <= 12:
                yield from _rows(element, row, f"{path}[{number}]")
    elif isinstance(item, str | bool):
        yield row | {"quantity": path, "note": item}
    elif item is not None or row.get("channel"):
        yield row | {"quantity": path, "value": item}


def _is_point(row: Row) -> bool:
    return "pixels" in row


def as_csv(result: Result, provenance: Provenance | None = None) -> str:
    """Labels, findings, checks, figures, then the points of curves. The byte-order mark makes Excel read UTF-8."""
    provenance = provenance or Provenance()
    parts = list(parts_of(result).items())
    if isinstance(result, RunResult):
        parts.insert(0, ("run", result))
    notes = [(f"label.{name}", value) for name, value in provenance.labels.items()]
    if isinstance(result, RunResult):
        notes.append(("outcome", result.outcome))
    notes += [(f"finding.{f.code}", f"{f.severity}: {f.message}") for f in result.findings]
    notes += [(f"check.{c.code}", ": ".join(filter(None, (c.state, c.reason)))) for c in result.checks]
    whole = {"result": parts[0][0], "verdict": result.verdict}
    rows = [whole | {"quantity": quantity, "note": note} for quantity, note in notes]
    for name, part in parts:
        # A run's own curve and a pooled one only repeat the points of others.
        rows += [
            row
            for row in _rows(part, {"result": name, "verdict": part.verdict})
            if not (_is_point(row) and (isinstance(part, RunResult) or "pooled." in row["quantity"]))
        ]
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS)
    writer.writeheader()
    device = {"id": provenance.id, "serial": provenance.serial}
    for row in sorted(rows, key=_is_point):
        writer.writerow({key: safe_cell(value) for key, value in (row | device).items()})
    return "\ufeff" + text.getvalue()
