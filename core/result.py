"""The shape that every method's result shares."""

from collections.abc import Iterable
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, computed_field
from pydantic.json_schema import SkipJsonSchema

from .errors import InputError
from .findings import Check, Finding, Note, Severity, findings_in, merged, ranked, tally
from .quantity import Z95, Quantity, Record, deviation, measured

__all__ = [
    "FORMAT_VERSION",
    "Z95",
    "Finding",
    "Quantity",
    "Record",
    "Result",
    "Severity",
    "Verdict",
    "Views",
    "deviation",
    "measured",
    "parse_result",
    "quantities_of",
    "ranked",
]

FORMAT_VERSION = 1

Verdict = Literal["valid", "caution", "invalid"]


class Views(dict[str, Any]):
    """Arrays for a report's pictures. They are not stored, and do not count when results are compared."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Views)

    def __ne__(self, other: object) -> bool:
        return not self == other


class Result(Record):
    """A subclass gives `method` its name as a default, and adds `channels`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    kinds: ClassVar[dict[str, type["Result"]]] = {}

    format_version: int = FORMAT_VERSION
    method: str
    findings: list[Finding] = []
    checks: list[Check] = []
    views: SkipJsonSchema[Views] = Field(default_factory=Views, exclude=True, repr=False)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if isinstance(name := cls.model_fields["method"].default, str):
            Result.kinds.setdefault(name, cls)

    def noted(self, notes: Iterable[Note]) -> Self:
        """Add findings and the outcomes of checks, merged with those that are there. Returns this result."""
        notes = [*self.findings, *self.checks, *notes]
        self.findings, self.checks = merged(findings_in(notes)), tally(notes)
        return self

    @computed_field
    @property
    def verdict(self) -> Verdict:
        severities = {finding.severity for finding in self.findings}
        return "invalid" if "error" in severities else "caution" if "warning" in severities else "valid"

    def headline(self) -> dict[str, dict[str, Quantity | None]]:
        """The summary table, by row and column: by default, each channel's own quantities."""
        return {name: quantities_of(channel) for name, channel in getattr(self, "channels", {}).items()}


def quantities_of(record: BaseModel) -> dict[str, Quantity | None]:
    """The fields of a record that are declared as quantities."""
    fields = type(record).model_fields
    return {n: getattr(record, n) for n, f in fields.items() if f.annotation in (Quantity, Quantity | None)}


def parse_result(data: Any, source: str = "result") -> Result:
    """Rebuild a typed result from its JSON form."""
    method = data.get("method") if isinstance(data, dict) else None
    if not isinstance(method, str) or method not in Result.kinds:
        raise InputError(f"{source} is not a noisebench result: it names no known method.")
    version = data.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {version}, which is newer than this release; upgrade noisebench."
        )
    try:
        return Result.kinds[method].model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{source}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None
