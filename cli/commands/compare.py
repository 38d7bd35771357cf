"""`noisebench compare`: cameras, gains or methods side by side."""

from pathlib import Path
from typing import Annotated

import typer

from ...report.sections.compare import tables
from ...storage.comparing import compare
from ..output import JsonFlag, ReportOption, check_report_path, console, emit, print_table, printable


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
    result = compare(sources)
    if not as_json:
        # The noise itself is the result's headline, which follows.
        about, differing, _, *others = tables(result)
        for table in (about, differing, *others):
            if table.rows:
                console.print(printable(table.caption), style="bold")
                print_table(table)
    emit(result, as_json=as_json, report=report)
