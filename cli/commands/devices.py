"""`noisebench devices`."""

import json
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ...report.blocks import Table
from ..output import JsonFlag, console, print_json, print_table, printable


def command(
    discover: Annotated[
        bool,
        typer.Option(
            "--discover",
            help="Let GenTL producers search, which may broadcast on the network, "
            "open webcams on Windows and macOS, and ask libgphoto2.",
        ),
    ] = False,
    producer: Annotated[
        Path | None, typer.Option(metavar="FILE.cti", help="Search with this GenTL producer alone.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List cameras and serial ports. Nothing is opened or sent unless you ask for discovery."""
    from ...drivers import genicam, gphoto, registry, supplies, uvc
    from ...drivers.genicam.producers import chosen_producers

    producers = chosen_producers(producer) if producer else genicam.find_producers()
    cameras = [
        *uvc.list_cameras(probe=discover),
        *(genicam.list_cameras(producers) if discover or producer else []),
        *(gphoto.list_cameras() if discover and find_spec("gphoto2") else []),
    ]
    ports = supplies.list_ports()
    drivers = {kind: sorted(registry.available(kind)) for kind in ("cameras", "supplies")}
    if as_json:
        found = {"cameras": list(map(asdict, cameras)), "ports": list(map(asdict, ports))}
        return print_json(json.dumps(found | {"producers": list(map(str, producers)), "drivers": drivers}))
    print_table(
        Table(
            ["Camera", "Driver", "Serial", "Address"],
            [[c.model, c.driver, c.serial, c.address] for c in cameras],
        )
    )
    print_table(
        Table(
            ["Port", "Description", "USB id", "Serial"],
            [[p.device, p.description, p.usb_id or "", p.serial or ""] for p in ports],
        )
    )
    for missing, listed in (
        ("cameras", cameras),
        ("serial ports", ports),
        ("GenTL producers on GENICAM_GENTL64_PATH", producers),
    ):
        if not listed:
            console.print(f"No {missing} were found.")
    for path in producers:
        console.print(printable(f"GenTL producer: {path}"))
    if not (discover or producer):
        console.print(
            "GenICam and libgphoto2 cameras, and webcams on Windows and macOS, are listed only with --discover."
        )
    for kind, names in drivers.items():
        console.print(f"Drivers for {kind}: {', '.join(names)}")
