"""A run's progress on standard error: a bar on a terminal, and a line for each stage in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars

from ..acquisition import Progress
from .output import errors, printable


@contextmanager
def progress_display() -> Iterator[tuple[Callable[[Progress], None], bars.Progress]]:
    """Yield a listener, and the bar, which must be stopped while the operator is asked something."""
    columns = (
        bars.TextColumn("{task.description:<38.38}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TextColumn("{task.fields[left]}", markup=False),
    )
    bar = bars.Progress(
        *columns, console=errors, transient=True, disable=not errors.is_terminal, redirect_stdout=False
    )
    task, logged = bar.add_task("starting", total=1, left=""), [""]

    def listen(progress: Progress) -> None:
        text = printable(
            progress.message
            if progress.phase in ("levelling", "waiting")
            else "drawing the report"
            if progress.phase == "reporting"
            else f"{progress.phase} {progress.message}"
        )
        left = (
            "" if progress.remaining_s is None else f"{timedelta(seconds=round(progress.remaining_s))} left"
        )
        bar.update(task, description=text, completed=progress.fraction, left=left)
        stage = "waiting" if progress.phase == "waiting" else text.partition("-")[0]
        if not errors.is_terminal and stage != logged[0] and progress.fraction < 1:
            errors.print(f"[{progress.fraction:4.0%}] {text if progress.phase == 'waiting' else stage}")
        logged[0] = stage

    if not errors.is_terminal:
        yield listen, bar
        return
    with bar:
        yield listen, bar
