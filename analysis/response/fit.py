"""Least squares for g(a) + g(b) = g(both) + g(dark), where all four levels are noisy.

Plain least squares takes the noisy levels as exact, and so favours curves that flatten where the noise is.
Here each pixel is first moved to its likeliest place on the surface, and the equations are set up there
(the Gauss-Helmert model). That place is independent of the pixel's distance from the surface, so neither
the weights nor the choice of pixels depend on the noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from .spline import GRID, Basis, Curve

SIGNS = np.array([1.0, 1.0, -1.0, -1.0])
BOTH, DARK = 2, 3
# The parts of the picture whose scatter gives the band: a 4x4 grid.
GROUPS = 16
# How far a lamp may be expected to change between pictures.
LAMP_PRIOR = 0.1
# A spline does not follow a real curve more closely than this share of full scale.
SIGMA_FLOOR = 2e-4
# Noise alone puts no pixel of a sample this far from the surface.
OUTLIER_SIGMAS = 6.0
# A pixel nearer than this to an end of the range may have been cut off.
EDGE_SIGMAS = 2.5
MAX_ITERATIONS, CONVERGED = 20, 2e-4


@dataclass(frozen=True)
class Samples:
    """Pixels of one channel. Rows are A, B, both and, if there is one, dark."""

    level: np.ndarray
    """Means over the frames."""
    spread: np.ndarray
    """Deviations over the frames."""
    frames: np.ndarray
    exposure: np.ndarray
    """Which combination each pixel is from."""
    group: np.ndarray
    """Which of `GROUPS` parts of the picture."""
    contrast: np.ndarray
    """How much the pixel's neighbours differ from each other."""

    @staticmethod
    def joined(parts: list["Samples"]) -> "Samples":
        return Samples(*(np.concatenate([vars(p)[name] for p in parts], axis=-1) for name in vars(parts[0])))

    def where(self, kept: np.ndarray) -> "Samples":
        return Samples(*(values[..., kept] for values in vars(self).values()))

    def scaled(self, low_dn: float, high_dn: float) -> "Samples":
        return replace(
            self, level=(self.level - low_dn) / (high_dn - low_dn), spread=self.spread / (high_dn - low_dn)
        )

    def without_dark(self) -> "Samples":
        return replace(self, level=self.level[:3], spread=self.spread[:3], frames=self.frames[:3])


@dataclass(frozen=True)
class Fit:
    curve: Curve
    offset: float
    """Without a dark, the value of the curve at which there is no light."""
    lamp_errors: np.ndarray
    """For each combination and lamp, the share by which it gave more light alone than with the other."""
    lamp_score: float
    """The mean square of those errors, in units of their covariance. It is near 1 if the lamps were steady."""
    replicas: list[tuple[Curve, float]]
    """Curves and offsets whose squared departures from the fit add up to its variance."""
    light: np.ndarray
    """The curve's values for the pixels that were used, moved onto the surface."""
    sigma: float
    """The rms distance from the surface that noise explains."""
    distances: np.ndarray
    """Each pixel's squared distance from the surface, in variances."""


def level_distances(x: np.ndarray, curve: Curve) -> np.ndarray:
    """Each pixel's distance from a curve's surface, in levels."""
    residual = SIGNS[: len(x)] @ curve(x)
    residual -= np.median(residual) if len(x) <= DARK else 0
    return np.abs(residual) / np.linalg.norm(curve.slope(x.clip(1e-3)), axis=0)


