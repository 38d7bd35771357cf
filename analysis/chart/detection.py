"""Finding a ColorChecker Classic in a frame.

Squares that form a lattice propose places for the chart. The 24 colours then decide which place and which
of its eight orientations is right, so patches that merge with the frame need not be seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core.burst import Roi
from ...core.channels import checked_cfa, split_channels
from ...core.errors import InputError
from .colours import COLUMNS, ROWS, chart_linear_rgb
from .lattice import MIN_SQUARES, Lattice, find_lattices, project

# The picture is searched at sizes between these: patches of under 5 pixels are lost, and more detail adds nothing.
SMALLEST_SIDE_PX, LARGEST_SIDE_PX = 160, 3000
# Tuned: the chart's measured spectra reach this under any light from 420 to 700 nm, and shuffled ones do not.
MIN_CORRELATION = 0.8
# The greys fall in the same order under any light. Noise may swap the darkest two, which leaves more than this.
MIN_GREY_CORRELATION = 0.9
# A channel sees a mixture of the patches' red, green and blue. They are tried in steps of a sixth.
MIXTURES = np.array([mix for mix in product(range(7), repeat=3) if sum(mix) == 6]).T / 6
# With this many squares seen, a finer scale would add nothing.
ENOUGH_SQUARES = 16
# The share of a patch's side that is kept, clear of blur and of the frame's shadow.
INTERIOR = 0.72

PLACES = np.array([(column, row) for row in range(ROWS) for column in range(COLUMNS)], float)
PROBES = np.array(list(product((-0.2, 0.0, 0.2), repeat=2)))
CORNERS = np.array([(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)])


@dataclass(frozen=True)
class _Match:
    matrix: np.ndarray
    """From a patch's column and row to pixels."""
    squares: int
    side: float
    """A patch's side, as a share of the distance between patches."""


def find_chart(image: np.ndarray, cfa: str | None = None, black_level_dn: float = 0.0) -> list[Roi] | None:
    """Find a ColorChecker Classic: turned, mirrored or at an angle, and under light of any colour.

    Parameters
    ----------
    image
        One mono or mosaic (H, W) frame or an (H, W, 3) RGB frame, linear or gamma-encoded.
    cfa
        The Bayer pattern of a mosaic. The regions then start and end on even pixels.
    black_level_dn
        The level for no light, in DN.

    Returns
    -------
    list of Roi, or None
        The 24 patch interiors in frame pixels, from dark skin to black; None without a whole chart.

    Examples
    --------
    >>> patch = np.pad(np.ones((24, 24)), 4)[..., None]
    >>> chart = np.kron(chart_linear_rgb().reshape(4, 6, 3), patch)
    >>> len(find_chart(np.pad(chart, [(20, 20), (20, 20), (0, 0)])))
    24
    """
    image = np.ma.filled(image.astype(np.float32), np.nan) if np.ma.is_masked(image) else np.asarray(image)
    if not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] == 3)):
        raise InputError(f"A chart is sought in one frame of shape (H, W) or (H, W, 3), not {image.shape}.")
    cell = 2 if cfa and image.ndim == 2 else 1
    if min(image.shape[:2]) < 4 * ROWS * cell:
        return None
    picture = _colours(image, checked_cfa(cfa) if cfa else None)
    best: _Match | None = None
    for scaled in _scales(picture, black_level_dn):
        x, y = picture.shape[1] / scaled.shape[1], picture.shape[0] / scaled.shape[0]
        # Pixel centres become distances from the frame's corner.
        to_frame = np.diag([cell * x, cell * y, 1]) @ np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
        for lattice in find_lattices(scaled.mean(axis=2)):
            match = _match(lattice, scaled)
            if match and (best is None or match.squares > best.squares):
                best = _Match(to_frame @ match.matrix, match.squares, match.side)
        if best and best.squares >= ENOUGH_SQUARES:
            break
    return best and [_interior(best, place, cell, image.shape) for place in PLACES]


