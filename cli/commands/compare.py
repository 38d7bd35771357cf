"""`noisebench compare`: cameras, gains or methods side by side."""

from pathlib import Path
from typing import Annotated

import typer

from ...analysis import InputError
from ...analysis.runs.comparison import compare
from ...report.sections.compare import tables
from ...storage.results import read_result
from ...storage.run_folder import RESULTS, RunFolder, is_run_folder
from ..output import JsonFlag, ReportOption, check_report_path, console, emit, print_table, printable


def _names(sources: list[Path]) -> list[str]:
    """The shortest endings of the paths that tell them apart."""
    paths = [source.resolve() for source in sources]
    parts = [(path.parent if path.name == RESULTS else path).parts for path in paths]
    if repeated := next((s for s, own in zip(sources, parts, strict=True) if parts.count(own) > 1), None):
        raise InputError(f"{repeated} is given twice; to compare the methods of one run, give it once.")
    length = next(n for n in range(1, max(map(len, parts)) + 1) if len({p[-n:] for p in parts}) == len(parts))
    return [Path(*own[-length:]).as_posix() for own in parts]


def command(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="RUN_DIR...", help="Run folders or result files. The first is the reference."),
    ],
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Compare cameras or gains, or the methods of one run."""
    check_report_path(report)
    results, settings = {}, {}
    for name, source in zip(_names(sources), sources, strict=True):
        results[name] = read_result(source)
        if is_run_folder(folder := source.parent if source.name == RESULTS else source):
            settings[name] = RunFolder(folder).settings
    result = compare(results, settings)
    if not as_json:
        # The noise itself is the result's headline, which follows.
        about, differing, _, *others = tables(result)
        for table in (about, differing, *others):
            if table.rows:
                console.print(printable(table.caption), style="bold")
                print_table(table)
    emit(result, as_json=as_json, report=report)
