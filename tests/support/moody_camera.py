"""A simulated camera that misbehaves while a file of that name is in the folder $MOODS."""

import ctypes
import os
import threading
from pathlib import Path

from noisebench.drivers.errors import DisconnectedError
from noisebench.drivers.simulator import SimulatedCamera


def _taken(mood):
    """Each mood but `unplugged` strikes once. Its file goes, which tells the test that it has."""
    try:
        Path(os.environ["MOODS"], mood).unlink()
    except FileNotFoundError:
        return False
    return True


class MoodyCamera(SimulatedCamera):
    def open(self):
        print("Vendors' libraries write to standard output.", flush=True)
        super().open()
        serial = Path(os.environ["MOODS"], "serial")
        self._serial = serial.read_text() if serial.exists() else "first"

    @property
    def identity(self):
        """As a real camera's, it is read when the camera is opened."""
        return super().identity | {"serial": self._serial}

    def settings(self):
        if Path(os.environ["MOODS"], "unplugged").exists():
            raise DisconnectedError(
                f"The camera is unplugged, says {os.environ['MOODS']}/vendor/producer.cti."
            )
        return super().settings()

    def read(self, timeout_s):
        if _taken("hang"):
            threading.Event().wait()
        if _taken("freeze"):
            # PyDLL keeps the GIL during the call, so no thread of this process runs.
            ctypes.PyDLL("kernel32").Sleep(10**6) if os.name == "nt" else ctypes.PyDLL(None).sleep(1000)
        if _taken("crash"):
            os._exit(139)
        return super().read(timeout_s)
