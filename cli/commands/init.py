"""`noisebench init`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from ... import config
from ...analysis import InputError
from ...core.options import suggest
from ...storage.atomic import write_text
from ..output import console, printable

CAMERAS, SUPPLIES = ("simulated", "genicam", "uvc"), ("simulated", "korad", "scpi", "tti")


def command(
    file: Annotated[
        Path | None, typer.Argument(help="The file to create. By default bench.toml, or plan.toml.")
    ] = None,
    camera: Annotated[
        str, typer.Option(metavar="|".join(CAMERAS), help="The camera's driver.")
    ] = "simulated",
    supply: Annotated[
        str, typer.Option(metavar="|".join(SUPPLIES), help="The supply's driver.")
    ] = "simulated",
    port: Annotated[
        list[str] | None, typer.Option(help="The supply's port. Give two for two single-channel supplies.")
    ] = None,
    plan: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write a copy of this bundled plan instead.")
    ] = None,
) -> None:
    """Write a commented bench file, or a plan, to edit."""
    file = file or Path("plan.toml" if plan else "bench.toml")
    if file.exists():
        raise InputError(f"{file} exists and is not overwritten; give another name.")
    write_text(file, _plan_text(plan) if plan else _bench_text(camera, supply, port or []))
    then = (
        f"`noisebench run {file} --dry-run`"
        if plan
        else f"set each light's limits, and run `noisebench check --bench {file}`"
    )
    console.print(printable(f"Wrote {file}. Next: {then}."))


def _plan_text(name: str) -> str:
    plans = config.bundled("plans")
    if name not in plans:
        raise InputError(f"There is no bundled plan '{name}'; {suggest(name, plans)}")
    return plans[name].read_text(encoding="utf-8")


def _bench_text(camera: str, supply: str, ports: list[str]) -> str:
    from jinja2 import Template

    for option, name, valid in (("--camera", camera, CAMERAS), ("--supply", supply, SUPPLIES)):
        if name not in valid:
            raise InputError(f"{option} has no template for '{name}'; {suggest(name, valid)}")
    if len(ports) > 2 or (ports and supply == "simulated"):
        raise InputError("--port goes with --supply korad, scpi or tti, once or twice.")
    template = files(config).joinpath("templates", "bench.toml.jinja").read_text(encoding="utf-8")
    return Template(template, trim_blocks=True, keep_trailing_newline=True).render(
        camera=camera,
        supply=supply,
        # A JSON string is also a TOML string.
        ports=[json.dumps(port, ensure_ascii=False) for port in ports or ["enter the port here"]],
        supply_names=["main"] if len(ports) < 2 else ["first", "second"],
    )
