"""Results as JSON files."""

from pathlib import Path

from ..analysis import InputError, Profile, Result, parse_result
from ..analysis.runs.profiles import main_profile
from .access import permitted
from .atomic import write_text
from .run_folder import RESULTS
from .text import parse_json, read_text


def write_result(path: Path, result: Result) -> None:
    write_text(path, result.model_dump_json() + "\n")


def read_result(path: Path | str) -> Result:
    """Read a result file, or the results of a run folder.

    Parameters
    ----------
    path : str or Path
        A result's JSON file, or a run folder.

    Returns
    -------
    Result
        Of the class of the method that made it.

    Examples
    --------
    >>> import numpy as np
    >>> from noisebench.analysis import noise_curve
    >>> frames = np.random.default_rng(0).poisson(np.linspace(100, 900, 64), (8, 48, 64))
    >>> write_result(Path("result.json"), noise_curve(frames))
    >>> read_result("result.json").method
    'curve'
    """
    path = permitted(Path(path))
    if path.is_dir():
        if not (path / RESULTS).exists():
            raise InputError(
                f"{path} has no {RESULTS}; if it is an unfinished run, `noisebench analyze run` makes one."
            )
        path = path / RESULTS
    return parse_result(parse_json(read_text(path), path), str(path))


def read_profile(path: Path | str) -> Profile:
    """The noise model of a result file or a run folder.

    Parameters
    ----------
    path : str or Path
        A result's JSON file, or a run folder.

    Returns
    -------
    Profile
        The variance in DN² against the level in DN, for each channel.

    Examples
    --------
    >>> import numpy as np
    >>> from noisebench.analysis import noise_curve
    >>> frames = np.random.default_rng(0).poisson(np.linspace(100, 900, 64), (8, 48, 64))
    >>> write_result(Path("result.json"), noise_curve(frames))
    >>> list(read_profile("result.json").channels)
    ['mono']
    """
    return main_profile(read_result(path), str(path))
