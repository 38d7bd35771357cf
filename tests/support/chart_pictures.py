"""Pictures of a ColorChecker with a known geometry."""

import cv2
import numpy as np
from noisebench.analysis.chart.colours import chart_linear_rgb

PITCH, HALF_SIDE = 60, 0.42


def clutter(height, width, seed=0):
    """Boxes and discs of random colours."""
    random = np.random.default_rng(seed)
    image = np.full((height, width, 3), 0.25, np.float32)
    for _ in range(150):
        x, y, size = (int(random.integers(4, limit)) for limit in (width, height, width // 10))
        colour = (random.random() ** 2 * random.uniform(0.3, 1, 3)).tolist()
        if random.random() < 0.6:
            cv2.rectangle(image, (x, y), (x + size, y + int(size * random.uniform(0.6, 1.5))), colour, -1)
        else:
            cv2.circle(image, (x, y), size // 2, colour, -1)
    return image


def chart_picture(
    pitch=50, angle=0, mirrored=False, tilt=(0, 0), centre=(320, 240), frame=0.015, colours=None, seed=0
):
    """A linear 640x480 picture, and the matrix from a patch's column and row to pixels."""
    chart = np.full((5 * PITCH, 7 * PITCH, 3), frame, np.float32)
    half = round(HALF_SIDE * PITCH)
    for index, colour in enumerate(chart_linear_rgb() if colours is None else colours):
        y, x = (PITCH * (place + 1) for place in divmod(index, 6))
        chart[y - half : y + half, x - half : x + half] = colour
    cos, sin = pitch * np.cos(np.radians(angle)), pitch * np.sin(np.radians(angle))
    matrix = (
        np.array([[cos, -sin, centre[0]], [sin, cos, centre[1]], [0, 0, 1]])
        @ np.array([[-1 if mirrored else 1, 0, 0], [0, 1, 0], [*tilt, 1]])
        @ np.array([[1, 0, -2.5], [0, 1, -1.5], [0, 0, 1]])
    )
    to_places = np.array([[1, 0, 0.5 - PITCH], [0, 1, 0.5 - PITCH], [0, 0, PITCH]])
    to_centres = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
    chart = cv2.GaussianBlur(chart, (0, 0), 0.5 * PITCH / pitch)
    picture = clutter(480, 640, seed)
    warp = to_centres @ matrix @ to_places
    cv2.warpPerspective(chart, warp, (640, 480), picture, borderMode=cv2.BORDER_TRANSPARENT)
    return picture, matrix


def reach(regions, matrix):
    """How far the regions' corners lie from their own patch's centre at most, where its edge is 1."""
    worst = 0.0
    for index, (x, y, width, height) in enumerate(regions):
        corners = np.array([[x + i * width, y + j * height, 1] for i in (0, 1) for j in (0, 1)])
        places = corners @ np.linalg.inv(matrix).T
        worst = max(worst, np.abs(places[:, :2] / places[:, 2:] - divmod(index, 6)[::-1]).max())
    return worst / HALF_SIDE
