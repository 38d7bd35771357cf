"""The measured values in the database, packed in blocks of runs.

SQLite hands Python about a million rows a second, so a row for each value would make a trend take seconds.
A block is a table of little-endian doubles. It has a column for each run, in order. Its first row holds the
runs' numbers, and each channel then has a row for each of COLUMNS.
"""

import json
import sqlite3
from collections.abc import Iterator

import numpy as np

from .digest import COLUMNS, Measurement

# Each run rewrites one block for each quantity, which is up to 21 kB for four channels.
BLOCK_RUNS = 128


def _unpacked(packed: bytes, channels: int) -> np.ndarray:
    return np.frombuffer(packed, "<f8").reshape(1 + channels * len(COLUMNS), -1)


def add(db: sqlite3.Connection, run: int, measured: Measurement) -> None:
    key = (measured.quantity, measured.step, measured.unit, measured.main, json.dumps([*measured.channels]))
    db.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?, ?, ?, ?)", key)
    query = "SELECT id FROM series WHERE (quantity, step, unit, main, channels) = (?, ?, ?, ?, ?)"
    place = (db.execute(query, key).fetchone()[0], run // BLOCK_RUNS)
    row = db.execute("SELECT packed FROM blocks WHERE series = ? AND block = ?", place).fetchone()
    block = _unpacked(row[0] if row else b"", len(measured.channels))
    column = [run, *(number for numbers in measured.channels.values() for number in numbers)]
    block = np.column_stack([block[:, block[0] < run], column, block[:, block[0] > run]])
    db.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?)", [*place, block.astype("<f8").tobytes()])


def forget(db: sqlite3.Connection, run: int) -> None:
    """After a run is deleted. Its values go with the last run of their block, and no trend reads them."""
    block = run // BLOCK_RUNS
    query = "SELECT 1 FROM runs WHERE number >= ? AND number < ? AND outcome IS NOT NULL"
    if not db.execute(query, [block * BLOCK_RUNS, (block + 1) * BLOCK_RUNS]).fetchone():
        db.execute("DELETE FROM blocks WHERE series IN (SELECT id FROM series) AND block = ?", [block])


def steps_by_quantity(db: sqlite3.Connection) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    query = """SELECT quantity, step FROM series
        WHERE EXISTS (SELECT 1 FROM blocks WHERE series = series.id) GROUP BY 1, 2"""
    for quantity, step in db.execute(query):
        found.setdefault(quantity, []).append(step)
    return found


def read(
    db: sqlite3.Connection, quantity: str, step: str | None, chosen: np.ndarray
) -> Iterator[tuple[str, np.ndarray, dict[str, np.ndarray]]]:
    """The values of the runs whose number is true in `chosen`, for one unit and set of channels at a time.

    Each entry has the unit, the runs' numbers in order, and for each channel a row of COLUMNS for each run.
    """
    span = [int(np.argmax(chosen)) // BLOCK_RUNS, len(chosen) // BLOCK_RUNS]
    query = f"SELECT id, unit, channels FROM series WHERE quantity = ? AND {'step' if step else 'main'} = ?"
    blocks = "SELECT packed FROM blocks WHERE series = ? AND block BETWEEN ? AND ? ORDER BY block"
    for series, unit, listed in db.execute(f"{query} ORDER BY id", [quantity, step or True]).fetchall():
        names, parts = json.loads(listed), []
        for (packed,) in db.execute(blocks, [series, *span]):
            block = _unpacked(packed, len(names))
            runs = block[0].astype(np.int64)
            wanted = chosen.take(runs, mode="clip") & (runs < len(chosen))
            parts.append(block if wanted.all() else block.compress(wanted, axis=1))
        if parts and (table := np.concatenate(parts, axis=1)).size:
            channels = (rows.T for rows in np.split(table[1:], len(names)))
            yield unit, table[0].astype(np.int64), dict(zip(names, channels, strict=True))
