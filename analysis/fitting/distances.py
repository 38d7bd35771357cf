"""Each pixel's distance from the plane a + b - both = dark, for one exposure of a lit combination."""

from dataclasses import dataclass, field

import numpy as np

from ...core.burst import Burst
from ..pixels.noise_map import NoiseMap
from ..pixels.sample import Grid, planes_of
from ..validity.clipping import Rails
from ..validity.survey import Survey
from .plane_fit import Departure, fit_departure


@dataclass
class Distances:
    """One channel's sums over the repeats of a combination."""

    rails: Rails
    dark: np.ndarray | None
    dark_frames: int
    departures: list[Departure] = field(default_factory=list)
    sampled: list[np.ndarray] = field(default_factory=list)
    _sums: np.ndarray | None = None

    def add(self, a: np.ndarray, b: np.ndarray, both: np.ndarray, grid: Grid) -> None:
        """d = (a + b - both - dark) / norm has the variance of the noise at the mean of the levels.

        Each frame counts in that mean, and in the norm, by the square of its coefficient: 1, or 1/M for
        the mean of M dark frames, unless the lights or the response had to be corrected for.
        """
        dark = np.float32(0) if self.dark is None else self.dark
        above_a, above_b, above_both = a - dark, b - dark, both - dark
        clear = (np.maximum(both, np.maximum(a, b)) < self.rails.high) & np.isfinite(
            above_a + above_b + above_both
        )
        fit = fit_departure(above_a, above_b, above_both, clear, has_dark=self.dark is not None)
        excess = above_a + above_b - above_both - np.float32(fit.offset)
        weight_a, weight_b = np.float32(1), np.float32(1)
        if fit.share:
            excess -= fit.on_a * above_a + fit.on_b * above_b + fit.on_product * above_a * above_b
            weight_a, weight_b = (
                1 - fit.on_a - fit.on_product * above_b,
                1 - fit.on_b - fit.on_product * above_a,
            )
        weight_dark = 0 if self.dark is None else (weight_a + weight_b - 1) ** 2 / self.dark_frames
        norm = weight_a**2 + weight_b**2 + 1 + weight_dark
        distance = excess / np.sqrt(norm)
        self._sums = np.zeros((4, *a.shape), np.float32) if self._sums is None else self._sums
        self._sums[0] += (weight_a**2 * a + weight_b**2 * b + both + weight_dark * dark) / norm
        self._sums[1] += distance**2
        # Halfway between `both` and what A and B predict for it is independent of the distance.
        self._sums[2] += np.maximum(
            both + np.maximum(excess / 2, np.where(clear, -np.inf, 0)), np.maximum(a, b) - np.abs(excess)
        )
        self._sums[3] += np.minimum(a, b) - excess / 4
        self.departures.append(fit)
        self.sampled.append(np.nan_to_num(grid.of_plane(distance), posinf=0, neginf=0))

    def noise_map(self) -> NoiseMap:
        assert self._sums is not None
        repeats = len(self.departures)
        level, variance, peak, trough = self._sums / np.float32(repeats)
        # All repeats share one dark mean, so its part of their variance is not independent.
        shared = 0.0 if self.dark is None else 1 / (3 * self.dark_frames + 1)
        dof = repeats / (1 + (repeats - 1) * shared**2)
        return NoiseMap(level, variance, dof, 3 * repeats, peak, trough)


def measure_distances(
    lit: list[Burst], dark: Survey | None, rails: dict[str, Rails], grid: Grid
) -> dict[str, Distances]:
    sums = {
        n: Distances(r, None if dark is None else dark.mean[n], len(dark.burst) if dark else 0)
        for n, r in rails.items()
    }
    for frames in zip(*lit, strict=False):
        a, b, both = (planes_of(frame, grid.cfa) for frame in frames)
        for name, channel in sums.items():
            with np.errstate(invalid="ignore", over="ignore"):
                channel.add(*(planes[name].astype(np.float32) for planes in (a, b, both)), grid=grid)
    return sums
