"""Finding GenTL producers and their cameras, through the one Harvester that a process may have."""

import logging
import os
import platform
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from ..errors import DeviceError
from .errors import reason, translated
from .workarounds import lenient_harvesters

PATH_VARIABLE = "GENICAM_GENTL64_PATH"


@dataclass(frozen=True)
class GenICamListing:
    model: str
    serial: str
    address: str
    """The producer's name for the device."""
    vendor: str
    driver: str = "genicam"


def _producers_at(path: Path) -> list[Path]:
    try:
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        return [file.resolve() for file in files if file.suffix.lower() == ".cti" and file.is_file()]
    except OSError:
        return []


def find_producers() -> list[Path]:
    """The .cti files on GENICAM_GENTL64_PATH. None of them is loaded.

    Returns
    -------
    list of Path

    Examples
    --------
    >>> all(path.suffix.lower() == ".cti" for path in find_producers())
    True
    """
    entries = [entry.strip().strip('"') for entry in os.environ.get(PATH_VARIABLE, "").split(os.pathsep)]
    return list(dict.fromkeys(file for entry in entries if entry for file in _producers_at(Path(entry))))


def chosen_producers(path: Path | None) -> list[Path]:
    if producers := _producers_at(path) if path else find_producers():
        return producers
    if path:
        raise DeviceError(f"There is no GenTL producer (a .cti file) at {path}; correct `producer`.")
    raise DeviceError(
        f"There is no GenTL producer (a .cti file) on {PATH_VARIABLE}. Install the camera maker's SDK and "
        "open a new terminal, or name the file as `producer` in the bench file."
    )


class _Discovery:
    """A second Harvester lists nothing and `update` closes open cameras, so all users share one list."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._users = 0
        self._harvester: Any = None

    @contextmanager
    def use(self, producers: Iterable[Path]) -> Iterator[Any]:
        files = sorted({str(Path(producer).resolve()) for producer in producers})
        with self.lock:
            if not self._users:
                self._harvester = self._discover(files)
            elif files != self._harvester.files:
                raise DeviceError("A camera is open through other GenTL producers; close it first.")
            self._users += 1
        try:
            yield self._harvester
        finally:
            with self.lock:
                self._users -= 1
                if not self._users:
                    with translated("disconnect"):
                        self._harvester.reset()

    def _discover(self, files: list[str]) -> Any:
        try:
            from harvesters.core import Harvester
        except (ImportError, OSError) as error:
            raise DeviceError(
                f"GenICam cameras need the harvesters and genicam packages, which did not load ({error}). "
                "Run `pip install harvesters`; genicam exists for Linux, 64-bit Windows and Apple silicon, "
                f"and this is Python {platform.python_version()} on {platform.system()} {platform.machine()}."
            ) from None
        # harvesters only logs a producer that fails, and by default prints tracebacks.
        logger, heard = logging.Logger("harvesters", logging.WARNING), BufferingHandler(1000)
        logger.addHandler(heard)
        harvester = Harvester(logger=logger)
        for file in files:
            harvester.add_file(file)
        try:
            with translated("answer the search"), lenient_harvesters():
                harvester.update()
        except BaseException:
            harvester.reset()
            raise
        complaints = [reason(r.msg) for r in heard.buffer if isinstance(r.msg, BaseException)]
        if complaints and not harvester.device_info_list:
            harvester.reset()
            raise DeviceError(
                f"No camera was found, and a GenTL producer failed: {'; '.join(complaints)}. Check that "
                f"{', '.join(files)} is built for this system and that its SDK is installed."
            )
        return harvester


_discovery = _Discovery()


def _listing(info: Any) -> GenICamListing:
    known = info.property_dict
    return GenICamListing(*(str(known.get(key) or "") for key in ("model", "serial_number", "id_", "vendor")))


def list_cameras(producers: Iterable[Path]) -> list[GenICamListing]:
    """Load these producers and let them search; one for GigE Vision broadcasts on the network.

    Parameters
    ----------
    producers : iterable of Path
        GenTL producers, as `find_producers` gives them.

    Returns
    -------
    list of GenICamListing

    Examples
    --------
    >>> list_cameras([])
    []
    """
    if not (producers := list(producers)):
        return []
    with _discovery.use(producers) as harvester:
        return [_listing(info) for info in harvester.device_info_list]


def _choose(infos: list[Any], serial: str | None) -> Any:
    # Several producers may offer the same camera.
    cameras: dict[tuple[str, str], Any] = {}
    for info in infos:
        listing = _listing(info)
        cameras.setdefault((listing.model, listing.serial or listing.address), info)
    if not cameras:
        raise DeviceError(
            "The GenTL producers found no camera. Check its cable and power, and that the maker's viewer "
            "sees it; most producers find only their own maker's cameras."
        )
    matches = [info for (_, number), info in cameras.items() if serial in (None, number)]
    if len(matches) == 1:
        return matches[0]
    problem = "Several cameras match" if matches else f"No camera has the serial number '{serial}'"
    found = ", ".join(f"'{number}' ({model})" for model, number in cameras)
    raise DeviceError(f"{problem}; set `serial` in the bench file to one of {found}.")


@contextmanager
def connect(producers: list[Path], serial: str | None) -> Iterator[tuple[Any, GenICamListing]]:
    """Open one camera, and yield its ImageAcquirer."""
    with _discovery.use(producers) as harvester:
        from harvesters.core import ParameterKey, ParameterSet

        info = _choose(harvester.device_info_list, serial)
        config = ParameterSet({ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False})
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            with _discovery.lock, translated("open"), lenient_harvesters():
                acquirer = harvester.create(info, config=config)
        except DeviceError as error:
            raise DeviceError(
                f"{error} Close any other program that uses it, and check that you may access it."
            ) from None
        finally:
            # harvesters takes Ctrl-C for itself, and would close the camera before it is restored.
            if on_interrupt is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield acquirer, _listing(info)
        finally:
            harvester.image_acquirers.remove(acquirer)
            with translated("close"):
                acquirer.destroy()
