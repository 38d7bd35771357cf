"""What a camera's description lists, and every setting that can be read from it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..camera import Setting
from ..processing import words
from .nodes import VALUE_KINDS, Nodes
from .rules import rule_for

# Read-outs that differ from one moment to the next, if they cannot be written.
_VOLATILE = re.compile(
    r"\b(?:timestamp|uptime|clock|temperature|humidity|voltage|current|power|status|state|stat|statistics?"
    r"|count|counter|errors?|errored|failed|failures?|dropped|missed|latch\w*|chunk|event|ptp|free)\b"
)
# Reading these can use data up, or would put a secret into the manifest.
_PRIVATE = re.compile(r"\b(?:file|serial (?:port|hub|receive|rx)|key|password|register|flash|page)\b")


@dataclass(frozen=True)
class Feature:
    name: str
    kind: str
    categories: tuple[str, ...]
    """From the outermost to its own."""
    selectors: tuple[str, ...]
    """The enumerations that choose which of several values it addresses."""

    @property
    def is_switch(self) -> bool:
        return self.kind in ("Boolean", "Enumeration")


def list_features(nodes: Nodes) -> list[Feature]:
    """The features that hold a value, in the order of the camera's own menu."""
    found: dict[str, Feature] = {}

    def visit(name: str, categories: tuple[str, ...]) -> None:
        kind = nodes.kind(name)
        if kind == "Category" and name not in categories:
            for member in nodes.members(name):
                visit(member, (*categories, name))
        elif kind in VALUE_KINDS and name not in found:
            found[name] = Feature(name, kind, categories[1:], _selectors(nodes, name, kind))

    for name in ["Root"] if nodes.kind("Root") else nodes.names():
        visit(name, ())
    return list(found.values())


def _selectors(nodes: Nodes, name: str, kind: str) -> tuple[str, ...]:
    """Some descriptions omit a selector, and some call a mode one, which must not be stepped through."""
    rule = rule_for(name, kind)
    named = nodes.selecting(name)
    named += [rule.selector] if rule and rule.selector and rule.selector not in named else []
    return tuple(
        selector
        for selector in named
        if selector.endswith("Selector")
        and nodes.kind(selector) == "Enumeration"
        and not rule_for(selector, "Enumeration")
    )


def each_entry(nodes: Nodes, selectors: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Point the selectors at each combination of their entries in turn. Run it to its end."""
    if not selectors:
        yield ()
        return
    for entry in nodes.entries(selectors[0]):
        with nodes.tolerating(), nodes.selected(selectors[0], entry):
            for others in each_entry(nodes, selectors[1:]):
                yield (entry, *others) if entry else others


def all_settings(nodes: Nodes, features: Sequence[Feature]) -> dict[str, Setting]:
    """Keys are names, with the entries of any selectors in brackets: `Gain[All]`."""
    settings: dict[str, Setting] = {}
    for feature in features:
        if _PRIVATE.search(words(feature.name)):
            continue
        for entries in each_entry(nodes, feature.selectors):
            with nodes.tolerating():
                if _VOLATILE.search(words(feature.name)) and not nodes.writable(feature.name):
                    continue
                if (value := nodes.get(feature.name)) is not None:
                    key = f"{feature.name}[{', '.join(entries)}]" if entries else feature.name
                    settings[key] = _storable(value)
    return settings


def _storable(value: Setting) -> Setting:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return value if math.isfinite(value) else str(value)
