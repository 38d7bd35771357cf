"""Choosing what to export, and refusing what must not be."""

import json
import logging
from pathlib import Path
from typing import Literal, get_args

from ...analysis import InputError, Profile, Result
from ...analysis.gains import GainsResult, linear_gain
from ...analysis.runs.profiles import main_profile, parts_of, profiles_in, require_valid
from ...core.options import suggest
from ..atomic import write_text
from ..results import read_result
from .emva_set import write_emva_set
from .spreadsheet import as_csv
from .targets import require_new
from .tuning import dng_noise_profile, libcamera_tuning

Format = Literal["csv", "emva", "dng", "libcamera"]
FORMATS: tuple[Format, ...] = get_args(Format)
_FILE_NAMES = {"csv": "results.csv", "dng": "noise-profile.json", "libcamera": "rpi-noise.json"}
log = logging.getLogger(__name__)


def _profile_at(result: Result, gain_db: float | None, name: str) -> Profile:
    """The main model; or for a gain, the one measured there or else predicted."""
    main = main_profile(result, name)
    if gain_db is None:
        return main
    linear_gain(gain_db)
    if main.gain_db is None or abs(main.gain_db - gain_db) < 0.05:
        return main.model_copy(update={"gain_db": gain_db})
    for part in parts_of(result).values():
        if isinstance(part, GainsResult):
            return part.at(gain_db)
    profiles = [profile for profile in profiles_in(result).values() if profile.gain_db is not None]
    for profile in profiles:
        if abs((profile.gain_db or 0.0) - gain_db) < 0.05:
            return profile
    gains = ", ".join(dict.fromkeys(f"{profile.gain_db:g}" for profile in [main, *profiles]))
    raise InputError(
        f"{name} was measured at {gains} dB, not at {gain_db:g}; the `gains` plan covers any gain."
    )


def export(
    source: Path | str,
    format: str,
    out: Path | str,
    *,
    gain_db: float | None = None,
    allow_invalid: bool = False,
) -> Path:
    """Write a run folder or a result file in one of `FORMATS`, and return the file. Nothing is overwritten.

    `out` is a new file, or a folder to put it in. A noise model with a finding of severity `error` is
    refused unless `allow_invalid`; a spreadsheet and a frame set are written with their findings.
    """
    source, out = Path(source).expanduser(), Path(out).expanduser()
    if format not in FORMATS:
        raise InputError(f"There is no export format '{format}'; {suggest(format, FORMATS)}")
    if gain_db is not None and format in ("csv", "emva"):
        raise InputError(f"The {format} export holds every gain; --gain-db is for dng and libcamera.")
    if format == "emva":
        return write_emva_set(source, out)
    result, path = read_result(source), require_new(out / _FILE_NAMES[format] if out.is_dir() else out)
    if format == "csv":
        findings, text = result.findings, as_csv(result)
    else:
        profile = _profile_at(result, gain_db, str(source))
        for channel in profile.channels:
            profile.line(channel)
        if not allow_invalid:
            require_valid(
                profile, str(source), "Measure again, or give --allow-invalid to export it as it is."
            )
        content = (dng_noise_profile if format == "dng" else libcamera_tuning)(profile, str(source))
        findings = profile.findings
        notes = {
            "verdict": profile.verdict,
            "findings": [finding.model_dump() for finding in findings if finding.severity != "info"],
        }
        text = json.dumps(content | notes, indent=2, allow_nan=False) + "\n"
    write_text(path, text)
    for finding in findings:
        if finding.severity != "info":
            log.warning("%s (%s): %s", finding.code, finding.severity, finding.message)
    return path
