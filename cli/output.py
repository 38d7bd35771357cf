"""Printing results. Markup is off everywhere, so that users' text stays text."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..analysis import Finding, InputError, Quantity, Result
from ..analysis.runs.summary import RunResult
from ..report.blocks import Table, cell_text
from ..report.overview import comparison_table, verdict_text
from ..report.page import detail_tables, headline_table, render_report
from ..storage.atomic import write_text

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

JsonFlag = Annotated[bool, typer.Option("--json", help="Print only the result, as JSON.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write an HTML report.")
]

NOT_TRUSTED = 3
_STYLES = {
    "error": "red",
    "invalid": "red",
    "warning": "yellow",
    "caution": "yellow",
    "valid": "green",
    "info": "dim",
}


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _two_lines(quantity: str) -> str:
    """The value and its unit above the interval, for a table that is wider than the terminal."""
    return re.sub(r" (± \S+|\(.* to .*\))(.*)", r"\2\n\1", quantity)


def print_table(table: Table) -> None:
    if not table.rows:
        return
    shown = RichTable(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, 0, 0, 1),
        show_header=any(table.columns),
    )
    cells = [[printable(cell_text(cell)) for cell in row] for row in table.rows]
    target = console if console.is_terminal else Console(width=200, highlight=False)
    widths = [max(map(len, column)) + 2 for column in zip(map(cell_text, table.columns), *cells, strict=True)]
    if sum(widths) - 2 > target.width:
        cells = [
            [
                _two_lines(text) if isinstance(cell, Quantity) else text
                for cell, text in zip(row, texts, strict=True)
            ]
            for row, texts in zip(table.rows, cells, strict=True)
        ]
    for column, words in zip(table.columns, table.text_columns, strict=True):
        shown.add_column(
            Text(printable(cell_text(column))), justify="left" if words else "right", overflow="fold"
        )
    for row in cells:
        shown.add_row(*map(Text, row))
    target.print(shown, soft_wrap=False)
    console.print()


def print_findings(findings: list[Finding]) -> None:
    for finding in findings:
        tag = (f"{finding.severity} [{finding.code}] ", _STYLES[finding.severity])
        console.print(Text.assemble(tag, printable(finding.message)))


def print_json(text: str) -> None:
    sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace") + b"\n")
    sys.stdout.buffer.flush()


def print_summary(result: Result) -> None:
    print_table(headline_table(result))
    if isinstance(result, RunResult):
        print_table(comparison_table(result))
        print_findings([finding for finding in result.findings if finding.severity != "info"])
        for step, reason in result.skipped.items():
            console.print(f"Left out {step}: {printable(reason)}.")
    else:
        for table in detail_tables(result):
            print_table(table)
        print_findings(result.findings)
    title, sentence = verdict_text(result)
    console.print(
        Text.assemble((f"{title}. ", f"bold {_STYLES[result.verdict]}"), sentence.replace("below", "above"))
    )


def check_report_path(report: Path | None) -> None:
    """A report replaces an earlier report, and nothing else."""
    if report is not None and (
        report.is_dir() or (report.exists() and report.suffix.lower() not in (".html", ".htm"))
    ):
        raise InputError(f"{report} exists and is not an HTML file; give --report a name that ends in .html.")


def emit(
    result: Result,
    *,
    as_json: bool,
    report: Path | None = None,
    sources: dict[str, str] | None = None,
    written: Path | str | None = None,
) -> None:
    """Print a result, and write its report or name the one `written`. Exits with 3 on an error finding."""
    check_report_path(report)
    try:
        # First, since a reader that stops early, such as `head`, ends the program.
        if report is not None:
            write_text(report, render_report(result, sources=sources))
    finally:
        if as_json:
            print_json(result.model_dump_json())
        else:
            print_summary(result)
    if report or written:
        (errors if as_json else console).print(f"Report: {printable(str(report or written))}")
    if result.verdict == "invalid":
        raise typer.Exit(NOT_TRUSTED)
