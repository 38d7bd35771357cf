"""What the simulated camera looks at, and how each light falls on it."""

from typing import Literal

import numpy as np

from ...analysis.chart.colours import COLUMNS, ROWS, chart_linear_rgb
from ...core.channels import split_channels
from .sensor import SensorModel

Scene = Literal["ramp", "textured", "flat", "colorchecker"]

# From linear sRGB to the sensor's channels: its filters overlap, and differ in sensitivity.
CROSSTALK = np.array([[0.70, 0.25, 0.05], [0.12, 0.72, 0.16], [0.04, 0.26, 0.70]])
CHANNEL_SENSITIVITY = np.array([0.7, 1.0, 0.6])
FILTER_CELLS = {"quad-bayer": ("RRGG", "RRGG", "GGBB", "GGBB"), "rgb-ir": ("BGRG", "GIGI", "RGBG", "GIGI")}
# What an infrared pixel collects of the LEDs' white light, against a green one.
INFRARED_SENSITIVITY = 0.2


def _coordinates(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Row and column from -1 to 1, ready to broadcast."""
    return np.linspace(-1, 1, height)[:, None], np.linspace(-1, 1, width)[None, :]


def chart_boxes(height: int, width: int) -> list[tuple[int, int, int, int]]:
    """X, Y, width and height of the 24 patches of the `colorchecker` scene."""
    pitch = min(width / (COLUMNS + 0.8), height / (ROWS + 0.6))
    left, top = (width - COLUMNS * pitch) / 2, (height - ROWS * pitch) / 2
    return [
        (round(left + (column + 0.08) * pitch), round(top + (row + 0.08) * pitch), *[round(0.84 * pitch)] * 2)
        for row in range(ROWS)
        for column in range(COLUMNS)
    ]  # pyright: ignore[reportReturnType]


def _textured(height: int, width: int) -> np.ndarray:
    """Dead leaves: overlapping discs of all sizes, which have the statistics of a photograph."""
    random = np.random.default_rng(1288)
    image = np.full((height, width, 3), 0.2)
    for radius in np.sort(0.015 / np.sqrt(random.uniform(0.004, 1, 500)))[::-1] * max(height, width):
        y, x = random.uniform(0, height), random.uniform(0, width)
        colour = (0.01 + 0.89 * random.random() ** 2) * random.uniform(0.65, 1, 3)
        rows = slice(max(int(y - radius), 0), min(int(y + radius) + 1, height))
        columns = slice(max(int(x - radius), 0), min(int(x + radius) + 1, width))
        row, column = np.ogrid[rows, columns]
        cover = np.clip(radius - np.hypot(row - y, column - x), 0, 1)[..., None]
        image[rows, columns] += cover * (colour - image[rows, columns])
    return image


def reflectance(scene: Scene, height: int, width: int) -> np.ndarray:
    """The scene as (H, W, 3) linear sRGB."""
    if scene == "textured":
        return _textured(height, width)
    if scene == "colorchecker":
        image = np.full((height, width, 3), 0.015)
        for (x, y, w, h), colour in zip(chart_boxes(height, width), chart_linear_rgb(), strict=True):
            image[y : y + h, x : x + w] = colour
        return image
    grey = np.linspace(0.01, 0.9, width) if scene == "ramp" else np.full(width, 0.9)
    return np.broadcast_to(grey[None, :, None], (height, width, 3)).copy()


def illumination(scene: Scene, index: int, count: int, height: int, width: int) -> np.ndarray:
    """One light's (H, W) pattern. Lights stand in a ring, so that opposite ones add up to an even field."""
    y, x = _coordinates(height, width)
    tilt = 0.0 if scene == "flat" or count == 1 else 0.55
    angle = 2 * np.pi * index / count + np.pi / 3
    return 1 + tilt * (x * np.cos(angle) + y * np.sin(angle))


def through_lens(light: np.ndarray, model: SensorModel, vignetting: bool = True) -> np.ndarray:
    """(H, W, 3) linear sRGB as the sensor's pixels see it."""
    y, x = _coordinates(model.height, model.width)
    light = light * (1 - vignetting * model.vignetting * (x**2 + y**2) / 2)[..., None]
    if model.filters and model.layout != "rgb":
        cell = np.array([["RGBI".index(colour) for colour in row] for row in FILTER_CELLS[model.filters]])
        seen = np.dstack(
            [light @ CROSSTALK.T * CHANNEL_SENSITIVITY, INFRARED_SENSITIVITY * light.mean(axis=2)]
        )
        rows, columns = np.indices(model.shape, sparse=True)
        return seen[rows, columns, cell[rows % 4, columns % 4]].astype(np.float32)
    if model.layout == "mono":
        return (light @ np.array([0.2126, 0.7152, 0.0722])).astype(np.float32)
    if model.layout == "rgb":
        return light.astype(np.float32)
    colours = light @ CROSSTALK.T * CHANNEL_SENSITIVITY
    mosaic = np.empty(model.shape, np.float32)
    for name, plane in split_channels(mosaic, model.cfa).items():
        plane[:] = split_channels(colours[..., "RGB".index(name[0])], model.cfa)[name]
    return mosaic
