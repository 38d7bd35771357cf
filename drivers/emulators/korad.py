"""The Korad family's protocol. A command that it does not like is ignored."""

import re

from .unit import MAX_COMMAND_BYTES, Unit

# Commands that cannot go on, so that there is no need to wait for the pause that ends the others.
_WHOLE = re.compile(
    rb"(?:(?:\*IDN|STATUS|[VI](?:SET|OUT)\d)\?|VSET\d:\d+\.\d\d|ISET\d:\d+\.\d{3}|(?<![VI])OUT[01])(?![\d:])\s*"
)


class KoradUnit(Unit):
    _identified = False

    def split(self, data: bytes, silent: bool) -> tuple[list[bytes], bytes]:
        if self.spec.needs_newline:
            return super().split(data, silent)
        commands = []
        while match := _WHOLE.search(data):
            commands += [data[: match.start()], match[0]]
            data = data[match.end() :]
        if silent:
            commands, data = [*commands, data], b""
        return [command for command in commands if command], data[-MAX_COMMAND_BYTES:]

    def keeps_busy(self, command: bytes) -> bool:
        return super().keeps_busy(command) or b"STATUS?" in command

    def _execute(self, command: str) -> bytes:
        reply = self._answer(command)
        return reply + b"\n" if reply and self.spec.needs_newline else reply

    def _answer(self, command: str) -> bytes:
        # Clients ask without a newline first, and then again with one.
        if command.endswith("*IDN?"):
            self._identified = True
            return self.spec.identity
        if command == "STATUS?":
            return self._status()
        if match := re.fullmatch(r"([VI])(SET|OUT)([1-9])\?", command):
            return self._number(match[1], match[2], int(match[3])) if int(match[3]) in self.outputs else b""
        if match := re.fullmatch(r"VSET([1-9]):([0-9]{1,2}(?:\.[0-9]{1,2})?)", command):
            if int(match[1]) in self.outputs:
                self.set_voltage(int(match[1]), float(match[2]))
        elif match := re.fullmatch(r"ISET([1-9]):([0-9](?:\.[0-9]{1,3})?)", command):
            if int(match[1]) in self.outputs:
                self.set_current(int(match[1]), float(match[2]))
        elif self.spec.one_switch and command in ("OUT0", "OUT1"):
            self.switch(1, command == "OUT1")
        elif not self.spec.one_switch and (match := re.fullmatch(r"OUT(1|2|12):([01])", command)):
            for channel in match[1]:
                self.switch(int(channel), match[2] == "1")
        return b""

    def _number(self, letter: str, kind: str, channel: int) -> bytes:
        source = self.outputs[channel] if kind == "SET" else self.reading(channel)
        digits = f"{source.voltage_v:05.2f}" if letter == "V" else f"{source.current_a:05.3f}"
        # Firmware 2.0 sends one byte too many from the buffer that held its identity.
        leaks = self.spec.sixth_byte and self._identified and (letter, kind) == ("I", "SET")
        return digits.encode() + (self.spec.identity[5:6] if leaks else self.spec.padding)

    def _status(self) -> bytes:
        last = len(self.outputs)
        bits = {
            0: not self.is_constant_current(1),
            1: last > 1 and not self.is_constant_current(last),
            4: True,  # the beeper
            6: self.is_on(1),
            7: last > 1 and self.is_on(last),
        }
        return bytes([sum(value << bit for bit, value in bits.items())])
