"""A grey patch, split into its level and its noise."""

from dataclasses import dataclass

import numpy as np

from ...core.channels import Cfa, split_channels

# Noise alone puts no pixel of a patch this far out.
OUTLIER_SIGMAS = 6
# Each round leaves a hole's share of the patch of the last one's error.
FILL_ROUNDS = 6


def shading_shapes(height: int, width: int) -> np.ndarray:
    """The six (H, W) orthonormal shapes of a second-order surface, the constant first."""
    down, across = (
        np.linalg.qr(np.vander(np.linspace(-1, 1, n), 3, increasing=True))[0].T for n in (height, width)
    )
    return np.stack([np.outer(down[i], across[j]) for i in range(3) for j in range(3 - i)])


@dataclass(frozen=True)
class Patch:
    signal_dn: dict[str, float]
    """Each plane's mean above black."""
    noise_dn: np.ndarray
    """(N, H, W) or (N, H, W, 3), with a mean of zero in each plane."""
    cfa: Cfa | None
    removed: np.ndarray
    """The shapes that the noise no longer holds."""
    outliers: float = 0.0
    """The share of pixels that were left out."""

    def planes(self, frames: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """(N, h, w) views of the noise, or of another array of its shape."""
        return planes_of(self.noise_dn if frames is None else frames, self.cfa)

    def variance_dn2(self) -> dict[str, float]:
        return {name: float(np.mean(plane**2)) for name, plane in self.planes().items()}

    def frames_dn(self) -> np.ndarray:
        """The patch above black, evenly lit."""
        frames = self.noise_dn.copy()
        for name, plane in self.planes(frames).items():
            plane += self.signal_dn[name]
        return frames


def planes_of(frames: np.ndarray, cfa: str | None) -> dict[str, np.ndarray]:
    """`split_channels` for a stack of frames with even sides."""
    count = len(frames)
    tall = frames.reshape(-1, *frames.shape[2:])
    return {n: p.reshape(count, -1, p.shape[1]) for n, p in split_channels(tall, cfa).items()}


def _without(shapes: np.ndarray, frames: np.ndarray) -> np.ndarray:
    return frames - np.tensordot(np.tensordot(frames, shapes, ((1, 2), (1, 2))), shapes, 1)


def flatten(frames_dn: np.ndarray, cfa: Cfa | None) -> Patch:
    """Take a second-order surface out of each plane of each frame, and make up for the noise it took along.

    Masked pixels and outliers are put on that surface, and their noise is made up for too.
    """
    noise = np.array(frames_dn, float, order="C")
    signal, outliers = {}, []
    for name, plane in planes_of(noise, cfa).items():
        shapes = shading_shapes(*plane.shape[1:])
        wild, masked = np.zeros(plane.shape, bool), ~np.isfinite(plane)
        plane[masked] = plane[~masked].mean()
        for _ in range(FILL_ROUNDS * masked.any()):
            plane[masked] -= _without(shapes, plane)[masked]
        residual = _without(shapes, plane)
        for _ in range(4):
            found = np.abs(residual) > OUTLIER_SIGMAS * np.sqrt(np.mean(residual**2))
            if not found.any():
                break
            wild |= found
            plane[wild] -= residual[wild]
            residual = _without(shapes, plane)
        signal[name] = float(plane.mean())
        freedom = plane.size - len(plane) * len(shapes) - np.sum(wild | masked)
        plane[:] = residual * np.sqrt(plane.size / freedom)
        outliers.append(wild.mean())
    return Patch(signal, noise, cfa, shading_shapes(*noise.shape[1:3]), float(np.mean(outliers)))


class WhiteNoise:
    """Patches of independent noise with exactly the variances asked for, laid out like a measured one."""

    def __init__(self, like: Patch, side: int) -> None:
        self._cfa: Cfa | None = like.cfa
        self._unit = np.random.default_rng(0).standard_normal((1, side, side, *like.noise_dn.shape[3:]))
        # A flat spectrum leaves little to chance in what a filter passes.
        for plane in planes_of(self._unit, self._cfa).values():
            spectrum = np.fft.rfft2(plane)
            spectrum /= np.abs(spectrum)
            spectrum[:, 0, 0] = 0
            plane[:] = np.fft.irfft2(spectrum, s=plane.shape[1:])
            plane /= plane.std()
        self.removed = np.full((1, side, side), 1 / side)

    def patch(self, signal_dn: dict[str, float], variance_dn2: dict[str, float]) -> Patch:
        noise = self._unit.copy()
        for name, plane in planes_of(noise, self._cfa).items():
            plane *= np.sqrt(variance_dn2[name])
        return Patch(signal_dn, noise, self._cfa, self.removed)
