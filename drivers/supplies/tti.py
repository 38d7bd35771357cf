"""Aim-TTi: a setting is answered behind its name, and a measurement before its unit."""

from collections.abc import Sequence
from functools import partial

from . import replies
from .dialect import Dialect, Limit
from .guard_main import Exchange

_LETTER = {"current": "I", "voltage": "V"}
_UNIT = {"current": "A", "voltage": "V"}


class Tti(Dialect):
    farewell = ("LOCAL",)

    def _name(self, limit: Limit) -> str:
        return f"{_LETTER[limit]}{self.channel}"

    def set(self, limit: Limit, value: float) -> None:
        self.line.send(f"{self._name(limit)} {value:.3f}")

    def setting(self, limit: Limit) -> float:
        return self.ask(f"{self._name(limit)}?", partial(replies.number, prefix=f"{self._name(limit)} "))

    def measure(self, limit: Limit) -> float:
        return abs(self.ask(f"{self._name(limit)}O?", partial(replies.number, unit=_UNIT[limit])))

    def switch_on(self) -> None:
        self.line.send(f"OP{self.channel} 1")

    def off_commands(self, channels: Sequence[int]) -> list[str]:
        return [f"OP{channel} 0" for channel in channels]

    def off_proof(self, channel: int) -> list[Exchange]:
        return [Exchange(f"OP{channel}?", replies.SWITCHED_OFF)]

    def is_on(self) -> bool:
        return self.ask(f"OP{self.channel}?", replies.switch_state)
