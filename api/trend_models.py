"""A trend, as the service sends it."""

from datetime import datetime

from pydantic import ConfigDict, Field

from ..analysis.runs.summary import Outcome
from ..core.result import Record


class QuantityInfo(Record):
    name: str = Field(examples=["read_noise"])
    steps: list[str] = Field(examples=[["curve"]])
    """The steps of stored runs that measured it."""


class Yield(Record):
    """The runs of each outcome."""

    passed: int
    failed: int
    retest: int
    share: float | None
    """Passed over passed and failed, from 0 to 1. A run that is to be retested has decided nothing."""


class TrendPoint(Record):
    """One channel of one run."""

    id: str
    created: datetime
    plan: str
    outcome: Outcome
    serial: str | None
    """The camera's own."""
    labels: dict[str, str]
    channel: str
    value: float
    low: float | None
    """With `high`, the 95% interval."""
    high: float | None
    min: float | None
    """With `max`, the limits of this run's plan."""
    max: float | None
    within: bool | None
    """Null without limits."""
    outlier: bool


class Distribution(Record):
    edges: list[float]
    counts: list[int]
    below: int
    """With `above`, the outliers, which are in no bin."""
    above: int


class Band(Record):
    """A stretch of consecutive runs."""

    created: datetime
    """Of its first run."""
    count: int
    lowest: float
    mean: float
    highest: float


class ChannelTrend(Record):
    """Runs that are to be retested do not count here, unless the filter asks for them."""

    count: int
    mean: float | None = None
    median: float | None = None
    deviation: float | None = None
    """The standard deviation."""
    lowest: float | None = None
    highest: float | None = None
    min: float | None = None
    """With `max`, the limits of the newest run."""
    max: float | None = None
    cpk: float | None = None
    """The distance from the mean to the nearer of those limits, over three standard deviations."""
    outside: int
    """The values that were outside their own run's limits."""
    outliers: int
    """The values that lie beyond chance from the median, given the spread of the others."""
    histogram: Distribution | None = None
    bands: list[Band] = []
    """All the values in up to 120 stretches, oldest first."""


class Trend(Record):
    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    quantity: str
    step: str | None
    unit: str
    runs: int
    """Those that match the filters and have the quantity."""
    yield_: Yield = Field(validation_alias="yield", serialization_alias="yield")
    """Of all the runs that match the filters."""
    channels: dict[str, ChannelTrend]
    points: list[TrendPoint]
    """Those of the newest `limit` runs, oldest first."""
    outliers: list[TrendPoint]
    """The newest 100 of each channel, oldest first."""
    unread: int = 0
    """Runs of an earlier release that the service has yet to read, and that are missing here."""
