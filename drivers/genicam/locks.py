"""Switching off whatever adjusts or processes the picture, under the names that makers use."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ...core.result import Finding
from .nodes import Nodes, same
from .options import Value


@dataclass(frozen=True)
class Lock:
    name: str
    code: str | None = None
    """The finding if the bench file switches this processing on. None for an automatic control."""
    selector: str = ""
    neutral: float = 0
    """The value at which a number does nothing."""
    switches: tuple[str, ...] = ()
    """If one of these nodes is off, this one does nothing."""


_GAMMA = ("GammaEnable", "GammaEnabled")
_SHARPENING = ("SharpeningEnable", "SharpnessEnable", "SharpnessEnabled")
_DENOISING = ("NoiseReductionEnable", "DenoiseEnable")
LOCKS = (
    Lock("ExposureAuto"),
    Lock("GainAuto", selector="GainSelector"),
    Lock("GainAutoBalance"),
    Lock("BalanceWhiteAuto"),
    Lock("BlackLevelAuto", selector="BlackLevelSelector"),
    Lock("BlackLevelAutoBalance"),
    Lock("FocusAuto"),
    *(Lock(name, "nonlinear") for name in (*_GAMMA, "BslColorSpace")),
    Lock("Gamma", "nonlinear", neutral=1, switches=_GAMMA),
    Lock("LUTEnable", "nonlinear", selector="LUTSelector"),
    *(Lock(name, "correlated-noise") for name in (*_SHARPENING, *_DENOISING)),
    *(Lock(name, "correlated-noise", switches=_SHARPENING) for name in ("Sharpening", "Sharpness")),
    *(
        Lock(name, "correlated-noise", neutral=1)
        for name in ("SharpnessEnhancement", "BslSharpnessEnhancement")
    ),
    *(
        Lock(name, "correlated-noise", switches=_DENOISING)
        for name in ("NoiseReduction", "BslNoiseReduction", "Denoise")
    ),
    Lock("ColorTransformationEnable", "correlated-noise"),
    Lock("ImageCompressionMode", "compression"),
    Lock("TestPattern"),
    Lock("TestImageSelector"),
)
_OFF = ("Off", "Manual", "Disable", "Disabled")


def _off_value(nodes: Nodes, lock: Lock) -> Value | None:
    """None if there is no telling: an integer gamma may count in hundredths, where 1 is far from linear."""
    match nodes.kind(lock.name):
        case "Boolean":
            return False
        case "Enumeration":
            return next((entry for entry in _OFF if entry in nodes.choices(lock.name)), None)
        case "Float":
            return float(lock.neutral)
        case "Integer" if not lock.neutral:
            return 0
    return None


def _is_on(nodes: Nodes, lock: Lock) -> bool:
    if not nodes.readable(lock.name) or any(nodes.get(name) in (False, *_OFF) for name in lock.switches):
        return False
    off = _off_value(nodes, lock)
    return off is None or not same(nodes.read(lock.name), off)


def _each_on(nodes: Nodes) -> Iterator[tuple[Lock, str]]:
    """Yield each control that is on, with a description, while its selector points at it."""
    for lock in LOCKS:
        for entry in nodes.entries(lock.selector) if nodes.kind(lock.name) else ():
            with nodes.selected(lock.selector, entry):
                if _is_on(nodes, lock):
                    yield lock, f"{lock.name}{f' ({entry})' if entry else ''} is {nodes.read(lock.name)}"


def lock_all(nodes: Nodes, users: Collection[str]) -> None:
    """Switch off all but the nodes in `users`, which the bench file sets."""
    for lock, _ in _each_on(nodes):
        if {lock.name, *lock.switches}.isdisjoint(users) and (off := _off_value(nodes, lock)) is not None:
            nodes.prefer(lock.name, off)
    if "ExposureMode" not in users:
        nodes.prefer("ExposureMode", "Timed")


def inspect(nodes: Nodes, users: Collection[str]) -> tuple[tuple[str, ...], list[Finding]]:
    """Why the camera is not locked, and warnings of the processing that the bench file asks for."""
    unlocked, findings = [], []
    for lock, state in _each_on(nodes):
        if {lock.name, *lock.switches}.isdisjoint(users):
            unlocked.append(
                f"{state}, and could not be switched off; switch it off in the maker's viewer, or give its "
                "neutral value under `nodes` in the bench file."
            )
        elif lock.code is None:
            unlocked.append(f"{state}, as `nodes` in the bench file asks; remove it there.")
        else:
            message = (
                f"{state}, as `nodes` in the bench file asks. Unless that value is neutral, the result "
                "describes the processed picture; remove it there to measure the sensor."
            )
            findings.append(Finding(code=lock.code, severity="warning", message=message))
    return tuple(unlocked), findings
