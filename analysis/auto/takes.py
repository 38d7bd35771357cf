"""A take: frames of one scene at one setting, with what their samples show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np

from ...core.quantity import BEYOND_CHANCE
from .bursts import ALIKE, PICTURED, SAME_NOISE, STEADY
from .samples import Sampler, Stack, difference, one_colour, power
from .sources import UNLIT, Frame, Kind, Library, Source

# A take's statistics are from at most this many frames.
MOST_FRAMES = 64
# With more of its pixels at the top than this, a take says nothing of the noise.
SATURATED = 0.9
# A flat's brightest tenth is at most this many times as bright as its dimmest, vignetting included.
FLAT = 1.5
# Two pictures that differ by less than this share of their variance are one, moved. Unrelated ones differ by 2.
MOVED = 0.2
# With fewer pixels, the variances of a take's thirds are not known to 15%.
LEAST_FOR_RANGE = 300
# A star that moves takes this share of its height, and this many deviations, from all four pixels of a cell.
# Photon noise cannot do both, and hot or blinking pixels are single.
CHANGE_SHARE, CHANGE_SIGMAS = 0.25, 10
# Cosmic rays in a long dark fill fewer cells than this, and a smaller share of them.
CHANGED_CELLS, CHANGED_SHARE = 3, 0.002


@dataclass(eq=False)
class Take:
    frames: list[Frame]
    source: Source
    """That of the first frame, which stands for all."""
    folder: tuple[str, ...]
    """The deepest that holds them all."""
    picture: np.ndarray
    """Part of the mean sample."""
    picture_noise: float
    """The variance that is left in that."""
    level: float
    level_error: float
    points: np.ndarray
    """Rows of level, variance and the variance's relative error: three if the scene has a range, else one."""
    scatter: float
    """How much the frames differ in variance beyond chance, as a share."""
    saturated: bool
    growth: float
    """The variance of its brighter pixels over that of its dimmer ones; 1 if they differ only by noise."""
    changing: bool
    """Whether small, bright parts of the picture come and go, which the variances above leave out."""
    kind: Kind = "scene"
    reason: str = ""
    unused: str = ""
    """Why it adds nothing to its setting's figures."""

    @classmethod
    def of(
        cls, library: Library, frames: Sequence[Frame], sample: Sampler, probes: Sequence[Frame] = ()
    ) -> "Take":
        """`frames` come in the order of their levels. `probes` are those whose samples stand for all."""
        probes = probes or frames[:: math.ceil(len(frames) / MOST_FRAMES)]
        stack = Stack.of(probes, sample)
        count, names = len(probes), {library.sources[frame.source].name for frame in frames}
        shared = zip(*(PurePosixPath(name).parent.parts for name in names), strict=False)
        clear = _below_saturation(stack)
        saturated = bool(clear.mean() < 1 - SATURATED)
        spread = (
            float(np.log(stack.noise + 1e-30).std(ddof=1))
            if count > 2 and stack.mean.size >= LEAST_FOR_RANGE
            else 0.0
        )
        chance = stack.noise_error * (1 + BEYOND_CHANCE / math.sqrt(2 * max(count - 1, 1)))
        return cls(
            list(frames),
            library.sources[frames[0].source],
            tuple(parts[0] for parts in shared if len(set(parts)) == 1),
            stack.mean[:, :: 1 if stack.mean.size <= 4096 else 3].copy(),
            float(stack.variance.mean()) / count,
            float(stack.levels.mean()),
            math.sqrt(max(stack.levels.var(), float(stack.variance.mean()) / stack.mean.size) / count),
            _points(stack, count, one_colour(stack.mean) & (clear | saturated)),
            math.sqrt(spread**2 - stack.noise_error**2) if spread > chance else 0.0,
            saturated,
            _growth(stack, count),
            _is_changing(stack),
        )

    @property
    def unlit(self) -> bool:
        return self.kind in UNLIT

    @property
    def variance(self) -> float:
        return float(self.points[:, 1].mean())

    @property
    def variance_error(self) -> float:
        """As a share."""
        return float(self.points[:, 2].mean()) / math.sqrt(len(self.points))

    @property
    def pattern(self) -> float:
        """The variance of the mean picture that is not noise, without hot pixels."""
        return max(power(self.picture - self.picture.mean()) - self.picture_noise, 0.0)

    def is_flat(self, black_dn: float) -> bool:
        low, high = np.quantile(self.picture[one_colour(self.picture)], [0.1, 0.9]) - black_dn
        return bool(high <= FLAT * low)

    def is_above(self, other: "Take") -> bool:
        return self.level - other.level > BEYOND_CHANCE * math.hypot(self.level_error, other.level_error)

    def is_like(self, other: "Take") -> bool:
        """Whether two unlit takes have the same noise, and levels no further apart than a black level wanders."""
        chance = BEYOND_CHANCE * math.hypot(self.variance_error, other.variance_error)
        same_noise = abs(math.log(self.variance / other.variance)) <= max(chance, SAME_NOISE / 2)
        return same_noise and abs(self.level - other.level) <= 2 * math.sqrt(self.variance)

    def shows_same(self, other: "Take") -> bool:
        change = self.picture - other.picture
        return power(change - change.mean()) <= ALIKE * (self.picture_noise + other.picture_noise)

    def is_moved(self, other: "Take") -> bool:
        """Whether two bursts, not both sound, show one picture at one level, but not quite in one place."""
        ours, theirs = self.source, other.source
        sound = all(len(take.frames) > 2 and not take.scatter for take in (self, other))
        lone = min(len(self.frames), len(other.frames)) == 1
        if sound or lone or (ours.called, ours.exposure_s) != (theirs.called, theirs.exposure_s):
            return False
        pattern = min(self.pattern, other.pattern)
        if abs(self.level - other.level) > STEADY * abs(self.level) or pattern < PICTURED * self.variance:
            return False
        change = float(np.mean(difference(self.picture, other.picture, 2 * STEADY) ** 2))
        return 2 * (self.picture_noise + other.picture_noise) < change < MOVED * pattern

    @property
    def is_called_bias(self) -> bool:
        return self.kind == "bias" and (
            "bias" in (self.source.stated, self.source.named) or self.source.exposure_s is not None
        )


