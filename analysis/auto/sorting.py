"""From a library of frames to sets of takes: by camera, gain, exposure and temperature, then by the pixels."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ...core.errors import InputError
from .bursts import FADING, OPEN, OTHER_MODE, SAME_NOISE, STEADY, Seen, find_bursts
from .gains import FITS_NONE, GainSet, checked_sets, sort_by_gain, stated_set
from .light import name_kinds
from .samples import as_plane
from .sources import Frame, Ignore, Library
from .takes import Take

T = TypeVar("T")
# Cameras that report the exposure that they measured vary by less than this share.
SAME_EXPOSURE = 0.01
# Dark current doubles in about 6 °C, so within this span it differs by a fifth from the middle.
SAME_TEMPERATURE_C = 3.0
# A stack is judged by this many pairs of frames.
PROBES = 8
# Fewer pixels than this cannot tell one frame's noise from another's, or a copy from a likeness.
LEAST_PIXELS = 256
# Lone frames of one camera and gain that are looked at more closely, at most.
MOST_LONE = 64
LONE = "no other frame shows the same scene with the same noise"


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Items with equal keys, in an order that depends on the keys alone."""
    groups: dict[Hashable, list[T]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return [groups[key] for key in sorted(groups, key=repr)]


def spans(
    items: Iterable[T], value: Callable[[T], float | None], reach: Callable[[float], float]
) -> list[list[T]]:
    """Items without a value, then runs of items whose values lie within `reach` of the run's lowest."""
    items = list(items)
    runs: list[list[T]] = [[item for item in items if value(item) is None]]
    end = -np.inf
    for item in sorted(
        (item for item in items if value(item) is not None), key=lambda item: value(item) or 0
    ):
        if (own := value(item) or 0) > end:
            runs.append([])
            end = reach(own)
        runs[-1].append(item)
    return [run for run in runs if run]


class _Sorter:
    def __init__(self, library: Library, ignore: Ignore) -> None:
        self.library, self.ignore = library, ignore
        self._checksums: set[tuple[int, float]] = set()

    def sample(self, frame: Frame) -> np.ndarray:
        return as_plane(self.library.sample(frame))

    def seen(self, frames: Iterable[Frame], copies: set[tuple[int, float]] | None = None) -> Iterator[Seen]:
        for frame in frames:
            try:
                plane = self.sample(frame)
            except InputError as error:
                self.ignore([frame], str(error))
                continue
            if min(plane.shape) < 2:
                self.ignore([frame], "a frame needs at least 2x2 pixels")
                continue
            seen = Seen.of(frame, plane)
            if np.ptp(plane) == 0 and plane.size >= LEAST_PIXELS:
                self.ignore(
                    [frame], "all pixels have one value: the frames are blank, saturated or cut off at zero"
                )
            elif copies is None or plane.size < LEAST_PIXELS:
                yield seen
            elif (mark := (zlib.crc32(plane.tobytes()), seen.level)) in copies:
                self.ignore([frame], "they are copies of other frames")
            else:
                copies.add(mark)
                yield seen

    def whole_stack(self, place: int) -> Take | None:
        """A stack as one take, unless some of its frames show that it holds several levels or gains."""
        count = self.library.sources[place].count
        frames = [Frame(place, number) for number in range(count)]
        starts = np.linspace(0, count - 2, PROBES).astype(int).tolist()
        probes = [frames[number] for number in sorted({*starts, *(start + 1 for start in starts)})]
        try:
            seen = [Seen.of(frame, self.sample(frame)) for frame in probes]
        except InputError:
            return None
        plane = self.sample(probes[0])
        if min(plane.shape) < 2 or all(np.array_equal(plane, self.sample(frame)) for frame in probes[1:]):
            return None
        usual_dn = float(np.median([probe.level for probe in seen]))
        if not all(probe.is_near(usual_dn, FADING) for probe in seen):
            return None
        bursts = find_bursts(seen, self.sample, FADING)[0] if plane.size >= LEAST_PIXELS else []
        takes = self._rejoined(bursts)
        if not all(takes[0].is_like(other) and takes[0].shows_same(other) for other in takes[1:]):
            return None
        return Take.of(self.library, frames, self.sample, probes)

    def takes(self, places: Sequence[int]) -> list[Take]:
        """The takes among the sources of one camera and one stated gain, or none."""
        sources, takes, loose = self.library.sources, [], []
        for place in places:
            if sources[place].count > 1 and (take := self.whole_stack(place)):
                last = list(self.seen([take.frames[0], take.frames[-1]], self._checksums))
                takes += [take] if last else []
                if not last:
                    self.ignore(take.frames[1:-1], "they are copies of other frames")
            else:
                loose += self.seen((Frame(place, n) for n in range(sources[place].count)), self._checksums)
        least_step = SAME_NOISE if sources[places[0]].gain is None else OTHER_MODE
        bursts, lone = [], []
        for alike in grouped(loose, lambda seen: sources[seen.frame.source].called):
            left = []
            for cell in self._by_conditions(alike):
                found, rest = find_bursts(cell, self.sample, STEADY, least_step)
                bursts, left = bursts + found, left + rest
            # Flats of the twilight sky each have an exposure of their own.
            first = sources[alike[0].frame.source]
            for cell in [left] if first.called == "flat" else self._by_conditions(left):
                found, rest = find_bursts(cell, self.sample, FADING, least_step)
                bursts, lone = bursts + found, lone + rest
        lone.sort()
        kept = lone[:: max(1, -(-len(lone) // MOST_LONE))]
        self.ignore([seen.frame for seen in set(lone) - set(kept)], LONE)
        bursts += [[seen] for seen in kept]
        return takes + self._rejoined(bursts)

    def _rejoined(self, bursts: Sequence[list[Seen]]) -> list[Take]:
        """A scene that moves falls into pairs. As one burst, its motion is corrected or reported."""

        def take_of(burst: Sequence[Seen]) -> Take:
            return Take.of(self.library, [seen.frame for seen in sorted(burst)], self.sample)

        scenes: list[list[tuple[Take, list[Seen]]]] = []
        for burst in sorted(bursts):
            take = take_of(burst)
            near = [scene for scene in scenes[-OPEN:] if any(take.is_moved(other) for other, _ in scene)]
            scenes = [scene for scene in scenes if not any(scene is other for other in near)]
            scenes.append([*(pair for scene in near for pair in scene), (take, burst)])
        return [
            take_of([s for _, burst in scene for s in burst]) if scene[1:] else scene[0][0]
            for scene in scenes
        ]

    def _by_conditions(self, frames: Sequence[Seen]) -> Iterator[list[Seen]]:
        sources = self.library.sources
        for alike in spans(frames, lambda seen: sources[seen.frame.source].exposure_s, _longest_alike):
            yield from spans(
                alike, lambda seen: sources[seen.frame.source].origin.temperature_c, warmest_alike
            )


def _longest_alike(exposure_s: float) -> float:
    return exposure_s * (1 + SAME_EXPOSURE)


def warmest_alike(temperature_c: float) -> float:
    return temperature_c + SAME_TEMPERATURE_C


def sort_frames(library: Library, ignore: Ignore) -> tuple[list[GainSet], list[Take]]:
    """One set for each camera and gain, and the lone frames that state no gain."""
    sources = library.sources
    places: Sequence[int] = range(len(sources))
    if not all(source.lossy for source in sources):
        for place in (place for place in places if sources[place].lossy):
            ignore([Frame(place, 0)], "they went through lossy compression, which changes noise")
        places = [place for place in places if not sources[place].lossy]
    sets, lone = [], []
    for camera in grouped(places, lambda place: sources[place].camera):
        sorter = _Sorter(library, ignore)
        takes = [
            take
            for alike in grouped(camera, lambda place: sources[place].gain)
            for take in sorter.takes(alike)
        ]
        for take in (take for take in takes if take.saturated):
            ignore(take.frames, "they are saturated")
        if not (takes := [take for take in takes if not take.saturated]):
            continue
        name_kinds(takes)
        takes = _without_changing(takes, ignore)
        with_gain = [take for take in takes if take.source.gain is not None]
        stated = [
            g
            for alike in grouped(with_gain, lambda take: take.source.gain)
            for g in checked_sets(alike, ignore)
        ]
        unstated = [take for take in takes if take.source.gain is None]
        found, strays = sort_by_gain([take for take in unstated if len(take.frames) > 1], stated)
        for take in strays:
            ignore(take.frames, FITS_NONE)
        lone += _adopted([take for take in unstated if len(take.frames) == 1], [*stated, *found])
        sets += [*stated, *found]
    return sets, lone


def _without_changing(takes: Sequence[Take], ignore: Ignore) -> list[Take]:
    """A night's pictures lie among its calibration frames. They are left out where a still burst gives the gain."""
    still = {t.source.gain for t in takes if len(t.frames) > 1 and not (t.unlit or t.changing)}
    moving = [
        t for t in takes if t.changing and t.source.gain in still and t.source.called in (None, "scene")
    ]
    for take in moving:
        ignore(take.frames, "bright parts of the picture move between frames, as stars do")
    return [take for take in takes if take not in moving]


def _adopted(lone: list[Take], sets: Sequence[GainSet]) -> list[Take]:
    """A camera's only set takes the lone frames that are known to be unlit. Returns the others."""
    known = [take for take in lone if take.unlit and take.source.called]
    if len(sets) != 1 or not known:
        return lone
    joined = stated_set([*sets[0].takes, *known])
    sets[0].base, sets[0].darks = joined.base, joined.darks
    return [take for take in lone if take not in known]
