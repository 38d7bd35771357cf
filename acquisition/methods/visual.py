"""SNR and visual noise as a plan step and as an analysis of an image file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ...analysis import Burst, Finding, InputError
from ...analysis.curve import noise_curve
from ...analysis.visual import Lighting, VisualResult, visual_noise
from ...analysis.visual.calibration import WhiteBalance
from ...analysis.visual.demosaicing import Demosaicer
from ...analysis.visual.pipe import Matrix, checked_matrix
from ...analysis.visual.subject import MIN_SIDE, Encoding
from ...analysis.visual.viewing import as_viewing
from ...core.spelling import option
from ...storage.manifest import OperatingPoint
from ...storage.results import read_profile
from ..method import Method
from ..request import BurstArgument, FileOption, FrameRequest, whole_numbers
from ..step import BenchFacts, Capture, FrameCount, Positive, Recording, Step


def _known_viewing(text: str) -> str:
    as_viewing(text)
    return text


Transmission = Annotated[float, Field(gt=0, le=1)]


class VisualStep(Step):
    target = "colorchecker"

    method: Literal["visual"] = "visual"
    frames: FrameCount = 8
    dark_frames: FrameCount = 8
    viewing: Annotated[str, AfterValidator(_known_viewing)] = "print"
    encoding: Encoding = "auto"
    demosaic: Demosaicer = "malvar"
    white_balance: WhiteBalance = "auto"
    matrix: Annotated[Matrix, AfterValidator(checked_matrix)] | None = None
    patch: tuple[int, int, int, int] | None = None
    f_number: Positive | None = None
    transmission: Transmission | None = None

    def obstacle(self, bench: BenchFacts) -> str | None:
        # A chart is six patches wide and four high, and about half of each one's side can be measured.
        camera = bench.camera
        if self.patch is None and min(camera.width / 6, camera.height / 4) < 2 * MIN_SIDE:
            return f"it needs a grey patch of {MIN_SIDE}x{MIN_SIDE} pixels, and the frames are too small for that"
        return super().obstacle(bench)

    def captures(self, point: OperatingPoint, bench: BenchFacts) -> list[Capture]:
        return [Capture.dark(point, self.dark_frames), Capture.lit(point, self.frames)]

    def analyse(self, recording: Recording) -> VisualResult:
        lit, dark = recording.one("lit"), recording.one("dark")
        finished = self.encoding == "srgb" or (self.encoding == "auto" and len(lit.shape) == 3)
        profile = None if finished else noise_curve(lit, dark=dark)
        lux = recording.light_total(recording.all("lit")[0], "lux_per_a")
        lighting = None
        if lux and lit.exposure_s:
            lighting = Lighting(
                lux=lux, exposure_s=lit.exposure_s, f_number=self.f_number, transmission=self.transmission
            )
        result = visual_noise(
            lit,
            viewing=self.viewing,
            patch=self.patch,
            encoding=self.encoding,
            demosaic=self.demosaic,
            white_balance=self.white_balance,
            matrix=self.matrix,
            profile=profile,
            lighting=lighting,
            black_level_dn=float(np.mean(dark[len(dark) // 2])),
        )
        if profile is None or result.encoding != "linear":
            return result.noted(dark.findings)
        return result.noted([*profile.findings, *profile.checks])


def _numbers(text: str, count: int, name: str, form: str) -> list[float]:
    try:
        numbers = [float(part) for part in re.split(r"[\s,;]+", text.strip())]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise InputError(f"{option(name)} takes {form}, not '{text}'.")
    return numbers


def _as_picture(burst: Burst) -> Burst:
    """Readers take equal red, green and blue for a mono camera's frames. Here they are a grey picture."""
    others = tuple(finding for finding in burst.findings if finding.code != "colour")
    if len(burst) > 1 or len(burst.shape) == 3 or burst.format.cfa or others == burst.findings:
        return burst
    note = Finding(
        code="encoding",
        severity="info",
        message=f"Red, green and blue are equal in {burst.name}, which was taken as a grey picture. If it is a "
        f"mono camera's linear frame, give {option('encoding')} as linear; that changes the SNRs about twofold.",
    )
    return replace(
        burst,
        read=lambda index: np.dstack([burst.read(index)] * 3),
        shape=(*burst.shape, 3),
        findings=(*others, note),
        array=None,
    )


