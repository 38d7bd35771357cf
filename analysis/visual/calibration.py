"""The pipe for one image: what the user gave, completed from the chart and the grey patch."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...core.errors import InputError
from ...core.options import parse_options
from ...core.result import Finding
from ...core.spelling import option
from ..chart.colours import chart_linear_rgb
from .colour import BT709, MID_GREY
from .demosaicing import Demosaicer
from .patch import Patch
from .pipe import IDENTITY, Gains, Matrix, Pipe, as_rgb, fit_colour_matrix, grey_world, neutralising_gains
from .subject import NEUTRALS, Subject

WhiteBalance = Literal["auto", "grey-world"] | Gains
# A 3x3 matrix leaves ordinary cameras 2 to 5 delta E from the chart.
POOR_FIT_DELTA_E = 10


@dataclass(frozen=True)
class Calibration:
    pipe: Pipe
    colour_error: float | None
    findings: list[Finding]


def at_mid_grey(pipe: Pipe, signal_dn: dict[str, float]) -> Pipe:
    """The pipe with the digital gain that shows a patch as 18% grey, as a camera's exposure control would."""
    return pipe.model_copy(update={"gain": pipe.gain * MID_GREY / float(BT709 @ pipe.colour(signal_dn))})


def _gains(subject: Subject, patch: Patch, choice: WhiteBalance) -> Gains:
    if not isinstance(choice, str):
        return choice
    if choice == "grey-world":
        return grey_world(subject.linear_dn(subject.image), subject.cfa)
    if choice != "auto":
        raise InputError(f"'{choice}' is not a white balance; give auto, grey-world or three gains.")
    if subject.chart_dn is not None and subject.patch_source == "chart":
        greys = subject.linear_dn(subject.chart_dn[NEUTRALS])
        if (kept := np.isfinite(greys).all(axis=1)).any():
            return neutralising_gains(
                greys[kept].sum(axis=0) / chart_linear_rgb()[NEUTRALS][kept].sum(axis=0)
            )
    return neutralising_gains(as_rgb(patch.signal_dn))


def _matrix(subject: Subject, gains: Gains) -> tuple[Matrix, float | None, list[Finding]]:
    if subject.chart_dn is None or np.isfinite(subject.chart_dn).all(axis=1).sum() < 12:
        message = (
            "No colour matrix was given and no unclipped ColorChecker was found, so the SNRs are those of the "
            f"sensor's own colours. A matrix typically lowers them by 10 to 50%; give {option('matrix')}, or "
            "include a chart."
        )
        return IDENTITY, None, [Finding(code="colour-matrix", severity="warning", message=message)]
    matrix, error = fit_colour_matrix(subject.linear_dn(subject.chart_dn) * gains)
    message = (
        f"The fitted colour matrix leaves a mean error of {error:.1f} delta E on the chart, and the SNRs depend "
        "on it. Check the black level, the Bayer pattern and the white balance, avoid glare and coloured light, "
        f"or give {option('matrix')}."
    )
    poor = [Finding(code="colour-matrix", severity="warning", message=message, size=error)]
    return matrix, error, poor if error > POOR_FIT_DELTA_E else []


def calibrate(
    subject: Subject, patch: Patch, white_balance: WhiteBalance, matrix: Matrix | None, demosaic: Demosaicer
) -> Calibration:
    """A finished or a mono image needs no colour processing, so its pipe only scales."""
    settings = {
        "cfa": subject.cfa,
        "black_level_dn": subject.black_level_dn,
        "white_level_dn": subject.white_level_dn,
        "demosaic": demosaic,
    }
    error, findings = None, []
    if subject.mono or (subject.encoding == "srgb" and not subject.cfa):
        if matrix is not None or white_balance != "auto":
            message = (
                "The white balance and the matrix apply to linear colour images only, and were not used."
            )
            findings = [Finding(code="pipe", severity="warning", message=message)]
    else:
        gains = parse_options(
            Pipe, {"white_balance": _gains(subject, patch, white_balance)}, "The pipe"
        ).white_balance
        if matrix is None:
            matrix, error, findings = _matrix(subject, gains)
        settings |= {"white_balance": gains, "matrix": matrix}
    return Calibration(parse_options(Pipe, settings, "The pipe"), error, findings)
