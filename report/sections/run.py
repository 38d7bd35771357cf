"""A whole run on the terminal. Its report is made of its steps' sections and those in `overview`."""

from ...analysis.runs.summary import RunResult
from ..blocks import Table
from ..overview import comparison_table


def terminal_tables(result: RunResult) -> list[Table]:
    """Methods that disagree are a finding, so the terminal can spare that column."""
    table = comparison_table(result)
    return [Table(table.columns[:-1], [row[:-1] for row in table.rows])]