class VisualRequest(FrameRequest):
    image: BurstArgument
    """A raw mosaic, a finished sRGB image or a mono one; or a burst of them."""
    viewing: str = "print"
    """print (60x40 cm at 75 cm), monitor, phone, or WIDTHxHEIGHT@DISTANCE in cm."""
    patch: str | None = None
    """The grey patch: X,Y,W,H, within --roi if that is given. By default a chart's mid grey, or the centre."""
    encoding: Encoding = "auto"
    """Whether the values are linear or follow the sRGB curve."""
    demosaic: Demosaicer = "malvar"
    """The demosaicer for a raw mosaic."""
    white_balance: str = "auto"
    """auto (on the chart's greys, or else the patch), grey-world, or the gains R,G,B."""
    matrix: str | None = None
    """The colour matrix: nine numbers, row by row. By default it is fitted to the chart."""
    profile: FileOption = None
    """A noise model at the image's gain (a result file), which gives the metrics at other light levels."""
    lux: float | None = Field(default=None, gt=0, le=1e7)
    """The illuminance on the patch."""
    exposure: float | None = Field(default=None, gt=0, le=1e6)
    """The exposure time in seconds, if the file does not state it."""
    f_number: float | None = Field(default=None, gt=0, le=1e3)
    """The lens's f-number, to convert figures in lux to f/2.8."""
    transmission: float | None = Field(default=None, gt=0, le=1)
    """The lens's transmission, to convert figures in lux to 0.8."""

    def _white_balance(self) -> WhiteBalance:
        name = self.white_balance.lower().replace("gray", "grey")
        if name in ("auto", "grey-world"):
            return name
        red, green, blue = _numbers(name, 3, "white_balance", "auto, grey-world or the gains R,G,B")
        return red, green, blue

    def _matrix(self) -> Matrix | None:
        if self.matrix is None:
            return None
        a, b, c, d, e, f, g, h, i = _numbers(self.matrix, 9, "matrix", "nine numbers, row by row")
        return (a, b, c), (d, e, f), (g, h, i)

    def _lighting(self, stated_exposure_s: float | None) -> Lighting | None:
        if self.lux is None:
            return None
        if not (exposure_s := self.exposure or stated_exposure_s):
            raise InputError(
                f"{self.image} does not state its exposure time; give {option('exposure')} with {option('lux')}."
            )
        return Lighting(
            lux=self.lux, exposure_s=exposure_s, f_number=self.f_number, transmission=self.transmission
        )

    def analyse(self) -> VisualResult:
        burst = self.open(self.image)
        whole = self.model_copy(update={"roi": None}).open(self.image) if self.roi else burst
        if self.encoding != "linear" and self.profile is None and burst.format.black_level_dn is None:
            burst = _as_picture(burst)
        patch = None
        if self.patch is not None:
            x, y, width, height = whole_numbers(self.patch, option("patch"), "X,Y,W,H")
            patch = (x, y, width, height)
        return visual_noise(
            burst,
            viewing=self.viewing,
            patch=patch,
            encoding=self.encoding,
            demosaic=self.demosaic,
            white_balance=self._white_balance(),
            matrix=self._matrix(),
            profile=None if self.profile is None else read_profile(Path(self.profile)),
            lighting=self._lighting(burst.exposure_s),
            picture_size=(whole.shape[1], whole.shape[0]),
        )


METHOD = Method(
    "visual", "SNR and visual noise of a grey patch, from a raw or finished image.", VisualStep, VisualRequest
)
