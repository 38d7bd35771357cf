"""The simulated loads on a bench's supplies: LEDs that settle, and a heater that warms the sensor."""

import math
import threading
from dataclasses import dataclass

from ..clock import Clock
from ..supply import Reading
from ..surroundings import Load, Surroundings

LED_KNEE_V, LED_OHMS = 2.6, 1.5
# A cold LED is brighter, and dims as its junction warms.
LED_OVERSHOOT, LED_SETTLING_S = 0.05, 0.04
HEATER_OHMS, HEATER_C_PER_W, HEATER_LAG_S = 10.0, 5.0, 60.0


@dataclass(frozen=True)
class _Output:
    reading: Reading
    since_s: float


class World:
    """Outputs are named by their supply's name in the bench file and their channel. Thread-safe."""

    def __init__(self, clock: Clock, loads: tuple[Load, ...] = ()) -> None:
        self.clock = clock
        self.lights = [load for load in loads if load.kind == "light"]
        self.open_circuits: set[tuple[str, int]] = set()
        """Outputs whose LED is broken or not connected."""
        self._heaters = {(load.supply, load.channel) for load in loads if load.kind == "heater"}
        self._outputs: dict[tuple[str, int], _Output] = {}
        self._warming_c, self._warmed_at_s = 0.0, clock.now()
        self._lock = threading.RLock()

    @staticmethod
    def of(surroundings: Surroundings) -> "World":
        """The one world of a bench, which joins its simulated camera to its supplies."""
        return surroundings.shared(_new_world)

    def set_output(self, supply: str, channel: int, *, on: bool, current_a: float, voltage_v: float) -> None:
        """Apply a supply's switch and limits to its load. An output with no stated load has an LED."""
        key = (supply, channel)
        knee_v, ohms = (0.0, HEATER_OHMS) if key in self._heaters else (LED_KNEE_V, LED_OHMS)
        possible_a = 0.0 if key in self.open_circuits else max(voltage_v - knee_v, 0.0) / ohms
        if not on or current_a <= 0:
            reading = Reading(0.0, 0.0)
        elif possible_a < current_a:
            reading = Reading(possible_a, voltage_v, voltage_limited=True)
        else:
            reading = Reading(current_a, knee_v + ohms * current_a)
        with self._lock:
            self.warming_c()
            if reading != self.measure(supply, channel):
                self._outputs[key] = _Output(reading, self.clock.now())

    def measure(self, supply: str, channel: int) -> Reading:
        output = self._outputs.get((supply, channel))
        return output.reading if output else Reading(0.0, 0.0)

    def brightness(self) -> list[float]:
        """Each light's output now, as the current in amperes that gives it once settled."""
        levels = []
        for light in self.lights:
            output = self._outputs.get((light.supply, light.channel), _Output(Reading(0.0, 0.0), 0.0))
            age_s = max(self.clock.now() - output.since_s, 0.0)
            levels.append(output.reading.current_a * (1 + LED_OVERSHOOT * math.exp(-age_s / LED_SETTLING_S)))
        return levels

    def warming_c(self) -> float:
        """How far the heater has raised the sensor above the room."""
        with self._lock:
            now = self.clock.now()
            final_c = HEATER_C_PER_W * sum(
                self.measure(*key).current_a ** 2 * HEATER_OHMS for key in self._heaters
            )
            decay = math.exp(-(now - self._warmed_at_s) / HEATER_LAG_S)
            self._warming_c, self._warmed_at_s = final_c + (self._warming_c - final_c) * decay, now
            return self._warming_c


def _new_world(surroundings: Surroundings) -> World:
    return World(surroundings.clock, surroundings.loads)
