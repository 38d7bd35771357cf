"""`noisebench analyze`: a stored run, or files with any method. A method's command is made from its request."""

import inspect
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from ..acquisition.evaluation import analyse_run, save_results
from ..acquisition.method import Method
from ..acquisition.methods import methods
from ..acquisition.request import FrameRequest, path_field
from ..analysis import InputError
from ..core.options import parse_options
from ..report.page import render_report
from ..storage.atomic import StorageError, write_text
from ..storage.run_folder import RunFolder
from .output import JsonFlag, ReportOption, check_report_path, console, emit, errors, printable


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    annotation, path = field.annotation, path_field(field)
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kind = next(kind for kind in kinds if kind is not NoneType)
    metavar = {"burst": "BURST", "file": "FILE", "output": "FILE"}[path.kind] if path else None
    if get_origin(kind) is Literal:
        # The request checks the choice, and its message names the valid ones.
        annotation, metavar = str | None, "|".join(map(str, get_args(kind)))
    text = " ".join((field.description or "").split())
    if path and path.positional:
        info = typer.Argument(help=text, show_default=False)
    else:
        info = typer.Option(
            f"--{name.replace('_', '-')}", help=text, metavar=metavar, show_default=bool(field.default)
        )
    default = inspect.Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[annotation, info]
    )


def method_command(method: Method) -> Callable[..., None]:
    request_type = method.request
    assert request_type is not None

    def command(*, as_json: bool, report: Path | None, **values: Any) -> None:
        check_report_path(report)
        fields = request_type.model_fields
        given = {
            name: value
            for name, value in values.items()
            if value is not None and value != fields[name].default
        }
        result = parse_options(request_type, given, "Bad option").analyse()
        named = sorted(given, key=lambda name: path_field(fields[name]) is None)
        sources = {
            name: ", ".join(given[name]) if isinstance(given[name], list) else str(given[name])
            for name in named
        }
        for name in (name for name in named if (path := path_field(fields[name])) and path.kind == "output"):
            (errors if as_json else console).print(printable(f"Wrote {given[name]}"))
        emit(result, as_json=as_json, report=report, sources=sources)

    own_first = sorted(
        request_type.model_fields.items(), key=lambda item: item[0] in FrameRequest.model_fields
    )
    parameters = [
        *(_parameter(name, field) for name, field in own_first),
        inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=JsonFlag),
        inspect.Parameter("report", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=ReportOption),
    ]
    command.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportFunctionMemberAccess]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = method.summary
    return command


def _analyze_run(
    run_dir: Annotated[Path, typer.Argument(help="A run folder.", show_default=False)],
    save: Annotated[
        bool, typer.Option("--save", help="Replace the folder's own results and report.")
    ] = False,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Analyse a stored run again. A run without results, such as an interrupted one, gets them."""
    check_report_path(report)
    folder = RunFolder(run_dir)
    if save and folder.state == "running":
        raise InputError(f"{run_dir} is still being recorded; leave out --save.")
    result, written = analyse_run(folder), report
    if save or (folder.state != "running" and not folder.results_path.exists()):
        try:
            save_results(folder, result)
            written = report or folder.report_path
        except StorageError as error:
            if save:
                raise
            errors.print(f"The results were not saved. {error}")
    if report is not None:
        write_text(report, render_report(result, folder.manifest))
    emit(result, as_json=as_json, written=written)


def analyze_app() -> typer.Typer:
    app = typer.Typer(help="Analyse a stored run, or image files with one method.", no_args_is_help=True)
    app.command("run")(_analyze_run)
    for method in methods().values():
        if method.request is not None:
            app.command(method.name)(method_command(method))
    return app
