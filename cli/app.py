"""The `noisebench` program: its commands, and how errors become messages and exit statuses."""

import importlib
import logging
import os
import pkgutil
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer
from rich.text import Text

from ..acquisition.methods import methods
from ..analysis import NoisebenchError
from ..core.spelling import speaking
from . import commands
from .analyze import analyze_app, method_command
from .output import errors, printable


def _show_version(asked: bool) -> None:
    if asked:
        print(f"noisebench {version('noisebench')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Measure a camera's noise with any still scene and two LEDs.

    Exit status: 0 done; 1 device or system failure; 2 bad input; 3 measured, but not to be trusted or outside a limit.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in sorted(
        (module.name for module in pkgutil.iter_modules(commands.__path__)), key=lambda name: name != "run"
    ):
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").command)
    app.command("denoise")(method_command(methods()["denoise"]))
    app.add_typer(analyze_app(), name="analyze")
    return app


def _fail(message: str, status: int) -> None:
    errors.print(Text.assemble(("Error: ", "bold red"), printable(message)))
    sys.exit(status)


def run(arguments: list[str] | None = None) -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with speaking("command"):
            build_app()(arguments, prog_name="noisebench")
    except NoisebenchError as error:
        _fail("\n".join([str(error), *getattr(error, "__notes__", [])]), error.exit_status)
    except MemoryError:
        _fail("There is not enough memory for these frames; close other programs or use --roi.", 1)
    except Exception as error:
        if os.environ.get("NOISEBENCH_DEBUG"):
            raise
        if isinstance(error, OSError):
            _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 1)
        _fail(
            f"noisebench failed unexpectedly ({type(error).__name__}: {error}). Set NOISEBENCH_DEBUG=1 to see where.",
            1,
        )
    finally:
        signal.signal(signal.SIGTERM, previous)
