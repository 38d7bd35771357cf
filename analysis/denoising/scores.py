"""How far an image lies from a reference: MSE and PSNR, overall and by level."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.burst import Burst
from ...core.errors import InputError
from ...core.result import Finding, Quantity, Record, measured

LEVEL_BANDS = 32
MIN_BAND_PIXELS = 20
STRIPS = 64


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
    total, squares, count = np.zeros(image.shape), 0.0, 0
    for frame in burst:
        if len(burst) == 1 or not np.array_equal(frame, image):
            difference = frame.astype(float) - image
            total += difference
            squares += float(np.vdot(difference, difference))
            count += 1
    if count == 0 or not math.isfinite(squares):
        cause = "only copies of the image" if count == 0 else "values that are not finite"
        raise InputError(f"The reference {burst.name} holds {cause}; give other frames of the same scene.")
    spread = (squares - float(np.vdot(total, total)) / count) / image.size
    mean = total / count + image
    levels = sorted(float(np.mean(np.abs(values), dtype=float)) for values in (mean, image))
    if levels[1] > 3 * levels[0]:
        raise InputError(
            f"The reference {burst.name} averages {mean.mean():.4g} and the image {image.mean():.4g}; "
            "give a reference of the same scene, exposure and bit depth."
        )
    note = (
        f"The image is one of the frames of {burst.name}, so the reference is the mean of the other {count}."
    )
    findings = [Finding(code="reference", severity="info", message=note)] if count < len(burst) else []
    return Reference(mean, count, spread / (count * (count - 1)) if count > 1 else None, findings)


def score(image: np.ndarray, reference: np.ndarray, peak_dn: float) -> Score:
    """PSNR = 10 log10(peak^2 / MSE), over all channels."""

    def psnr(mse: float) -> float | None:
        return 10 * math.log10(peak_dn**2 / mse) if mse > 0 else None

    squared = np.square(image - reference, dtype=float).ravel()
    mse = float(squared.mean())
    # Filters correlate neighbouring errors, so the interval comes from the scatter of strips of rows.
    strips = np.array([strip.mean() for strip in np.array_split(squared, min(STRIPS, len(image)))])
    error = math.sqrt(np.mean(np.diff(strips) ** 2) / 2 / len(strips)) if len(strips) >= 16 else None
    levels = reference.ravel().astype(float, copy=False)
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
