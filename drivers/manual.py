"""A person as a supply: lamps that are switched, or a lens that is capped, by hand."""

from typing import Literal

from pydantic import Field

from ..core.options import Options
from .errors import DeviceError
from .simulator.world import World
from .supply import Reading, Supply, SupplyCapabilities

CHANNELS = 16
# What the simulated camera sees of a lamp that is on, as the current of an LED that is as bright.
SIMULATED_A, SIMULATED_V = 0.175, 100.0


class ManualOptions(Options):
    dark: Literal["either", "switch", "cap"] = "either"
    """How the person is asked to make it dark: `switch` the lamps off, or `cap` the lens, as in daylight."""
    timeout_s: float = Field(default=1800, gt=0, le=1e6)
    """How long a request waits for the person."""
    unattended: bool = False
    """With the simulated camera only: go on if there is nobody to ask."""


class ManualSupply(Supply[ManualOptions]):
    """It only notes what is wanted, and never waits. A run then asks the person, and watches the frames."""

    options_type = ManualOptions
    needs_limits = False

    def open(self) -> None:
        self._wanted: dict[int, float] = {}

    def close(self) -> None:
        self.all_off()

    @property
    def identity(self) -> dict[str, str]:
        return {"model": "lamps switched by hand"}

    @property
    def capabilities(self) -> SupplyCapabilities:
        channels = tuple(range(1, CHANNELS + 1))
        return SupplyCapabilities(CHANNELS, switches_separately=True, fixed_channels=channels, metered=False)

    def drive(self, channel: int, current_a: float, max_voltage_v: float) -> float:
        if not 1 <= channel <= CHANNELS:
            raise DeviceError(f"Supply '{self.name}' has channels 1 to {CHANNELS}, not {channel}.")
        self._wanted[channel] = current_a
        return current_a

    def off(self, channel: int) -> None:
        self._wanted.pop(channel, None)

    def all_off(self) -> None:
        self._wanted = {}

    def answered(self) -> None:
        """The person says that it is done. For a simulated camera, this is what does it."""
        world = World.of(self.surroundings)
        for channel in range(1, CHANNELS + 1):
            on = channel in self._wanted
            world.set_output(self.name, channel, on=on, current_a=SIMULATED_A, voltage_v=SIMULATED_V)

    def measure(self, channel: int) -> Reading:
        return Reading(self._wanted.get(channel, 0.0), 0.0)
