"""Files and arrays as one library of frames. Samples wait in a temporary file, so their number costs no memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from ...analysis.auto.sources import Frame, Source
from ...core.burst import Burst, FrameFormat, Origin
from ...core.errors import InputError
from ..images import Part, open_parts, read_sample
from ..images.parts import sample_places
from .names import Hints, hints_in, kind_of
from .walk import Entry, reason_of

# 16,384 pixels give a frame's variance to 1.1%, which tells read noises 3% apart.
ROWS, COLUMNS = 64, 256


class FrameLibrary:
    """`adjusted` applies what the user states of all frames."""

    def __init__(
        self, spool: IO[bytes], adjusted: Callable[[Burst], Burst], black_level_dn: float | None
    ) -> None:
        self.sources: list[Source] = []
        self._holders: list[Part | Burst] = []
        self._spool, self._adjusted, self._black_level_dn = spool, adjusted, black_level_dn
        self._offsets: dict[Frame, int] = {}
        self._shapes: dict[tuple[int, ...], tuple[int, ...]] = {}
        # Thousands of files state the same few things, and share one object for each.
        self._origin = cache(_origin)

    def _format(self, known: FrameFormat) -> FrameFormat:
        return known if self._black_level_dn is None else replace(known, black_level_dn=self._black_level_dn)

    def add_part(self, entry: Entry, part: Part, detector: str | None) -> None:
        path = PurePosixPath(entry.name)
        hints = hints_in([path.stem, *path.parent.parts[::-1]][: entry.depth])
        stated = tuple(part.capture.origin(detector))
        source = Source(
            entry.name,
            part.count,
            part.shape,
            part.dtype,
            self._format(part.format),
            self._origin(stated, hints._replace(kind=None, exposure_s=None)),
            hints.exposure_s if part.exposure_s is None else part.exposure_s,
            kind_of(part.frame_type or ""),
            hints.kind,
            part.taken_s,
            part.lossy,
        )
        # The file's header is still at hand.
        self._keep(Frame(len(self.sources), 0), source, read_sample(part, 0, ROWS, COLUMNS))
        self.sources.append(source)
        self._holders.append(part)

    def keep_only(self, detectors: Sequence[str | None]) -> list[Source]:
        """Drop the files of other detectors, before any sorting. Returns them."""
        kept = [place for place, source in enumerate(self.sources) if source.origin.detector in detectors]
        dropped = [source for source in self.sources if source.origin.detector not in detectors]
        self._offsets = {Frame(new, 0): self._offsets[Frame(old, 0)] for new, old in enumerate(kept)}
        self.sources, self._holders = (
            [self.sources[old] for old in kept],
            [self._holders[old] for old in kept],
        )
        return dropped

    def add_burst(self, burst: Burst) -> None:
        known, origin = self._format(burst.format), burst.origin or Origin()
        named = hints_in([PurePosixPath(burst.name).stem]).kind
        self.sources.append(
            Source(
                burst.name, len(burst), burst.shape, burst.dtype, known, origin, burst.exposure_s, named=named
            )
        )
        self._holders.append(burst)

    def _keep(self, frame: Frame, source: Source, sample: np.ndarray) -> None:
        self._shapes[source.shape] = sample.shape
        offset = self._spool.seek(0, 2)
        self._spool.write(np.ascontiguousarray(sample, source.dtype).tobytes())
        self._offsets[frame] = offset

    def sample(self, frame: Frame) -> np.ndarray:
        source, holder = self.sources[frame.source], self._holders[frame.source]
        if frame not in self._offsets:
            if isinstance(holder, Burst):
                places = np.ix_(sample_places(source.shape[0], ROWS), sample_places(source.shape[1], COLUMNS))
                self._keep(frame, source, holder[frame.number][places])
            else:
                try:
                    self._keep(frame, source, read_sample(holder, frame.number, ROWS, COLUMNS))
                except InputError as error:
                    raise InputError(reason_of(error, holder.path)) from None
        shape = self._shapes[source.shape]
        self._spool.seek(self._offsets[frame])
        data = self._spool.read(int(np.prod(shape)) * source.dtype.itemsize)
        return np.frombuffer(data, source.dtype).reshape(shape)

    def open(self, frames: Sequence[Frame], name: str) -> Burst:
        places = list(dict.fromkeys(frame.source for frame in frames))
        holders = [self._holders[place] for place in places]
        if len(parts := [holder for holder in holders if isinstance(holder, Part)]) == len(holders):
            starts = dict(zip(places, accumulate((part.count for part in parts), initial=0), strict=False))
            burst, chosen = open_parts(parts, name), [starts[frame.source] + frame.number for frame in frames]
            return self._adjusted(burst if chosen == list(range(len(burst))) else burst.select(chosen))
        bursts = {
            p: h if isinstance(h, Burst) else open_parts([h]) for p, h in zip(places, holders, strict=True)
        }
        burst = replace(bursts[places[0]], name=name)
        if len(places) > 1 or len(frames) < len(burst):
            burst = replace(
                burst,
                read=lambda n: bursts[frames[n].source][frames[n].number],
                count=len(frames),
                array=None,
            )
        return self._adjusted(burst)


def _origin(stated: tuple[tuple[str, object], ...], hints: Hints) -> Origin:
    """Names fill in what the headers leave out."""
    origin = Origin.model_validate(dict(stated))
    if origin.gain is None and origin.iso is None:
        origin.gain, origin.iso = hints.gain, hints.iso
    if origin.temperature_c is None:
        origin.temperature_c = hints.temperature_c
    return origin
