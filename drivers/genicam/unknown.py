"""Finding processing that no rule knows, from a feature's category, name or description. Nothing is written."""

import re
from collections.abc import Sequence

from ..processing import describes_processing, names_processing, off_entry, words
from .features import Feature, each_entry
from .nodes import Nodes
from .rules import rule_for, stem_of

# Categories and names that have nothing to do with pixel values.
_ELSEWHERE = re.compile(
    r"\b(?:chunk|event|file|gev|gig e|transport|stream|serial|user set|counter|timer|action|trigger|strobe|ptp"
    r"|digital i ?o|io|input|debounc\w*|encoder|logic|sequencer?|inquiry|auto (?:function|algorithm|mode|control)"
    r"|light (?:control|device)|parameter limits?|color filter|color interpolation|exposure compensation)\b"
)
# Tables, limits and statuses: they say how or where processing acts, not whether.
_BOOKKEEPING = re.compile(
    r"\b(?:selector|select|index|count|total|address|coordinate|[xy]|size|width|height|threshold|limit|min|max"
    r"|target|status|is|available|supported|present|valid|calibrat\w*|set|type|version|id"
    r"|(?:convolution|transformation|lut) value|adaptive noise suppression factor)\b"
)
# A category such as ImageProcessingControl holds unrelated features, and one such as DefectPixel does not.
_MIXED_CATEGORY = re.compile(r"\b(?:processing|quality|enhancement|isp)\b|^(?:image )?correction")
_COLOUR_CATEGORY = re.compile(r"\b(?:image quality|color transformation|dark field|bright field)\b")


def _is_topic(category: str) -> bool:
    return names_processing(category) or bool(_COLOUR_CATEGORY.search(words(category)))


def lookalikes(nodes: Nodes, features: Sequence[Feature]) -> list[Feature]:
    """The features that look like processing and have no rule."""
    return [
        feature
        for feature in features
        if feature.kind != "String"
        and not rule_for(feature.name, feature.kind)
        and not any(_ELSEWHERE.search(words(name)) for name in (feature.name, *feature.categories))
        and not _BOOKKEEPING.search(words(feature.name))
        and (
            names_processing(feature.name)
            or any(map(_is_topic, feature.categories))
            or describes_processing(nodes.description(feature.name))
        )
    ]


def _switch_is_off(nodes: Nodes, feature: Feature) -> bool | None:
    """None for a feature that is no switch, as it has no off."""
    if not (feature.is_switch and nodes.readable(feature.name)):
        return None
    if feature.kind == "Boolean":
        # `NoiseFilterDisable` is off when it is true.
        return nodes.read(feature.name) == bool(
            re.search(r"\b(?:disabled?|bypass|off)$", words(feature.name))
        )
    off = off_entry(nodes.choices(feature.name))
    return None if off is None else nodes.read(feature.name) == off


def _is_governed(nodes: Nodes, parameter: Feature, features: Sequence[Feature]) -> bool:
    """Whether a switch decides over it: one whose name begins its own, or that of its one-topic category."""
    own = parameter.categories[-1] if parameter.categories else ""
    one_topic = _is_topic(own) and not _MIXED_CATEGORY.search(words(own))
    return any(
        _switch_is_off(nodes, switch) is not None
        for switch in features
        if stem_of(parameter.name).startswith(stem_of(switch.name) or "?")
        or (one_topic and switch.categories == parameter.categories)
    )


def _is_on(nodes: Nodes, feature: Feature, features: Sequence[Feature]) -> bool:
    if (off := _switch_is_off(nodes, feature)) is not None:
        return not off
    if not nodes.writable(feature.name) or not nodes.readable(feature.name):
        return False
    value = nodes.read(feature.name)
    if feature.is_switch:
        idle = off_entry([value], "linear", "normal", "raw") is not None
    else:
        low, high, _ = nodes.limits(feature.name)
        idle = value in (0, max(low, 0)) or (value == 1 and feature.kind == "Float" and high > 1)
    return not idle and not _is_governed(nodes, feature, features)


def unknown_states(nodes: Nodes, features: Sequence[Feature]) -> list[tuple[str, str]]:
    """The name and a description of each lookalike that is not off."""
    states = []
    for feature in lookalikes(nodes, features):
        for entries in each_entry(nodes, feature.selectors):
            with nodes.tolerating():
                if _is_on(nodes, feature, features):
                    place = "".join(f" ({entry})" for entry in entries)
                    states.append((feature.name, f"{feature.name}{place} is {nodes.read(feature.name)}"))
    return states
