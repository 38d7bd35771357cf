"""What every camera driver needs to know of in-camera processing: its words, and how to report it."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ..core.findings import Finding
from .errors import DeviceError

ALL = "all"
Keep = Annotated[
    list[Annotated[str, Field(min_length=1)]],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
]
"""Parts of the names of features to leave as they are, or `all`."""

_OFF = ("off", "disabled", "disable", "none", "false", "no", "bypass", "inactive", "0")
# These mean processing wherever they stand, even in a sentence.
_SURE = re.compile(
    r"\b(?:de ?nois|noise (?:reduc|suppress|filter|remov|cancel|correct)|(?:reduc|suppress|remov)\w* (?:\w+ ){0,3}noise"
    r"|sharpen|sharpness|unsharp|smooth|despeckle|blemish|(?:defect\w*|hot|dead|bad) (?:pixel|column)"
    r"|pixel (?:correct|defect)"
    r"|flat ?field|shading|vignett|fixed pattern|non ?uniformity|tone (?:map|curve)|tonemap|gamma|look ?up table"
    r"|digital (?:gain|shift|multipl)|(?:frame|image|temporal) (?:averag|accumul)|averag\w* (?:\w+ ){0,3}(?:frames|images)"
    r"|(?:median|spatial|temporal|recursive|image|edge|low ?pass) filter|edge enhanc|(?:image|post) ?process"
    r"|black (?:level )?clamp|dark (?:\w+ )?(?:subtract|correct)|background subtract|compand|dither)"
)
# These do only in a name.
_LIKELY = re.compile(
    r"\b(?:correct(?:ion|ed)?|compensation|enhance\w*|processing|filter(?:ing)?|convolution|defect\w*|clamp\w*"
    r"|equali[sz]\w*|lineari[sz]\w*|contrast|lut|ffc|fpnc?|nuc|dsnu|prnu|dpc|isp|hdr|wdr|[23] ?d ?nr|t?nr|knee)\b"
)


def words(name: str) -> str:
    """A name as words in lower case: `pgrHDRModeEnabled` is `pgr hdr mode enabled`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()


def names_processing(name: str) -> bool:
    return bool(_SURE.search(words(name)) or _LIKELY.search(words(name)))


def describes_processing(text: str) -> bool:
    return bool(_SURE.search(words(text)))


def off_entry(choices: Iterable[str], *also: str) -> str | None:
    """The choice that means off, however it is spelled. `also` are further spellings, in lower case."""
    spelled = {choice.strip().lower(): choice for choice in choices}
    return next((spelled[off] for off in (*_OFF, *also) if off in spelled), None)


def is_kept(name: str, keep: Sequence[str]) -> bool:
    return any(part.lower() == ALL or part.lower() in name.lower() for part in keep)


def require_known(keep: Sequence[str], names: Sequence[str]) -> None:
    """A misspelt entry would switch off what the user wants on."""
    for part in keep:
        if part.lower() != ALL and not any(is_kept(name, [part]) for name in names):
            offered = ", ".join(sorted(set(names))) or "none"
            raise DeviceError(
                f"`keep` names '{part}', but the camera has no such processing; it has {offered}. Automatic "
                "controls cannot be kept."
            )


Reason = Literal["kept", "stuck", "unknown"]
_MESSAGES: dict[Reason, str] = {
    "kept": "As the bench file asks, the camera processes the picture: {states}. Unless that is neutral, the "
    "result describes the processed picture; remove it from `keep` or `{key}` to measure the sensor.",
    "stuck": "Processing could not be switched off: {states}. The result describes the processed picture. "
    "Switch it off in the maker's program, or give its neutral value under `{key}` in the bench file.",
    "unknown": "This looks like processing, and is not off: {states}. If it changes the picture, give its "
    "neutral value under `{key}` in the bench file.",
}


def processing_finding(reason: Reason, states: Sequence[str], key: str, code: str = "processing") -> Finding:
    """`states` say which features are on, and `key` is the bench file's table for setting them."""
    message = _MESSAGES[reason].format(states="; ".join(states), key=key)
    size = len(states) if code == "processing" else None
    return Finding(code=code, severity="warning", message=message, kind=reason, size=size)
