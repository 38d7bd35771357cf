"""The REST service, its web page and its client."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .calling.connection import ServiceError
    from .client import Client

__all__ = ["Client", "ServiceError"]


def __getattr__(name: str) -> Any:
    """The client needs httpx, so it is imported when first asked for."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from . import client

    return getattr(client, name)
