"""A whole run's result: its steps' results, compared with each other and held to the plan's limits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, SerializeAsAny, computed_field

from ...core.result import Finding, Quantity, Record, Result, measured, parse_result, ranked
from ..fitting.model import Profile
from .limits import Limit, LimitCheck, check_limit

AGREEMENT = 0.03
GROSS_DISAGREEMENT = 0.15

Outcome = Literal["pass", "fail", "retest"]


def _typed(data: Any) -> Any:
    return parse_result(data) if isinstance(data, dict) else data


class Comparison(Record):
    """One channel's slope by another method, against that of the curve at the same gain."""

    reference: str
    result: str
    channel: str
    difference: Quantity
    agree: bool
    """Within 3%, or within what the two intervals allow."""


class RunResult(Profile):
    """`channels` repeats the noise model of the first curve, or else of the first superposition."""

    method: Literal["run"] = "run"
    id: str | None = None
    labels: dict[str, str] = {}
    complete: bool = True
    """False if any step was not recorded to its end or could not be analysed."""
    results: dict[str, Annotated[SerializeAsAny[Result], BeforeValidator(_typed)]] = {}
    comparison: list[Comparison] = []
    limits: list[LimitCheck] = []
    skipped: dict[str, str] = {}
    """Optional steps that the bench could not support, with the reason."""

    @computed_field
    @property
    def outcome(self) -> Outcome:
        """`fail` is a sound measurement outside a limit; `retest` is one that is not to be trusted."""
        unsound = any(f.severity == "error" and f.code != "limit" for f in self.findings)
        if unsound or not self.complete or any(check.measured is None for check in self.limits):
            return "retest"
        return "pass" if all(check.passed for check in self.limits) else "fail"

    def headline(self) -> dict[str, dict[str, Quantity | None]]:
        """The noise model, or the first result's figures if the run has none."""
        return super().headline() or next((result.headline() for result in self.results.values()), {})


def _slopes(result: Result) -> Iterator[tuple[str, Quantity]]:
    for name, channel in getattr(result, "channels", {}).items():
        slope = (
            getattr(channel, "system_gain", None)
            if result.method == "emva"
            else getattr(channel, "slope", None)
        )
        if isinstance(slope, Quantity) and slope.value > 0:
            yield name, slope


def _compare(results: Mapping[str, Result], gains_db: Mapping[str, float | None]) -> Iterator[Comparison]:
    for name, result in results.items():
        curves = (n for n, r in results.items() if r.method == "curve" and gains_db[n] == gains_db[name])
        reference = next(curves, None)
        if reference is None or result.method not in ("superposition", "emva"):
            continue
        references = dict(_slopes(results[reference]))
        for channel, slope in _slopes(result):
            if base := references.get(channel):
                ratio = slope.value / base.value
                error = ratio * math.hypot(*((q.standard_error or 0) / q.value for q in (slope, base)))
                if difference := measured(100 * (ratio - 1), "%", 100 * error):
                    agree = abs(ratio - 1) <= max(AGREEMENT, 3.5 * error)
                    yield Comparison(
                        reference=reference, result=name, channel=channel, difference=difference, agree=agree
                    )


def _disagreement(comparison: Sequence[Comparison]) -> list[Finding]:
    worst = max((c for c in comparison if not c.agree), key=lambda c: abs(c.difference.value), default=None)
    if worst is None:
        return []
    return [
        Finding(
            code="methods-disagree",
            severity="error" if abs(worst.difference.value) > 100 * GROSS_DISAGREEMENT else "warning",
            message=f"The slope of '{worst.result}' differs from that of '{worst.reference}' by {worst.difference} in "
            f"channel {worst.channel}. Look for a non-linear response, processing in the camera, or a scene "
            "or light that changed between bursts; `noisebench check` tests the bench.",
        )
    ]


def summarise(
    steps: Mapping[str, Mapping[str, Result]],
    gains_db: Mapping[str, float | None],
    *,
    findings: Sequence[Finding] = (),
    limits: Sequence[Limit] = (),
    skipped: Mapping[str, str] | None = None,
    complete: bool = True,
) -> RunResult:
    """`steps` holds each step's results by name, and `gains_db` the camera's gain for each name."""
    results = {name: result for named in steps.values() for name, result in named.items()}
    comparison = list(_compare(results, gains_db))
    checks = [check for limit in limits for check in check_limit(limit, steps)]
    gathered = [*findings, *_disagreement(comparison), *(f for check in checks for f in check.findings())]
    sources: dict[tuple[str, str, str], list[str]] = {}
    for name, result in results.items():
        for finding in result.findings:
            sources.setdefault((finding.code, finding.severity, finding.message), []).append(name)
    gathered += [
        Finding.model_validate(
            {"code": code, "severity": severity, "message": f"{', '.join(names)}: {message}"}
        )
        for (code, severity, message), names in sources.items()
    ]
    profiles = [r for method in ("curve", "superposition") for r in results.values() if r.method == method]
    model = (
        {key: getattr(profiles[0], key) for key in Profile.model_fields.keys() - Result.model_fields.keys()}
        if profiles
        else {}
    )
    return RunResult(
        **model,
        findings=ranked(gathered),
        complete=complete,
        results=results,
        comparison=comparison,
        limits=checks,
        skipped=dict(skipped or {}),
    )
