"""What is sorted: frames, with what their headers and names say and a sample of their pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from ...core.burst import Burst, FrameFormat, Origin

Kind = Literal["bias", "dark", "flat", "scene"]
UNLIT: tuple[Kind, ...] = ("bias", "dark")


@dataclass(frozen=True, slots=True)
class Source:
    """The frames of a file or an array that state one setting."""

    name: str
    count: int
    shape: tuple[int, ...]
    dtype: np.dtype
    format: FrameFormat
    origin: Origin
    exposure_s: float | None = None
    stated: Kind | None = None
    """What the header says that they show."""
    named: Kind | None = None
    """What the name suggests."""
    taken_s: float | None = None
    lossy: bool = False

    @property
    def called(self) -> Kind | None:
        """Capture programs state "light" unless they are told otherwise, so a name says more than that."""
        return self.named or self.stated if self.stated in (None, "scene") else self.stated

    @property
    def camera(self) -> tuple[object, ...]:
        """Frames that differ in this are never compared."""
        origin = self.origin
        mode = (self.shape, str(self.dtype), self.format.cfa, origin.binning)
        return (origin.maker, origin.model, origin.serial, origin.detector, *mode)

    @property
    def gain(self) -> tuple[float | None, ...] | None:
        """All that is stated of the gain, or None if nothing is."""
        stated = (self.origin.gain, self.origin.iso, self.origin.electrons_per_dn)
        return None if stated == (None, None, None) else stated


class Frame(NamedTuple):
    source: int
    """Its place among the library's sources."""
    number: int


class Library(Protocol):
    """Where the frames lie. Both methods raise InputError for frames that cannot be read."""

    sources: list[Source]
    """In the order of their names."""

    def sample(self, frame: Frame) -> np.ndarray:
        """Cells of 2x2 pixels on an even grid, at the same places in all frames of one camera."""
        ...

    def open(self, frames: Sequence[Frame], name: str) -> Burst: ...


Ignore = Callable[[Sequence[Frame], str], None]
"""Leaves frames out, for a reason."""


def in_order_taken(library: Library, frames: Sequence[Frame]) -> list[Frame]:
    return sorted(frames, key=lambda frame: (library.sources[frame.source].taken_s or 0, frame))
