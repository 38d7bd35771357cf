"""Whether the colour filters that a picture shows are those that were declared."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.channels import bayer_sites
from ...core.findings import Finding, Note, ran, skipped
from ...core.quantity import beyond_chance
from ...core.spelling import option
from ..pixels.strips import sheet_rows

PERIOD, BLOCK, MOST_BLOCKS, LEAST_BLOCKS = 4, 8, 32, 6
# Colour filters differ by 30% rms or so. Pixels that share an amplifier in cells of 2x2 differ by about 1%.
PATTERN = 0.02
# The two greens of a sensor differ by up to 3%.
GREENS_DIFFER = 0.08
# The mean over one period, centred: it takes out both periods and keeps a gradient.
_SMOOTH = np.outer(*[np.array([0.5, 1, 1, 1, 0.5]) / 4] * 2)


def mosaic_notes(
    name: str, mean: Mapping[str, np.ndarray], cfa: str | None, dark: Mapping[str, np.ndarray] | None = None
) -> list[Note]:
    """`mean` and `dark` are the channels of mean images, as `planes_of` gives them for the declared pattern."""
    codes = ("wrong-mosaic",) if cfa else ("undeclared-mosaic",)
    if "G" in mean:
        return []
    blocks = _blocks(mean, cfa) - (0 if dark is None else _blocks(dark, cfa))
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    if len(blocks) < LEAST_BLOCKS:
        return skipped(f"The frames of {name} are too small to show a pattern.", *codes)
    smooth = np.einsum("bijyx,yx->bij", sliding_window_view(blocks, _SMOOTH.shape, (1, 2)), _SMOOTH)
    cells = np.roll(blocks[:, 2:6, 2:6] - smooth, 2, (1, 2))
    signal = max(abs(float(smooth.mean())), 1e-30)
    pairs = cells.reshape(-1, 2, 2, 2, 2).mean(axis=(1, 3))
    fours = _pattern(cells - np.tile(pairs, (1, 2, 2)), signal)
    greens, others = (
        abs(_sure(pairs[:, 0, c] - pairs[:, 1, 1 - c])) / signal for c in _diagonals(cfa or "RGGB")
    )

    kind, size = "bayer", max(greens, others)
    if fours:
        kind, size = "4x4", fours
        message = (
            f"{name} shows a pattern of 4x4 pixels, as a quad-Bayer or RGB-IR sensor gives; its sites differ by {size:.0%} "
            f"rms. It was analysed as {cfa or 'mono'}, which mixes the colours and counts them as fixed pattern. "
            "Use the camera's binned or remosaiced mode, or take one site at a time."
        )
    elif cfa is None and (size := _pattern(pairs, signal)):
        message = (
            f"{name} looks like a Bayer mosaic: the four sites of its 2x2 cells differ by {size:.0%} rms. It was analysed "
            f"as mono, which mixes the colours. Give its pattern with {option('cfa')}, probably "
            f"{'GRBG or GBRG' if others < greens else 'RGGB or BGGR'}."
        )
    elif cfa and greens > GREENS_DIFFER:
        swapped = "GRBG or GBRG" if cfa[0] != "G" else "RGGB or BGGR"
        cause = (
            f"The greens lie on the other diagonal, so every channel is mislabelled: give {option('cfa')} as {swapped}."
            if others < greens / 2
            else "Neither diagonal is of one colour, so this is no Bayer sensor, and the channels' names mean only sites."
        )
        message, size = f"The two greens of {name}, as {cfa}, differ by {greens:.0%}. {cause}", greens
    else:
        return ran(*codes)
    return [
        *ran(*codes),
        Finding(code=codes[0], kind=kind, severity="warning", message=message, burst=name, size=float(size)),
    ]


def _diagonals(cfa: str) -> tuple[int, int]:
    """The column, in the cell's first row, of the diagonal that is declared green, and of the other."""
    return (0, 1) if cfa[0] == "G" else (1, 0)


def _blocks(planes: Mapping[str, np.ndarray], cfa: str | None) -> np.ndarray:
    """Squares spread over the frame, each starting on a corner of the 4x4 pattern."""
    cell, shape = 2 if cfa else 1, next(iter(planes.values())).shape
    starts = [np.arange(0, cell * size - BLOCK + 1, PERIOD) for size in shape]
    rows, columns = (
        (s[:: s.size // MOST_BLOCKS + 1, None] // cell + np.arange(BLOCK // cell)).ravel() for s in starts
    )
    picked = {name: plane[np.ix_(rows, columns)] for name, plane in planes.items()}
    sheet = sheet_rows(picked, bayer_sites(cfa) if cfa else {"mono": (0, 0)}, 0, cell * rows.size)
    squares = sheet.reshape(len(sheet) // BLOCK, BLOCK, sheet.shape[1] // BLOCK, BLOCK)
    return squares.transpose(0, 2, 1, 3).reshape(-1, BLOCK, BLOCK).astype(float)


def _sure(values: np.ndarray) -> np.ndarray:
    """The mean over the blocks, or 0 where it is not beyond chance."""
    mean, error = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
    # Student's t, to first order.
    score = beyond_chance(mean.size)
    return np.where(np.abs(mean) > score * (1 + score**2 / 4 / len(values)) * error, mean, 0)


def _pattern(cells: np.ndarray, signal: float) -> float:
    """The rms of a pattern over the signal. Stripes in one direction are readout, or the scene, and give 0."""
    rows, columns = cells.mean(axis=2, keepdims=True), cells.mean(axis=1, keepdims=True)
    down, across, crossed = (
        float(np.sqrt(np.mean(_sure(part) ** 2))) / signal for part in (rows, columns, cells - rows - columns)
    )
    return (
        float(np.hypot(np.hypot(down, across), crossed)) if max(min(down, across), crossed) > PATTERN else 0.0
    )
