"""What every emulated supply has behind its protocol: outputs, their limits, and their loads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from ..simulator.world import World
from ..supply import Reading
from .catalogue import Spec

MAX_COMMAND_BYTES = 1024
# As a supply is found: off, but still set for its last job, which would destroy an LED.
STALE_V, STALE_A = 5.0, 1.0


@dataclass
class Output:
    voltage_v: float
    current_a: float = STALE_A
    switched_on: bool = False


@dataclass(frozen=True)
class Change:
    """The new state of one output."""

    channel: int
    on: bool
    set_current_a: float
    set_voltage_v: float
    reading: Reading


class Unit(ABC):
    """Turns commands into replies. It does no I/O and keeps no time."""

    def __init__(self, spec: Spec, world: World, supply: str, on_change: Callable[[Change], None]) -> None:
        self.spec, self._world, self._supply, self._on_change = spec, world, supply, on_change
        self.outputs = {n: Output(math.copysign(STALE_V, v)) for n, (v, _) in enumerate(spec.ranges, 1)}
        self.master_on = spec.protocol != "hmp"
        self._shown: dict[int, Change] = {}

    def split(self, data: bytes, silent: bool) -> tuple[list[bytes], bytes]:
        """The whole commands in `data`, and the rest. `silent` says that the sender has paused."""
        *lines, rest = data.split(b"\n")
        return [line + b"\n" for line in lines], rest[-MAX_COMMAND_BYTES:]

    def handle(self, command: bytes) -> bytes:
        reply = self._execute(self._text(command))
        self._apply()
        return reply

    def _text(self, command: bytes) -> str:
        return command.decode("latin-1").strip().upper()

    def keeps_busy(self, command: bytes) -> bool:
        """Whether a slow unit is deaf for a while after this command."""
        return bool(command.strip()) and b"?" not in command

    def miss(self) -> None:  # noqa: B027
        """A command came while the unit was busy."""

    @abstractmethod
    def _execute(self, command: str) -> bytes: ...

    def is_on(self, channel: int) -> bool:
        return self.master_on and self.outputs[channel].switched_on

    def reading(self, channel: int) -> Reading:
        return self._world.measure(self._supply, channel)

    def is_constant_current(self, channel: int) -> bool:
        return self.is_on(channel) and not self.reading(channel).voltage_limited

    def switch(self, channel: int, on: bool) -> None:
        for number in self.outputs if self.spec.one_switch else (channel,):
            self.outputs[number].switched_on = on

    def set_voltage(self, channel: int, voltage_v: float) -> bool:
        """False if the value is out of range, which leaves the old one."""
        if fits := 0 <= voltage_v / self.spec.ranges[channel - 1][0] <= 1:
            self.outputs[channel].voltage_v = round(voltage_v, self.spec.digits[0])
        return fits

    def set_current(self, channel: int, current_a: float) -> bool:
        if fits := 0 <= current_a <= self.spec.ranges[channel - 1][1]:
            self.outputs[channel].current_a = round(current_a, self.spec.digits[1])
        return fits

    def _apply(self) -> None:
        for channel, output in self.outputs.items():
            on = self.is_on(channel)
            self._world.set_output(
                self._supply, channel, on=on, current_a=output.current_a, voltage_v=abs(output.voltage_v)
            )
            change = Change(channel, on, output.current_a, output.voltage_v, self.reading(channel))
            before = self._shown.get(channel)
            self._shown[channel] = change
            if change != before and (on or (before is not None and before.on)):
                self._on_change(change)
