"""Libraries that only some devices need."""

from importlib import import_module
from typing import Any

from .errors import DeviceError


def import_extra(module: str, extra: str, device: str) -> Any:
    """Import a library, or say which of noisebench's extras brings it."""
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise DeviceError(
            f"{device} needs the extra '{extra}': run `pip install 'noisebench[{extra}]'` ({error})."
        ) from None
