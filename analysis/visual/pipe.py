"""The simple processing pipe of Mornet et al. (2011), eq. 1."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...core.burst import as_burst
from ...core.channels import Cfa, split_channels
from ...core.errors import InputError
from ...core.options import Options
from ..chart.colours import COLUMNS, ROWS, chart_linear_rgb, linear_to_srgb
from .colour import BT601, rgb_to_lab
from .demosaicing import Demosaicer, demosaic, variance_shares

Gain = Annotated[float, Field(gt=0, le=1e12)]
Gains = tuple[Gain, Gain, Gain]
Row = tuple[float, float, float]
Matrix = tuple[Row, Row, Row]
IDENTITY: Matrix = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
# Published matrices are rounded to two or three decimals.
# Rows that were rounded to two decimals sum to 1 within this.
ROW_SUM_TOLERANCE = 0.02


def checked_matrix(matrix: Matrix) -> Matrix:
    for number, row in enumerate(matrix, 1):
        if abs(sum(row) - 1) > ROW_SUM_TOLERANCE:
            raise ValueError(
                f"row {number} of the colour matrix sums to {sum(row):.4g}; each row must sum to 1, "
                "or the matrix undoes the white balance"
            )
    return matrix


class Pipe(Options):
    """Black level, white balance, demosaicing, colour matrix and gamma.

    >>> Pipe(cfa="RGGB", white_level_dn=4095).process(np.full((4, 6), 737)).shape
    (4, 6, 3)
    """

    cfa: Cfa | None = None
    """None for a mono or an RGB image."""
    black_level_dn: float = 0.0
    white_level_dn: float = 1.0
    white_balance: Gains = (1, 1, 1)
    demosaic: Demosaicer = "malvar"
    matrix: Matrix = IDENTITY
    """From balanced camera RGB to linear sRGB."""
    gain: Gain = 1.0
    """A digital gain for all channels."""
    gamma: Gain | None = None
    """The output is linear^(1/gamma). By default it follows the sRGB curve."""

    _rows_sum_to_one = field_validator("matrix")(checked_matrix)

    @model_validator(mode="after")
    def _range(self) -> Self:
        if self.white_level_dn <= self.black_level_dn:
            raise ValueError(
                f"the black level of {self.black_level_dn:g} DN is not below the white level "
                f"of {self.white_level_dn:g} DN"
            )
        return self

    def plane_gain(self, plane: str) -> float:
        """What one DN of a plane is worth after the white balance."""
        balance = 1.0 if plane == "mono" else self.white_balance["RGB".index(plane[0])]
        return self.gain * balance / (self.white_level_dn - self.black_level_dn)

    def linear(self, image: np.ndarray, *, periodic: bool = False) -> np.ndarray:
        """An image as (H, W, 3) linear sRGB, not clipped. A `periodic` one continues across its borders."""
        balanced = np.asarray(image, float) - self.black_level_dn
        for name, plane in split_channels(balanced, self.cfa).items():
            plane *= self.plane_gain(name)
        if balanced.ndim == 2:
            if self.cfa is None:
                return np.repeat(balanced[..., None], 3, axis=-1)
            balanced = demosaic(balanced, self.cfa, self.demosaic, "wrap" if periodic else "reflect")
        return balanced @ np.transpose(self.matrix)

    def process(self, image: np.ndarray) -> np.ndarray:
        """The finished (H, W, 3) picture, from 0 to 1."""
        linear = self.linear(image).clip(0, 1)
        return linear_to_srgb(linear) if self.gamma is None else linear ** (1 / self.gamma)

    def colour(self, signal_dn: Mapping[str, float]) -> np.ndarray:
        """The linear sRGB of a uniform patch, from each plane's level above black."""
        return np.array(self.matrix) @ as_rgb({n: s * self.plane_gain(n) for n, s in signal_dn.items()})

    def reference_weights(self, planes: list[str]) -> dict[str, float]:
        """Eq. 3: what each plane's variance in DN^2 adds to the luminance's, with all taken as uncorrelated."""
        shares = dict(zip("RGB", BT601**2 @ np.square(self.matrix), strict=True))
        shares |= {"Gr": shares["G"] / 2, "Gb": shares["G"] / 2, "mono": 1.0}
        return {name: shares[name] * self.plane_gain(name) ** 2 for name in planes}

    def true_weights(self) -> dict[str, float]:
        """Eq. 6 and 7: what each Bayer plane's variance in DN^2 adds to that of the demosaiced luminance."""
        shares = variance_shares(BT601 @ self.matrix, self.demosaic)
        return {name: share * self.plane_gain(name) ** 2 for name, share in shares.items()}

    def true_snr(self, signal_dn: Mapping[str, float], variance_dn2: Mapping[str, float]) -> float:
        """The luminance SNR after the pipe, from the level above black and the variance of R, Gr, Gb and B."""
        variance = sum(weight * variance_dn2[name] for name, weight in self.true_weights().items())
        return float(BT601 @ self.colour(signal_dn) / np.sqrt(variance))


