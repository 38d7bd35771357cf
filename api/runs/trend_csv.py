"""A trend as a table for spreadsheets, with a row for each run and channel."""

import csv
import io
import json
import sqlite3
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...storage.exports.spreadsheet import safe_cell
from .digest import COLUMNS
from .trend import Values, numbers_of, read_runs

# The commonest labels get a column each. Any others share one, as JSON.
MAX_LABEL_COLUMNS = 64
RUNS_AT_A_TIME = 500
_RUN_COLUMNS = ("id", "created", "plan", "serial", "outcome")
_VALUE_COLUMNS = ("quantity", "channel", *COLUMNS, "unit", "within", "outlier")


def _label_keys(db: sqlite3.Connection, batches: list[np.ndarray]) -> list[str]:
    query = "SELECT key, count(*) FROM labels WHERE run IN (SELECT value FROM json_each(?)) GROUP BY key"
    uses: Counter[str] = Counter()
    for batch in batches:
        uses.update(dict(db.execute(query, [json.dumps(batch.tolist())])))
    return sorted(uses, key=lambda key: (-uses[key], key))


def csv_chunks(db: sqlite3.Connection, quantity: str, values: Values) -> Iterator[str]:
    """All the chosen runs, oldest first. The byte-order mark makes Excel read UTF-8."""
    batches = [values.runs[at : at + RUNS_AT_A_TIME] for at in range(0, len(values.runs), RUNS_AT_A_TIME)]
    keys = _label_keys(db, batches)
    own_columns = sorted(keys[:MAX_LABEL_COLUMNS])
    shared = ["other_labels"] if len(keys) > MAX_LABEL_COLUMNS else []
    outliers = {name: channel.outliers for name, channel in values.channels.items()}
    yield "\ufeff" + _lines(
        [[*_RUN_COLUMNS, *_VALUE_COLUMNS, *(f"label.{key}" for key in own_columns), *shared]]
    )
    for batch in batches:
        runs, rows = read_runs(db, batch.tolist()), []
        for name, channel in values.channels.items():
            part = slice(*np.searchsorted(channel.runs, [batch[0], batch[-1] + 1]))
            arrays = (channel.runs, channel.columns, outliers[name])
            for number, columns, outlier in zip(*(array[part].tolist() for array in arrays), strict=True):
                named = runs[number] | numbers_of(columns)
                named |= {"quantity": quantity, "channel": name, "unit": values.unit, "outlier": outlier}
                labels = dict(named["labels"])
                cells = [named[key] for key in (*_RUN_COLUMNS, *_VALUE_COLUMNS)]
                cells += [labels.pop(key, None) for key in own_columns]
                rows.append((number, cells + ([json.dumps(labels, ensure_ascii=False)] if labels else [])))
        yield _lines([cells for _, cells in sorted(rows, key=lambda pair: pair[0])])


def _lines(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in rows)
    return text.getvalue()
