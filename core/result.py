"""The shape that every method's result shares."""

import importlib
import math
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, computed_field
from pydantic.json_schema import SkipJsonSchema

from .errors import InputError
from .findings import Check, Finding, Note, Severity, findings_in, merged, ranked, tally
from .options import suggest
from .quantity import Z95, Quantity, Record, deviation, measured

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    "numbers_of",
    "parse_result",
    "quantities_of",
    "ranked",
    "result_kinds",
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
    """What a method measured, with its findings, its checks and their verdict.

    A subclass gives `method` its name as a default, and adds `channels`.
    """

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
        """`valid`, `caution` if there is a warning, or `invalid` if there is an error."""
        severities = {finding.severity for finding in self.findings}
        return "invalid" if "error" in severities else "caution" if "warning" in severities else "valid"

    def headline(self) -> dict[str, dict[str, Quantity | None]]:
        """The summary table, by row and column: by default, each channel's own quantities."""
        return {name: quantities_of(channel) for name, channel in getattr(self, "channels", {}).items()}

    def rows(self, of: str | None = None) -> list[dict[str, Any]]:
        """The figures as plain numbers, for `pandas.DataFrame`.

        Parameters
        ----------
        of
            A series that each channel holds, such as "points", "patches" or "taps", for one row
            for each of its entries. By default there is one row for each channel.

        Returns
        -------
        list of dict
            A quantity gives the keys NAME, NAME_low and NAME_high, in the unit that it has in the
            result. What was not measured is NaN.

        Examples
        --------
        >>> import noisebench
        >>> from noisebench.drivers.simulator import Studio
        >>> (row,) = noisebench.noise_curve(Studio(preset="mono").burst(8)).rows()
        >>> row["channel"], row["slope_low"] < row["slope"] < row["slope_high"]
        ('mono', True)
        """
        channels: dict[str, BaseModel] = getattr(self, "channels", {})
        if of is not None:
            return [{"channel": name, **row} for name in channels for row in _series(channels[name], of)]
        if any(map(quantities_of, channels.values())):
            return [{"channel": name, **numbers_of(channel)} for name, channel in channels.items()]
        return [{"name": name, **_numbers(row)} for name, row in self.headline().items()]

    def plot(self, index: int = 0) -> "Figure":
        """Draw one of the report's plots.

        Parameters
        ----------
        index
            Which plot, counted from 0. The first is the method's main one, such as the noise curve.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook displays it. In a script, call its `show()` or `savefig(path)`.

        Examples
        --------
        >>> import noisebench
        >>> from noisebench.drivers.simulator import Studio
        >>> result = noisebench.noise_curve(Studio(preset="mono").burst(8))
        >>> result.plot().axes[0].get_ylabel()
        'Noise, \u03c3 (DN)'
        """
        return _notebook().plot(self, index)

    def report(self, path: str | Path) -> Path:
        """Write the report: one HTML file that needs no other, and prints to A4.

        Parameters
        ----------
        path
            The file to write. It may replace an HTML file, and nothing else.

        Returns
        -------
        pathlib.Path
            The file.

        Examples
        --------
        >>> import noisebench
        >>> from noisebench.drivers.simulator import Studio
        >>> result = noisebench.noise_curve(Studio(preset="mono").burst(8))
        >>> result.report("camera.html").exists()
        True
        """
        return _notebook().write_report(self, path)

    def __repr__(self) -> str:
        return _notebook().as_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return _notebook().as_html(self)


def _notebook() -> ModuleType:
    """The one import that goes against the layers, so that a result can show itself."""
    from ..report import notebook

    return notebook


def _numbers(quantities: dict[str, Quantity | None]) -> dict[str, float]:
    numbers = {}
    for name, quantity in quantities.items():
        for suffix, part in (("", "value"), ("_low", "low"), ("_high", "high")):
            number = getattr(quantity, part, None)
            numbers[name + suffix] = math.nan if number is None else number
    return numbers


def numbers_of(record: BaseModel) -> dict[str, Any]:
    """A record as one row of a table: its plain fields, and each quantity as three numbers."""
    plain = {name: value for name, value in record if isinstance(value, str | int | float)}
    return _numbers(quantities_of(record)) | plain


def _series(channel: BaseModel, name: str) -> list[dict[str, Any]]:
    """The rows of a list of records, or of a record of lists."""
    found = {}
    for key, value in channel:
        if isinstance(value, list) and all(isinstance(entry, BaseModel) for entry in value):
            found[key] = [numbers_of(entry) for entry in value]
        elif isinstance(value, BaseModel):
            columns = {title: column for title, column in value if isinstance(column, list) and column}
            if len({len(column) for column in columns.values()}) == 1 or key == "points":
                found[key] = [
                    dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
                ]
    if name not in found:
        raise InputError(f"A channel of this result has no series '{name}'; {suggest(name, found)}")
    return found[name]


def quantities_of(record: BaseModel) -> dict[str, Quantity | None]:
    """The fields of a record that are declared as quantities."""
    fields = type(record).model_fields
    return {n: getattr(record, n) for n, f in fields.items() if f.annotation in (Quantity, Quantity | None)}


def result_kinds() -> dict[str, type[Result]]:
    """Every method's result class by name. A class registers when it loads, so this loads all methods."""
    methods = importlib.import_module("..analysis", __package__)
    for name in methods.__all__:
        getattr(methods, name)
    return Result.kinds


def parse_result(data: Any, source: str = "result") -> Result:
    """Rebuild a typed result from its JSON form.

    Parameters
    ----------
    data
        The JSON of a result of this release or an earlier one, as `json.loads` returns it.
    source
        What to call it in an error.

    Returns
    -------
    Result
        Of the class that belongs to its `method`.

    Examples
    --------
    >>> data = {"method": "curve", "channels": {"mono": {"slope": {"value": 0.25, "unit": "DN"}}}}
    >>> print(parse_result(data).channels["mono"].slope)
    0.25 DN
    """
    method = data.get("method") if isinstance(data, dict) else None
    if not isinstance(method, str) or (method not in Result.kinds and method not in result_kinds()):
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
