"""Reducing each pair and stack to a few numbers. Every frame is decoded once."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ...core.burst import Burst, Frames, core_count
from ...core.channels import split_channels
from ...core.errors import InputError
from .spatial import Spatial, spatial_variances
from .symptoms import Memory, Symptoms, bands_of, examine, is_repeat

# Work on this many pixels at a time stays in the cache, and its sums of squares stay exact in float64.
KERNEL_PIXELS = 1 << 18
STRIP_PIXELS = 1 << 16
MEMORY_BYTES = 1 << 30


@dataclass(frozen=True)
class FrameSet:
    """Frames at one exposure and light level. Two make a pair, more a stack."""

    frames: Frames
    exposure_s: float
    photons: float | None = None
    """The mean number that reach one pixel during the exposure."""


@dataclass(frozen=True)
class Moments:
    """One channel of a set."""

    exposure_s: float
    photons: float | None
    frames: int
    pixels: int
    mean: float
    variance: float
    """Temporal, with each frame's own mean removed."""
    mean_variance: float
    """The variance of the frames' means."""
    symptoms: Symptoms
    spatial: Spatial | None
    """Of the mean image; only for a stack."""
    frame_correlation: float
    """Of one frame's noise with the next one's; 0 for a pair."""

    @property
    def variance_error(self) -> float:
        tails = max(self.symptoms.kurtosis - 1, 2)
        return self.variance * math.sqrt(tails / (self.pixels * (self.frames - 1)))


@dataclass(frozen=True)
class Reduced:
    channels: dict[str, Moments]
    """Empty if only one frame is left without the repeats."""
    is_stack: bool
    repeats: int
    sample: np.ndarray
    """Some pixel values as stored, from which the scale is found."""


def _strips(plane: np.ndarray) -> Iterator[slice]:
    rows = max(1, STRIP_PIXELS // plane.shape[1])
    return (slice(start, start + rows) for start in range(0, len(plane), rows))


def _difference_sums(plane: np.ndarray, first: np.ndarray, total: np.ndarray | None) -> tuple[float, float]:
    """The sum of `plane - first` and that of its square. The difference is also added to `total`."""
    # Smaller frames do not repay loading the compiled kernel.
    if plane.size >= KERNEL_PIXELS and plane.dtype == first.dtype and plane.dtype in (np.uint8, np.uint16):
        from .kernel import difference_sums

        return difference_sums(plane, first, np.empty((0, 0)) if total is None else total)
    linear = square = 0.0
    for rows in _strips(plane):
        difference = plane[rows].astype(np.float64)
        difference -= first[rows]
        linear += float(np.einsum("ij->", difference))
        # np.dot would start BLAS threads of its own on cores that are busy decoding.
        square += float(np.einsum("ij,ij->", difference, difference))
        if total is not None:
            total[rows] += difference
    return linear, square


class _Channel:
    """Sums of one channel's differences from its first frame."""

    def __init__(self, first: np.ndarray, is_stack: bool) -> None:
        self.first, self.square, self.shifts = first, 0.0, [0.0]
        self.total = np.zeros(first.shape) if is_stack else None
        self.memory = Memory(first) if is_stack else None
        self.symptoms: Symptoms | None = None

    def add(self, plane: np.ndarray) -> None:
        linear, square = _difference_sums(plane, self.first, self.total)
        self.shifts.append(linear / plane.size)
        self.square += square
        if self.memory is not None:
            self.memory.add(plane)
        if self.symptoms is None and math.isfinite(square):
            self.symptoms = examine(self.first, plane)

    def moments(self, source: FrameSet, name: str) -> Moments:
        if self.symptoms is None or not math.isfinite(self.square):
            raise InputError(f"{name} holds values that are not finite; crop them away with --roi.")
        count, pixels, total = len(self.shifts), self.first.size, self.total
        of_total = self.square if total is None else float(np.einsum("ij,ij->", total, total))
        mean_variance = float(np.var(self.shifts, ddof=1))
        variance = (self.square - of_total / count) / (pixels * (count - 1)) - mean_variance
        if total is not None:
            total /= count
            total += self.first
        return Moments(
            source.exposure_s,
            source.photons,
            count,
            pixels,
            float(self.first.mean(dtype=np.float64) + np.mean(self.shifts)),
            max(variance, 0.0),
            mean_variance,
            self.symptoms,
            None if total is None else spatial_variances(total),
            0.0 if self.memory is None else self.memory.correlation,
        )


def _reduce(source: FrameSet, burst: Burst) -> Reduced:
    cfa, is_stack = burst.format.cfa, len(burst) > 2
    frames = iter(burst) if is_stack else map(burst.read, range(2))
    first = previous = next(frames)
    channels = {name: _Channel(plane, is_stack) for name, plane in split_channels(first, cfa).items()}
    repeats = 0
    with np.errstate(invalid="ignore"):
        for frame in frames:
            if is_repeat(previous, frame):
                repeats += 1
                continue
            for name, plane in split_channels(frame, cfa).items():
                channels[name].add(plane)
            previous = frame
    usable = len(burst) - repeats >= 2
    moments = {name: channel.moments(source, burst.name) for name, channel in channels.items() if usable}
    sample = bands_of(first).ravel()
    return Reduced(moments, is_stack, repeats, sample[:: max(1, sample.size // 2000) | 1].copy())


def reduce_all(sources: Sequence[FrameSet], bursts: Sequence[Burst]) -> list[Reduced]:
    """Reduce the sets on all cores, the longest first so that no core ends up working alone."""
    workers = max(1, min(core_count(), MEMORY_BYTES // (8 * bursts[0].frame_bytes)))
    order = sorted(range(len(bursts)), key=lambda index: -len(bursts[index]))
    pool = ThreadPoolExecutor(workers)
    try:
        jobs = {index: pool.submit(_reduce, sources[index], bursts[index]) for index in order}
        return [jobs[index].result() for index in range(len(bursts))]
    finally:
        pool.shutdown(cancel_futures=True)
