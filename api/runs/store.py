"""The queue and the index of runs, in SQLite. The run folders hold everything else."""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...acquisition.runner import new_run_name
from ...core.errors import InputError
from ...core.result import Verdict
from ...storage.atomic import StorageError
from ...storage.manifest import State
from ..http.problems import RETRY_LATER, ProblemError
from ..models import Cause, RunPage, RunState, RunStatus
from .events import now

SCHEMA_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (
    number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, state TEXT NOT NULL,
    plan TEXT NOT NULL, labels TEXT NOT NULL, created TEXT NOT NULL, started TEXT, finished TEXT,
    verdict TEXT, error TEXT, cause TEXT, idempotency_key TEXT UNIQUE, fingerprint TEXT, content TEXT NOT NULL
);
CREATE INDEX runs_by_state ON runs (state, number);
CREATE TABLE labels (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE, key TEXT NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (run, key)
) WITHOUT ROWID;
CREATE INDEX labels_by_value ON labels (key, value);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_STATUS = """SELECT number, id, state, plan, labels, created, started, finished, verdict, error, cause,
    CASE state WHEN 'queued' THEN
        (SELECT count(*) FROM runs AS ahead WHERE ahead.state = 'queued' AND ahead.number <= runs.number)
    END AS position FROM runs"""


@dataclass(frozen=True)
class Outcome:
    state: State
    verdict: Verdict | None = None
    error: str | None = None
    cause: Cause | None = None


@dataclass(frozen=True)
class Retry:
    """An Idempotency-Key, and a digest of the request that it came with."""

    key: str
    fingerprint: str


def _status(row: sqlite3.Row) -> RunStatus:
    return RunStatus.model_validate(dict(row) | {"labels": json.loads(row["labels"])})


def _retried(connection: sqlite3.Connection, retry: Retry | None) -> str | None:
    query = "SELECT id, fingerprint FROM runs WHERE idempotency_key = ?"
    if retry is None or (row := connection.execute(query, [retry.key]).fetchone()) is None:
        return None
    if row["fingerprint"] != retry.fingerprint:
        raise ProblemError(
            409,
            f"This Idempotency-Key started run {row['id']} with another request; use a new key for a new run.",
        )
    return row["id"]


class Store:
    """Writes wait for the disk, so they belong on a thread. Reads never wait for them, and stay on one thread."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        try:
            self._writer = sqlite3.connect(path, check_same_thread=False)
            (version,) = self._writer.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                self._writer.close()
                raise InputError(
                    f"{path} has schema {version}, which is newer than this release; upgrade noisebench."
                )
            self._writer.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
            )
            if version == 0:
                self._writer.executescript(_SCHEMA)
            self._reader = sqlite3.connect(path)
        except sqlite3.Error as error:
            raise StorageError(
                f"Cannot use {path}: {error}. Restore it, or choose another --data folder."
            ) from None
        self._writer.row_factory = self._reader.row_factory = sqlite3.Row

    def close(self) -> None:
        self._reader.close()
        with self._lock:
            self._writer.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._writer:
                yield self._writer
        except sqlite3.OperationalError as error:
            raise StorageError(f"Cannot write the queue: {error}.") from error

    def add(
        self, plan: dict[str, Any], labels: Mapping[str, str], retry: Retry | None, max_queued: int
    ) -> tuple[str, bool]:
        """Queue a run. Returns its id, and whether it is new rather than that of an earlier try."""
        with self._transaction() as db:
            if earlier := _retried(db, retry):
                return earlier, False
            if db.execute("SELECT count(*) FROM runs WHERE state = 'queued'").fetchone()[0] >= max_queued:
                raise ProblemError(
                    429, f"The queue is full with {max_queued} runs; try again later.", RETRY_LATER
                )
            run_id = new_run_name()
            while db.execute("SELECT 1 FROM runs WHERE id = ?", [run_id]).fetchone():
                run_id = new_run_name()
            keys = (retry.key, retry.fingerprint) if retry else (None, None)
            number = db.execute(
                "INSERT INTO runs (id, state, plan, labels, created, idempotency_key, fingerprint, content) "
                "VALUES (?, 'queued', ?, ?, ?, ?, ?, ?)",
                [run_id, plan["name"], json.dumps(labels), now().isoformat(), *keys, json.dumps(plan)],
            ).lastrowid
            db.executemany(
                "INSERT INTO labels VALUES (?, ?, ?)", [(number, *pair) for pair in labels.items()]
            )
        return run_id, True

    def start(self, run_id: str) -> dict[str, Any] | None:
        """Mark a run as running and return its plan, unless it has left the queue."""
        with self._transaction() as db:
            change = "UPDATE runs SET state = 'running', started = ? WHERE id = ? AND state = 'queued'"
            if not db.execute(change, [now().isoformat(), run_id]).rowcount:
                return None
            return json.loads(db.execute("SELECT content FROM runs WHERE id = ?", [run_id]).fetchone()[0])

    def finish(self, run_id: str, outcome: Outcome, only_if: RunState) -> bool:
        with self._transaction() as db:
            values = vars(outcome) | {"at": now().isoformat(), "id": run_id, "before": only_if}
            change = """UPDATE runs SET state = :state, verdict = :verdict, error = :error, cause = :cause,
                finished = :at WHERE id = :id AND state = :before"""
            return db.execute(change, values).rowcount > 0

    def delete(self, run_id: str) -> bool:
        """Forget a run, unless it is running."""
        with self._transaction() as db:
            return db.execute("DELETE FROM runs WHERE id = ? AND state != 'running'", [run_id]).rowcount > 0

    def retried(self, retry: Retry | None) -> str | None:
        """The run that an earlier try of this request started."""
        return _retried(self._reader, retry)

    def get(self, run_id: str) -> RunStatus | None:
        row = self._reader.execute(f"{_STATUS} WHERE id = ?", [run_id]).fetchone()
        return row and _status(row)

    def oldest(self, state: RunState) -> RunStatus | None:
        row = self._reader.execute(f"{_STATUS} WHERE state = ? ORDER BY number LIMIT 1", [state]).fetchone()
        return row and _status(row)

    def count(self, state: RunState) -> int:
        return self._reader.execute("SELECT count(*) FROM runs WHERE state = ?", [state]).fetchone()[0]

    def page(
        self, limit: int, cursor: int | None, state: RunState | None, labels: Sequence[tuple[str, str]]
    ) -> RunPage:
        tests = ["number IN (SELECT run FROM labels WHERE key = ? AND value = ?)"] * len(labels)
        where = " AND ".join([*tests, "state = ?" if state else "1"])
        values = [*(text for pair in labels for text in pair), *([state] if state else [])]
        (total,) = self._reader.execute(f"SELECT count(*) FROM runs WHERE {where}", values).fetchone()
        rows = self._reader.execute(
            f"{_STATUS} WHERE {where} AND number < ? ORDER BY number DESC LIMIT ?",
            [*values, cursor or 2**62, limit + 1],
        ).fetchall()
        more = rows[limit - 1]["number"] if len(rows) > limit else None
        return RunPage(runs=[_status(row) for row in rows[:limit]], total=total, next=more)
