"""The parts of a frame that a dark burst shows to have amplifiers of their own."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.channels import brightness_channel
from ..validity.scene import tap_edges
from ..validity.survey import Survey

# More steps than this along one side are column or row patterns.
MOST_EDGES = 15


def regions(rows: Sequence[int], columns: Sequence[int]) -> Iterator[tuple[slice, slice]]:
    """The rectangles between edges that include both borders, row by row."""
    for (top, bottom), (left, right) in itertools.product(
        itertools.pairwise(rows), itertools.pairwise(columns)
    ):
        yield slice(top, bottom), slice(left, right)


@dataclass(frozen=True)
class Taps:
    """Edges are in the pixels of a channel's plane, and include the borders."""

    rows: list[int]
    columns: list[int]
    offsets_dn: dict[str, list[float]] = field(default_factory=dict)
    """For each channel, each tap's black level less their mean. Empty for a single tap."""

    @classmethod
    def of(cls, dark: Survey) -> "Taps":
        shown = dark.mean[brightness_channel(dark.mean)]
        rows, columns = (
            [0, *(edges if len(edges) <= MOST_EDGES else ()), size]
            for edges, size in zip(tap_edges(shown), shown.shape, strict=True)
        )
        offsets = {}
        for name, mean in dark.mean.items() if len(rows) + len(columns) > 4 else ():
            parts = [mean[part][dark.usable[name][part]] for part in regions(rows, columns)]
            whole = sum(part.sum(dtype=float) for part in parts) / max(sum(part.size for part in parts), 1)
            offsets[name] = [float(part.mean(dtype=float) - whole) if part.size else 0.0 for part in parts]
        return cls(rows, columns, offsets)

    def levelled(self, plane: np.ndarray, channel: str) -> np.ndarray:
        """A mean image as if all taps had one black level."""
        if not self.offsets_dn:
            return plane
        plane = plane.copy()
        for part, offset_dn in zip(regions(self.rows, self.columns), self.offsets_dn[channel], strict=True):
            plane[part] -= offset_dn
        return plane
