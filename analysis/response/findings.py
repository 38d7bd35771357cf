"""What to say about a recovered response."""

from collections.abc import Iterable, Iterator

from ...core.result import Finding
from .channel import GOOD_ENOUGH, Estimate
from .results import ResponseResult

UNUSABLE = 0.05
STRAIGHT_PERCENT = 1.0
MAX_OUTLIERS = 0.02
NOTICEABLE_AMBIENT = 0.01
WIDER_RANGE = (
    "Use a scene with dark and bright parts, place the lights so that their ratio varies across it, and add "
    "exposures or frames."
)


def passed_on(findings: Iterable[Finding]) -> list[Finding]:
    """The worst of each kind among other checks' findings, where this method does not expect the fault."""
    kept: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda f: ("error", "warning", "info").index(f.severity)):
        if finding.code == "clipping":
            message = (
                "Clipped pixels were left out. Some are wanted here, as they show that the data reach white."
            )
            finding = Finding(code="clipping", severity="info", message=message)
        kept.setdefault(finding.code, finding)
    return list(kept.values())


def range_findings(estimates: dict[str, Estimate | None]) -> Iterator[Finding]:
    errors = {name: estimate.uncertainty for name, estimate in estimates.items() if estimate}
    if failed := [name for name in estimates if errors.get(name, 1) > UNUSABLE]:
        least = min((errors[name] for name in failed if name in errors), default=None)
        why = (
            "too few pixels differ in level, or the scene moved"
            if least is None
            else f"it is open by {min(least, 1):.0%} of full scale"
        )
        message = f"The data do not fix the curve of channel {', '.join(failed)}: {why}. {WIDER_RANGE}"
        yield Finding(code="narrow-range", severity="error", message=message)
    if loose := {name: error for name, error in errors.items() if GOOD_ENOUGH < error <= UNUSABLE}:
        message = (
            f"The curve of channel {', '.join(loose)} is known only within {max(loose.values()):.1%} of full "
            f"scale. {WIDER_RANGE}"
        )
        yield Finding(code="narrow-range", severity="warning", message=message)


def fit_findings(estimates: list[Estimate], *, has_dark: bool) -> Iterator[Finding]:
    if not has_dark:
        message = (
            "Without a dark frame the black level comes from the fit, and room light can pass unseen: each 1% of "
            "it moves the curve by about 0.5% of full scale. Give --dark."
        )
        yield Finding(code="no-dark", severity="warning", message=message)
    if (ambient := max((e.ambient for e in estimates), default=0)) > NOTICEABLE_AMBIENT:
        message = (
            f"Room light is {ambient:.0%} of the lamps' light. The dark frames take it out of the curve, but the "
            "black level rests on an extrapolation; darken the room, or give --black-level."
        )
        yield Finding(code="ambient-light", severity="info", message=message)
    if lamp_error := max((e.lamp_error for e in estimates), default=0):
        code, cause = (
            ("flicker", "Use steady lights, and lock the exposure")
            if has_dark
            else ("ambient-light", "Room light does that; give --dark")
        )
        message = (
            f"The lights alone and together differ by up to {lamp_error:.1%}. Their strengths were fitted too, "
            f"which widens the curve's band. {cause}."
        )
        yield Finding(code=code, severity="warning", message=message)
    if (outliers := max((e.left_out for e in estimates), default=0)) > MAX_OUTLIERS:
        message = (
            f"{outliers:.0%} of the pixels were left out, because edges or other parts fit no single curve. "
            "Keep the camera and the scene "
            "still, and switch off local tone mapping and sharpening."
        )
        yield Finding(code="motion", severity="warning", message=message)


def curve_findings(result: ResponseResult) -> Iterator[Finding]:
    bends = [channel.nonlinearity for channel in result.channels.values() if channel.nonlinearity]
    if any((bend.low or 0) > STRAIGHT_PERCENT for bend in bends):
        message = (
            f"The response is curved, by up to {max(bend.value for bend in bends):.1f}% of full scale. Use the "
            "noise model in linear light, or linearise frames before other methods."
        )
        yield Finding(code="nonlinear", severity="info", message=message)
    if result.reference_level_dn is not None and result.reference_level_dn < result.white_level_dn:
        message = (
            f"The curve is known up to {result.reference_level_dn:.5g} DN of {result.white_level_dn:g} and is 1 there, "
            "so linear DN are on that scale. To reach white, add an exposure that clips the highlights."
        )
        yield Finding(code="partial-range", severity="info", message=message)
