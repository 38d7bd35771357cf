"""Which run and which camera an export is of."""

from pathlib import Path

from ...analysis import Profile, Result
from ...analysis.runs.profiles import parts_of
from ...analysis.runs.summary import RunResult
from ...core.result import Record
from ..run_folder import RunFolder, is_run_folder


class Provenance(Record):
    id: str | None = None
    labels: dict[str, str] = {}
    maker: str | None = None
    model: str | None = None
    serial: str | None = None

    def pairs(self) -> dict[str, str]:
        """What is known, as names and text."""
        known = self.model_dump(exclude={"labels"}, exclude_none=True)
        return known | {f"label.{name}": value for name, value in self.labels.items()}


def provenance_of(source: Path | None, result: Result | None = None) -> Provenance:
    """What a result states. The manifest of a run folder supplies the rest."""
    found = Provenance()
    if source is not None and is_run_folder(source):
        run = RunFolder(source)
        manifest = run.manifest
        found = Provenance(
            id=run.id,
            labels=manifest.labels,
            **manifest.origin.model_dump(include={"maker", "model", "serial"}),
        )
    if result is None:
        return found
    stated = {"id": result.id, "labels": result.labels} if isinstance(result, RunResult) else {}
    origins = (getattr(part, "origin", None) for part in (result, *parts_of(result).values()))
    if origin := next(filter(None, origins), None):
        stated |= origin.model_dump(include={"maker", "model", "serial"})
    return found.model_copy(update={key: value for key, value in stated.items() if value})


def of_camera(run: Provenance, profile: Profile) -> Provenance:
    """The same run, with the camera of one of its models: a folder of files may hold several."""
    if profile.origin is None or not (profile.origin.model or profile.origin.serial):
        return run
    return run.model_copy(update=profile.origin.model_dump(include={"maker", "model", "serial"}))
