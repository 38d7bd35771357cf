"""An option's name as its user writes it: `bits=` in Python, `--bits` in a command, a field over HTTP."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

Interface = Literal["python", "command", "http"]
# A process serves one interface. A context variable would not reach the threads that analyse.
_interface: Interface = "python"


@contextmanager
def speaking(interface: Interface) -> Iterator[None]:
    """Messages made inside name options for this interface."""
    global _interface
    before, _interface = _interface, interface
    try:
        yield
    finally:
        _interface = before


def option(name: str, python: str | None = None) -> str:
    """`name` is the request's field. `python` is the function's keyword, where that differs."""
    if _interface == "command":
        return "--" + name.replace("_", "-")
    return f"the field '{name}'" if _interface == "http" else f"{python or name}="
