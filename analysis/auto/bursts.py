"""Finding the frames that show the same scene with the same noise.

Frames are met in the order of their levels, so neither their names nor their order matter, and only the
samples of a few are in memory at once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.quantity import BEYOND_CHANCE, beyond_chance
from .samples import Sampler, Stack, could_be_pair, difference, fine_variance, power
from .sources import Frame

# How far the level may differ within a burst: first as a lamp flickers, then for what is left as twilight fades.
STEADY, FADING = 0.03, 0.25
# The most frames that wait for a partner, and the most scenes that are open, at one level.
WAITING, OPEN = 24, 32
# The bursts that a frame is offered to, once it has been parted from its own.
NEAREST = 4
# A frame of the scene lies 0.75 of the founding pair's distance from their mean. This admits twice their noise.
ALIKE = 1.3
# A gap between frames is a step if it is this many times the usual gap. Chance rarely gives that but in a tail.
STEP = 8
# Noise that differs by less, as a share of the variance, moves a read noise by under 1% when it is pooled.
SAME_NOISE = 0.04
# Where the gain is stated or the scene is sharp, noise must differ by this share, as between two readout modes.
OTHER_MODE = 0.3
# A scene is sharp if its picture and its fine detail have these times the variance of its noise. Flats have less picture.
PICTURED, DETAILED = 100, 1.5


class Seen(NamedTuple):
    level: float
    noise_dn: float
    """The most that it can be."""
    frame: Frame

    @classmethod
    def of(cls, frame: Frame, plane: np.ndarray) -> "Seen":
        return cls(float(plane.mean(dtype=float)), math.sqrt(fine_variance(plane)), frame)

    def is_near(self, level: float, change: float) -> bool:
        return abs(self.level - level) <= change * abs(self.level) + self.noise_dn


@dataclass
class _Scene:
    distance: float
    """Between its first two frames."""
    level: float
    mean: np.ndarray
    members: list[Seen]


class _Sweep:
    def __init__(self, sample: Sampler, change: float) -> None:
        self._sample, self._change = sample, change
        self._open: list[_Scene] = []
        self._waiting: dict[Seen, np.ndarray] = {}
        self.scenes: list[list[Seen]] = []
        self.lone: list[Seen] = []

    def _distance(self, plane: np.ndarray, other: np.ndarray) -> float:
        # The light changes by more than the level does, which includes black.
        return power(difference(plane, other, 2 * self._change))

    def _joins(self, seen: Seen, plane: np.ndarray) -> bool:
        """Add a frame to the quietest scene that it fits."""
        for scene in sorted(self._open, key=lambda scene: scene.distance):
            if seen.is_near(scene.level, self._change) and (
                self._distance(plane, scene.mean) <= ALIKE * scene.distance * (1 + 8 / plane.size)
            ):
                scene.members.append(seen)
                return True
        return False

    def add(self, seen: Seen) -> None:
        if self._joins(seen, plane := self._sample(seen.frame)):
            return
        self._waiting[seen] = plane
        if len(self._waiting) >= WAITING:
            self.settle(keep=WAITING // 2)

    def _found(self, distance: float, mean: np.ndarray, pair: list[Seen]) -> None:
        """A noisier pair of an open scene joins its members, so that the scene's frames are parted only once."""
        for scene in self._open:
            # The mean of a pair has a quarter of its distance as variance.
            if pair[0].is_near(scene.level, self._change) and (
                self._distance(mean, scene.mean) <= ALIKE * (distance + scene.distance) / 4
            ):
                members = scene.members
                break
        else:
            self.scenes.append(members := [])
        members += pair
        self._open = [*self._open[1 - OPEN :], _Scene(distance, pair[1].level, mean, members)]

    def settle(self, keep: int = 0) -> None:
        """Found scenes on the closest pairs first: whatever else waits, those share a scene and a gain."""
        waiting = self._waiting
        pairs = sorted(
            (self._distance(waiting[first], waiting[second]), first, second)
            for first, second in combinations(waiting, 2)
            if second.is_near(first.level, self._change)
        )
        for distance, first, second in pairs:
            if first not in waiting or second not in waiting:
                continue
            if could_be_pair(waiting[first], waiting[second], self._change):
                self._found(distance, (waiting.pop(first) + waiting.pop(second)) / 2, [first, second])
                for seen in [seen for seen, plane in waiting.items() if self._joins(seen, plane)]:
                    del waiting[seen]
        while len(waiting) > keep:
            self.lone.append(next(iter(waiting)))
            del waiting[self.lone[-1]]


