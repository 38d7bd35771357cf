"""The estimator of Foi, Alenius, Katkovnik and Egiazarian (2007) as it is printed, for comparison."""

import numpy as np

from ...core.findings import Finding
from ..pixels.sample import planes_of
from ..validity.survey import Survey
from .segments import Binning, Segments

# With fewer frames than this, the bias is over 5%.
ENOUGH_FRAMES = 20


def paper_segments(survey: Survey, binning: Binning) -> dict[str, Segments]:
    """Eq. 6 to 8: the variance within each segment of each frame, averaged over the frames, less delta^2 / 12."""
    frames, segments = len(survey.burst), {}
    means = {name: mean[survey.usable[name]].astype(float) for name, mean in survey.mean.items()}
    labels = {name: np.unique(binning.labels(mean), return_inverse=True)[1] for name, mean in means.items()}
    pixels = {name: np.bincount(label) for name, label in labels.items()}
    squares = {name: np.zeros(count.size) for name, count in pixels.items()}
    for frame in survey.burst:
        for name, plane in planes_of(frame, survey.burst.format.cfa).items():
            values, label = plane[survey.usable[name]].astype(float), labels[name]
            squares[name] += np.bincount(
                label, (values - (np.bincount(label, values) / pixels[name])[label]) ** 2
            )
    for name, count in pixels.items():
        level, spare = np.bincount(labels[name], means[name]) / count, count - 1
        variance = squares[name] / frames / spare.clip(1) - binning.delta_dn**2 / 12
        whole = Segments(
            level, variance, count.astype(float), spare * (frames - 1.0), np.zeros(count.size), level
        )
        segments[name] = whole[spare > 0]
    return segments


def bias_finding(frames: int) -> Finding:
    return Finding(
        code="paper-form",
        severity="warning" if frames < ENOUGH_FRAMES else "info",
        message=f"The paper's estimator reads variances {1 / frames:.0%} low with {frames} frames, and the intervals "
        "do not include that. Leave the option out for an unbiased result, and for the gain.",
        size=1 / frames,
    )
