"""Noticing the padding at the end of a camera's rows."""

import numpy as np

from ...core.findings import Finding
from ...core.packing import Packing
from .file import warning

# Drivers align rows to at most this many bytes, so a wider blank margin is part of the picture.
MOST_PADDING_BYTES = 256
# The last bytes before padding are pixels, and noise changes at least this share of them from row to row.
_LAST_BYTES, _CHANGING_SHARE = 8, 0.25


def padding_bytes(runs: np.ndarray, any_value: bool = False) -> int:
    """How many bytes at the end of every row are 0, where the bytes before them are not constant."""
    rows = runs.reshape(-1, runs.shape[-1])
    blank = np.all(rows == (rows[0] if any_value else 0), axis=0)
    count = int(np.argmin(blank[::-1]))
    # One blank byte may be the high half of a dim pixel.
    if not 1 < count < min(MOST_PADDING_BYTES, rows.shape[1] // 2):
        return 0
    # In a clipped dark frame, zeros are everywhere.
    last = rows[:, -count - _LAST_BYTES : -count]
    return count if np.mean(last[1:] != last[:-1]) > _CHANGING_SHARE else 0


def padding_findings(runs: np.ndarray, packing: Packing, height: int) -> list[Finding]:
    held = runs.shape[-1]
    columns = packing.pixel_count(padding_bytes(runs))
    if columns < 2:
        return []
    width = packing.pixel_count(held) - columns
    message = (
        f"The last {columns} columns are 0 in every row, so they seem to be padding up to a stride of {held} bytes, "
        f"not pixels. Leave them out by cropping to the region 0,0,{width},{height}."
    )
    return [warning("raw-layout", message, "padding", columns)]
