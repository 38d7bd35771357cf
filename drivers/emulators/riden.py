"""Modbus RTU, with the registers of Riden's RD60xx and DPS modules."""

import struct

from .unit import MAX_COMMAND_BYTES, Unit

ADDRESS = 1
READ, WRITE, WRITE_SEVERAL = 3, 6, 16
ILLEGAL_FUNCTION = 1
MOST_REGISTERS = 125
# The registers of the voltage limit, which three more follow, and of the mode, which the switch follows.
_LAYOUT = {"rd": (8, 17), "dps": (0, 8)}


def _sealed(frame: bytes) -> bytes:
    """The frame with its CRC-16."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + struct.pack("<H", crc)


class RidenUnit(Unit):
    high_range = False
    """An RD6012P counts its current in milliamperes, not in tenths of one."""

    def split(self, data: bytes, silent: bool) -> tuple[list[bytes], bytes]:
        whole = len(data) > 2 and _sealed(data[:-2]) == data
        return ([data], b"") if data and (whole or silent) else ([], data[-MAX_COMMAND_BYTES:])

    def keeps_busy(self, command: bytes) -> bool:
        return command[1:2] != bytes([READ])

    def _text(self, command: bytes) -> str:
        return command.decode("latin-1")

    def _execute(self, command: str) -> bytes:
        frame = command.encode("latin-1")
        if len(frame) < 8 or _sealed(frame[:-2]) != frame or frame[0] != ADDRESS:
            return b""
        function, first, count = struct.unpack(">BHH", frame[1:6])
        if function == READ and count <= MOST_REGISTERS:
            registers = self._registers()
            words = [registers.get(first + n, 0) for n in range(count)]
            return _sealed(frame[:2] + struct.pack(f">B{count}H", 2 * count, *words))
        if function == WRITE:
            self._write(first, count)
        elif function == WRITE_SEVERAL and len(frame) == 9 + 2 * count:
            for register, word in enumerate(struct.unpack(f">{count}H", frame[7:-2]), first):
                self._write(register, word)
        else:
            return _sealed(bytes([ADDRESS, function | 0x80, ILLEGAL_FUNCTION]))
        return _sealed(frame[:6])

    @property
    def _counts(self) -> tuple[int, int]:
        """In a volt and in an ampere."""
        return 10 ** self.spec.digits[0], 10 ** (self.spec.digits[1] - self.high_range)

    def _registers(self) -> dict[int, int]:
        (limits, mode), (per_v, per_a) = _LAYOUT[self.spec.protocol], self._counts
        number = int(self.spec.identity)
        registers: dict[int, int] = {11: number, 12: 14}
        if self.spec.protocol == "rd":
            registers = {0: number, 2: 1, 3: 136, 20: self.high_range}
        for register, source in ((limits, self.outputs[1]), (limits + 2, self.reading(1))):
            registers[register] = round(source.voltage_v * per_v)
            registers[register + 1] = round(source.current_a * per_a)
        return registers | {mode: self.is_constant_current(1), mode + 1: self.is_on(1)}

    def _write(self, register: int, word: int) -> None:
        (limits, mode), (per_v, per_a) = _LAYOUT[self.spec.protocol], self._counts
        if register == limits:
            self.set_voltage(1, word / per_v)
        elif register == limits + 1:
            self.set_current(1, word / per_a)
        elif register == mode + 1:
            self.switch(1, bool(word))