def _colours(image: np.ndarray, cfa: str | None) -> np.ndarray:
    """The frame as (H, W, 1 or 3) floats, a mosaic at half size."""
    if cfa and image.ndim == 2:
        planes = split_channels(image[: image.shape[0] // 2 * 2, : image.shape[1] // 2 * 2], cfa)
        image = np.dstack(
            [planes["R"], planes["Gr"] / np.float32(2) + planes["Gb"] / np.float32(2), planes["B"]]
        )
    return np.nan_to_num(np.atleast_3d(image).astype(np.float32), copy=False, posinf=0, neginf=0)


def _scales(picture: np.ndarray, black_level_dn: float) -> Iterator[np.ndarray]:
    """Smoothed copies from coarse to fine, as the root of the share of the strongest channel's range."""
    import cv2

    height, width = picture.shape[:2]
    longest = max(height, width)
    # The gaps of a chart in a small frame are too thin to survive smoothing at its own size.
    side = min(max(longest, min(2 * longest, 1000)), LARGEST_SIDE_PX)
    sides = [side / 1.6**step for step in range(8) if step == 0 or side / 1.6**step >= SMALLEST_SIDE_PX]
    for side in reversed(sides):
        size = (max(round(width * side / longest), 2), max(round(height * side / longest), 2))
        scaled = cv2.resize(
            picture, size, interpolation=cv2.INTER_AREA if side < longest else cv2.INTER_LINEAR
        )
        scaled = np.atleast_3d(cv2.GaussianBlur(scaled, (0, 0), 0.8))
        low, high = np.quantile(scaled[::2, ::2], [0.001, 0.999], axis=(0, 1))
        # An unstated black level would flatten the contrast, and the darkest pixels bound it.
        floor = np.maximum(low - 0.01 * (high - low), np.minimum(black_level_dn, low))
        if (span := np.max(high - floor)) > 0:
            yield np.sqrt(np.maximum(scaled - floor, 0) / span).astype(np.float32)


def _placements() -> np.ndarray:
    """The chart's places in a lattice, as (n, 24, 2), for each orientation and shift that covers (0, 0)."""
    turned = [PLACES[:, order] * signs for order in ([0, 1], [1, 0]) for signs in CORNERS]
    return np.array([places - origin for places in turned for origin in places])


def _likeness(colours: np.ndarray) -> np.ndarray:
    """How well (n, 24, channels) colours correlate with the chart's, apart from a slope in the lighting.

    The light is unknown, so each channel is held against the mixture that suits it, and counts by its contrast.
    """
    plane = np.column_stack([PLACES, np.ones(len(PLACES))])
    flatten = np.eye(len(PLACES)) - plane @ np.linalg.pinv(plane)
    seen, expected = flatten @ colours, flatten @ np.sqrt(chart_linear_rgb() @ MIXTURES)
    along = (seen.transpose(0, 2, 1) @ (expected / np.linalg.norm(expected, axis=0))).max(axis=2)
    contrast = np.linalg.norm(seen, axis=1)
    return np.sum(along * contrast, axis=1) / np.maximum(np.sum(contrast**2, axis=1), 1e-12)


def _has_grey_ramp(colours: np.ndarray) -> bool:
    greys, expected = colours[-COLUMNS:].mean(axis=1), np.sqrt(chart_linear_rgb()[-COLUMNS:, 1])
    return bool(np.all(greys[3:] < greys[:3]) and np.corrcoef(greys, expected)[0, 1] > MIN_GREY_CORRELATION)


def _probe(picture: np.ndarray, matrix: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The colours at (n, 24, 2) places, and for each of the n whether all lie in the picture."""
    points = np.rint(project(matrix, places[..., None, :] + PROBES))
    held = np.clip(points, 0, np.array(picture.shape[1::-1]) - 1).astype(int)
    return np.median(picture[held[..., 1], held[..., 0]], axis=2), np.all(points == held, axis=(1, 2, 3))


def _match(lattice: Lattice, picture: np.ndarray) -> _Match | None:
    """The chart in a lattice, if it holds one."""
    if (matrix := lattice.mapping()) is None:
        return None
    placements = _placements()
    colours, visible = _probe(picture, matrix, placements)
    places = placements[np.argmax(np.where(visible, _likeness(colours), -1))]
    patch, square = np.nonzero(np.all(places[:, None] == lattice.places, axis=2))
    own = Lattice(PLACES[patch], lattice.centres[square], lattice.areas[square])
    if len(patch) < MIN_SQUARES or (matrix := own.mapping()) is None:
        return None
    colours, visible = _probe(picture, matrix, PLACES[None])
    if not visible[0] or _likeness(colours)[0] < MIN_CORRELATION or not _has_grey_ramp(colours[0]):
        return None
    cells = [abs(np.linalg.det(_steps(matrix, place))) for place in own.places]
    # An outline runs through the centres of the outermost pixels.
    side = np.median((np.sqrt(own.areas) + 0.5) / np.sqrt(cells))
    return _Match(matrix, len(patch), min(float(side), 0.88))


def _steps(matrix: np.ndarray, place: np.ndarray) -> np.ndarray:
    """As columns, the pixel vectors of one step along the chart's rows and columns at a place."""
    return (project(matrix, place + np.eye(2) / 2) - project(matrix, place - np.eye(2) / 2)).T


def _interior(match: _Match, place: np.ndarray, cell: int, shape: tuple[int, ...]) -> Roi:
    """The upright rectangle that fits in the middle of a patch."""
    centre, sides = project(match.matrix, place), _steps(match.matrix, place) * match.side * INTERIOR / 2
    half = np.abs(sides).sum(axis=1)
    half /= np.max(np.abs(np.linalg.inv(sides)) @ half)
    last = np.array(shape[1::-1]) // cell
    start = np.clip(np.rint((centre - half) / cell), 0, last - 1)
    stop = np.clip(np.rint((centre + half) / cell), start + 1, last)
    return Roi(*(cell * int(value) for value in (*start, *(stop - start))))