def as_rgb(by_plane: Mapping[str, float]) -> np.ndarray:
    """One value for each of R, G and B: the greens averaged, or mono repeated."""
    return np.array([np.mean([v for n, v in by_plane.items() if n[0] in (c, "m")]) for c in "RGB"])


def mean_rgb(image: np.ndarray, cfa: str | None = None) -> np.ndarray:
    """Of the pixels that are not masked; NaN if there are none."""
    planes = {name: plane[np.isfinite(plane)] for name, plane in split_channels(image, cfa).items()}
    return as_rgb({name: plane.mean(dtype=float) if plane.size else np.nan for name, plane in planes.items()})


def neutralising_gains(rgb: np.ndarray) -> Gains:
    """The white balance that makes a colour grey, with green at 1."""
    if not np.all(rgb > 0):
        raise InputError(
            "A colour channel is at or below the black level, so there is no white balance; "
            "check the black level, or add light."
        )
    return float(rgb[1] / rgb[0]), 1.0, float(rgb[1] / rgb[2])


def grey_world(image: np.ndarray, cfa: str | None = None, black_level_dn: float = 0.0) -> Gains:
    """The white balance that makes the mean of the whole image grey.

    Parameters
    ----------
    image
        A linear (H, W) mosaic or (H, W, 3) picture. Masked pixels are left out.
    cfa
        The Bayer pattern of a mosaic.
    black_level_dn
        The level for no light, in DN.

    Returns
    -------
    tuple of float
        The gains of red, green and blue, with green at 1.

    Examples
    --------
    >>> grey_world(np.tile([[60, 110], [110, 35]], (4, 4)), "RGGB", black_level_dn=10)
    (2.0, 1.0, 4.0)
    """
    return neutralising_gains(mean_rgb(as_burst(image)[0], cfa) - black_level_dn)


def fit_colour_matrix(balanced_rgb: np.ndarray) -> tuple[Matrix, float]:
    """The matrix with rows summing to 1 that best renders a ColorChecker, and the mean delta E that is left.

    The light's fall across the chart is fitted too, or it would pass for an error of colour.

    Parameters
    ----------
    balanced_rgb
        The (24, 3) patches, above black and white-balanced, with NaN for those to leave out.

    Returns
    -------
    matrix, error
        From the camera's colours to linear sRGB, row by row; and the mean CIE 1976 delta E.

    Examples
    --------
    >>> matrix, error = fit_colour_matrix(chart_linear_rgb())
    >>> round(matrix[0][0], 2), round(error, 1)
    (1.0, 0.0)
    """
    from scipy.optimize import least_squares

    kept = np.isfinite(balanced_rgb).all(axis=1)
    if kept.sum() < 12:
        raise InputError(f"A colour matrix needs 12 of the chart's patches unclipped, not {kept.sum()}.")
    wanted = chart_linear_rgb()[kept]
    camera = balanced_rgb[kept] * wanted.mean() / balanced_rgb[kept].mean()
    y, x = (np.indices((ROWS, COLUMNS)).reshape(2, -1)[:, kept].T - [(ROWS - 1) / 2, (COLUMNS - 1) / 2]).T / 3
    shading = np.column_stack([np.ones_like(x), x, y, x**2 + y**2])
    wanted_lab = rgb_to_lab(wanted)

    def matrix_of(parameters: np.ndarray) -> np.ndarray:
        matrix = np.zeros((3, 3))
        matrix[~np.eye(3, dtype=bool)] = parameters[:6]
        return matrix + np.diag(1 - matrix.sum(axis=1))

    def errors(parameters: np.ndarray) -> np.ndarray:
        rendered = camera @ matrix_of(parameters).T * np.exp(shading @ parameters[6:])[:, None]
        return (rgb_to_lab(rendered) - wanted_lab).ravel()

    fit = least_squares(errors, np.zeros(10))
    red, green, blue = (tuple(row) for row in matrix_of(fit.x).tolist())
    return (red, green, blue), float(np.linalg.norm(fit.fun.reshape(-1, 3), axis=1).mean())
