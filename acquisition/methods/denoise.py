"""Denoising as a command for one image, and as a plan step that compares the filters."""

import glob
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from ...analysis import Burst, InputError
from ...analysis.curve import noise_curve
from ...analysis.denoising import FILTERS, DenoiseResult, Filter, denoise
from ...core.channels import checked_cfa, shifted_cfa
from ...core.result import ranked
from ...storage.manifest import OperatingPoint
from ...storage.results import read_profile
from ..method import Method
from ..request import BurstOption, FileArgument, FrameRequest, PathField, whole_numbers
from ..step import MAX_FRAMES, BenchFacts, Capture, Recording, Step


class DenoiseStep(Step):
    method: Literal["denoise"] = "denoise"
    frames: int = Field(default=50, ge=3, le=MAX_FRAMES)
    """One is filtered. The others give the curve and, as their mean, the reference."""
    dark_frames: int = Field(default=20, ge=0, le=MAX_FRAMES)
    filters: list[Filter] = Field(default=list(FILTERS), min_length=1)

    def captures(self, point: OperatingPoint, bench: BenchFacts) -> list[Capture]:
        dark = [Capture.dark(point, max(self.dark_frames, 2))] if self.dark_frames else []
        return [*dark, Capture.lit(point, self.frames)]

    def analyse(self, recording: Recording) -> DenoiseResult:
        lit = recording.one("lit")
        # A middle frame lies nearest the mean if the light drifts, and is not left from an earlier stream.
        middle = len(lit) // 2
        others = lit.select([index for index in range(len(lit)) if index != middle])
        curve = noise_curve(others, dark=recording.optional("dark"))
        result = denoise(lit.select([middle]), curve, self.filters, reference=others)
        # What disturbed the burst also disturbed the reference.
        result.findings = ranked([*result.findings, *(f for f in curve.findings if f.severity == "warning")])
        return result


class DenoiseRequest(FrameRequest):
    image: FileArgument
    """The image to denoise."""
    profile: Annotated[str, PathField("file")]
    """The camera's noise model: a curve's or a run's JSON result, or a run folder."""
    out: Annotated[str, PathField("output")]
    """The file to write. Its suffix chooses the format."""
    filter: Filter = "adaptive"
    """adaptive is fast, stabilised is best, and constant ignores how noise changes with level."""
    reference: BurstOption = None
    """A clean image, or a burst of the same scene to average, for MSE and PSNR."""
    frame: int | None = Field(default=None, ge=1)
    """Which frame of a stack to denoise, counted from 1."""
    sigma: float | None = Field(default=None, gt=0)
    """The noise in DN for the constant filter. By default the profile's mean over the image."""

    def analyse(self) -> DenoiseResult:
        from ...storage.images import write_image

        self._spare_inputs()
        profile, image = read_profile(self.profile), self._chosen(self.open(self.image))
        if image.format.cfa is None and profile.cfa and len(image.shape) == 2:
            x, y, *_ = whole_numbers(self.roi, "--roi", "X,Y,W,H") if self.roi else (0, 0)
            image = image.described(shifted_cfa(checked_cfa(profile.cfa), x, y))
        reference = self.open_optional(self.reference)
        result = denoise(image, profile, self.filter, reference=reference, sigma_dn=self.sigma)
        write_image(self.out, result.image, image.format)
        result.output = self.out
        return result

    def _chosen(self, stack: Burst) -> Burst:
        if self.frame is None:
            return stack
        if self.frame > len(stack):
            raise InputError(f"{stack.name} has {len(stack)} frames, so there is no frame {self.frame}.")
        return stack.select([self.frame - 1])

    def _spare_inputs(self) -> None:
        out = Path(self.out)
        if out.is_dir():
            raise InputError(
                f"--out names the folder {out}; give a file name, such as {out / 'denoised.tif'}."
            )
        for source in (self.image, self.profile, self.reference):
            if source is not None and out.exists() and _covers(Path(source), out):
                raise InputError(f"--out would overwrite {out}, which is an input; choose another name.")


def _covers(source: Path, file: Path) -> bool:
    """Whether a file, folder or glob takes in an existing file."""
    if source.exists():
        return source.samefile(file) or source.samefile(file.resolve().parent)
    return any(file.samefile(match) for match in glob.glob(str(source), recursive=True))  # noqa: PTH207


METHOD = Method(
    "denoise", "Remove noise from an image, guided by a measured profile.", DenoiseStep, DenoiseRequest
)