def _below_saturation(stack: Stack) -> np.ndarray:
    top = stack.highest.max()
    # A few hot pixels at the top are no pile-up, and nor is the last of the few values of a quiet frame.
    if np.mean(stack.highest == top) < max(0.002, 2 / stack.mean.size, np.mean(stack.highest == top - 1)):
        return np.ones(stack.mean.shape, bool)
    return stack.mean < top - 3 * math.sqrt(np.quantile(stack.variance, 0.8))


def _is_changing(stack: Stack) -> bool:
    excess, height = stack.highest - stack.mean, stack.highest - np.median(stack.mean)
    # The mean variance would hold the change itself.
    noise_dn = math.sqrt(np.quantile(stack.variance, 0.8))
    changed = (excess > CHANGE_SIGMAS * noise_dn) & (excess > CHANGE_SHARE * height)
    rows, columns = (length // 2 for length in changed.shape)
    cells = changed[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).all(axis=(1, 3))
    return bool(cells.sum() >= max(CHANGED_CELLS, CHANGED_SHARE * cells.size))


def _growth(stack: Stack, frames: int) -> float:
    """This shows a scene of a few photons, whose picture is weaker than its noise."""
    low, high = np.quantile(stack.mean, [1 / 3, 2 / 3])
    dim, bright = (stack.variance[third].mean() for third in (stack.mean <= low, stack.mean >= high))
    pictured = power(stack.mean - stack.mean.mean()) > 2 * stack.variance.mean() / frames
    return float(bright / dim) if stack.mean.size >= LEAST_FOR_RANGE and pictured and dim > 0 else 1.0


def _points(stack: Stack, frames: int, usable: np.ndarray) -> np.ndarray:
    usable = usable if usable.any() else ~usable
    level, variance = stack.mean[usable].astype(float), stack.variance[usable]
    order = np.argsort(level, kind="stable")
    parts = [order]
    if frames > 1 and level.size >= LEAST_FOR_RANGE:
        # Values cut off at the bottom have lost noise.
        order = order[level[order] > level.min() + 2 * math.sqrt(np.quantile(variance, 0.2))]
        thirds = np.array_split(order, 3)
        if order.size >= LEAST_FOR_RANGE:
            dim, bright = (variance[thirds[end]].mean() for end in (0, 2))
            span = level[thirds[2]].mean() - level[thirds[0]].mean()
            # The levels must differ by light, and not by noise or by a pattern in the dark.
            if bright > 1.2 * dim and span > 5 * math.sqrt(bright):
                parts = thirds
    means = [max(float(variance[part].mean()), 1e-30) for part in parts]
    errors = [math.sqrt(2 / (max(frames - 1, 1 / 4) * part.size)) for part in parts]
    return np.column_stack([[level[part].mean() for part in parts], means, errors])
