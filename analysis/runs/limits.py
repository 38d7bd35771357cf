"""Pass/fail limits on the quantities of a run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self, get_args

from pydantic import BaseModel, model_validator

from ...core.findings import Note, ran
from ...core.options import Options, suggest
from ...core.result import Finding, Quantity, Record, Result, quantities_of


def _quantity_names(annotation: object, seen: set[object]) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
        seen.add(annotation)
        for name, field in annotation.model_fields.items():
            if field.annotation in (Quantity, Quantity | None):
                yield name
            else:
                yield from _quantity_names(field.annotation, seen)
    for inner in get_args(annotation):
        yield from _quantity_names(inner, seen)


class Limit(Options):
    quantity: str
    """A key of a result or of its channels, such as `read_noise`."""
    step: str | None = None
    """By default, the first step whose result has the quantity."""
    channel: str | None = None
    """By default, every channel."""
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        known = {name for kind in Result.kinds.values() for name in _quantity_names(kind, set())}
        if self.quantity not in known:
            raise ValueError(
                f"key 'quantity' names the unknown '{self.quantity}'; {suggest(self.quantity, known)}"
            )
        if self.min is None and self.max is None:
            raise ValueError("a limit needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min, {self.min:g}, is above max, {self.max:g}")
        return self

    def holds(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def excess(self, value: float) -> float:
        """How far a value lies outside, in its own unit."""
        below = 0.0 if self.min is None else self.min - value
        return max(below, 0.0 if self.max is None else value - self.max, 0.0)

    @property
    def bounds(self) -> str:
        parts = [
            f"{word} {value:g}"
            for word, value in (("at least", self.min), ("at most", self.max))
            if value is not None
        ]
        return " and ".join(parts)


class LimitCheck(Record):
    limit: Limit
    result: str | None = None
    channel: str | None = None
    measured: Quantity | None = None
    passed: bool

    def findings(self) -> list[Finding]:
        limit, value = self.limit, self.measured
        subject = (
            limit.quantity
            + (f" of {self.channel}" if self.channel else "")
            + (f" ({self.result})" if self.result else "")
        )
        if value is None:
            kind, message = "unmeasured", f"{subject} was not measured; it must be {limit.bounds}."
        elif not self.passed:
            kind, message = "outside", f"{subject} is {value}; it must be {limit.bounds}."
        elif not all(limit.holds(end) for end in (value.low, value.high) if end is not None):
            kind = "marginal"
            message = f"{subject} is {value}: it passes ({limit.bounds}), but its interval does not. Record more frames."
        else:
            return []
        return [
            Finding(
                code="limit",
                severity="warning" if self.passed else "error",
                message=message,
                kind=f"{kind}: {limit.quantity} {limit.bounds}",
                channels=[self.channel] if self.channel else None,
                size=value and limit.excess(value.value),
            )
        ]


def limit_notes(checks: Sequence[LimitCheck]) -> list[Note]:
    """The findings of a plan's limits. Where a limit covers a series of results, each names its own."""
    notes = ran("limit") if checks else []
    last = {repr(check.limit): check.result for check in checks}
    series = {repr(check.limit) for check in checks if check.result != last[repr(check.limit)]}
    for check in checks:
        place = {"burst": f"step '{check.result}'"} if repr(check.limit) in series else {}
        notes += [finding.model_copy(update=place) for finding in check.findings()]
    return notes


def _values(limit: Limit, result: Result) -> dict[str | None, Quantity | None]:
    rows: dict[str | None, dict[str, Quantity | None]] = {None: quantities_of(result)}
    rows |= {name: quantities_of(channel) for name, channel in getattr(result, "channels", {}).items()}
    if not any(limit.quantity in row for row in rows.values()):
        rows |= result.headline()
    return {
        name: row[limit.quantity]
        for name, row in rows.items()
        if limit.quantity in row and limit.channel in (None, name)
    }


def check_limit(limit: Limit, steps: Mapping[str, Mapping[str, Result]]) -> list[LimitCheck]:
    """Hold every result of one step to the limit. A quantity that was not measured fails."""
    for step, results in steps.items():
        checks = [
            LimitCheck(
                limit=limit,
                result=name,
                channel=channel,
                measured=value,
                passed=value is not None and limit.holds(value.value),
            )
            for name, result in results.items()
            for channel, value in _values(limit, result).items()
        ]
        if checks and (
            limit.step == step or (limit.step is None and any(check.measured for check in checks))
        ):
            return checks
    return [LimitCheck(limit=limit, result=limit.step, channel=limit.channel, passed=False)]
