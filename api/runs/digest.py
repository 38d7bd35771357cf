"""What the database keeps of a run's folder, so that listings and trends never have to open one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...analysis.runs.limits import LimitCheck
from ...analysis.runs.summary import Outcome, RunResult
from ...core.errors import NoisebenchError
from ...core.result import Quantity, Result, Verdict, quantities_of
from ...storage.results import read_result
from ...storage.run_folder import RunFolder

# The name of the one channel of a quantity that belongs to the whole frame.
WHOLE_FRAME = "all"
# The numbers that are kept for each channel. One that does not exist is NaN.
COLUMNS = ("value", "low", "high", "min", "max")


@dataclass(frozen=True)
class Measurement:
    """One quantity of one step."""

    quantity: str
    step: str
    unit: str
    channels: dict[str, tuple[float, ...]]
    """The COLUMNS of each channel."""
    main: bool = False
    """Whether it stands for the run: it is the first that a limit judges, or else the first."""


@dataclass(frozen=True)
class Digest:
    frame_bytes: int = 0
    frames_freed: bool = False
    serial: str | None = None
    verdict: Verdict | None = None
    outcome: Outcome | None = None
    measurements: list[Measurement] = field(default_factory=list)


def digest_of(folder: Path, result: Result | None = None) -> Digest:
    """As much as can be read of a run's folder, which may be damaged or missing."""
    digest = Digest()
    with suppress(OSError):
        digest = Digest(sum(path.stat().st_size for path in folder.glob("frames*/*")))
    with suppress(NoisebenchError):
        manifest = RunFolder(folder).manifest
        digest = replace(digest, serial=manifest.origin.serial, frames_freed=bool(manifest.frames_freed))
    with suppress(NoisebenchError):
        result = result or read_result(folder)
    if not isinstance(result, RunResult):
        return digest
    return replace(digest, verdict=result.verdict, outcome=result.outcome, measurements=_measurements(result))


def _measurements(run: RunResult) -> list[Measurement]:
    found, mains = [], set()
    judged = {(check.result, check.limit.quantity) for check in run.limits}
    every = [(step, *entry) for step, result in run.results.items() for entry in _quantities(result)]
    for step, name, values in sorted(every, key=lambda entry: entry[:2] not in judged):
        checks = [check for check in run.limits if (check.result, check.limit.quantity) == (step, name)]
        channels = {channel: _columns(value, channel, checks) for channel, value in values.items()}
        unit = next(iter(values.values())).unit
        found.append(Measurement(name, step, unit, channels, main=name not in mains))
        mains.add(name)
    return found


def _quantities(result: Result) -> Iterator[tuple[str, dict[str, Quantity]]]:
    """Each quantity that a limit could name, by channel."""
    own = {name: quantities_of(channel) for name, channel in getattr(result, "channels", {}).items()}
    seen: set[str] = set()
    for rows in ({WHOLE_FRAME: quantities_of(result)} | own, result.headline()):
        for name in dict.fromkeys(name for row in rows.values() for name in row if name not in seen):
            seen.add(name)
            if values := {channel: value for channel, row in rows.items() if (value := row.get(name))}:
                yield name, values


def _columns(measured: Quantity, channel: str, checks: list[LimitCheck]) -> tuple[float, ...]:
    limits = [check.limit for check in checks if (check.channel or WHOLE_FRAME) == channel]
    least = max((limit.min for limit in limits if limit.min is not None), default=None)
    most = min((limit.max for limit in limits if limit.max is not None), default=None)
    numbers = (measured.value, measured.low, measured.high, least, most)
    return tuple(math.nan if number is None else number for number in numbers)