def find_bursts(
    frames: Sequence[Seen], sample: Sampler, change: float, least_step: float = SAME_NOISE
) -> tuple[list[list[Seen]], list[Seen]]:
    """The bursts, and the frames that have no partner. Noise must differ by `least_step` to part a scene."""
    sweep = _Sweep(sample, change)
    for seen in sorted(frames):
        sweep.add(seen)
    sweep.settle()
    parts = [part for scene in sweep.scenes for part in _parted(sorted(scene), sample, least_step)]
    bursts, lone = [part for part in parts if len(part) > 1], [part[0] for part in parts if len(part) == 1]
    # A frame at the edge of two scenes may have gone to the wrong one, and been parted from it.
    return bursts, sweep.lone + [
        seen for seen in lone if not _rehomed(seen, bursts, sample, change, least_step)
    ]


def _rehomed(seen: Seen, bursts: list[list[Seen]], sample: Sampler, change: float, least_step: float) -> bool:
    near = [burst for burst in bursts if seen.is_near(burst[0].level, change)]
    for burst in sorted(near, key=lambda burst: abs(burst[0].level - seen.level))[:NEAREST]:
        tried = sorted([seen, *burst[:: math.ceil(len(burst) / WAITING)]])
        if could_be_pair(sample(seen.frame), sample(burst[0].frame), change) and (
            len(list(_parted(tried, sample, least_step))) == 1
        ):
            burst[:] = sorted([*burst, seen])
            return True
    return False


def _parted(scene: list[Seen], sample: Sampler, least_step: float) -> Iterator[list[Seen]]:
    """One scene at two gains differs in noise, and bias frames and darks differ in both level and noise."""
    if len(scene) < 3:
        yield scene
        return
    stack = Stack.of([seen.frame for seen in scene], sample)
    noise = np.log(stack.noise)
    # The least shake of a sharp scene makes its frames differ in noise.
    usual = stack.noise.mean()
    sharp = stack.mean.var() > PICTURED * usual and fine_variance(stack.mean) > DETAILED * usual
    parts = _at_steps(noise, stack.noise_error, max(least_step, OTHER_MODE) if sharp else least_step)
    if len(parts) == 1:
        noise_dn = math.sqrt(stack.noise.max())
        parts = _at_steps(stack.levels, noise_dn / math.sqrt(stack.mean.size), 0)
        parts = _without_jumps(parts, stack.levels, max(2 * noise_dn, STEADY * abs(stack.levels.mean())))
    if len(parts) == 1:
        yield scene
        return
    for part in parts:
        yield from _parted([scene[index] for index in sorted(part)], sample, least_step)


def _without_jumps(parts: list[np.ndarray], levels: np.ndarray, reach_dn: float) -> list[np.ndarray]:
    """One frame whose level jumps a little belongs with its neighbours still."""
    joined = parts[:1]
    for part in parts[1:]:
        if min(len(part), len(joined[-1])) == 1 and levels[part[0]] - levels[joined[-1][-1]] < reach_dn:
            joined[-1] = np.r_[joined[-1], part]
        else:
            joined.append(part)
    return joined


def _at_steps(values: np.ndarray, error: float, least_step: float) -> list[np.ndarray]:
    """The indices of the values, parted where they step. Values that scatter beyond their error need a wider step."""
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order])
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    scatter = STEP * usual if usual > BEYOND_CHANCE * error else 0
    return np.split(
        order, np.flatnonzero(gaps > max(beyond_chance(len(gaps)) * error, least_step, scatter)) + 1
    )
