"""`noisebench check`."""

from typing import Annotated

import typer
from rich.text import Text

from ...acquisition.checkup import check_bench
from ..asking import Terminal
from ..output import NOT_TRUSTED, JsonFlag, console, print_json, printable

_STYLES = {"ok": "green", "failed": "bold red", "skipped": "yellow"}


def command(
    bench: Annotated[str, typer.Option(help="A bundled bench or a TOML file.")] = "simulated",
    as_json: JsonFlag = False,
) -> None:
    """Prove with frames that a bench is fit for a run. Switches its lights."""
    checkup = check_bench(bench, ask=Terminal())
    if as_json:
        print_json(checkup.model_dump_json())
    else:
        for name, identity in checkup.devices.items():
            console.print(printable(f"{name}: {', '.join(value for value in identity.values() if value)}"))
        for check in checkup.checks:
            console.print(
                Text.assemble(
                    (f"{check.outcome:8}", _STYLES[check.outcome]),
                    printable(f"{check.name}: {check.message}"),
                )
            )
        console.print("The bench is ready." if checkup.passed else "Fix what failed, and check again.")
    if not checkup.passed:
        raise typer.Exit(NOT_TRUSTED)