def first_guess(samples: Samples) -> Curve:
    """The power law whose surface lies nearest to the smoother half of the pixels."""
    smooth = samples.level[:, samples.contrast <= np.median(samples.contrast)]
    x = smooth[:, :: smooth.shape[1] // 2000 + 1].clip(0)
    laws = (Curve(GRID**power) for power in np.geomspace(0.5, 4, 19))
    return min(laws, key=lambda law: float(np.mean(level_distances(x, law))))


def _variances(
    terms: np.ndarray, factors: np.ndarray, residual: np.ndarray, previous: np.ndarray | None
) -> np.ndarray:
    """Each level's variance in linear light: read noise, shot noise, and noise added after the tone curve."""
    from scipy.optimize import nnls

    total = np.sum(terms * factors**2, axis=1)
    expected = previous if previous is not None else np.full(len(residual), 2.2 * np.median(residual**2))
    expected = expected + SIGMA_FLOOR**2
    design = total / expected
    squares = np.minimum(residual**2 / expected, 16)

    weights = nnls(design.T, squares)[0]
    return np.tensordot(weights, terms, 1) + SIGMA_FLOOR**2 / terms.shape[1]


def fit_response(samples: Samples, start: Curve, spans: int, *, free_lamps: bool = False) -> Fit:
    """Fit levels scaled from 0 to 1, where those above 1 were cut away.

    With `free_lamps`, a lamp need not be as bright with the other as alone. The curve then rests only on how
    the lamps' ratio varies across the scene.
    """
    basis, x = Basis(spans), samples.level
    size, has_dark = basis.size, len(x) > DARK
    exposures = samples.exposure == np.unique(samples.exposure)[:, None]
    lamp_count = 2 * len(exposures) * free_lamps
    log_slopes = np.log(start.slope(basis.centres).clip(1e-3))
    extras = np.zeros((not has_dark) + lamp_count)
    prior = np.diag([0.0] * size + [1.0] * (not has_dark) + [LAMP_PRIOR**-2] * lamp_count)
    prior[:size, :size] = basis.roughness.T @ basis.roughness
    # The equations hold for any multiple of the curve, so steps keep its scale.
    gauge = np.pad(np.full((size, size), 1e6), (0, len(extras)))
    curve, variance, offset = start, None, 0.0

    def level_factors() -> np.ndarray:
        factors = np.repeat(SIGNS[:, None], x.shape[1], axis=1)
        if free_lamps:
            factors[:2] -= extras[not has_dark :].reshape(-1, 2).T @ exposures
            factors[DARK] = -factors[:DARK].sum(axis=0)
        return factors[: len(x)]

    def extra_columns(light: np.ndarray, factors: np.ndarray) -> np.ndarray:
        constant = [] if has_dark else [factors.sum(axis=0)]
        lamps = light[:2] - (light[DARK] if has_dark else offset)
        scaled = [lamp * inside for inside in exposures for lamp in lamps] if free_lamps else []
        return -np.reshape([*constant, *scaled], (len(extras), light.shape[1])).T

    moved, iteration = x, 0
    while True:
        log_slopes -= np.log(basis.table[-1] @ np.exp(log_slopes))
        previous, curve = curve, Curve(basis.table @ np.exp(log_slopes))
        # Averaging both sides of the mean undoes the curve's bend across the frames' noise.
        light = (curve(x - samples.spread) + curve(x + samples.spread)) / 2
        factors = level_factors()
        residual = np.sum(factors * light, axis=0) - offset * factors.sum(axis=0)
        if iteration == 0 and not has_dark:
            extras[0] = offset = float(np.median(residual))
            residual -= offset
        terms = np.stack([np.ones_like(x), curve(moved).clip(0), curve.slope(moved) ** 2]) / samples.frames
        variances = _variances(terms, factors, residual, variance)
        variance = np.sum(factors**2 * variances, axis=0)
        light = light - factors * variances * residual / variance
        moved = curve.inverse(light)
        inside = light[BOTH] + EDGE_SIGMAS * np.sqrt(variances[BOTH]) < 1
        closeness = (1 - residual**2 / variance / OUTLIER_SIGMAS**2).clip(0) ** 2
        root_weight = np.sqrt(inside * closeness / variance)
        design = np.hstack(
            [basis.signed_sum(moved, factors) * np.exp(log_slopes), extra_columns(light, factors)]
        )
        design *= root_weight[:, None]
        normal = design.T @ design + prior + gauge
        pull = design.T @ (residual * root_weight) + prior @ np.concatenate([log_slopes, extras])
        step = -np.linalg.solve(normal, pull)
        iteration += 1
        if iteration == MAX_ITERATIONS or (
            iteration > 2 and np.abs(curve.values - previous.values).max() < CONVERGED
        ):
            break
        step /= max(1, np.abs(step[:size]).max())
        log_slopes, extras = log_slopes + step[:size], extras + step[size:]
        if not has_dark:
            extras[0] = offset = float(extras[0] / (basis.table[-1] @ np.exp(log_slopes)))

    steps = [
        3 * step,
        *_uncertain_steps(normal, design, residual * root_weight + design @ step, samples.group),
    ]
    replicas = [
        (
            Curve(basis.table @ np.exp(log_slopes + s[:size].clip(-5, 5))),
            0.0 if has_dark else offset + s[size],
        )
        for s in steps
    ]
    lamps = extras[not has_dark :]
    lamp_steps = np.array(steps)[:, size + (not has_dark) :]
    return Fit(
        curve=curve,
        offset=offset,
        lamp_errors=lamps,
        lamp_score=float(lamps @ np.linalg.solve(lamp_steps.T @ lamp_steps, lamps)) / max(lamp_count, 1),
        replicas=replicas,
        light=light[:, root_weight > 0],
        sigma=float(np.sqrt(np.mean(variance))),
        distances=residual**2 / variance,
    )


def _uncertain_steps(
    normal: np.ndarray, design: np.ndarray, residual: np.ndarray, group: np.ndarray
) -> list[np.ndarray]:
    """Changes of the unknowns that together make up their covariance.

    Leaving out one part of the picture at a time catches errors that neighbours share. The formal
    covariance adds what the data leave open.
    """
    steps = list(np.linalg.inv(np.linalg.cholesky(normal)))
    for part in (group == index for index in range(GROUPS)):
        rows = design[part]
        steps.append(np.linalg.solve(normal - rows.T @ rows, rows.T @ residual[part]))
    return steps
