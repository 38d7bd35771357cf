"""The layout of raw frames that carry no description of their own."""

from dataclasses import dataclass

from ...core.errors import InputError
from ...core.options import suggest

SAMPLES = {
    "uint8": "u1",
    "uint16": "<u2",
    "uint16le": "<u2",
    "uint16be": ">u2",
    "int16": "<i2",
    "uint32": "<u4",
    "float32": "<f4",
}


@dataclass(frozen=True)
class RawLayout:
    """Frames of one value a pixel, row by row, that follow each other after `offset` bytes."""

    width: int
    height: int
    sample: str = "uint16"
    offset: int = 0

    def __post_init__(self) -> None:
        if self.sample not in SAMPLES:
            raise InputError(f"'{self.sample}' is not a raw sample type; {suggest(self.sample, SAMPLES)}")
        if min(self.width, self.height) < 1 or self.offset < 0:
            raise InputError(
                f"Raw frames need a positive size and an offset from 0, not {self.width}x{self.height} "
                f"and {self.offset}."
            )
