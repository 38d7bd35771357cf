"""The loop of distances.py over every pixel. Importing this loads numba."""

import numpy as np

from ..pixels.parallel import compiled


@compiled
def add_distances(
    lit: np.ndarray,
    dark: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Put one repeat's distances in `out`. Add its level, squared distance, peak, trough, a and b to `sums`, if any.

    `lit` holds a, b and both. `terms` holds the departure's offset and three coefficients, the number of
    dark frames (infinite for none), and the level at which pixels clip. All are float32.
    """
    offset, on_a, on_b, on_product, dark_frames, high = terms
    zero, one, two, four = np.float32(0), np.float32(1), np.float32(2), np.float32(4)
    for y in range(start, stop):
        for x in range(dark.shape[1]):
            a, b, both, floor = lit[0, y, x], lit[1, y, x], lit[2, y, x], dark[y, x]
            above_a, above_b = a - floor, b - floor
            excess = above_a + above_b - (both - floor) - offset
            excess -= on_a * above_a + on_b * above_b + on_product * above_a * above_b
            weight_a, weight_b = one - on_a - on_product * above_b, one - on_b - on_product * above_a
            on_dark = weight_a + weight_b - one
            square_a, square_b, weight_dark = (
                weight_a * weight_a,
                weight_b * weight_b,
                on_dark * on_dark / dark_frames,
            )
            norm = square_a + square_b + one + weight_dark
            out[y, x] = distance = excess / np.sqrt(norm)
            if not sums.size:
                continue
            sums[0, y, x] += (square_a * a + square_b * b + both + weight_dark * floor) / norm
            sums[1, y, x] += distance * distance
            # Halfway between `both` and what A and B predict for it is independent of the distance.
            brighter, half = np.maximum(a, b), excess / two
            halfway = both + (half if np.maximum(both, brighter) < high else np.maximum(half, zero))
            sums[2, y, x] += np.maximum(halfway, brighter - np.abs(excess))
            sums[3, y, x] += np.minimum(a, b) - excess / four
            sums[4, y, x] += a - excess / four
            sums[5, y, x] += b - excess / four
