"""Noise on patches as a plan step and as an analysis of files."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ...analysis.patches import MARGIN, MAX_PATCHES, PatchesResult, frames_needed, patch_noise
from ...core.errors import InputError
from ...core.spelling import option
from ...storage.manifest import OperatingPoint
from ...storage.patch_file import read_patches
from ..bench_file import Target
from ..method import Method
from ..request import BurstArguments, BurstOption, FileOption, FrameRequest, whole_numbers
from ..step import MAX_FRAMES, BenchFacts, Capture, FrameCount, Recording, Step


def _grid(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    rows, columns = whole_numbers(text, option("grid"), "ROWSxCOLS")
    if not 1 <= rows * columns <= MAX_PATCHES:
        raise InputError(f"A grid must have from 1 to {MAX_PATCHES} cells, not {rows}x{columns}.")
    return rows, columns


def _checked_grid(text: str | None) -> str | None:
    _grid(text)
    return text


class PatchesStep(Step):
    method: Literal["patches"] = "patches"
    frames: FrameCount = 100
    dark_frames: int = Field(default=50, ge=0, le=MAX_FRAMES)
    grid: Annotated[str | None, AfterValidator(_checked_grid)] = None
    """ROWSxCOLS, in place of a ColorChecker."""
    margin: float = Field(default=MARGIN, ge=0, lt=0.5)
    confidence: float = Field(default=0.95, gt=0, lt=1)
    error_dn: float | None = Field(default=None, gt=0)
    expected_sigma_dn: float | None = Field(default=None, gt=0)
    """Record as many frames as this noise needs for `confidence` and `error_dn`, in place of `frames`."""

    @model_validator(mode="after")
    def _recordable(self) -> Self:
        if self.lit_frames > MAX_FRAMES:
            raise ValueError(
                f"key 'expected_sigma_dn' calls for {self.lit_frames} frames, over the limit of {MAX_FRAMES}; "
                "allow a larger error_dn"
            )
        return self

    @property
    def target(self) -> Target:  # pyright: ignore[reportIncompatibleVariableOverride]
        return "any" if self.grid else "colorchecker"

    @property
    def lit_frames(self) -> int:
        if self.expected_sigma_dn is None:
            return self.frames
        return frames_needed(self.expected_sigma_dn, self.error_dn or 1.0, self.confidence)

    def captures(self, point: OperatingPoint, bench: BenchFacts) -> list[Capture]:
        dark = [Capture.dark(point, max(self.dark_frames, 2))] if self.dark_frames else []
        return [*dark, Capture.lit(point, self.lit_frames)]

    def analyse(self, recording: Recording) -> PatchesResult:
        return patch_noise(
            recording.one("lit"),
            dark=recording.optional("dark"),
            grid=_grid(self.grid),
            margin=self.margin,
            confidence=self.confidence,
            error_dn=self.error_dn,
        )


class PatchesRequest(FrameRequest):
    burst: BurstArguments
    """Frames of a still chart. Without --grid or --patches, a ColorChecker is looked for."""
    grid: str | None = None
    """Divide the frame, or --roi, into ROWSxCOLS patches."""
    patches: FileOption = None
    """A CSV, JSON or TOML file with name, x, y, width and height for each patch."""
    dark: BurstOption = None
    """A burst without light at the same exposure, for the offset, row and column patterns."""
    margin: float = Field(default=MARGIN, ge=0, lt=0.5)
    """The share of a grid cell that is left out on each side."""
    confidence: float = Field(default=0.95, gt=0, lt=1)
    """The confidence for the frame count that is advised."""
    error: float | None = Field(default=None, gt=0)
    """The error in DN that a pixel's mean may have, for that count. By default one converter step."""

    def analyse(self) -> PatchesResult:
        grid, patches = _grid(self.grid), None if self.patches is None else read_patches(self.patches)
        bursts = self.open_all(self.burst)
        if len(bursts) > 1:
            raise InputError(f"Patches are measured on one burst, but {len(bursts)} were given.")
        x, y, *_ = whole_numbers(self.roi, option("roi"), "X,Y,W,H") if self.roi else (0, 0)
        return patch_noise(
            bursts[0],
            grid=grid,
            patches=patches,
            dark=self.open_optional(self.dark),
            margin=self.margin,
            confidence=self.confidence,
            error_dn=self.error,
            origin=(x, y),
        )


METHOD = Method(
    "patches", "Spatial, temporal and total noise on the patches of a chart.", PatchesStep, PatchesRequest
)
