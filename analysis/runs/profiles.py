"""Finding the noise models in a result of any method."""

from ...core.errors import InputError
from ...core.result import Result
from ..emva import EmvaResult
from ..fitting.model import Profile
from ..gains import GainsResult
from .summary import RunResult


def parts_of(result: Result) -> dict[str, Result]:
    """A run's results by name, or a single result under its method's."""
    return result.results if isinstance(result, RunResult) else {result.method: result}


def profiles_in(result: Result) -> dict[str, Profile]:
    """Every measured noise model by name, with the findings of its own measurement. Curves come first."""
    found: dict[str, Profile] = {}
    for name, part in sorted(parts_of(result).items(), key=lambda item: item[1].method != "curve"):
        if isinstance(part, GainsResult):
            found |= {f"{name} at {profile.gain_db:g} dB": profile for profile in part.profiles}
        elif isinstance(part, EmvaResult):
            found[name] = part.profile()
        elif isinstance(part, Profile) and part.channels:
            found[name] = part
    return found


def main_profile(result: Result, name: str = "The result") -> Profile:
    """The noise model that stands for a result, with the findings that bear on it.

    A plan's limits do not, and nor do steps that measure no noise model, such as visual noise.
    """
    if isinstance(result, GainsResult) and result.predicted is not None:
        return result.predicted
    own = result if isinstance(result, Profile) and result.channels else None
    if (profile := own or next(iter(profiles_in(result).values()), None)) is None:
        raise InputError(
            f"{name} holds no noise model; give the result of a curve, a superposition, photon transfer or "
            "a model across gains, or a run with one of them."
        )
    messages: dict[bool, tuple[str, ...]] = {True: (), False: ()}
    for part in parts_of(result).values():
        messages[bool(profiles_in(part))] += tuple(finding.message for finding in part.findings)
    findings = [
        f
        for f in result.findings
        if f.code != "limit"
        and (f.message.endswith(messages[True]) or not f.message.endswith(messages[False]))
    ]
    return profile.model_copy(update={"findings": findings})


def require_valid(profile: Profile, name: str, cure: str) -> None:
    if errors := [finding.message for finding in profile.findings if finding.severity == "error"]:
        raise InputError(f"{name} is not a valid measurement: {' '.join(errors)} {cure}")
