"""Denoising as a command for one image, and as a plan step that compares the filters."""

from typing import Annotated, Literal

from pydantic import Field

from ...analysis import Burst, InputError
from ...analysis.curve import noise_curve
from ...analysis.denoising import FILTERS, DenoiseResult, Filter, denoise
from ...core.channels import checked_cfa, shifted_cfa
from ...core.spelling import option
from ...storage.manifest import OperatingPoint
from ...storage.maps import read_maps
from ...storage.results import read_profile
from ..method import Method
from ..output_file import check_output
from ..request import BurstOption, FileArgument, FileOption, FrameRequest, PathField, whole_numbers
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
        return result.noted(f for f in curve.findings if f.severity == "warning")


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
    maps: FileOption = None
    """A file from `analyze maps`, to even out each pixel's own offset, gain and noise, and to mend defects."""

    def analyse(self) -> DenoiseResult:
        from ...storage.images import write_image

        check_output(self.out, [self.image, self.profile, self.reference, self.maps], "denoised.tif")
        profile, image = read_profile(self.profile), self._chosen(self.open(self.image))
        x, y, *_ = whole_numbers(self.roi, option("roi"), "X,Y,W,H") if self.roi else (0, 0)
        maps = None if self.maps is None else read_maps(self.maps)
        if maps is not None and self.roi and maps.offset.shape != image.shape:
            maps = maps.crop((x, y, image.shape[1], image.shape[0]))
        if image.format.cfa is None and profile.cfa and len(image.shape) == 2:
            image = image.described(shifted_cfa(checked_cfa(profile.cfa), x, y))
        reference = self.open_optional(self.reference)
        result = denoise(image, profile, self.filter, reference=reference, sigma_dn=self.sigma, maps=maps)
        write_image(self.out, result.image, image.format)
        result.output = self.out
        return result

    def _chosen(self, stack: Burst) -> Burst:
        if self.frame is None:
            return stack
        if self.frame > len(stack):
            raise InputError(f"{stack.name} has {len(stack)} frames, so there is no frame {self.frame}.")
        return stack.select([self.frame - 1])


METHOD = Method(
    "denoise", "Remove noise from an image, guided by a measured profile.", DenoiseStep, DenoiseRequest
)
