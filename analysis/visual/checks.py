"""Whether a patch is what the metrics assume: unclipped, uniform and grey, with noise that can be measured."""

from collections.abc import Iterator

import numpy as np

from ...core.result import Finding
from .colour import BT601, rgb_to_lab
from .metrics import MIN_CAPTURED, Snr
from .patch import Patch, planes_of
from .subject import Subject

CLIPPED_WARNING, CLIPPED_ERROR = 0.01, 0.1
STRUCTURE_WARNING, STRUCTURE_ERROR = 0.12, 0.3
# Demosaicing, denoising and compression spread a finished image's noise over about this many pixels.
GRAIN_AREA_PX = 24
BLOCK_PX, RAW_BLOCK_PX = 12, 4
# Noise, even after denoising, has less of its differences in far outliers, and less likeness to its neighbours.
MAX_EDGE_SHARE, MAX_LIKENESS = 0.3, 0.95
MAX_OUTLIERS = 0.005
MAX_CHROMA = 12
ENOUGH_CAPTURED = 0.85
BETTER_PATCH = "Give --patch X,Y,W,H on an even grey area, or include a ColorChecker."


def _at_rails(plane: np.ndarray, subject: Subject) -> float:
    """The share at the ends of the range, or piled up where the sensor saturates before them."""
    values, counts = np.unique(plane, return_counts=True)
    clipped = values >= subject.white_level_dn if subject.step_dn else np.zeros(len(values), bool)
    clipped[0] |= bool(subject.step_dn) and values[0] == 0
    if len(values) > 8:
        clipped[-1] |= counts[-1] > 3 * counts[-2] + 5
        clipped[0] |= counts[0] > 3 * counts[1] + 5
    return float(counts[clipped].sum() / plane.size)


def _clipping(subject: Subject) -> Iterator[Finding]:
    share = max(_at_rails(plane, subject) for plane in planes_of(subject.patch_dn, subject.cfa).values())
    if share > CLIPPED_WARNING:
        yield Finding(
            code="clipping",
            severity="error" if share > CLIPPED_ERROR else "warning",
            message=f"{share:.1%} of the grey patch's pixels in one channel are clipped, which hides noise and "
            "raises the SNRs. Change the exposure so that the patch is clear of black and white.",
        )


def _coarse_share(noise: np.ndarray, block: int) -> float:
    """The share of (N, h, w) noise's variance that lies between blocks, beyond what white noise puts there."""
    count, rows, columns = len(noise), noise.shape[1] // block, noise.shape[2] // block
    means = (
        noise[:, : rows * block, : columns * block]
        .reshape(count, rows, block, columns, block)
        .mean(axis=(2, 4))
    )
    chance = (1 + 4 * np.sqrt(2 / (rows * columns))) / block**2
    return float(np.mean(means**2) / np.mean(noise**2) - chance)


def _has_features(noise: np.ndarray, blocks_tell: bool) -> bool:
    """Whether there are edges; or smooth shapes, where blocks are too small to tell them from coarse grain."""
    squares = np.concatenate([np.diff(noise, axis=axis).ravel() for axis in (1, 2)]) ** 2
    sharp = squares[squares > 16 * squares.mean()].sum() > MAX_EDGE_SHARE * squares.sum()
    return bool(sharp or (not blocks_tell and squares.mean() < 2 * (1 - MAX_LIKENESS) * np.mean(noise**2)))


