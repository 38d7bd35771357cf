"""How cameras put pixels into bytes: whole words, MIPI CSI-2's packing and GenICam's."""

import math
from typing import Literal, NamedTuple

import numpy as np


class Packing(NamedTuple):
    bits: int
    scheme: Literal["words", "mipi", "stream", "pairs"]
    """`mipi`: a group's high bytes, then all its low bits. `stream`: no gaps, lowest bit first. `pairs`: two
    high bytes, with the low bits between them."""
    word: str = "<u2"
    """NumPy's type of an unpacked value."""

    @property
    def group(self) -> tuple[int, int]:
        """The fewest pixels that fill whole bytes, and those bytes."""
        stored_bits = 12 if self.scheme == "pairs" else self.bits
        pixels = 8 // math.gcd(stored_bits, 8)
        return pixels, pixels * stored_bits // 8

    def byte_count(self, pixels: int) -> int:
        """Only a stream can end within a group."""
        count, size = self.group
        return -(-pixels * size // count) if self.scheme == "stream" else -(-pixels // count) * size

    def pixel_count(self, byte_count: int) -> int:
        count, size = self.group
        return byte_count * count // size if self.scheme == "stream" else byte_count // size * count

    def unpack(self, rows: np.ndarray, width: int | None = None) -> np.ndarray:
        """The first `width` pixels of each row of bytes, or all that there are."""
        width = self.pixel_count(rows.shape[1]) if width is None else width
        rows = rows[:, : self.byte_count(width)]
        if self.scheme == "words":
            return np.ascontiguousarray(rows).view(self.word)
        count, size = self.group
        if spare := -rows.shape[1] % size:
            rows = np.pad(rows, ((0, 0), (0, spare)))
        groups = rows.reshape(len(rows), -1, size)
        pixels = np.empty((*groups.shape[:2], count), np.uint16)
        low_bits = self.bits - 8
        for place in range(count):
            if self.scheme == "stream":
                pixels[..., place] = _field(groups, place * self.bits, self.bits)
                continue
            if self.scheme == "mipi":
                high, low = groups[..., place], _field(groups, 8 * count + place * low_bits, low_bits)
            else:
                high, low = groups[..., 2 * place], _field(groups, 8 + 4 * place, low_bits)
            pixels[..., place] = high.astype(np.uint16) << low_bits | low
        return pixels.reshape(len(rows), -1)[:, :width]


def _field(groups: np.ndarray, start: int, bits: int) -> np.ndarray:
    """The number in `bits` bits of each group, from bit `start`, lowest bit first."""
    first, shift = divmod(start, 8)
    value = groups[..., first].astype(np.uint16) >> shift
    for further in range(1, -(-(shift + bits) // 8)):
        value |= groups[..., first + further].astype(np.uint16) << (8 * further - shift)
    return value & ((1 << bits) - 1)


PACKINGS = {
    "uint8": Packing(8, "words", "u1"),
    "uint16": Packing(16, "words"),
    "uint16be": Packing(16, "words", ">u2"),
    "int16": Packing(16, "words", "<i2"),
    "int16be": Packing(16, "words", ">i2"),
    "uint32": Packing(32, "words", "<u4"),
    "uint32be": Packing(32, "words", ">u4"),
    "float32": Packing(32, "words", "<f4"),
    "float32be": Packing(32, "words", ">f4"),
    "raw10p": Packing(10, "mipi"),
    "raw12p": Packing(12, "mipi"),
    "raw14p": Packing(14, "mipi"),
    "mono10p": Packing(10, "stream"),
    "mono12p": Packing(12, "stream"),
    "mono14p": Packing(14, "stream"),
    "mono10packed": Packing(10, "pairs"),
    "mono12packed": Packing(12, "pairs"),
}
