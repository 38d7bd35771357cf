"""Choosing runs, for the listing and the trend alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from ...analysis.runs.summary import Outcome
from ...core.errors import InputError
from ..models import RunState


@dataclass(frozen=True)
class RunFilter:
    """A run must meet each condition that is given."""

    state: RunState | None = None
    labels: Sequence[tuple[str, str]] = ()
    outcome: Outcome | None = None
    plan: str | None = None
    serial: str | None = None
    since: datetime | None = None
    until: datetime | None = None

    def as_sql(self) -> tuple[str, dict[str, str]]:
        """A condition on the table `runs`, and the values of its parameters."""
        conditions = {
            "state": ("state = :state", self.state),
            "outcome": ("outcome = :outcome", self.outcome),
            "plan": ("plan = :plan", self.plan),
            "serial": ("serial = :serial", self.serial),
            "since": ("created >= :since", self.since and self.since.isoformat()),
            "until": ("created <= :until", self.until and self.until.isoformat()),
        }
        values = {name: value for name, (_, value) in conditions.items() if value is not None}
        tests = [conditions[name][0] for name in values]
        for n, (key, value) in enumerate(self.labels):
            tests.append(f"number IN (SELECT run FROM labels WHERE key = :key{n} AND value = :value{n})")
            values |= {f"key{n}": key, f"value{n}": value}
        return " AND ".join(tests) or "1", values


def moment(name: str, text: str | None, time_of_day: time) -> datetime | None:
    """An ISO 8601 time in UTC. A date alone takes `time_of_day`, and a time without a zone is UTC."""
    if text is None:
        return None
    # The plus sign of a zone arrives as a space unless it was escaped.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text.strip())
    try:
        if len(text) <= len("2026-03-01"):
            return datetime.combine(date.fromisoformat(text), time_of_day, UTC)
        parsed = datetime.fromisoformat(text)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} takes a date or a time, such as 2026-03-01 or 2026-03-01T06:00+01:00, not '{text[:50]}'."
        ) from None
