"""Noticing bytes that were taken for pixels in the wrong way.

In a picture, a pixel is near its neighbours of the same colour. So of all ways to read the bytes, the right
one leaves differences that take the fewest bits to write down.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .packing import PACKINGS, Packing
from .spelling import option

# Random bytes cost over 8 bits each however they are read. Above this, no reading has found a picture.
PICTURE_BITS = 7.5
# By how many bits a byte another reading must be shorter. Tuned on simulated scenes, darks and flats of 8 to
# 16 bits, where a wrong packing or byte order costs 1 to 4 more.
CLEARLY_BITS = 0.5
# Words cost no less than their bytes taken singly, whereas 8-bit pixels cost a tenth more as words. So against
# single bytes a tie decides, within this factor.
TIE = 1.02
# Where noise makes a pixel differ from its neighbour, the next pair rarely differs by as much; in a gradient that
# a program drew, it does. Rows in which hardly a pixel differs are clipped, and tell nothing either.
UNLIKE_SHARE, DIFFERING_SHARE = 0.5, 0.1
# Noise of 0.6 steps costs 2 bits in a word's low byte and none in its high byte, and more noise widens the gap.
UNEVEN_BITS = 1.5
# With fewer rows or bytes than this, chance moves a cost by a good part of CLEARLY_BITS.
FEWEST_ROWS, FEWEST_ROW_BYTES, FEWEST_BYTES = 4, 30, 1500
_SAMPLE_BYTES, _LEVELS = 24_000, 2000
_DESCRIPTIONS = {
    "words": "{bits}-bit values",
    "mipi": "packed MIPI RAW{bits}",
    "stream": "packed GenICam Mono{bits}p",
    "pairs": "packed GigE Vision Mono{bits}Packed",
}
# mono10packed drops four bits of every three bytes, which would pass for a shorter description.
_RIVALS = (
    "uint8",
    "uint16",
    "uint16be",
    "raw10p",
    "raw12p",
    "raw14p",
    "mono10p",
    "mono12p",
    "mono14p",
    "mono12packed",
)


RowReader = Callable[[int, np.ndarray], np.ndarray]


class Cost(NamedTuple):
    """Bits for each stored byte."""

    across: float
    down: float
    noisy: bool
    """Whether both the even and the odd rows have noise."""

    @property
    def mean(self) -> float:
        return (self.across + self.down) / 2


def sample_rows(height: int, row_bytes: int) -> np.ndarray | None:
    """Runs of four rows, spread over a frame, as (runs, 4). None if the frame is too small to judge."""
    if height < FEWEST_ROWS or row_bytes < FEWEST_ROW_BYTES or height * row_bytes < FEWEST_BYTES:
        return None
    runs = min(height // 4, max(6, _SAMPLE_BYTES // (4 * row_bytes)))
    starts = (2 * np.arange(runs) + 1) * (height // 4) // (2 * runs) * 4
    return starts[:, np.newaxis] + np.arange(4)


def _code_lengths(differences: np.ndarray) -> np.ndarray:
    """Their mean is within 0.2 bits of the entropy of rounded normal noise."""
    return np.log2(1 + 7.5 * np.abs(differences).astype(np.float32))


def bits_of(differences: np.ndarray) -> float:
    return float(_code_lengths(differences).mean())


def steps_of(runs: np.ndarray, packing: Packing, any_offset: bool = False) -> np.ndarray:
    """Runs of rows of bytes as pixels, in steps of the converter. Floats are in order as integers too."""
    rows = runs.reshape(-1, runs.shape[-1])
    values = packing._replace(word=packing.word.replace("f", "i")).unpack(rows).astype(np.int64)
    # Cameras that store their values high may set the spare bits at saturation.
    levels = values[values < values.max()] - (values.min() if any_offset else 0)
    return (values // max(1, int(np.gcd.reduce(levels[:: max(1, len(levels) // _LEVELS)])))).reshape(
        *runs.shape[:-1], -1
    )


def cost_of(runs: np.ndarray, packing: Packing, any_offset: bool = False) -> Cost:
    values, (count, size) = steps_of(runs, packing, any_offset), packing.group
    across, down = values[..., 2:] - values[..., :-2], values[:, 2:] - values[:, :2]
    differing = np.mean(down != 0, axis=(0, 2))
    unlike = np.mean((down[..., 2:] != down[..., :-2]) & (down[..., 2:] != 0), axis=(0, 2))
    noisy = np.all((differing >= DIFFERING_SHARE) & (unlike >= UNLIKE_SHARE * differing))
    return Cost(
        bits_of(across) * count / size,
        bits_of(down) * count / size,
        bool(noisy),
    )


def with_low_bytes(runs: np.ndarray, names: list[str]) -> list[str]:
    """The formats in whose groups of bytes some places change far more than others, as low and high bytes do."""
    costs = _code_lengths(runs[:, 2:].astype(np.int16) - runs[:, :2]).mean(axis=(0, 1))

    def uneven(size: int) -> bool:
        return size == 1 or np.ptp([costs[place::size].mean() for place in range(size)]) >= UNEVEN_BITS

    return [name for name in names if uneven(PACKINGS[name].group[1])]


def rivals_of(stated: str) -> list[str]:
    """The formats that `stated` may have been mistaken for."""
    if stated.startswith(("int16", "uint32", "float32")):
        return [stated.removesuffix("be") if stated.endswith("be") else f"{stated}be"]
    return [name for name in _RIVALS if name != stated]


def beats(rival: Cost, own: Cost, stated: str) -> bool:
    if rival.mean > PICTURE_BITS or not rival.noisy:
        return False
    no_worse = rival.across <= TIE * own.across and rival.down <= TIE * own.down
    return no_worse and (stated == "uint8" or rival.mean < own.mean - CLEARLY_BITS)


def better_format(runs: np.ndarray, later: np.ndarray | None, stated: str, typed: bool) -> str | None:
    """Another format that these runs of rows clearly have. `typed` says that a file declares its words.

    In a scene of fine detail neighbours differ anyway, but a pixel is still near itself in a `later` frame.
    """
    rivals = [name for name in rivals_of(stated) if not (typed and name == "uint8")]
    samples = [runs] if later is None else [runs, np.concatenate([runs[:, :2], later[:, :2]], axis=1)]
    for sample in samples:
        if not (possible := with_low_bytes(sample, rivals)):
            continue
        costs = {name: cost_of(sample, PACKINGS[name], typed) for name in (stated, *possible)}
        if sample is not runs:
            costs = {name: cost._replace(across=cost.down) for name, cost in costs.items()}
        if better := [name for name in possible if beats(costs[name], costs[stated], stated)]:
            return min(better, key=lambda name: weighed(name, costs[name]))
    return None


def weighed(name: str, cost: Cost) -> float:
    """A cost by which single bytes lose a tie."""
    return cost.mean * (TIE**2 if name == "uint8" else 1)


def described(name: str) -> str:
    packing = PACKINGS[name]
    text = _DESCRIPTIONS[packing.scheme].format(bits=packing.bits)
    if packing.scheme != "words" or packing.bits == 8:
        return text
    return f"{text} in {'big' if name.endswith('be') else 'little'}-endian byte order"


def raw_options(size: tuple[int | str, int | str] | None = None, **values: str | int) -> str:
    """Options for a raw layout, as their user would write them. `values` are named as in `RawLayout`."""
    if option("raw_format", "raw") == "raw=":
        arguments = [*map(str, size or ()), *(f"{key}={value!r}" for key, value in values.items())]
        return f"raw=RawLayout({', '.join(arguments)})"
    stated = ({"size": f"{size[0]}x{size[1]}"} if size else {}) | values
    return " ".join(
        f"{option('raw_' + key.replace('sample', 'format'))} {value}" for key, value in stated.items()
    )


def any_layout() -> str:
    return raw_options(("WIDTH", "HEIGHT"), sample="TYPE")


def as_bytes(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).view(np.uint8)


def sample_runs(
    read_rows: RowReader, count: int, height: int, row_bytes: int
) -> tuple[np.ndarray, np.ndarray | None] | None:
    """Runs of rows of bytes from the first frame, and from the second if there is one."""
    if (rows := sample_rows(height, row_bytes)) is None:
        return None
    runs = [
        as_bytes(read_rows(index, rows.ravel())).reshape(*rows.shape, -1) for index in range(min(count, 2))
    ]
    return runs[0], runs[1] if count > 1 else None


def require_pixels(
    read_rows: RowReader, shape: tuple[int, ...], dtype: np.dtype, name: str
) -> np.ndarray | None:
    """Refuse frames of the shape (N, H, W) whose values are a camera's packed bytes, or words with swapped bytes.

    `read_rows(frame, rows)` returns some rows of a frame. The runs of rows that were judged are returned.
    """
    if len(shape) != 3 or dtype.name not in ("uint8", "uint16", "int16"):
        return None
    sample = sample_runs(read_rows, shape[0], shape[1], shape[2] * dtype.itemsize)
    if sample and (found := better_format(*sample, dtype.name, typed=True)):
        raise InputError(
            f"The {dtype.name} values of {name} are not pixels: its rows hold the bytes of {described(found)}. "
            f"Open the file with {raw_options(sample=found)}. To use the values as they are, give {dtype.name} there."
        )
    return sample[0] if sample else None
