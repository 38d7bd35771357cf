"""The layout of raw frames that carry no description of their own."""

import re
from dataclasses import dataclass

from ...core.burst import FrameFormat
from ...core.errors import InputError
from ...core.options import suggest
from ...core.packing import PACKINGS, Packing
from ...core.spelling import option
from .metadata import bayer_pattern

_LIBCAMERA = re.compile(r"(?:s([rgb]{4})|r)(8|10|12|14|16)(_csi2p)?")
_GENICAM = re.compile(r"(?:mono|bayer(rg|bg|gr|gb))(8|10|12|14|16)(p|packed)?")
_GENICAM_PATTERNS = {"rg": "RGGB", "bg": "BGGR", "gr": "GRBG", "gb": "GBRG"}


@dataclass(frozen=True)
class RawLayout:
    """Frames of one value a pixel, row by row: in a headerless file, or as the bytes of an array.

    Parameters
    ----------
    width, height : int, optional
        In pixels. A headerless file needs them, and an array does if its rows are padded with anything but 0.
    sample : str
        A type such as uint16 or uint16be; raw10p, raw12p or raw14p for MIPI; or the name that libcamera or
        GenICam gives the format, such as SRGGB10_CSI2P or Mono12p.
    offset : int
        Bytes to skip at the start of the file.
    stride : int, optional
        Bytes from the start of a row to the next, where rows are padded.
    gap : int
        Bytes of header before each frame.

    Examples
    --------
    >>> RawLayout(2028, 1520, "SRGGB12_CSI2P", stride=3072).row_bytes
    3042
    """

    width: int | None = None
    height: int | None = None
    sample: str = "uint16"
    offset: int = 0
    stride: int | None = None
    gap: int = 0

    def __post_init__(self) -> None:
        if "pisp_comp" in self.sample.lower():
            raise InputError(
                f"'{self.sample}' is the Raspberry Pi 5's lossy compression, which changes the noise. Record with "
                "an unpacked raw format, such as SRGGB12."
            )
        if self.name not in PACKINGS:
            raise InputError(f"'{self.sample}' is not a raw sample type; {suggest(self.sample, PACKINGS)}")
        if (self.width, self.height) != (None, None) and min(self.width or 0, self.height or 0) < 1:
            raise InputError(f"Raw frames need a positive size, not {self.width}x{self.height}.")
        if min(self.offset, self.gap) < 0:
            raise InputError(f"A raw offset and gap count bytes from 0, not {self.offset} and {self.gap}.")
        if self.stride is not None and self.stride < max(1, self.row_bytes):
            raise InputError(
                f"A row of {self.width} {self.name} pixels takes {self.row_bytes} bytes, which is more than the "
                f"stride of {self.stride}. {option('raw_stride', 'stride')} counts bytes, not pixels."
            )

    def _parsed(self) -> tuple[str, FrameFormat]:
        text = self.sample.strip().lower().removesuffix("le")
        if found := _LIBCAMERA.fullmatch(text):
            pattern, packed = found[1], found[3] and f"raw{found[2]}p"
        elif found := _GENICAM.fullmatch(text):
            pattern, packed = _GENICAM_PATTERNS.get(found[1]), found[3] and f"mono{found[2]}{found[3]}"
        else:
            packing = PACKINGS.get(text)
            return text, FrameFormat(packing.bits if packing and packing.scheme != "words" else None)
        bits = int(found[2])
        return packed or ("uint8" if bits == 8 else "uint16"), FrameFormat(bits, bayer_pattern(pattern))

    @property
    def name(self) -> str:
        """The sample type, as `PACKINGS` has it."""
        return self._parsed()[0]

    @property
    def format(self) -> FrameFormat:
        return self._parsed()[1]

    @property
    def packing(self) -> Packing:
        return PACKINGS[self.name]

    @property
    def row_bytes(self) -> int:
        """Without padding."""
        return self.packing.byte_count(self.width or 0)

    @property
    def size(self) -> tuple[int, int] | None:
        return None if self.width is None or self.height is None else (self.width, self.height)
