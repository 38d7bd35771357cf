"""A camera's GenApi nodes: reads that ask the device, and writes that can be undone."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...core.options import suggest
from ..errors import DeviceError, DeviceTimeoutError, DisconnectedError
from .errors import translated
from .options import Value

log = logging.getLogger(__name__)
VALUE_KINDS = ("Integer", "Float", "Boolean", "Enumeration", "String")
UNREACHABLE = (DisconnectedError, DeviceTimeoutError)
# A camera may round a float to a register without declaring an increment, by up to this share.
ROUNDING = 0.02
# Enough for a value that went through a 32-bit float, or a register of ten bits.
SAME_WITHIN = 1e-3


def same(a: Value, b: Value) -> bool:
    if isinstance(a, float | int) and isinstance(b, float | int) and float in (type(a), type(b)):
        return math.isclose(a, b, rel_tol=SAME_WITHIN, abs_tol=1e-6)
    return a == b


class Nodes:
    def __init__(self, node_map: Any) -> None:
        from genicam import genapi

        self._api = genapi
        self._map = node_map
        self._selection: list[tuple[str, str]] = []
        self._undo: list[tuple[list[tuple[str, str]], str, Value]] = []

    def _allows(self, name: str, test: Any) -> bool:
        with translated(f"report {name}"):
            return name.isidentifier() and self.kind(name) in VALUE_KINDS and test(self._map.get_node(name))

    def kind(self, name: str) -> str | None:
        """Integer, Float, Boolean, Enumeration, String, Command and so on; None if there is no such node."""
        try:
            return type(self._map.get_node(name)).__name__.removeprefix("I")
        except self._api.LogicalErrorException:
            return None

    def readable(self, name: str) -> bool:
        return self._allows(name, self._api.is_readable)

    def writable(self, name: str) -> bool:
        return self._allows(name, self._api.is_writable)

    def implemented(self, name: str) -> bool:
        return self._allows(name, self._api.is_implemented)

    def names(self) -> list[str]:
        return [node.node.name for node in self._map.nodes]

    def members(self, category: str) -> list[str]:
        return [member.node.name for member in self._map.get_node(category).features]

    def selecting(self, name: str) -> list[str]:
        return [selector.node.name for selector in self._map.get_node(name).node.selecting_features]

    def description(self, name: str) -> str:
        node = self._map.get_node(name).node
        with self.tolerating(), translated(f"describe {name}"):
            return f"{node.display_name}. {node.description or node.tooltip}"
        return ""

    @contextmanager
    def tolerating(self) -> Iterator[None]:
        """Skip a feature that fails, as some do on every camera; but not if the camera itself is gone."""
        try:
            yield
        except DeviceError as error:
            if isinstance(error, UNREACHABLE):
                self.read("Width")
            log.debug("%s", error)

    def first(self, *names: str) -> str | None:
        return next(filter(self.readable, names), None)

    def read(self, name: str) -> Any:
        with translated(f"report {name}"):
            # GenApi's cache would echo a write that the camera ignored.
            return self._map.get_node(name).get_value(False, True)

    def get(self, name: str, default: Any = None) -> Any:
        return self.read(name) if self.readable(name) else default

    def choices(self, name: str) -> list[str]:
        if self.kind(name) != "Enumeration" or not self.readable(name):
            return []
        with translated(f"list the values of {name}"):
            return list(self._map.get_node(name).symbolics)

    def unit(self, name: str) -> str:
        try:
            return self._map.get_node(name).unit.strip()
        except UnicodeDecodeError:
            return "?"

    def limits(self, name: str) -> tuple[Any, Any, Any]:
        """The minimum, maximum and increment of a number. The increment is 0 if any value will do."""
        node = self._map.get_node(name)
        with translated(f"report the range of {name}"):
            return node.min, node.max, node.inc if self.kind(name) == "Integer" or node.has_inc() else 0

    def nearest(self, name: str, value: float) -> float:
        """The closest value that the node takes; any other would raise."""
        low, high, step = self.limits(name)
        value = min(max(value, low), high)
        if step:
            value = min(low + step * min(round((value - low) / step), int((high - low) / step + 1e-9)), high)
        return int(value) if self.kind(name) == "Integer" else float(value)

    def _set(self, name: str, value: Value, verify: bool = True) -> None:
        with translated(f"set {name} to {value}"):
            self._map.get_node(name).set_value(value, verify)

    def write(self, name: str, value: Value) -> Any:
        """Write a value, to be undone by `restore`, and return what the camera then holds."""
        before = self.get(name)
        if before == value:
            return before
        if before is not None and not (self._undo and self._undo[-1][:2] == (self._selection, name)):
            self._undo.append((self._selection.copy(), name, before))
        self._set(name, value)
        return self.get(name, value)

    def remember(self, name: str) -> None:
        """Have `restore` put back the present value, whatever changes it."""
        if self.readable(name) and self.writable(name):
            self._undo.append((self._selection.copy(), name, self.read(name)))

    def require(self, name: str, value: Value) -> None:
        if not same(held := self.write(name, value), value):
            raise DeviceError(
                f"The camera ignored {name} = {value} and holds {held}. Try the value in the maker's viewer."
            )

    def prefer(self, name: str, value: Value) -> None:
        """Write a value if the camera has the node and takes it."""
        if self.writable(name) and (not isinstance(value, str) or value in self.choices(name)):
            try:
                self.write(name, value)
            except UNREACHABLE:
                raise
            except DeviceError as error:
                log.debug("%s", error)

    def execute(self, name: str) -> None:
        with translated(f"run {name}"):
            self._map.get_node(name).execute()

    @contextmanager
    def selected(self, selector: str, entry: str | None) -> Iterator[None]:
        """Address the nodes behind one entry of a selector. None leaves the selector alone."""
        if entry is None:
            yield
            return
        before = self.read(selector)
        if before != entry:
            self._set(selector, entry)
        self._selection.append((selector, entry))
        try:
            yield
        finally:
            self._selection.pop()
            if before != entry:
                self._set(selector, before)

    def entries(self, selector: str) -> list[str | None]:
        """Everything that can be `selected`; only None if the camera has no such selector."""
        with self.tolerating():
            if self.writable(selector) and self.get(selector) is not None:
                return [*self.choices(selector)] or [None]
        return [None]

    def entry(self, selector: str, *preferred: str) -> str | None:
        return next((entry for entry in preferred if entry in self.entries(selector)), None)

    def restore(self) -> None:
        """Undo the writes, last first, so that each old value meets the limits that it had."""
        while self._undo:
            selection, name, value = self._undo.pop()
            try:
                with ExitStack() as stack:
                    for selector, entry in selection:
                        stack.enter_context(self.selected(selector, entry))
                    if self.get(name) != value:
                        # A camera may have held a value that is outside its own stated range.
                        self._set(name, value, verify=False)
            except UNREACHABLE:
                self._undo.clear()
                raise
            except DeviceError as error:
                log.warning("%s was not restored. %s", name, error)

    def write_for_user(self, name: str, value: Value) -> None:
        """Write one of the bench file's `nodes`, or say what is wrong with it."""
        value = self._checked(name, value)
        held = self.write(name, value)
        if not (
            same(held, value) or (isinstance(value, float) and math.isclose(held, value, rel_tol=ROUNDING))
        ):
            raise DeviceError(
                f"nodes.{name}: the camera ignored {value} and holds {held}; choose another value."
            )

    def _checked(self, name: str, value: Value) -> Value:
        def refuse(problem: str) -> DeviceError:
            return DeviceError(f"nodes.{name} in the bench file: {problem}")

        kind = self.kind(name) if name.isidentifier() else None
        if kind is None:
            names = [node.node.name for node in self._map.nodes if node.node.is_feature()]
            raise refuse(f"the camera has no such node; {_suggest(name, names)}")
        if kind not in VALUE_KINDS:
            raise refuse(f"a {kind.lower()} cannot be undone afterwards; use the maker's viewer for it.")
        if not self.writable(name) and self.get(name) != value:
            raise refuse("it cannot be written now; put the node that enables it first.")
        if kind == "Boolean":
            if value not in (0, 1):
                raise refuse(f"it takes true or false, not {value!r}.")
            return bool(value)
        if kind == "Enumeration" and value not in (choices := self.choices(name)):
            raise refuse(f"it does not take {value!r}; {_suggest(str(value), choices)}")
        if kind in ("Enumeration", "String"):
            return str(value)
        low, high, _ = self.limits(name)
        if isinstance(value, str | bool) or not low <= value <= high:
            raise refuse(f"it takes a number from {low:g} to {high:g}, not {value!r}.")
        nearest = self.nearest(name, value)
        if kind == "Integer" and nearest != value:
            raise refuse(f"it does not take {value}; the nearest value is {nearest}.")
        return nearest


def _suggest(name: str, valid: list[str]) -> str:
    """`suggest` compares in lower case, and node names are in mixed case."""
    spelling = {entry.lower(): entry for entry in valid}
    hint = suggest(name, spelling)
    near = [entry for lower, entry in spelling.items() if f"'{lower}'" in hint]
    return f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(sorted(valid)[:40])}."
