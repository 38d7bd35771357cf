"""Micro-Manager's core with a configuration loaded, shared by the camera and the lights of a bench."""

import codecs
import os
import re
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ...core.options import suggest
from ..errors import DeviceError
from ..extras import import_extra
from ..surroundings import Surroundings
from .options import ScopeOptions

PATH_VARIABLE = "MICROMANAGER_PATH"
_INSTALLED = {"win32": ("C:/Program Files", "Micro-Manager*"), "darwin": ("/Applications", "Micro-Manager*")}


@contextmanager
def translated(action: str) -> Iterator[None]:
    """`action` completes "Micro-Manager failed to ...". pymmcore raises built-in exceptions."""
    try:
        yield
    except (RuntimeError, OSError, ValueError, IndexError) as error:
        reason = " ".join(printable(str(error)).split()).rstrip(".")
        raise DeviceError(f"Micro-Manager failed to {action}: {reason}.") from None


def printable(text: str) -> str:
    """Adapters and configurations use any code page."""
    return text.encode(errors="replace").decode()


def require_one_of(name: str, valid: tuple[str, ...], what: str) -> str:
    if name not in valid:
        spelling = {entry.lower(): entry for entry in valid}
        hint = re.sub(r"(?<=mean ').*(?=')", lambda near: spelling[near[0]], suggest(name, spelling))
        hint = hint if "mean" in hint else suggest("", valid)
        raise DeviceError(printable(f"Micro-Manager has no {what} '{name}'; {hint}"))
    return name


def _adapter_folders(options: ScopeOptions) -> list[str]:
    if options.adapters:
        return [str(options.adapters)]
    parent, pattern = _INSTALLED.get(sys.platform, ("/usr/local/lib", "micro-manager"))
    folders = [
        os.environ.get(PATH_VARIABLE),
        options.config.parent,
        *sorted(Path(parent).glob(pattern))[::-1],
    ]
    with suppress(ImportError):
        folders.append(import_module("mm_test_adapters").device_adapter_path())
    return [str(folder) for folder in folders if folder]


def _plain_lines(path: Path) -> bytes:
    """The core takes a byte-order mark or a stray space for part of a command."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DeviceError(f"Cannot read {path}: {error.strerror}; correct `config`.") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    return b"".join(line.strip() + b"\n" for line in data.removeprefix(codecs.BOM_UTF8).splitlines())


def _load(options: ScopeOptions) -> Any:
    core = import_extra("pymmcore", "micromanager", "Micro-Manager").CMMCore()
    folders = _adapter_folders(options)
    core.setDeviceAdapterSearchPaths(folders)
    if sys.platform == "win32":
        # An adapter finds its maker's libraries only on the path.
        known = os.environ["PATH"].split(os.pathsep)
        os.environ["PATH"] = os.pathsep.join(dict.fromkeys([*known, *folders]))
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "bench.cfg")).write_bytes(_plain_lines(options.config))
        try:
            with translated(f"load {options.config}"):
                core.loadSystemConfiguration(str(copy))
        except DeviceError as error:
            raise DeviceError(
                f"{error} Close Micro-Manager itself, and check that `adapters` names its folder and that it "
                f"has pymmcore's device interface ({core.getAPIVersionInfo()})."
            ) from None
    return core


class Scopes:
    """Hardware can be loaded only once, so those who name one configuration share its core."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._lock = threading.Lock()
        self._cores: dict[Path, Any] = {}
        self._users: Counter[Path] = Counter()

    @contextmanager
    def use(self, options: ScopeOptions) -> Iterator[Any]:
        key = options.config.resolve()
        with self._lock:
            if key not in self._cores:
                self._cores[key] = _load(options)
            self._users[key] += 1
        try:
            yield self._cores[key]
        finally:
            with self._lock, translated("release its devices"):
                self._users[key] -= 1
                if not self._users[key]:
                    self._cores.pop(key).unloadAllDevices()
