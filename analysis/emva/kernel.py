"""The compiled form of `frames._difference_sums`, for large frames of 8 or 16 bits."""

import numpy as np

from ..pixels.parallel import compiled


@compiled
def difference_sums(plane: np.ndarray, first: np.ndarray, total: np.ndarray) -> tuple[float, float]:
    """`total` is empty if the differences need not be kept."""
    linear = square = 0.0
    for y in range(plane.shape[0]):
        row, other = plane[y], first[y]
        row_linear = row_square = 0
        for x in range(row.size):
            difference = np.int64(row[x]) - np.int64(other[x])
            row_linear += difference
            row_square += difference * difference
        linear += float(row_linear)
        square += float(row_square)
        if total.size:
            for x in range(row.size):
                total[y, x] += np.int32(row[x]) - np.int32(other[x])
    return linear, square
