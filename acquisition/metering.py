"""Quick looks at the picture's brightness, for levelling and for proving a bench with frames."""

from dataclasses import dataclass

import numpy as np

from ..analysis.pixels.sample import planes_of
from ..analysis.pixels.scale import find_scale
from .bench import Bench

METERED_PIXELS = 60_000
# A camera may queue more frames than its driver knows of, and so few cannot be checked for stale ones.
SPARE_FRAMES = 3
# Brighter pixels than this are specular highlights or defects, which may clip.
HIGHLIGHT = 0.998
WATCHED_FRAMES = 30


@dataclass(frozen=True)
class Metered:
    """Levels of one or more frames, as shares of the white level."""

    means: np.ndarray
    """Of each frame."""
    picture: np.ndarray
    """The mean of the frames, thinned, with the channels first."""

    @property
    def mean(self) -> float:
        return float(self.means.mean())

    @property
    def defects(self) -> np.ndarray:
        """Of a dark picture: the pixels that stand far above most of their neighbours."""
        around = [np.roll(self.picture, shift, axis) for shift in (-1, 1) for axis in (1, 2)]
        return self.picture > 2 * np.median(around, axis=0) + 0.05

    def highlight(self, dark: "Metered", quantile: float = HIGHLIGHT) -> float:
        """Of the brightest channel, without the defects that show in the dark."""
        sound = ~dark.defects
        return max(float(np.quantile(p[s], quantile)) for p, s in zip(self.picture, sound, strict=True))


def meter(bench: Bench, frames: int = 2) -> Metered:
    declared = bench.camera.capabilities
    stride = max(int(np.sqrt(declared.width * declared.height / METERED_PIXELS)), 1)

    def thin(frame: np.ndarray) -> np.ndarray:
        return np.stack(
            [plane[::stride, ::stride] for plane in planes_of(frame, declared.format.cfa).values()]
        )

    values = bench.grab(SPARE_FRAMES + frames, thin)[SPARE_FRAMES:]
    white_dn = (
        declared.format.white_level_dn
        or (2.0 ** (declared.format.bits or 0) - 1)
        or find_scale(declared.format, [values]).white_level_dn
    )
    shares = values.astype(np.float32) / np.float32(white_dn)
    return Metered(shares.mean(axis=(1, 2, 3), dtype=float), shares.mean(axis=0))


def count_late_frames(bench: Bench, currents_a: dict[str, float], settle_s: float | None) -> int:
    """How many frames still show the dark after the lights come on. 0 if the lights never show."""
    bench.light({}, settle_s)
    dark = meter(bench, WATCHED_FRAMES).means[-5:]
    bench.light(currents_a, settle_s)
    rise = meter(bench, WATCHED_FRAMES).means - dark.mean()
    final = rise[-3:].min()
    if final <= 10 * np.ptp(dark) or rise[0] > 0.1 * final:
        return 0
    return SPARE_FRAMES + int(np.argmax(rise > final / 2))
