"""Korad, Tenma, Velleman and RND: replies of a fixed length, and no word about a bad command."""

from collections.abc import Sequence
from functools import partial

from . import replies
from .dialect import Dialect, Limit
from .guard_main import Exchange
from .line import Line

_LETTER = {"current": "I", "voltage": "V"}


class Korad(Dialect):
    terminators = ("", "\n")

    @classmethod
    def _ask_identity(cls, line: Line) -> bytes:
        line.send("*IDN?")
        return line.read_until_silence()

    @property
    def _numbered_switches(self) -> bool:
        return self.model.channels > 1 and self.model.switch == "separate"

    def set(self, limit: Limit, value: float) -> None:
        digits = f"{value:05.3f}" if limit == "current" else f"{value:05.2f}"
        self.line.send(f"{_LETTER[limit]}SET{self.channel}:{digits}")

    def _number(self, query: str) -> float:
        return self.ask(query, replies.korad_number, partial(self.line.read_bytes, 5))

    def _status(self) -> tuple[bool, bool]:
        return self.ask("STATUS?", replies.korad_status, partial(self.line.read_bytes, 1))

    def setting(self, limit: Limit) -> float:
        return self._number(f"{_LETTER[limit]}SET{self.channel}?")

    def measure(self, limit: Limit) -> float:
        return self._number(f"{_LETTER[limit]}OUT{self.channel}?")

    def switch_on(self) -> None:
        self.line.send(f"OUT{self.channel}:1" if self._numbered_switches else "OUT1")

    def off_commands(self, channels: Sequence[int]) -> list[str]:
        return [f"OUT{channel}:0" for channel in channels] if self._numbered_switches else ["OUT0"]

    def off_proof(self, channel: int) -> list[Exchange]:
        if self._numbered_switches and channel > 1:
            return [Exchange(f"IOUT{channel}?", r"^0\.000")]
        # One byte with bit 6 clear. A longer reply answers a query of the process that was killed.
        return [Exchange("STATUS?", r"^[\x00-\x3f\x80-\xbf][\0\r\n]*$")]

    def is_on(self) -> bool | None:
        if self._numbered_switches and self.channel > 1:
            return None
        return self._status()[0]

    def is_constant_voltage(self) -> bool | None:
        return self._status()[1] if self.channel == 1 else None
