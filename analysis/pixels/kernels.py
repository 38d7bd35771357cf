"""The compiled loops of the burst analysis. Each works on the rows from `start` to `stop`."""

import numpy as np

from .parallel import compiled

Array = np.ndarray


@compiled
def integer_sums(block: Array, total: Array, squares: Array, row: int) -> None:
    """Exact sums of one row over at most 65,536 frames of 8 or 16 bits, while the row is in the cache."""
    total[:] = 0
    squares[:] = 0
    frames = block.shape[0]
    for n in range(0, frames - 3, 4):
        r0, r1, r2, r3 = block[n, row], block[n + 1, row], block[n + 2, row], block[n + 3, row]
        for x in range(r0.size):
            a, b, c, d = np.uint32(r0[x]), np.uint32(r1[x]), np.uint32(r2[x]), np.uint32(r3[x])
            total[x] += np.uint32(a + b + c + d)
            squares[x] += np.uint64(a * a) + np.uint64(b * b) + np.uint64(c * c) + np.uint64(d * d)
    for n in range(frames - frames % 4, frames):
        values = block[n, row]
        for x in range(values.size):
            a = np.uint32(values[x])
            total[x] += a
            squares[x] += np.uint64(a * a)


@compiled
def integer_moments(block: Array, mean: Array, variance: Array, start: int, stop: int) -> None:
    """The mean and unbiased variance of a whole burst, without full-size sums in between."""
    frames, _, width = block.shape
    total, squares = np.empty(width, np.uint32), np.empty(width, np.uint64)
    for row in range(start, stop):
        integer_sums(block, total, squares, row)
        for x in range(width):
            s = np.float64(total[x])
            mean[row, x] = s / frames
            variance[row, x] = (np.float64(squares[x]) * frames - s * s) / (frames * (frames - 1.0))


@compiled
def add_integer_sums(block: Array, totals: Array, all_squares: Array, start: int, stop: int) -> None:
    width = block.shape[2]
    total, squares = np.empty(width, np.uint32), np.empty(width, np.uint64)
    for row in range(start, stop):
        integer_sums(block, total, squares, row)
        for x in range(width):
            totals[row, x] += total[x]
            all_squares[row, x] += squares[x]


@compiled
def add_centred_sums(
    block: Array, centre: Array, totals: Array, squares: Array, start: int, stop: int
) -> None:
    """Sums about `centre`, which keeps the variance of floats from drowning in rounding."""
    for row in range(start, stop):
        for n in range(block.shape[0]):
            for x in range(block.shape[2]):
                value = np.float64(block[n, row, x]) - centre[row, x]
                totals[row, x] += value
                squares[row, x] += value * value


@compiled
def classify(
    level: Array,
    variance: Array,
    peak: Array,
    trough: Array,
    table: Array,
    limits: Array,
    tile: int,
    state: Array,
    tiles: Array,
    start: int,
    stop: int,
) -> None:
    """Mark pixels as usable (0), clipped (1) or defective (2), and sum variance over expected by tile.

    `start` and `stop` count rows of tiles. `table` has one over the expected variance, by level.
    """
    origin, per_dn, low, high, cap, spike = limits[0], limits[1], limits[2], limits[3], limits[4], limits[5]
    height, width = level.shape
    last = np.float32(table.size - 1)
    ratios, sums, counts = (
        np.empty(width, np.float32),
        np.empty(width, np.float32),
        np.empty(width, np.float32),
    )
    zero, one = np.float32(0), np.float32(1)
    for band in range(start, stop):
        sums[:] = 0
        counts[:] = 0
        for y in range(band * tile, min((band + 1) * tile, height)):
            here, marks, variances, peaks, troughs = level[y], state[y], variance[y], peak[y], trough[y]
            above, below = level[abs(y - 1) % height], level[y + 1 if y + 1 < height else max(y - 1, 0)]
            for x in range(width):
                place = (here[x] - origin) * per_dn
                place = place if place > zero else zero
                ratios[x] = variances[x] * table[np.uint32(place if place < last else last)]
            for x in range(width):
                marks[x] = np.uint8(not ratios[x] <= cap) << 1
            for x in range(width - 2):
                left, centre, right, up, down = here[x], here[x + 1], here[x + 2], above[x + 1], below[x + 1]
                hot = centre - max(max(left, right), max(up, down)) > spike
                cold = min(min(left, right), min(up, down)) - centre > spike
                marks[x + 1] |= np.uint8(hot | cold) << 1
            for x in range(width):
                inside = (peaks[x] <= high) & (troughs[x] >= low)
                marks[x] = marks[x] if inside else np.uint8(1)
                sums[x] += (ratios[x] if ratios[x] < cap else cap) if inside else zero
                counts[x] += one if inside else zero
        for column in range(tiles.shape[2]):
            tiles[0, band, column] = counts[column * tile : (column + 1) * tile].sum()
            tiles[1, band, column] = sums[column * tile : (column + 1) * tile].sum()


@compiled
def segment_sums(
    level: Array,
    variance: Array,
    usable: Array,
    origin: float,
    per_dn: float,
    count: int,
    start: int,
    stop: int,
) -> Array:
    """For each segment: its pixels, and the sums of their levels, variances and squared levels."""
    # One more segment takes the pixels that are not usable, which keeps branches out of both loops.
    sums, segments = np.zeros((count + 1, 4)), np.empty(level.shape[1], np.uint32)
    for y in range(start, stop):
        levels, variances, kept = level[y], variance[y], usable[y]
        for x in range(levels.size):
            place = min(max((np.float64(levels[x]) - origin) * per_dn, 0.0), count - 1.0)
            segments[x] = np.uint32(place if kept[x] else count)
        for x in range(levels.size):
            value, segment = np.float64(levels[x]), segments[x]
            sums[segment, 0] += 1.0
            sums[segment, 1] += value
            sums[segment, 2] += variances[x]
            sums[segment, 3] += value * value
    return sums[:count]


@compiled
def segment_residuals(
    block: Array, mean: Array, lines: Array, labels: Array, members: Array, sums: Array, start: int, stop: int
) -> None:
    """For frames `start` to `stop`, sum the members' residuals about each frame's line, by segment."""
    for y in range(mean.shape[0]):
        if members[y].any():
            for n in range(start, stop):
                gain, offset = lines[n, 0], lines[n, 1]
                for x in range(mean.shape[1]):
                    if members[y, x]:
                        sums[n, labels[y, x]] += block[n, y, x] - gain * mean[y, x] - offset


@compiled
def add_squared_residuals(
    block: Array,
    mean: Array,
    lines: Array,
    labels: Array,
    offsets: Array,
    squares: Array,
    start: int,
    stop: int,
) -> None:
    """`offsets` holds each frame's and segment's whole offset from its gain times the mean."""
    shifts = np.empty(mean.shape[1], np.float32)
    for y in range(start, stop):
        means, row_labels, totals = mean[y], labels[y], squares[y]
        for n in range(block.shape[0]):
            values, table, excess = block[n, y], offsets[n], np.float32(lines[n, 0] - 1)
            for x in range(shifts.size):
                shifts[x] = table[np.uint32(row_labels[x])]
            for x in range(shifts.size):
                residual = np.float32(values[x]) - means[x] - excess * means[x] - shifts[x]
                totals[x] += residual * residual
