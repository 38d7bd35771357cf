"""What the names of a file and its folders say of its frames. The nearest name that says a thing decides it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...analysis.auto.sources import Kind

_NUMBER = r"(\d{1,6}(?:[.p]\d{1,6})?)"
_START, _END = r"(?<![a-z0-9.])", r"(?![a-z0-9])"
_GAIN = re.compile(rf"(?i:(?<![a-z])gain[ _=-]?{_NUMBER}(?!\d))|(?<![A-Za-z0-9.]){_NUMBER} ?dB(?![a-z0-9])")
_ISO = re.compile(rf"(?<![a-z])iso[ _=-]?(\d{{2,7}})(?!\d)|{_START}(\d{{2,7}})iso(?![a-z])", re.IGNORECASE)
_EXPOSURE = re.compile(
    rf"(?:{_START}|(?<=exp)|(?<=dark)|(?<=flat)){_NUMBER} ?(us|\u00b5s|ms|s|secs?|min){_END}", re.IGNORECASE
)
_TEMPERATURE = re.compile(r"(?:(?<=[ _-])|^)(-?\d{1,2}(?:\.\d{1,2})?)\u00b0?C(?![A-Za-z0-9])")
_DETECTOR = re.compile(
    r"(?<![a-z])(?:channel|chan|ch|position|pos|camera|cam|ccd|chip|detector|det)[-_ ]?\d{1,4}(?!\d)"
)
_SECONDS = {"us": 1e-6, "\u00b5s": 1e-6, "ms": 1e-3, "min": 60.0}
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("bias", "biases", "offset", "offsets", "zero", "zeros"), "bias"),
    **dict.fromkeys(("dark", "darks", "darkflat", "darkflats", "flatdark", "flatdarks"), "dark"),
    **dict.fromkeys(("flat", "flats", "flatfield", "skyflat", "domeflat"), "flat"),
    **dict.fromkeys(("light", "lights", "lit", "object", "science", "scene"), "scene"),
}
_COMBINED = {"master", "masters", "mean", "avg", "average", "median", "stacked", "std", "integration"}


class Hints(NamedTuple):
    kind: Kind | None
    gain: float | None
    iso: float | None
    exposure_s: float | None
    temperature_c: float | None


def _words(name: str) -> list[str]:
    """As in masterDark or BIAS_01. A camera's offset setting, as in offset30, is no word."""
    name = re.sub(r"(?i)(?<=.)offset[ _=-]?\d+", " ", name)
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def kind_of(text: str) -> Kind | None:
    """What a name or a header's frame type calls the frames. A flat dark is a dark."""
    words = _words(text)
    kinds: set[Kind] = {_KINDS[word] for word in words if word in _KINDS}
    if kinds == {"dark", "flat"} and "and" not in words:
        return "dark"
    return kinds.pop() if len(kinds) == 1 else None


def is_title(name: str) -> bool:
    """Whether a name has more words than a label such as "ASI2600 darks" has, as "dark sky site" does."""
    return len(_words(name)) > 2


def is_combined(text: str) -> bool:
    """Whether a name or a frame type marks an average of frames, whose noise is not the camera's."""
    return not _COMBINED.isdisjoint(_words(text))


def detectors_in(stems: Sequence[str]) -> list[str | None]:
    """Names such as t01_ch2 number a channel, if there are several and each has several frames."""
    found = [", ".join(_DETECTOR.findall(stem.lower())) or None for stem in stems]
    counts = Counter(filter(None, found))
    return found if len(counts) > 1 and min(counts.values()) > 1 else [None] * len(stems)


def _numbers(pattern: re.Pattern[str], names: Iterable[str]) -> list[str]:
    found = next(filter(None, map(pattern.search, names)), None)
    return [group.lower() for group in found.groups() if group] if found else []


def hints_in(names: Sequence[str]) -> Hints:
    """`names` run from the file's stem up through its folders."""
    gain, iso, exposure, temperature = (_numbers(p, names) for p in (_GAIN, _ISO, _EXPOSURE, _TEMPERATURE))
    gain, iso, seconds, celsius = (
        float(found[0].replace("p", ".")) if found else None for found in (gain, iso, exposure, temperature)
    )
    exposure_s = None if seconds is None else seconds * _SECONDS.get(exposure[1], 1.0)
    kinds: list[Kind] = [kind for name in names if (kind := kind_of(name))]
    return Hints(kinds[0] if kinds else None, gain, iso, exposure_s, celsius)
