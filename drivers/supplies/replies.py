"""Parsers for what supplies answer. Each raises ValueError rather than guess at a damaged reply."""

import math
import re

_NUMBER = rb"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
# SCPI says "not a number" with 9.91E37, and "overload" with 9.9E37.
_LARGEST = 1e6
SWITCHED_OFF = r"(?i)^[\s\0]*\+?(?:0|OFF)[ \r]*\n"


def _match(pattern: bytes, reply: bytes) -> re.Match[bytes]:
    if match := re.fullmatch(pattern, reply):
        return match
    raise ValueError(reply)


def _line(pattern: bytes, reply: bytes) -> re.Match[bytes]:
    """A line without its end may have lost digits too."""
    return _match(rb"[\s\0]*" + pattern + rb"[ \r]*\n", reply)


def korad_number(reply: bytes) -> float:
    """Five bytes. What follows is padding, even if it is a digit."""
    return float(_match(rb"\d\d\.\d\d|\d\.\d\d\d", reply[:5])[0])


def korad_status(reply: bytes) -> tuple[bool, bool]:
    """Whether the first output is on, and at constant voltage. The other bits differ between units."""
    status = _match(rb"(?s).", reply[:1])[0][0]
    return bool(status & 0x40), bool(status & 0x01)


def number(reply: bytes, prefix: str = "", unit: str = "") -> float:
    """A line with one number, such as `+3.5E-01`, `V1 3.600` or `0.350A`."""
    pattern = re.escape(prefix.encode()) + rb" *" + _NUMBER + re.escape(unit.encode())
    return checked_number(_line(pattern, reply)[1])


def checked_number(text: str | bytes) -> float:
    if not math.isfinite(value := float(text)) or abs(value) > _LARGEST:
        raise ValueError(text)
    return value


def hexadecimal(reply: bytes) -> int:
    return int(_line(rb"(?:0X)?([0-9A-F]{1,8})", reply.upper())[1], 16)


def switch_state(reply: bytes) -> bool:
    return _line(rb"\+?(1|0|ON|OFF)", reply.upper())[1] in (b"1", b"ON")


def is_constant_voltage(reply: bytes) -> bool:
    """Rigol's third mode, unregulated, lies between the other two and holds no current either."""
    return _line(rb"(CV|CC|UR)", reply)[1] != b"CC"


def scpi_error(reply: bytes) -> str | None:
    """An entry of the error queue as text, or None if the queue is empty."""
    match = _line(rb"([-+]?\d{1,6})(?: *,([ -~]*))?", reply)
    code, text = int(match[1]), (match[2] or b"").decode().strip(' "')
    return f"{code} {text}".strip() if code else None


def identity_text(reply: bytes) -> str:
    """An answer to `*IDN?`, without the padding and the stray byte that some units end it with."""
    return _match(rb"[\s\0]*([!-~][ -~]{3,}?)[\s\0]*[^ -~]?[\s\0]*", reply)[1].decode()


def identity_fields(text: str) -> dict[str, str]:
    """Split the four fields of IEEE 488.2, or Korad's run of words, which may lack its spaces."""
    if text.count(",") >= 3:
        parts = (part.strip() for part in text.split(",", 3))
        fields = dict(zip(("vendor", "model", "serial", "firmware"), parts, strict=True))
    else:
        words = re.fullmatch(
            r"(?P<vendor>KORAD|TENMA|VELLEMAN|RND)? *(?P<model>.*?) *"
            r"(?:V(?P<firmware>\d+\.\d+))? *(?:SN: *(?P<serial>.*))?",
            text,
            re.I | re.S,
        )
        fields = words.groupdict() if words else {}
    return {"model": text} | {key: value for key, value in fields.items() if value and value != "0"}
