"""How far an image lies from a reference: MSE and PSNR, overall and by level."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.burst import Burst
from ...core.errors import InputError
from ...core.result import Finding, Quantity, Record, measured

LEVEL_BANDS = 32
# The MSE of fewer pixels is off by a third or more.
MIN_BAND_PIXELS = 20
# The scatter of this many strips gives an interval to about 10%; that of the fewest, to 20%.
STRIPS, MIN_STRIPS = 64, 16
# Noise cannot set the mean levels of one scene this many times apart, but another bit depth does.
OTHER_SCALE = 3


class ByLevel(Record):
    """One entry for each band of the reference's levels."""

    level: list[float] = []
    mse: list[float] = []
    psnr: list[float | None] = []
    pixels: list[int] = []


class Score(Record):
    mse: Quantity | None
    psnr: Quantity | None
    """Null for an image that equals the reference."""
    by_level: ByLevel


@dataclass(frozen=True)
class Reference:
    mean: np.ndarray
    """NaN where the image or any frame is masked."""
    frames: int
    noise_dn2: float | None
    """The variance that is left in the mean; None for a single image."""
    findings: list[Finding]


def average_reference(burst: Burst, image: np.ndarray) -> Reference:
    """The mean of a burst, without the image itself, whose noise would flatter the unfiltered score."""
    if burst.shape != image.shape:
        raise InputError(
            f"The reference {burst.name} has the shape {burst.shape}, but the image has {image.shape}."
        )
    total, squares, count = np.zeros(image.shape), np.zeros(image.shape), 0
    for frame in burst:
        if len(burst) == 1 or not np.array_equal(frame, image, equal_nan=True):
            difference = np.where(np.isfinite(frame), frame, np.nan).astype(float) - image
            total += difference
            squares += difference**2
            count += 1
    known = np.isfinite(squares)
    if count == 0 or not known.any():
        cause = "only copies of the image" if count == 0 else "only values that are masked or not finite"
        raise InputError(f"The reference {burst.name} holds {cause}; give other frames of the same scene.")
    spread = float(np.mean(squares[known] - total[known] ** 2 / count))
    mean = np.full(image.shape, np.nan)
    mean[known] = total[known] / count + image[known]
    levels = sorted(float(np.mean(np.abs(values[known]), dtype=float)) for values in (mean, image))
    if levels[1] > OTHER_SCALE * levels[0]:
        raise InputError(
            f"The reference {burst.name} averages {mean[known].mean():.4g} and the image {image[known].mean():.4g}; "
            "give a reference of the same scene, exposure and bit depth."
        )
    note = (
        f"The image is one of the frames of {burst.name}, so the reference is the mean of the other {count}."
    )
    findings = (
        [Finding(code="reference", kind="own-frame", severity="info", message=note)]
        if count < len(burst)
        else []
    )
    return Reference(mean, count, spread / (count * (count - 1)) if count > 1 else None, findings)


def score(image: np.ndarray, reference: np.ndarray, peak_dn: float) -> Score:
    """PSNR = 10 log10(peak^2 / MSE), over all channels, and where the reference is not NaN."""

    def psnr(mse: float) -> float | None:
        return 10 * math.log10(peak_dn**2 / mse) if mse > 0 else None

    known = np.isfinite(reference)
    squared = np.square(image[known] - reference[known], dtype=float)
    mse = float(squared.mean())
    # Filters correlate neighbouring errors, so the interval comes from the scatter of strips of rows.
    strips = np.array(
        [strip.mean() for strip in np.array_split(squared, min(STRIPS, len(image), squared.size))]
    )
    error = math.sqrt(np.mean(np.diff(strips) ** 2) / 2 / len(strips)) if len(strips) >= MIN_STRIPS else None
    levels = reference[known].astype(float, copy=False)
    band = ((levels - levels.min()) * (LEVEL_BANDS / (np.ptp(levels) or 1))).astype(np.intp)
    pixels, level_sums, sums = (
        np.bincount(band.clip(max=LEVEL_BANDS - 1), w) for w in (None, levels, squared)
    )
    kept = pixels >= MIN_BAND_PIXELS
    errors = (sums[kept] / pixels[kept]).tolist()
    overall = psnr(mse)
    return Score(
        mse=measured(mse, "DN^2", error),
        psnr=None if overall is None else measured(overall, "dB", error and 10 / math.log(10) * error / mse),
        by_level=ByLevel(
            level=(level_sums[kept] / pixels[kept]).tolist(),
            mse=errors,
            psnr=[psnr(value) for value in errors],
            pixels=pixels[kept].tolist(),
        ),
    )
