"""Any text protocol, from the commands in a bench file."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

from .commands import CustomOptions, NumberQuery, filled
from .dialect import Dialect, Limit
from .guard_main import Exchange
from .line import Line
from .models import Model
from .replies import checked_number

T = TypeVar("T")


class Custom(Dialect):
    def __init__(self, line: Line, model: Model) -> None:
        super().__init__(line, model)
        self._commands = cast(CustomOptions, line.options).commands
        self.farewell = [filled(command, 1) for command in self._commands.end]

    @classmethod
    def _ask_identity(cls, line: Line) -> bytes:
        commands = cast(CustomOptions, line.options).commands
        for command in commands.start:
            line.send(filled(command, 1))
        if commands.identify is None:
            return b"custom supply"
        line.send(filled(commands.identify, 1))
        return re.split(rb"[\r\n]", line.read_until_silence().strip())[0]

    def _ask(self, query: str, parse: Callable[[str], T]) -> T:
        def parse_whole(reply: bytes) -> T:
            # A line without its end may have lost digits too.
            if self.line.terminator and not re.search(rb"[\r\n]", reply.lstrip()):
                raise ValueError(reply)
            return parse(reply.decode("latin-1"))

        return self.ask(filled(query, self.channel), parse_whole, self.line.read_until_silence)

    def _number(self, query: NumberQuery) -> float:
        def parse(reply: str) -> float:
            if not (match := re.search(query.reply, reply)):
                raise ValueError(reply)
            return round(abs(checked_number(match[1] or "")) * query.scale, 9)

        return self._ask(query.send, parse)

    def _selecting(self, channel: int) -> list[str]:
        return [filled(self._commands.select, channel)] if self._commands.select else []

    def select(self, channel: int) -> None:
        super().select(channel)
        for command in self._selecting(channel):
            self.line.send(command)

    def set(self, limit: Limit, value: float) -> None:
        command = self._commands.set_current if limit == "current" else self._commands.set_voltage
        self.line.send(filled(command, self.channel, value, self.model.steps[limit]))

    def setting(self, limit: Limit) -> float:
        return self._number(self._commands.get_current if limit == "current" else self._commands.get_voltage)

    def measure(self, limit: Limit) -> float:
        commands = self._commands
        return self._number(commands.measure_current if limit == "current" else commands.measure_voltage)

    def switch_on(self) -> None:
        self.line.send(filled(self._commands.on, self.channel))

    def off_commands(self, channels: Sequence[int]) -> list[str]:
        return [text for n in channels for text in (*self._selecting(n), filled(self._commands.off, n))]

    def off_proof(self, channel: int) -> list[Exchange]:
        switch, meter = self._commands.is_on, self._commands.measure_current
        proof = (
            Exchange(filled(switch.send, channel), switch.off)
            if switch
            else Exchange(filled(meter.send, channel), meter.reply, self.model.current_step_a / meter.scale)
        )
        return [*map(Exchange, self._selecting(channel)), proof]

    def is_on(self) -> bool | None:
        if (query := self._commands.is_on) is None:
            return None

        def parse(reply: str) -> bool:
            on, off = (bool(re.search(pattern, reply)) for pattern in (query.on, query.off))
            if on == off:
                raise ValueError(reply)
            return on

        return self._ask(query.send, parse)
