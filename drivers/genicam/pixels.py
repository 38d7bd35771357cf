"""From a buffer's bytes to pixels. harvesters keeps row padding and mis-sizes some packed formats.

The layouts are those of the GenICam Pixel Format Naming Convention and GigE Vision.
"""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.channels import Cfa
from ...core.packing import Packing

_PATTERNS: dict[str, Cfa] = {"BayerRG": "RGGB", "BayerBG": "BGGR", "BayerGR": "GRBG", "BayerGB": "GBRG"}
_NAME = re.compile(r"(Mono|Bayer(?:RG|BG|GR|GB)|RGBa?|BGRa?)(8|10|12|14|16)(p|Packed)?")


@dataclass(frozen=True)
class PixelFormat:
    family: str
    """Mono, BayerRG, RGB, BGRa and so on."""
    bits: int
    packing: Literal["none", "stream", "pairs"] = "none"
    """`stream` is Mono12p: no gaps, lowest bit first. `pairs` is Mono12Packed: two pixels in three bytes."""

    @property
    def cfa(self) -> Cfa | None:
        return _PATTERNS.get(self.family)

    @property
    def rgb(self) -> bool:
        return self.family[:3] in ("RGB", "BGR")

    @property
    def samples(self) -> int:
        return len(self.family) if self.rgb else 1

    def byte_count(self, pixels: int) -> int:
        stored_bits = {"none": 8 if self.bits == 8 else 16, "stream": self.bits, "pairs": 12}[self.packing]
        return -(-pixels * self.samples * stored_bits // 8)

    def image_bytes(self, width: int, height: int, padding: int = 0) -> int:
        """Without padding, a packed row may end in the middle of a byte."""
        if padding:
            return (self.byte_count(width) + padding) * height - padding
        return self.byte_count(width * height)


def parse_format(name: str) -> PixelFormat | None:
    """None for a format that is not read here, such as YUV."""
    if not (match := _NAME.fullmatch(name.replace("A8Packed", "a8"))):
        return None
    plain, suffix = PixelFormat(match[1], int(match[2])), match[3]
    # GigE Vision's RGB8Packed means only that the colours are interleaved.
    if suffix is None or (plain.rgb and suffix == "Packed"):
        return plain
    if plain.bits in ((10, 12, 14) if suffix == "p" else (10, 12)):
        return PixelFormat(plain.family, plain.bits, "stream" if suffix == "p" else "pairs")
    return None


def unpack(
    data: bytes | memoryview,
    layout: PixelFormat,
    width: int,
    height: int,
    padding: int = 0,
    big_endian: bool = False,
) -> np.ndarray:
    """(H, W), or (H, W, 3) with red first. It may be a view of `data`. `padding` is in bytes a row."""
    rows = np.frombuffer(data, np.uint8, layout.image_bytes(width, height, padding))[np.newaxis]
    if padding:
        row_bytes = layout.byte_count(width)
        rows = np.lib.stride_tricks.sliding_window_view(rows[0], row_bytes)[:: row_bytes + padding]
    if layout.packing != "none":
        values = Packing(layout.bits, layout.packing).unpack(
            rows, width * height * layout.samples // len(rows)
        )
    else:
        values = rows if layout.bits == 8 else rows.view(">u2" if big_endian else "<u2")
    image = values[:, : width * height * layout.samples // len(rows)].reshape(height, width, layout.samples)
    if not layout.rgb:
        return image[..., 0]
    return image[..., :3] if layout.family.startswith("RGB") else image[..., 2::-1]
