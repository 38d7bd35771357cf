"""Simulated frames as arrays, without a bench file or a run folder."""

from typing import Any

import numpy as np

from ...core.options import parse_options
from ..clock import Clock
from ..surroundings import Load, Surroundings
from .camera import QUEUED_FRAMES, SimulatedCamera, SimulatedCameraOptions
from .optics import FILL_TIME_S
from .world import World

CURRENT_A = 0.2


class Studio:
    """A simulated camera with lights `a` and `b`. Takes the keys of a bench file's simulated camera.

    >>> Studio(preset="mono", sensor={"width": 64, "height": 48}).burst(5).shape
    (5, 48, 64)
    """

    def __init__(self, **options: Any) -> None:
        loads = tuple(Load(name, "main", channel, 1.0, 5.0) for channel, name in enumerate("ab", 1))
        self._surroundings = Surroundings(Clock(virtual=True), loads)
        self.camera = SimulatedCamera(
            parse_options(SimulatedCameraOptions, options, "Studio"), self._surroundings
        )
        self.camera.open()
        self.model = self.camera.model
        """The truth to compare results with."""

    def burst(
        self, frames: int, lights: str = "ab", *, fill: float = 0.9, gain_db: float = 0.0
    ) -> np.ndarray:
        """Record with the named lights on. Both together bring perfect white to `fill` of saturation."""
        for channel, name in enumerate("ab", 1):
            World.of(self._surroundings).set_output(
                "main", channel, on=name in lights, current_a=CURRENT_A, voltage_v=5
            )
        self._surroundings.clock.sleep(1.0)
        self.camera.configure(fill * FILL_TIME_S / (2 * CURRENT_A) / 10 ** (gain_db / 20), gain_db)
        self.camera.start()
        for _ in range(QUEUED_FRAMES):
            self.camera.read(1.0)
        return np.stack([self.camera.read(1.0).pixels for _ in range(frames)])
