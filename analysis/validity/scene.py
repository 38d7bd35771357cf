"""What the mean images give away: light in the dark burst, and a mosaic that nobody declared."""

import numpy as np

from ...core.result import Finding
from ..pixels.sample import spread_blocks


def _block_means(plane: np.ndarray) -> np.ndarray:
    size = int(np.clip(min(plane.shape) // 8, 1, 8))
    return spread_blocks(plane, size, 1000).mean(axis=1)


def ambient_level_dn(dark_mean: np.ndarray, lit_mean: np.ndarray) -> float:
    """How much of the dark burst's level is a picture of the scene. An even scene cannot show it."""
    dark, lit = _block_means(dark_mean), _block_means(lit_mean)
    # The brightest blocks may hold hot pixels or be clipped.
    kept = np.isfinite(dark + lit)
    kept &= np.nan_to_num(dark) <= np.quantile(np.nan_to_num(dark), 0.98)
    dark, signal = dark[kept], (lit - dark)[kept]
    if dark.size < 12 or dark.std() == 0 or not signal.std() > 0.15 * signal.mean() > 0:
        return 0.0
    correlation = np.corrcoef(dark, signal)[0, 1]
    if correlation < 0.6 or correlation * np.sqrt(dark.size) < 4:
        return 0.0
    return float(correlation * dark.std() / signal.std() * signal.mean())


def is_lit(dark_mean: np.ndarray, lit_mean: np.ndarray, full_scale_dn: float) -> bool:
    """Whether what was given as dark is brighter than the lit frames, or is the same picture."""
    dark, lit = _block_means(dark_mean), _block_means(lit_mean)
    if not (kept := np.isfinite(dark + lit)).any():
        return False
    signal, unevenness = float((lit - dark)[kept].mean()), float(dark[kept].std())
    return signal < 0.05 * unevenness and max(unevenness, -signal) > 0.01 * full_scale_dn


def mosaic_findings(name: str, mean: np.ndarray) -> list[Finding]:
    """In a mosaic, a pixel is more like the next but one than like the next. `mean` has squares of 8."""
    height, width = (length // 8 * 8 for length in mean.shape)
    if min(height, width) < 8:
        return []
    squares = mean[:height, :width].reshape(height // 8, 8, width // 8, 8)
    alternates = all(
        np.median(np.abs(lines[1:] - lines[:-1])) > 1.5 * np.median(np.abs(lines[2:] - lines[:-2]))
        for lines in (np.moveaxis(squares, 1, 0), np.moveaxis(squares, 3, 0))
    )
    sites = squares.reshape(height // 8, 4, 2, width // 8, 4, 2).mean(axis=(1, 4))
    # Fine texture hides that, but not that one diagonal of the cells is brighter all over the picture.
    chequer = sites[:, 0, :, 0] + sites[:, 1, :, 1] - sites[:, 0, :, 1] - sites[:, 1, :, 0]
    least = max(8 * float(chequer.std()) / np.sqrt(chequer.size), 0.04 * abs(float(mean.mean())))
    if not (alternates or (chequer.size >= 16 and abs(chequer.mean()) > least)):
        return []
    diagonals = [np.mean(np.abs(sites[:, 0, :, column] - sites[:, 1, :, 1 - column])) for column in (0, 1)]
    contrast = float(np.mean(np.ptp(sites, axis=(1, 3))))
    if contrast < 0.02 * abs(float(mean.mean())) or squares.size < 256:
        return []
    patterns = "GRBG or GBRG" if diagonals[0] < diagonals[1] else "RGGB or BGGR"
    return [
        Finding(
            code="undeclared-mosaic",
            severity="warning",
            message=f"{name} looks like a Bayer mosaic: the four sites of its 2x2 cells differ by {contrast:.3g} DN. It was "
            f"analysed as mono, which mixes the colours. Give its pattern (--cfa), probably {patterns}.",
        )
    ]
