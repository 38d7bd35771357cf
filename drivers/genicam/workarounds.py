"""Keeping harvesters from failing over parts of a producer that are not needed here."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def _replaced(owner: type, name: str, value: Any) -> Iterator[None]:
    """For an attribute that the class only inherits or delegates."""
    setattr(owner, name, value)
    try:
        yield
    finally:
        delattr(owner, name)


@contextmanager
def lenient_harvesters() -> Iterator[None]:
    """While cameras are searched for or opened. One thread at a time may be inside."""
    from genicam import genapi, gentl
    from harvesters import core

    def no_events(module: Any, kind: Any) -> None:
        # Producers refuse events with all sorts of errors, and harvesters forgives only a few, such as this.
        raise gentl.NotImplementedException("noisebench uses no module events")

    def own_node_map(module: Any, **how: Any) -> Any:
        # Hikrobot's producer gives rubbish as the address of a module's description. Only the camera's is used.
        try:
            return core.Module._create_node_map(module, **how)
        except (ValueError, genapi.GenericException):
            return genapi.NodeMap()

    with ExitStack() as stack:
        for owner in (core.System, core.Interface, core.Device, core.RemoteDevice):
            stack.enter_context(_replaced(owner, "register_event", no_events))
        for owner in (core.System, core.Interface, core.Device, core.DataStream):
            stack.enter_context(_replaced(owner, "_create_node_map", own_node_map))
        yield
