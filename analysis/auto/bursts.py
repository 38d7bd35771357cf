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
# A frame of the scene lies 0.75 of the founding pair's distance from their mean. This admits twice their noise.
ALIKE = 1.3
# A gap between frames is a step if it is this many times the usual gap. Chance rarely gives that but in a tail.
STEP = 8
# Noise that differs by less, as a share of the variance, moves a read noise by under 1% when it is pooled.
SAME_NOISE = 0.04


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

    def settle(self, keep: int = 0) -> None:
        """Found scenes on the closest pairs first: whatever else waits, those share a scene and a gain."""
        waiting = self._waiting
        pairs = sorted(
            (self._distance(waiting[first], waiting[second]), first, second)
            for first, second in combinations(waiting, 2)
            if second.is_near(first.level, self._change)
        )
        for distance, first, second in pairs:
            if (
                first in waiting
                and second in waiting
                and could_be_pair(waiting[first], waiting[second], self._change)
            ):
                scene = _Scene(
                    distance, second.level, (waiting.pop(first) + waiting.pop(second)) / 2, [first, second]
                )
                self.scenes.append(scene.members)
                self._open = [*self._open[1 - OPEN :], scene]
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
    return [part for part in parts if len(part) > 1], sweep.lone + [
        part[0] for part in parts if len(part) == 1
    ]


def _parted(scene: list[Seen], sample: Sampler, least_step: float) -> Iterator[list[Seen]]:
    """One scene at two gains differs in noise, and bias frames and darks differ in both level and noise."""
    if len(scene) < 3:
        yield scene
        return
    stack = Stack.of([seen.frame for seen in scene], sample)
    noise = np.log(stack.noise)
    parts = _at_steps(noise, stack.noise_error, least_step)
    if len(parts) == 1:
        noise_dn = math.sqrt(stack.noise.max())
        parts = _at_steps(stack.levels, noise_dn / math.sqrt(stack.mean.size), 0)
        # One frame whose level jumps a little is of the burst still.
        if len(parts) == 1 or (min(map(len, parts)) == 1 and np.ptp(stack.levels) < 2 * noise_dn):
            yield scene
            return
    for part in parts:
        yield from _parted([scene[index] for index in sorted(part)], sample, least_step)


def _at_steps(values: np.ndarray, error: float, least_step: float) -> list[np.ndarray]:
    """The indices of the values, parted where they step. Values that scatter beyond their error need a wider step."""
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order])
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    scatter = STEP * usual if usual > BEYOND_CHANCE * error else 0
    return np.split(
        order, np.flatnonzero(gaps > max(beyond_chance(len(gaps)) * error, least_step, scatter)) + 1
    )
