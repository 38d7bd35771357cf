"""Whether a headerless file has the packing and the stride that were given, and what it has if not."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.findings import Finding
from ...core.misread import (
    CLEARLY_BITS,
    PICTURE_BITS,
    beats,
    better_format,
    bits_of,
    cost_of,
    described,
    raw_options,
    rivals_of,
    sample_rows,
    steps_of,
    weighed,
    with_low_bytes,
)
from ...core.packing import PACKINGS
from ...core.spelling import option
from .file import read_array
from .layout import RawLayout
from .padding import MOST_PADDING_BYTES, padding_bytes, padding_findings

_SETTINGS = {
    "size": "width=, height",
    "format": "sample",
    "offset": "offset",
    "stride": "stride",
    "gap": "gap",
}
_SLANT_PIXELS = 3
_BYTE = np.dtype(np.uint8)


class RawFile(NamedTuple):
    """`held` bytes from `start` that should be nothing but rows."""

    path: Path
    layout: RawLayout
    start: int
    held: int

    @property
    def height(self) -> int:
        return self.layout.height or 1

    @property
    def stride(self) -> int:
        return self.layout.stride or self.layout.row_bytes

    def runs(self, stride: int, frame: int = 0) -> np.ndarray | None:
        """Runs of rows from a frame, if rows were `stride` bytes apart."""
        start = frame * self.height * stride
        height = min(self.height, (self.held - start) // stride)
        if (rows := sample_rows(height, stride)) is None:
            return None
        return read_array(self.path, self.start + start, (height, stride), _BYTE, rows.ravel()).reshape(
            *rows.shape, -1
        )

    def following(self, stride: int) -> np.ndarray | None:
        return self.runs(stride, 1) if self.held >= 2 * self.height * stride else None

    def strides(self) -> list[int]:
        """Those that would make whole frames of the stated height, and that of frames with width and height swapped."""
        rows_bytes, spare = divmod(self.held, self.height)
        near = np.arange(max(1, self.stride // 2), 3 * self.stride)
        whole = [] if spare else near[rows_bytes % near == 0].tolist()
        swapped = self.layout.packing.byte_count(self.height)
        return sorted({*whole, *([swapped] if self.held % swapped == 0 else [])})

    def _other_stride(self, name: str, own_stride: int) -> int | None:
        """A stride at which rows clearly continue each other, where they do not at `own_stride`."""
        packing, own = PACKINGS[name], self.runs(own_stride)
        if own is None:
            return None
        per_byte = packing.group[0] / packing.group[1]
        values = steps_of(own, packing)
        # Where the size fits, a slanted pattern must not pass for slipping rows: its rows continue to one side.
        reach = 0 if self.held % (self.height * own_stride) else _SLANT_PIXELS
        own_bits = per_byte * min(
            bits_of(values[:, lag:] - np.roll(values[:, :-lag], slant, axis=2))
            for lag in (1, 2)
            for slant in range(-reach, reach + 1)
        )
        following = self.following(own_stride)
        repeats = (
            math.inf
            if following is None
            else bits_of(np.diff(steps_of(np.stack([own, following]), packing), axis=0))
        )
        scores = {}
        for stride in self.strides():
            swapped = stride == packing.byte_count(self.height) and stride % own_stride != 0
            # At these, a row two down is a row of the stated layout too, and shows only the scene's own periods.
            if (
                (2 * stride % own_stride == 0 and not swapped)
                or 2 * stride < own_stride
                or (runs := self.runs(stride)) is None
            ):
                continue
            down = cost_of(runs, packing).down
            # Frames that repeat as stated have the stated number of bytes, however the scene slants.
            resized = self.height * own_stride % stride != 0
            stated_bits = min(own_bits, repeats * per_byte) if resized else own_bits
            if padding_bytes(runs, any_value=True) and not padding_bytes(own, any_value=True):
                scores[stride] = -math.inf
            elif down < min(PICTURE_BITS, stated_bits - CLEARLY_BITS):
                scores[stride] = down
        # Rows at half and at twice the true stride continue each other as well.
        good = [stride for stride, down in scores.items() if down <= min(scores.values()) + CLEARLY_BITS]
        return min(good, key=lambda stride: abs(math.log(stride / own_stride)), default=None)

    def _readings(self, own: np.ndarray) -> Iterator[tuple[str, int]]:
        """Formats and strides that are clearly better than the stated ones."""
        stated, used, later = self.layout.name, self.layout.row_bytes, self.following(self.stride)
        if stride := self._other_stride(stated, self.stride):
            yield stated, stride
        if found := better_format(
            own[..., :used], None if later is None else later[..., :used], stated, typed=False
        ):
            yield found, self._other_stride(found, self.stride) or self.stride
        # Rows of the stated width take other numbers of bytes in other formats.
        own_cost, possible = cost_of(own[..., :used], self.layout.packing), self.strides()
        for name in rivals_of(stated):
            packing = PACKINGS[name]
            needed = packing.byte_count(self.layout.width or 0)
            for stride in (
                s for s in possible if needed <= s <= needed + min(MOST_PADDING_BYTES, needed // 4)
            ):
                runs = self.runs(stride)
                if runs is None or not with_low_bytes(runs[..., :needed], [name]):
                    continue
                # Other strides sample other rows, so a mere tie with single bytes shows nothing here.
                if beats(cost_of(runs[..., :needed], packing), own_cost, "uint16"):
                    yield name, stride

    def _best_reading(self) -> tuple[str, int] | None:
        own, costs = self.runs(self.stride), {}
        for name, stride in () if own is None else self._readings(own):
            if (runs := self.runs(stride)) is not None:
                used = runs[..., : stride - padding_bytes(runs, any_value=True)]
                costs[name, stride] = weighed(name, cost_of(used, PACKINGS[name]))

        def misfit(reading: tuple[str, int]) -> tuple[bool, float]:
            needed = PACKINGS[reading[0]].byte_count(self.layout.width or 1)
            return reading[0] == "uint8", abs(math.log(reading[1] / needed))

        # Of those that are about as good, the one that keeps the stated width best.
        good = [reading for reading, cost in costs.items() if cost <= min(costs.values()) + CLEARLY_BITS / 2]
        return min(good, key=misfit, default=None)

    def fault(self) -> str | None:
        """What the bytes really are, and the options that read them."""
        if (reading := self._best_reading()) is None:
            return None
        name, stride = reading
        packing, width, height = PACKINGS[name], self.layout.width or 0, self.height
        if self.held % (stride * height):
            width, height = packing.pixel_count(stride), self.stride * height // stride
        width = min(width, packing.pixel_count(stride))
        options: dict[str, str | int] = {"sample": name}
        found = described(name)
        if stride != packing.byte_count(width):
            options["stride"] = stride
            found += f" in padded rows, with a stride of {stride} bytes"
        elif width != self.layout.width:
            found += f" in rows of {width} pixels, a stride of {stride} bytes"
        return f"Its bytes make a picture as {found}: give {raw_options((width, height), **options)}."

    def advice(self) -> str:
        """What to try with a file whose size does not fit the layout."""
        if not self.layout.gap and (fault := self.fault()):
            return fault
        names = ", ".join(option(f"raw_{name}", python) for name, python in _SETTINGS.items())
        advice = f"It is truncated, or one of these is wrong: {names}."
        frame_bytes = self.height * self.stride
        most = self.held // frame_bytes
        # A header is taken to be under half of its frame.
        for count in range(most, max(1, 2 * most // 3), -1):
            if self.held % count == 0 and self.held // count > frame_bytes:
                gap = self.held // count - frame_bytes
                return f"{advice} {count} frames would fit with a header of {gap} bytes before each."
        return advice

    def verify(self) -> list[Finding]:
        if fault := self.fault():
            width, height = self.layout.width, self.height
            raise InputError(f"{self.path} does not hold {width}x{height} {self.layout.name} frames. {fault}")
        runs = self.runs(self.stride)
        return (
            []
            if runs is None
            else padding_findings(runs[..., : self.layout.row_bytes], self.layout.packing, self.height)
        )
