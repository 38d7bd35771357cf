"""Reading text files however people's editors saved them."""

import codecs
import json
import logging
import os
import re
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from .access import permitted

MAX_TEXT_BYTES = 64 << 20
log = logging.getLogger(__name__)

_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_ZIP = b"PK\3\4"
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with permitted(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over {MAX_TEXT_BYTES >> 20} MiB, too large for a text file of this kind."
        )
    text = _decode(data, path).lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(
            f"{path}: line {text.count(chr(10), 0, text.index(chr(0))) + 1} is binary data, not text."
        )
    return text


def _decode(data: bytes, path: Path) -> str:
    if data.startswith(_ZIP):
        raise InputError(f"{path} is a zip archive or an office document, not text.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise InputError(f"{path}: line {line} is not valid {encoding.upper()} text.") from None
    log.warning("%s: line %d is not UTF-8, so it was read as Windows-1252.", path, line)
    # One pasted character must not spoil the accents of a file that is UTF-8 otherwise.
    return _STRAY_BYTES.sub(_as_windows, data.decode("utf-8", "surrogateescape"))


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")


def parse_json(text: str, path: Path) -> Any:
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except ValueError:  # Python refuses to convert an integer of thousands of digits.
        raise InputError(f"{path} holds a number with far too many digits.") from None


def local_path(written: str, base: Path) -> Path:
    """A path that a file in the folder `base` names, with either kind of slash."""
    path = Path(written if os.name == "nt" else written.replace("\\", "/"))
    return base / (Path.home() / path.relative_to("~") if path.parts[:1] == ("~",) else path)
