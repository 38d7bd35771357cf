"""Results as JSON files."""

import json
from pathlib import Path

from ..analysis import InputError, Profile, Result, parse_result
from ..analysis.runs.profiles import main_profile
from .access import permitted
from .atomic import write_text
from .run_folder import RESULTS
from .text import read_text


def write_result(path: Path, result: Result) -> None:
    write_text(path, result.model_dump_json() + "\n")


def read_result(path: Path | str) -> Result:
    """Read a result file, or the results of a run folder."""
    path = permitted(Path(path))
    if path.is_dir():
        if not (path / RESULTS).exists():
            raise InputError(
                f"{path} has no {RESULTS}; if it is an unfinished run, `noisebench analyze run` makes one."
            )
        path = path / RESULTS
    try:
        data = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    return parse_result(data, str(path))


def read_profile(path: Path | str) -> Profile:
    """The noise model of a result file or a run folder."""
    return main_profile(read_result(path), str(path))
