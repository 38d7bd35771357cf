"""Analysing a run folder. A live run takes this same path once its lights are off."""

from collections.abc import Callable
from pathlib import Path

from ..analysis import Finding, InputError, Profile, Result
from ..analysis.runs.summary import RunResult, summarise
from ..core.options import parse_options
from ..storage.atomic import write_text
from ..storage.results import read_result, write_result
from ..storage.run_folder import RunFolder
from ..storage.stacks import DamagedFrameError
from .bench_file import stored_bench
from .plan import Plan
from .step import Recording, Step, Take


def stored_plan(folder: RunFolder) -> Plan:
    return parse_options(Plan, folder.manifest.plan, f"the plan of {folder.path}")


def analyse_run(
    run: RunFolder | Path | str, on_step: Callable[[str, float], None] | None = None
) -> RunResult:
    """Analyse a run as far as it got, without changing its folder. A result with gaps says so as an error.

    `on_step` is told each step's name, and the share of the steps that are done.
    """
    folder = run if isinstance(run, RunFolder) else RunFolder(run)
    folder.require_frames()
    manifest, plan, bench = folder.manifest, stored_plan(folder), stored_bench(folder.manifest.bench)
    steps = [step for step in plan.steps if step.label not in manifest.skipped]
    unfinished = [step.label for step in steps if step.label not in manifest.finished_steps]
    gaps = [_unfinished(folder, unfinished)] if unfinished else []
    results: dict[str, dict[str, Result]] = {}
    gains_db: dict[str, float | None] = {}
    for number, step in enumerate(steps):
        records = [r for r in manifest.bursts if r.step == step.label and (r.complete or len(r.frames) >= 2)]
        parts = _parts(step, Recording([Take(folder.burst(r.name), r) for r in records], bench))
        results[step.label] = {}
        for index, part in enumerate(parts):
            name = step.label if index == 0 else f"{step.label}.{index + 1}"
            if on_step is not None:
                on_step(name, number / len(steps))
            try:
                result = step.analyse(part)
                if result is None:
                    _read_through(part)
                    continue
            except InputError as error:
                code = "damaged-frames" if isinstance(error, DamagedFrameError) else "not-analysed"
                gaps.append(
                    Finding(code=code, severity="error", message=f"Step '{name}' has no result. {error}")
                )
                continue
            results[step.label][name], gains_db[name] = result, part.takes[0].record.gain_setting
            if isinstance(result, Profile) and step.analysed_per != "step":
                result.gain_db = part.takes[0].record.gain_db
    findings = [*gaps, *manifest.findings]
    summary = summarise(
        results, gains_db, findings=findings, limits=plan.limits, skipped=manifest.skipped, complete=not gaps
    )
    summary.id, summary.labels = folder.id, dict(manifest.labels)
    summary.origin = summary.origin or manifest.origin
    return summary


def _parts(step: Step, recording: Recording) -> list[Recording]:
    if step.analysed_per == "point" or not recording.takes:
        return recording.by_point()
    return [recording] if step.analysed_per == "step" else recording.by_gain()


def _read_through(recording: Recording) -> None:
    """Reading a frame verifies its checksum."""
    for take in recording.takes:
        for _ in take.burst:
            pass


def _unfinished(folder: RunFolder, steps: list[str]) -> Finding:
    ends = {"failed": "failed", "cancelled": "was cancelled", "interrupted": "was interrupted"}
    state = ends.get(folder.state, "is not finished")
    return Finding(
        code="incomplete",
        severity="error",
        message=f"The run {state}, and these steps were not recorded to their end: {', '.join(steps)}. "
        "The results are from the frames that were kept. `noisebench run --resume` records the rest.",
    )


def write_report(folder: RunFolder, result: Result | None = None) -> None:
    """Draw a run's report. From the stored results, which is the default, it lacks pictures of the scene."""
    from ..report.page import render_report

    write_text(folder.report_path, render_report(result or read_result(folder.path), folder.manifest))


def save_results(folder: RunFolder, result: RunResult) -> None:
    """Write the results, then the report."""
    write_result(folder.results_path, result)
    write_report(folder, result)
