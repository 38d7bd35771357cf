"""Reading TOML files into models, with the line of each problem."""

import re
import tomllib
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from ..core.errors import InputError
from ..core.options import Location, M, parse_options
from .text import local_path, read_text

_STRING_OR_COMMENT = re.compile(
    r'''"""(?s:.*?)"""|'[^'\n]*'|#.*|"(?:[^"\\\n]|\\.)*?\\?"(?=\s*(?:[,\]}#=.]|$))''', re.M
)
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def _resolve(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    if not value or "\0" in value:
        raise ValueError("is not a usable path")
    # TOML reads the \n of "runs\new" as a newline, which no path holds.
    return local_path(value.translate(_ESCAPES), (info.context or {}).get("folder", Path()))


FilePath = Annotated[Path, BeforeValidator(_resolve)]
"""A path in a TOML file: relative to that file, with either kind of slash."""


def _literal_backslashes(match: re.Match[str]) -> str:
    """Read "C:\\data", with single backslashes, as its writer meant it."""
    token = match.group()
    if token.startswith('"') and not token.startswith('"""') and "\\" in token:
        try:
            tomllib.loads(f"x = {token}")
        except tomllib.TOMLDecodeError:
            return token.replace("\\", "\\\\")
    return token


def _line_of(text: str, path: Location, problem: str) -> int | None:
    """Follow a problem's place through the file's table headers and keys."""
    named = re.match(r"(?:unknown )?key '([^']+)'", problem)
    lines = text.split("\n")
    at, found, pattern = 0, None, None
    for key in [*path, *(named.groups() if named else ())]:
        if isinstance(key, str):
            pattern = re.compile(rf"""^[^#]*?(?<![\w-])["']?{re.escape(key)}["']?\s*[=.\]]""")
        hits = [n for n in range(at, len(lines)) if pattern and pattern.search(lines[n])]
        skip = key if isinstance(key, int) and lines[at].lstrip().startswith("[[") else 0
        if len(hits) <= skip:
            break
        at = hits[skip]
        found = at + 1
    return found


def read_toml(path: Path, model: type[M]) -> M:
    text = _STRING_OR_COMMENT.sub(_literal_backslashes, read_text(path))
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip()[:100] if number else ""
        raise InputError(f"{path} is not valid TOML: {error}{_hint(line)}") from None
    return parse_options(model, data, str(path), partial(_line_of, text), {"folder": path.resolve().parent})


def _hint(line: str) -> str:
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f": {line}\nUse straight quotes."
    if re.search(r"=\s*\d+,\d", line):
        return f": {line}\nWrite decimals with a point."
    if "\u00a0" in line:
        return f": {line}\nThe line holds a no-break space; type an ordinary one."
    return f": {line}" if line else "."
