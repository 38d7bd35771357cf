"""The shapes that every method's result shares."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.json_schema import SkipJsonSchema

from .errors import InputError

FORMAT_VERSION = 1
Z95 = 1.959964

Severity = Literal["info", "warning", "error"]
Verdict = Literal["valid", "caution", "invalid"]


class Record(BaseModel):
    """Part of a result. It cannot hold NaN, so its JSON is always strict."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


class Quantity(Record):
    """A measured value. `low` and `high` bound its 95% interval, where one exists."""

    value: float
    low: float | None = None
    high: float | None = None
    unit: str = ""

    @property
    def standard_error(self) -> float | None:
        return None if self.low is None or self.high is None else (self.high - self.low) / (2 * Z95)

    def __str__(self) -> str:
        """The value, to the digits that its interval supports: `0.2765 ± 0.0005 DN`."""
        half = (self.standard_error or 0.0) * Z95
        if self.low == 0 and self.high == self.value:
            text = f"at most {self.value:.3g}"
        elif half > 0 and self.low is not None and self.high is not None:
            digits = min(max(1 - math.floor(math.log10(half)), 0), 12)
            lopsided = abs((self.high + self.low) / 2 - self.value) > 0.15 * half
            spread = (
                f"({self.low:.{digits}f} to {self.high:.{digits}f})" if lopsided else f"± {half:.{digits}f}"
            )
            text = f"{self.value:.{digits}f} {spread}"
        else:
            text = f"{self.value:.0f}" if 1e4 <= abs(self.value) < 1e9 else f"{self.value:.4g}"
        return f"{text} {self.unit}".strip()


def measured(value: float, unit: str, standard_error: float | None = None) -> Quantity | None:
    """A quantity with a normal interval, or None if the value is not finite."""
    if not math.isfinite(value):
        return None
    if standard_error is None or not math.isfinite(standard_error):
        return Quantity(value=value, unit=unit)
    half = Z95 * standard_error
    return Quantity(value=value, low=value - half, high=value + half, unit=unit)


def deviation(variance: float, unit: str, standard_error: float) -> Quantity | None:
    """The root of a variance and of its interval, or None if the variance came out negative."""
    if not (math.isfinite(variance) and math.isfinite(standard_error)) or variance < 0:
        return None
    half = Z95 * standard_error
    return Quantity(
        value=math.sqrt(variance),
        low=math.sqrt(max(variance - half, 0.0)),
        high=math.sqrt(variance + half),
        unit=unit,
    )


class Finding(Record):
    """What was noticed, how large it is, and what to do.

    `info` needs no action, `warning` means that a number may be off, `error` that it must not be used.
    """

    code: str
    severity: Severity
    message: str


def ranked(findings: Iterable[Finding]) -> list[Finding]:
    """The findings without repeats, the most severe first."""
    unique = {(f.code, f.severity, f.message): f for f in findings}
    return sorted(unique.values(), key=lambda f: ("error", "warning", "info").index(f.severity))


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
    views: SkipJsonSchema[Views] = Field(default_factory=Views, exclude=True, repr=False)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if isinstance(name := cls.model_fields["method"].default, str):
            Result.kinds.setdefault(name, cls)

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
