"""`noisebench serve`."""

import logging
import math
import os
from pathlib import Path
from typing import Annotated

import typer

from ...analysis import InputError
from ...api.settings import TOKEN_VARIABLE, Retention, Settings
from ...storage.text import read_text
from ..output import errors, printable


def command(
    bench: Annotated[
        str, typer.Option(help="A bundled bench, a TOML file, or a run folder to replay.")
    ] = Settings.bench,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs a token.")
    ] = Settings.host,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = Settings.port,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the queue and the runs.")
    ] = Settings.data,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"A file that holds the token, in place of {TOKEN_VARIABLE}."),
    ] = None,
    token: Annotated[
        str | None, typer.Option(help="The token itself. Other users of this computer can see it here.")
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[:PORT]", help="Another name of this service, such as a proxy's."),
    ] = None,
    max_queued: Annotated[int, typer.Option(min=1, help="The runs that may wait.")] = Settings.max_queued,
    max_upload_mib: Annotated[
        int, typer.Option(min=1, help="The size of one upload.")
    ] = Settings.max_upload_bytes >> 20,
    idle_off: Annotated[
        float, typer.Option(metavar="SECONDS", help="When lights that were left on by hand go off.")
    ] = Settings.idle_off_s,
    keep_frames_days: Annotated[
        float | None,
        typer.Option(
            metavar="DAYS", help="Free the frames of older runs. Results and reports are always kept."
        ),
    ] = None,
    keep_frames_gib: Annotated[
        float | None,
        typer.Option(metavar="GIB", help="Free the oldest runs' frames beyond this size in all."),
    ] = None,
    keep_frames_of: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OUTCOME", help="Free the frames of runs with any other outcome, as in: fail,retest."
        ),
    ] = None,
) -> None:
    """Serve a bench over HTTP, with a queue of runs and a web page."""
    if token is not None and token_file is not None:
        raise InputError("Give --token or --token-file, not both.")
    if token_file is not None:
        token = read_text(token_file.expanduser()).strip()
    if keep_frames_gib is not None and not math.isfinite(keep_frames_gib):
        raise InputError(f"--keep-frames-gib takes a size, not {keep_frames_gib}.")
    retention = Retention(
        days=keep_frames_days,
        bytes=None if keep_frames_gib is None else math.floor(min(keep_frames_gib, 2**32) * 2**30),
        outcomes=tuple(word.strip() for word in ",".join(keep_frames_of).split(","))
        if keep_frames_of
        else None,
    )
    settings = Settings(
        bench=bench,
        data=data,
        host=host,
        port=port,
        token=(os.environ.get(TOKEN_VARIABLE, "").strip() or None) if token is None else token,
        allowed_hosts=tuple(allow_host or ()),
        max_queued=max_queued,
        max_upload_bytes=max_upload_mib << 20,
        idle_off_s=idle_off,
        retention=retention,
    )
    from ...api.server import serve

    def announce(url: str) -> None:
        errors.print(printable(f"Serving the bench '{bench}' at {url} (API docs: {url}/docs)."))
        errors.print(printable(f"Runs are kept in {data.expanduser().absolute()}. Ctrl-C stops the service."))

    logging.getLogger("noisebench.api").setLevel(logging.INFO)
    serve(settings, announce)
