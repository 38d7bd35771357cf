"""Letting a pure analysis function take paths where it takes frames or results."""

# Installed, this folder is the parent of the others; in a checkout it is their sibling.
# pyright: reportMissingImports=false

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, get_args, get_type_hints

from .core.burst import Burst
from .core.errors import InputError
from .core.result import Result


def taking_paths(function: Any) -> Any:
    """The function with the paths among its arguments opened first. What takes no files stays as it is."""
    if not inspect.isfunction(function):
        return function
    signature = inspect.signature(function, eval_str=True)
    kinds = {name: kind for name, p in signature.parameters.items() if (kind := kind_read(p.annotation))}
    if not kinds:
        return function
    first = next(iter(signature.parameters))
    # In `noise_curve(frames, *more)` the bursts are all of one kind, so they are read like a command line's.
    more = signature.parameters.get("more")
    pooled = more is not None and more.kind is more.VAR_POSITIONAL

    @wraps(function)
    def opening(*arguments: Any, **keywords: Any) -> Any:
        if pooled and first in keywords and not arguments:
            arguments = (keywords.pop(first),)
        if pooled:
            groups = [arguments] if _are_paths(arguments) else arguments
            arguments = tuple(
                b for group in groups for b in (_bursts(group) if _are_paths(group) else [group])
            )
        bound = signature.bind(*arguments, **keywords)
        for name in kinds.keys() & bound.arguments.keys():
            parameter, value = signature.parameters[name], bound.arguments[name]
            read = partial(_read, kinds[name], Burst in get_args(parameter.annotation))
            several = parameter.kind is parameter.VAR_POSITIONAL
            bound.arguments[name] = tuple(map(read, value)) if several else read(value)
        return function(*bound.args, **bound.kwargs)

    # So that pickle finds this function, as a process pool needs.
    opening.__module__ = __name__.rpartition(".")[0]
    return opening


def kind_read(annotation: Any) -> type | None:
    """Burst or a kind of Result, if a value with this annotation holds one."""
    if inspect.isclass(annotation) and issubclass(annotation, Burst | Result):
        return annotation
    is_record = dataclasses.is_dataclass(annotation) or hasattr(annotation, "_fields")
    inner = get_type_hints(annotation).values() if is_record else get_args(annotation)
    return next(filter(None, map(kind_read, inner)), None)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _are_paths(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(_is_path, value))


def _bursts(paths: Any) -> list[Burst]:
    from .storage.images import open_bursts

    return open_bursts(paths)


def _result(kind: type, path: Any) -> Any:
    from .analysis import Profile
    from .analysis.maps import MapsResult
    from .storage.maps import read_maps
    from .storage.results import read_profile, read_result

    if kind is MapsResult:
        return read_maps(path)
    result = read_profile(path) if kind is Profile else read_result(path)
    if not isinstance(result, kind):
        raise InputError(f"{path} holds a result of the method '{result.method}', not a {kind.__name__}.")
    return result


def _read(kind: type, may_be_one: bool, value: Any) -> Any:
    """`may_be_one` says that a list of files is one burst here, and not a series of them."""
    inside: Callable[[Any], Any] = partial(_read, kind, True)
    if _is_path(value):
        return _bursts([value])[0] if kind is Burst else _result(kind, value)
    if hasattr(value, "_fields"):
        return type(value)(*map(inside, value))
    if kind is Burst and may_be_one and _are_paths(value):
        bursts = _bursts(value)
        return bursts[0] if len(bursts) == 1 else bursts
    if isinstance(value, list | tuple):
        return type(value)(map(inside, value))
    if isinstance(value, Mapping):
        return {key: inside(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and not isinstance(value, Burst):
        hints = get_type_hints(type(value)).items()
        return dataclasses.replace(value, **{n: inside(getattr(value, n)) for n, h in hints if kind_read(h)})
    return value
