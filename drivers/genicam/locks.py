"""Switching off whatever adjusts or processes the picture, and saying what stays on."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ...core.findings import Finding
from ..processing import Reason, is_kept, off_entry, processing_finding
from . import controls
from .features import Feature, each_entry
from .nodes import Nodes
from .options import Value
from .rules import GAIN, RULES, Rule, rule_for, stem_of

# A camera rounds a factor to its register, and the coarsest seen count in 64ths.
NEUTRAL_WITHIN = 1 / 128
_IDLE, _UNREADABLE = "", "cannot be read"
_SIDE_GAIN = re.compile(r"Digital|Red|Green|Blue|^[UVY]$")
# What a master switch puts out of action.
_BEHIND_MASTERS = re.compile(r"sharp|noise|saturation|hue|colortransformation")


@dataclass(frozen=True)
class _Lock:
    feature: Feature
    rule: Rule
    switches: tuple[str, ...]
    """If one of these is off, this number does nothing."""


class Locks:
    """`keep` is the bench file's. `users` are the nodes that it sets, once they are written."""

    def __init__(self, nodes: Nodes, features: Sequence[Feature], keep: Sequence[str]) -> None:
        self._nodes, self._keep = nodes, keep
        self.users: Collection[str] = ()
        self.sweeping = False
        """Whether the plan has the gain, which some cameras copy to each colour."""
        ruled = {feature: rule for feature in features if (rule := rule_for(feature.name, feature.kind))}
        floats = {
            stem_of(feature.name) for feature in ruled if feature.kind == "Float" and self._exists(feature)
        }
        enables = [feature.name for feature in ruled if re.search(r"Enabled?$", feature.name)]
        self._locks = [
            _Lock(feature, rule, tuple(name for name in enables if _governs(name, feature)))
            for feature, rule in ruled.items()
            # An integer beside a float is the same register, in unknown units.
            if feature.kind != "Integer" or stem_of(feature.name) not in floats
        ]
        self._locks.sort(key=lambda lock: (RULES.index(lock.rule), not lock.feature.is_switch))

    def _exists(self, feature: Feature) -> bool:
        with self._nodes.tolerating():
            return self._nodes.implemented(feature.name)
        return False

    @property
    def keepable(self) -> list[str]:
        return [lock.feature.name for lock in self._locks if lock.rule.role != "control"]

    def remember(self) -> None:
        """A preset rewrites other features when it is restored, so those are restored after it."""
        for lock in self._locks:
            for _ in each_entry(self._nodes, lock.feature.selectors) if lock.rule.role != "control" else ():
                with self._nodes.tolerating():
                    self._nodes.remember(lock.feature.name)

    def _neutral(self, lock: _Lock) -> Value | None:
        nodes, name, kind = self._nodes, lock.feature.name, lock.feature.kind
        if lock.feature.is_switch:
            return False if kind == "Boolean" else off_entry(nodes.choices(name), *lock.rule.off)
        low, high, _ = nodes.limits(name)
        value = lock.rule.neutral and lock.rule.neutral(low, high, nodes.unit(name), kind == "Integer")
        return value if value is None else int(value) if kind == "Integer" else float(value)

    def _is_off(self, name: str) -> bool:
        value = self._nodes.get(name)
        return value is False or (isinstance(value, str) and off_entry([value], "simple") is not None)

    def _is_on(self, lock: _Lock) -> bool:
        nodes, name = self._nodes, lock.feature.name
        if any(map(self._is_off, lock.switches)):
            return False
        value, neutral = nodes.read(name), self._neutral(lock)
        if neutral is None:
            # A mode with no off, such as how defects are filled, is the parameter of some other switch.
            return not (lock.feature.is_switch and lock.rule.role != "control" and self._is_parameter(lock))
        if isinstance(value, str) and off_entry([value], *lock.rule.off):
            return False
        if value == neutral or (
            isinstance(neutral, float)
            and math.isclose(float(value), neutral, abs_tol=NEUTRAL_WITHIN * max(neutral, 1))
        ):
            return False
        masters = [other.feature.name for other in self._locks if other.rule.role == "master"]
        idle = _BEHIND_MASTERS.search(name.lower()) and not nodes.writable(name)
        return not (idle and any(map(self._is_off, masters)))

    def _is_parameter(self, lock: _Lock) -> bool:
        siblings = (other for other in self._locks if other.rule is lock.rule and other is not lock)
        return lock.rule.role == "master" or any(other.feature.is_switch for other in siblings)

    def _each_on(self) -> Iterator[tuple[_Lock, str]]:
        """Yield each feature that is on, with a description, while its selectors point at it."""
        nodes = self._nodes
        for lock in self._locks:
            name = lock.feature.name
            planned = self._planned_gain(name) if lock.rule is GAIN and self.sweeping else None
            for entries in each_entry(nodes, lock.feature.selectors):
                if lock.rule is GAIN and not any(map(_SIDE_GAIN.search, entries)):
                    continue
                if (state := self._state(lock, planned)) != _IDLE:
                    yield lock, f"{name}{''.join(f' ({entry})' for entry in entries)} {state}"

    def _state(self, lock: _Lock, planned: Value | None) -> str:
        state = _IDLE
        with self._nodes.tolerating():
            if self._nodes.readable(lock.feature.name):
                state = _UNREADABLE
                if not self._is_on(lock) or (value := self._nodes.read(lock.feature.name)) == planned:
                    return _IDLE
                return f"is {value:g}" if isinstance(value, float) else f"is {value}"
        return state

    def _planned_gain(self, name: str) -> Value | None:
        with self._nodes.tolerating(), self._nodes.selected("GainSelector", controls.main_gain(self._nodes)):
            return self._nodes.get(name)

    def _is_wanted(self, lock: _Lock) -> bool:
        names = (lock.feature.name, *lock.switches)
        if any(name in self.users for name in names):
            return True
        if lock.rule.role == "master":
            behind = [other for other in self._locks if _BEHIND_MASTERS.search(other.feature.name.lower())]
            if any(map(self._is_wanted, behind)):
                return True
        return lock.rule.role != "control" and any(is_kept(name, self._keep) for name in names)

    def lock(self, *, masters: bool) -> None:
        """Switch off all that the bench file does not ask for. A computed format needs its masters on."""
        nodes = self._nodes
        for lock, _ in self._each_on():
            if not self._is_wanted(lock) and (masters or lock.rule.role != "master"):
                with nodes.tolerating():
                    if (neutral := self._neutral(lock)) is not None:
                        name = lock.feature.name
                        nodes.prefer(
                            name, neutral if lock.feature.is_switch else nodes.nearest(name, float(neutral))
                        )
        if "ExposureMode" not in self.users:
            nodes.prefer("ExposureMode", "Timed")

    def inspect(self) -> tuple[tuple[str, ...], list[Finding]]:
        """Why the camera is not locked, and warnings of the processing that stays on."""
        unlocked = []
        states: dict[tuple[Reason, str], list[str]] = {}
        for lock, state in self._each_on():
            rule, wanted = lock.rule, self._is_wanted(lock)
            if state.endswith(_UNREADABLE):
                states.setdefault(("stuck", "processing"), []).append(state)
            elif wanted and rule.role == "control" and self._neutral(lock) is not None:
                unlocked.append(f"{state}, as `nodes` in the bench file asks; remove it there.")
            elif wanted:
                states.setdefault(("kept", rule.code), []).append(state)
            elif rule.role == "control" or rule.code != "processing":
                unlocked.append(
                    f"{state}, and could not be switched off; switch it off in the maker's viewer"
                    + (", or give its neutral value under `nodes`." if self._neutral(lock) is None else ".")
                )
            else:
                states.setdefault(("stuck", rule.code), []).append(state)
        findings = [processing_finding(reason, on, "nodes", code) for (reason, code), on in states.items()]
        return tuple(unlocked), findings


def _governs(switch: str, feature: Feature) -> bool:
    """`GammaEnable` governs `Gamma`, and `SharpnessEnabled` governs `Sharpening`."""
    if re.search(r"Enabled?$", feature.name):
        return False
    stems = [stem_of(name).replace("sharpness", "sharpening") for name in (switch, feature.name)]
    return stems[0] == stems[1] and not feature.is_switch
