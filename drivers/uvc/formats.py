"""Pixel formats by their four-character codes, and how OpenCV's arrays become frames."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.channels import Cfa
from ..errors import DeviceError


@dataclass(frozen=True)
class Format:
    kind: Literal["bayer", "mono", "yuv", "rgb", "compressed"]
    bits: int = 8
    cfa: Cfa | None = None
    luma_byte: int | None = None
    """Where the luma is, in formats that interleave it with colour."""

    @property
    def raw(self) -> bool:
        return self.kind in ("bayer", "mono")

    @property
    def pixel_bytes(self) -> int:
        return 2 if self.bits > 8 or self.luma_byte is not None else 1


_PATTERNS: tuple[Cfa, ...] = ("RGGB", "GRBG", "GBRG", "BGGR")
_BAYER = {
    16: "RG16 GR16 GB16 BYR2",
    14: "RG14 GR14 GB14 BG14",
    12: "RG12 BA12 GB12 BG12",
    10: "RG10 BA10 GB10 BG10",
    8: "RGGB GRBG GBRG BA81",
}
FORMATS: dict[str, Format] = {
    **{
        code: Format("bayer", bits, cfa)
        for bits, codes in _BAYER.items()
        for code, cfa in zip(codes.split(), _PATTERNS, strict=True)
    },
    **{f"Y{bits}": Format("mono", bits) for bits in (16, 14, 12, 10)},
    "GREY": Format("mono"),
    "YUYV": Format("yuv", luma_byte=0),
    "UYVY": Format("yuv", luma_byte=1),
    **dict.fromkeys(("NV12", "YU12"), Format("yuv")),
    **dict.fromkeys(("BGR3", "RGB3"), Format("rgb")),
    "MJPG": Format("compressed"),
}
"""Under their V4L2 names, best first."""

_ALIASES = {"YUY2": "YUYV", "Y800": "GREY", "Y8": "GREY", "GRAY": "GREY", "I420": "YU12", "MJPEG": "MJPG"}
# Media Foundation names these by their Direct3D numbers.
_NUMBERED = {50: "GREY", 81: "Y16"}


def canonical(name: str) -> str:
    name = name.strip().upper()
    return _ALIASES.get(name, name)


def to_fourcc(name: str) -> int:
    return int.from_bytes(name.ljust(4).encode(), "little")


def from_fourcc(code: float) -> str:
    """Empty if the backend does not tell."""
    text = (int(code) & 0xFFFFFFFF).to_bytes(4, "little").decode("latin-1")
    return _NUMBERED.get(int(code), canonical(text) if text.isascii() and text.isprintable() else "")


@dataclass(frozen=True)
class Mode:
    """What the camera sends, and what OpenCV makes of it."""

    name: str
    width: int
    height: int
    converted: bool
    """OpenCV delivers 8-bit BGR."""
    stride: int = 0
    """The bytes from row to row, if known."""

    @property
    def format(self) -> Format:
        return Format("rgb") if self.converted else FORMATS[self.name]

    def decode(self, array: np.ndarray) -> np.ndarray | None:
        """A view of the pixels, red first; None if the frame is incomplete.

        Unconverted, the same bytes come as (1, N), (H, W) or (H, W, 2), by format and OpenCV version.
        """
        if self.converted and array.shape == (self.height, self.width, 3) and array.dtype == np.uint8:
            return array[..., ::-1]
        if self.converted or array.shape[2:] == (3,) or (len(array) > 1 and array.shape[1] != self.width):
            raise self._unexpected(array)
        layout, data = self.format, array.reshape(-1).view(np.uint8)
        row_bytes = self.width * layout.pixel_bytes
        stride = self.stride or row_bytes
        if len(array) > 1 and array[0].nbytes != stride:
            raise self._unexpected(array)
        if data.size < stride * (self.height - 1) + row_bytes:
            return None
        # With no stride to go by, spare bytes could be padding anywhere, or another format.
        if not self.stride and data.size not in (stride * self.height, stride * self.height * 3 // 2):
            raise self._unexpected(array)
        rows = np.lib.stride_tricks.sliding_window_view(data, row_bytes)[::stride][: self.height]
        if layout.luma_byte is not None:
            return rows[:, layout.luma_byte :: 2]
        pixels = rows.view("<u2") if layout.bits > 8 else rows
        if layout.bits not in (8, 16) and pixels.max() >> layout.bits:
            raise DeviceError(
                f"The camera sent the value {pixels.max()} as {self.name}, which has {layout.bits} bits; "
                "choose another `pixel_format`."
            )
        return pixels

    def _unexpected(self, array: np.ndarray) -> DeviceError:
        return DeviceError(
            f"OpenCV delivered {array.dtype} {array.shape} for {self.width}x{self.height} {self.name}, so it "
            "converted the frame or misread its rows; choose another `pixel_format`, size or `backend`."
        )
