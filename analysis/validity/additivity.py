"""Whether two lights add up, as they do for steady lights and a linear camera."""

import numpy as np

from ...core.result import Finding, Severity
from ..fitting.plane_fit import Departure
from .lighting import NOTICEABLE, SERIOUS

BENT, GROSS = 0.01, 0.12


def additivity_findings(channels: list[list[Departure]], *, has_dark: bool) -> list[Finding]:
    """`channels` has each channel's departure in each repeat."""
    mismatches = np.array([[fit.mismatch for fit in fits] for fits in channels]).mean(axis=0)
    mismatch = float(mismatches.mean())
    bend = float(np.mean([fit.bend for fits in channels for fit in fits]))
    share = max(float(np.mean([fit.share for fit in fits])) for fits in channels)
    lopsided = np.median([max(abs(fit.on_a), abs(fit.on_b)) for fits in channels for fit in fits]) > 0.9
    if lopsided:
        message = "The third frame is not the sum of the first two. Give them in the order A, B, both, at one exposure."
        return [Finding(code="nonlinear", severity="error", message=message)]
    if abs(bend) > BENT or (has_dark and abs(mismatch) > GROSS):
        size = max(bend, mismatch if has_dark else 0, key=abs)
        return [
            Finding(
                code="nonlinear",
                severity="error" if abs(size) > GROSS else "warning",
                message=f"The frames lit by A and by B add up to {abs(size):.1%} {'more' if size > 0 else 'less'} "
                "than the frame lit "
                "by both. Give them in the order A, B, both, and switch off automatic exposure, gamma and tone curves, "
                "or measure in linear light with the response method.",
            )
        ]
    if share < NOTICEABLE:
        return []
    size = float(np.sqrt(np.mean(mismatches**2)))
    severity: Severity = "error" if size > 3 * GROSS else "warning" if share > SERIOUS else "info"
    steady = len(mismatches) > 2 and mismatches.std() < 0.5 * abs(mismatch)
    if not has_dark and mismatch > 0.5 * size:
        code, advice = (
            "ambient-light",
            "Room light does that: add a dark frame. So do lights that change, and a tone curve.",
        )
    elif steady:
        code, advice = "drift", "Let the lights settle longer, and check that one does not dim the other."
    else:
        code, advice = "flicker", "Use LEDs on a DC supply, and shut out room light."
    if has_dark and mismatches.min() > 0:
        advice += " A mild tone curve looks the same, and makes the slope wrong: check that gamma is off."
    message = (
        f"A and B add up to the frame lit by both only within {size:.2%}. That would add {share:.1%} to the variance, "
        f"and was removed by fitting each light's strength. {advice}"
    )
    return [Finding(code=code, severity=severity, message=message)]
