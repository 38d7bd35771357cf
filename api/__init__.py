"""The REST service, its web pages and its client.

A request passes `http.gate`, and one of `routes` asks `service.Service`. That joins three parts: `runs` has the
queue and the database, `bench` has the process that holds the devices, and `workers` has those that analyse
uploads. `client.Client` is the other end, built from the parts in `calling`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calling.connection import ServiceError
    from .client import Client

__all__ = ["Client", "ServiceError"]


def __getattr__(name: str) -> Any:
    """The client needs httpx, so it is imported when first asked for. So is each module."""
    if name in __all__:
        return getattr(importlib.import_module(".client", __name__), name)
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ModuleNotFoundError as error:
        if error.name != f"{__name__}.{name}":
            raise
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'") from None
