"""Photon transfer: from pairs and stacks of frames to a result."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...core.burst import Burst, as_burst, require_alike
from ...core.errors import InputError
from ...core.result import Finding, ranked
from ..pixels.scale import find_scale
from .checks import Note, check_channel
from .figures import Stacks, channel_figures
from .frames import FrameSet, Moments, Reduced, reduce_all
from .gaps import explain_gaps
from .result import EmvaResult
from .sweep import Darks, Sweep

MIN_PIXELS = 64
# The lit stack must lie in this part of the range; the standard asks for half of saturation.
STACK_RANGE = (0.02, 0.9)


def _opened(sets: Sequence[FrameSet], kind: str, cfa: str | None, bits: int | None) -> list[Burst]:
    if not sets:
        raise InputError(f"Photon transfer needs {kind} frames, and there are none.")
    bursts = [as_burst(s.frames, cfa=cfa, bits=bits, name=f"{kind} set {n}") for n, s in enumerate(sets, 1)]
    for source, burst in zip(sets, bursts, strict=True):
        if len(burst) < 2:
            raise InputError(f"{burst.name} has one frame; a pair needs two, and a stack more.")
        if not all(math.isfinite(value) and value >= 0 for value in (source.exposure_s, source.photons or 0)):
            raise InputError(f"The exposure and the photon count of {burst.name} must be zero or more.")
        height, width = (side // (2 if burst.format.cfa else 1) for side in burst.shape[:2])
        if height * width < MIN_PIXELS:
            raise InputError(f"The frames of {burst.name} need at least {MIN_PIXELS} pixels in each channel.")
    return bursts


def _steps(sets: Sequence[Reduced], channel: str) -> list[Moments]:
    """The pairs; or every set, if the sweep was recorded with more than two frames a step."""
    usable = [reduced for reduced in sets if reduced.channels]
    pairs = [reduced for reduced in usable if not reduced.is_stack]
    mostly_pairs = pairs and 2 * len(pairs) >= len(usable)
    return [reduced.channels[channel] for reduced in (pairs if mostly_pairs else usable)]


def _stacks(lit: Sequence[Reduced], dark: Sequence[Reduced], channel: str, sweep: Sweep) -> Stacks:
    """The longest lit stack that is nearest to half of saturation, and the dark one for its exposure."""
    lits, darks = ([r.channels[channel] for r in sets if r.is_stack and r.channels] for sets in (lit, dark))
    full = max(float(sweep.signal[sweep.top]), 1e-30)

    def share(stack: Moments) -> float:
        return float(stack.mean - sweep.darks.at(stack.exposure_s, sweep.darks.mean)) / full

    ceiling = STACK_RANGE[1] if sweep.saturates else math.inf
    lits = [stack for stack in lits if STACK_RANGE[0] < share(stack) < ceiling]
    best = min(lits, key=lambda stack: (-min(stack.frames, 16), abs(share(stack) - 0.5)), default=None)
    exposure_s = best.exposure_s if best else 0.0
    partner = min(darks, key=lambda stack: (abs(stack.exposure_s - exposure_s), -stack.frames), default=None)
    return Stacks(None if best and partner and best.mean <= partner.mean else best, partner)


def _merged(notes: Mapping[str, Sequence[Note]]) -> Iterator[Finding]:
    """One finding for each topic: the worst channel's, with the names of all that have it."""
    topics: dict[tuple[str, str], dict[str, Note]] = {}
    for channel, own in notes.items():
        for note in own:
            topics.setdefault((note.code, note.topic), {})[channel] = note
    for found in topics.values():
        worst = max(found.values(), key=lambda note: (note.severity == "error", note.size))
        prefix = "" if len(found) == len(notes) else f"{', '.join(found)}: "
        yield Finding(code=worst.code, severity=worst.severity, message=prefix + worst.message)


def _frame_findings(bursts: Sequence[Burst], reduced: Sequence[Reduced]) -> Iterator[Finding]:
    yield from {finding.code: finding for burst in bursts for finding in burst.findings}.values()
    if repeats := sum(r.repeats for r in reduced):
        first = next(burst.name for burst, r in zip(bursts, reduced, strict=True) if r.repeats)
        yield Finding(
            code="repeated-frames",
            severity="warning",
            message=f"{repeats} frames are copies of the frame before, first in {first}. They were left out, "
            "and so were the pairs that they spoil. Check that the camera delivers each frame once.",
        )
    if lost := sum(burst.lost_frames for burst in bursts):
        yield Finding(
            code="lost-frames",
            severity="info",
            message=f"{lost} frames were lost while recording. Photon transfer does not need consecutive frames.",
        )


def photon_transfer(
    lit: Sequence[FrameSet],
    dark: Sequence[FrameSet],
    *,
    cfa: str | None = None,
    bits: int | None = None,
    gain_db: float | None = None,
) -> EmvaResult:
    """The figures of EMVA 1288's linear model, from an evenly lit sensor.

    Pairs from darkness to past saturation give the gain K, as the slope of variance against signal up
    to 70% of saturation, and all temporal figures. A lit and a dark stack give DSNU and PRNU.
    """
    bursts = [*_opened(lit, "lit", cfa, bits), *_opened(dark, "dark", cfa, bits)]
    require_alike(bursts)
    reduced = reduce_all([*lit, *dark], bursts)
    lits, darks = reduced[: len(lit)], reduced[len(lit) :]
    for kind, sets in (("lit", lits), ("dark", darks)):
        if not any(r.channels for r in sets):
            raise InputError(f"In every {kind} set the frames are copies of each other; record them again.")
    first = bursts[0]
    scale = find_scale(first.format, [np.concatenate([r.sample for r in reduced])])
    result = EmvaResult(
        scale=scale, cfa=first.format.cfa, width=first.shape[1], height=first.shape[0], gain_db=gain_db
    )
    notes = {}
    for name in next(r.channels for r in lits if r.channels):
        sweep = Sweep(_steps(lits, name), Darks(_steps(darks, name)), scale)
        stacks = _stacks(lits, darks, name, sweep)
        figures = result.channels[name] = channel_figures(sweep, stacks, scale.step_dn)
        notes[name] = [
            *check_channel(sweep, stacks, figures, name == "mono"),
            *explain_gaps(sweep, stacks, figures),
        ]
        for kind, stack in (("lit", stacks.lit), ("dark", stacks.dark)):
            if stack is not None and stack.spatial is not None:
                result.views.setdefault(name, {})[kind] = stack.spatial.preview
    result.findings = ranked([*_frame_findings(bursts, reduced), *_merged(notes), *scale.findings()])
    return result
