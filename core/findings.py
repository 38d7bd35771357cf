"""What the checks found, and which of them ran. catalogue.py lists the codes."""

from collections.abc import Iterable
from typing import Literal

from .channels import BAYER_CHANNELS
from .quantity import Record

Severity = Literal["info", "warning", "error"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "error")
_CHANNEL_ORDER = {name: place for place, name in enumerate((*BAYER_CHANNELS[:3], "G", "B"))}


class Finding(Record):
    """What was noticed, how large it is, and what to do.

    `info` needs no action, `warning` means that a number may be off, `error` that it must not be used.
    """

    code: str
    severity: Severity
    message: str
    kind: str | None = None
    """Which of the code's several faults this is, such as clipping at `zero` or at `saturation`."""
    burst: str | None = None
    """The burst that shows it most."""
    other_bursts: list[str] = []
    channels: list[str] | None = None
    size: float | None = None
    """How large it is. The catalogue gives each code's measure."""


class Check(Record):
    """The outcome of looking for one code's fault."""

    code: str
    state: Literal["passed", "found", "skipped"]
    reason: str | None = None
    """Why it was skipped."""


Note = Finding | Check


def ran(*codes: str) -> list[Note]:
    """Say that these checks ran. `tally` marks those that have a finding as found."""
    return [Check(code=code, state="passed") for code in codes]


def skipped(reason: str, *codes: str) -> list[Note]:
    return [Check(code=code, state="skipped", reason=reason) for code in codes]


def findings_in(notes: Iterable[Note]) -> list[Finding]:
    return [note for note in notes if isinstance(note, Finding)]


def tally(notes: Iterable[Note]) -> list[Check]:
    """One outcome for each code. A check that was skipped for any burst has not passed."""
    notes = list(notes)
    checks = [note for note in notes if isinstance(note, Check)]
    codes = {check.code for check in checks}
    found = {f.code for f in findings_in(notes) if f.code in codes or f.severity != "info"}
    found |= {check.code for check in checks if check.state == "found"}
    outcomes = []
    for code in sorted(codes | found):
        reasons = [c.reason or "" for c in checks if c.code == code and c.state == "skipped"]
        if code in found or not reasons:
            outcomes.append(Check(code=code, state="found" if code in found else "passed"))
        else:
            outcomes.append(Check(code=code, state="skipped", reason=min(reasons)))
    return outcomes


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each kind, the most severe first, whatever order they came in.

    Findings of one code and kind that name a burst or channels are joined: the worst speaks for all, and
    its message ends by saying where else. Others are joined only if they are the same.
    """
    kinds: dict[tuple[str, str, str], list[Finding]] = {}
    for finding in findings:
        placed = finding.burst is not None or finding.channels is not None
        text = "" if placed else f"{finding.severity} {finding.message}"
        kinds.setdefault((finding.code, finding.kind or "", text), []).append(finding)
    joined = [_joined(kinds[key]) for key in sorted(kinds)]
    return sorted(joined, key=lambda finding: -SEVERITIES.index(finding.severity))


ranked = merged


def _joined(alike: list[Finding]) -> Finding:
    worst = max(
        alike, key=lambda f: (SEVERITIES.index(f.severity), abs(f.size or 0), f.message, f.burst or "")
    )
    bursts = {name for f in alike for name in (f.burst, *f.other_bursts) if name is not None}
    channels = {name for f in alike for name in f.channels or ()}
    joined = worst.model_copy(
        update={
            "other_bursts": sorted(bursts - {worst.burst or ""}),
            "channels": sorted(channels, key=lambda name: (_CHANNEL_ORDER.get(name, -1), name)) or None,
        }
    )
    joined.message = worst.message.removesuffix(_places(worst)) + _places(joined)
    return joined


def _places(finding: Finding) -> str:
    text, others = "", len(finding.other_bursts)
    if finding.channels and finding.channels != ["mono"]:
        text += f" ({'Channel' if len(finding.channels) == 1 else 'Channels'} {', '.join(finding.channels)}.)"
    if others:
        text += f" (Also in {finding.other_bursts[0] if others == 1 else f'{others} other bursts'}.)"
    return text