def _uniformity(subject: Subject, patch: Patch) -> Iterator[Finding]:
    planes = [patch.noise_dn @ BT601] if patch.noise_dn.ndim == 4 else list(patch.planes().values())
    planes = [plane for plane in planes if plane.any()] or list(patch.planes().values())
    raw = subject.encoding == "linear" and patch.noise_dn.ndim == 3
    block = int(np.clip(min(planes[0].shape[1:]) // 4, 2, RAW_BLOCK_PX if raw else BLOCK_PX))
    share = max(_coarse_share(plane, block) for plane in planes)
    grain = 0 if raw else min(GRAIN_AREA_PX / block**2, 0.45)
    features = share > STRUCTURE_WARNING and any(_has_features(plane, block == BLOCK_PX) for plane in planes)
    if features or share > STRUCTURE_WARNING + grain:
        yield Finding(
            code="non-uniform",
            severity="error" if features or share > STRUCTURE_ERROR + grain else "warning",
            message=f"The patch is not uniform: {share:.0%} of its variance is in structure wider than "
            f"{block * (2 if patch.cfa else 1)} pixels, which would count as noise. {BETTER_PATCH}",
        )
    elif patch.outliers:
        many = patch.outliers > MAX_OUTLIERS
        yield Finding(
            code="non-uniform" if many else "hot-pixels",
            severity="warning" if many else "info",
            message=f"{100 * patch.outliers:.2g}% of the patch's pixels lie more than 6 sigma off and were left "
            f"out as defects or dust. {BETTER_PATCH if many else ''}".strip(),
        )


def _hidden_mosaic(subject: Subject, patch: Patch) -> Iterator[Finding]:
    if subject.mono:
        noise = patch.noise_dn[:, : subject.patch.height // 2 * 2, : subject.patch.width // 2 * 2]
        share = np.var([plane.mean() for plane in planes_of(noise, "RGGB").values()]) / np.mean(noise**2)
        if share > 0.1:
            yield Finding(
                code="undeclared-mosaic",
                severity="error",
                message=f"{share:.0%} of the patch's variance is a 2x2 pattern, so this looks like a raw "
                "mosaic. Give its Bayer pattern with --cfa.",
            )


def _quantisation(subject: Subject) -> Iterator[Finding]:
    planes = planes_of(subject.patch_dn, subject.cfa).values()
    steps = min(np.diff(plane).std() / np.sqrt(2) for plane in planes) / (subject.step_dn or np.inf)
    if subject.step_dn and steps < 0.4:
        yield Finding(
            code="quantisation",
            severity="warning",
            message=f"Neighbouring pixels differ by only {steps:.2f} steps of the file's values, so rounding "
            "decides the SNRs. Use a file with more bits.",
        )


def check_patch(subject: Subject, patch: Patch) -> list[Finding]:
    findings = list(_clipping(subject))
    if min(patch.signal_dn.values()) <= 0:
        message = (
            f"A channel of the patch is not above the black level of {subject.black_level_dn:g} DN. "
            "Check the black level, or add light."
        )
        return [*findings, Finding(code="no-signal", severity="error", message=message)]
    silent = [
        np.sqrt(variance) < 1e-6 * patch.signal_dn[name] for name, variance in patch.variance_dn2().items()
    ]
    # Every plane of a sensor has noise, but a finished picture may show it in one colour only.
    if all(silent) or (any(silent) and subject.encoding == "linear"):
        message = (
            f"{'The' if all(silent) else 'A channel of the'} patch has no noise to measure. Use an unclipped "
            "photograph with more bits."
        )
        return [*findings, Finding(code="no-noise", severity="error", message=message)]
    return [*findings, *_hidden_mosaic(subject, patch), *_uniformity(subject, patch), *_quantisation(subject)]


def check_grey(rgb: np.ndarray) -> Iterator[Finding]:
    if (chroma := float(np.hypot(*rgb_to_lab(rgb)[1:]))) > MAX_CHROMA:
        yield Finding(
            code="not-grey",
            severity="warning",
            message=f"The patch is not grey: its chroma C* is {chroma:.0f}, so the SNRs do not compare with those "
            "of a grey one. Correct the white balance, or give --patch X,Y,W,H on a grey area.",
        )


def check_size(captured: float, subject: Subject, pixels_per_degree: float) -> Iterator[Finding]:
    if captured < ENOUGH_CAPTURED:
        outcome = "are null" if captured < MIN_CAPTURED else "assume that the rest is like the finer noise"
        yield Finding(
            code="small-patch",
            severity="warning",
            message=f"The patch spans {min(subject.patch[2:]) / pixels_per_degree:.2f} degrees and holds only "
            f"{captured:.0%} of the noise that the eye's filters pass, so the visual SNRs {outcome}. Use a patch "
            f"at least {1.2 * pixels_per_degree:.0f} pixels wide.",
        )


def check_independence(analytic: Snr, pixels: Snr) -> Iterator[Finding]:
    """The analytic true SNR holds only for noise that is independent from pixel to pixel."""
    difference = pixels.value / analytic.value - 1
    if abs(difference) > max(0.04, 3 * pixels.relative_error):
        yield Finding(
            code="correlated-noise",
            severity="warning",
            message=f"The developed pixels have a luminance SNR of {pixels.value:.3g}, {difference:+.0%} from the "
            "analytic true SNR, so the raw noise is correlated or the patch has texture. The reference and true "
            "SNRs assume neither; switch off raw denoising and scaling, or defocus.",
        )
