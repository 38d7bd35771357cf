"""Maps of each pixel as a plan step and as an analysis of files."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from ...analysis import InputError, Result
from ...analysis.maps import MapsResult, pixel_maps
from ...storage.manifest import OperatingPoint
from ...storage.maps import maps_format, write_maps
from ..method import Method
from ..output_file import check_output
from ..request import FrameRequest, PathField
from ..step import BenchFacts, Capture, FrameCount, Recording, Step


class MapsStep(Step):
    method: Literal["maps"] = "maps"
    fill: float = Field(default=0.5, ge=0.02, le=1)
    dark_frames: FrameCount = 256
    frames: FrameCount = 128
    """In each lit burst."""
    levels: int = Field(default=2, ge=0, le=50)
    """Lit bursts, at even steps of current. 0 leaves out the gain map."""
    excess_noise: float | None = Field(default=None, ge=1, le=10)
    format: Literal["tif", "fits", "npz", "h5"] = "tif"
    """Of the file that the step leaves in the run folder."""

    def obstacle(self, bench: BenchFacts) -> str | None:
        try:
            maps_format(Path(f"maps.{self.format}"))
        except InputError as error:
            return f"it cannot write its file ({str(error).rstrip('.')})"
        return super().obstacle(bench)

    def captures(self, point: OperatingPoint, bench: BenchFacts) -> list[Capture]:
        lit = [
            replace(
                Capture.lit(point, self.frames, f"lit-{level}"),
                currents_a={name: full_a * level / self.levels for name, full_a in point.currents_a.items()},
            )
            for level in range(1, self.levels + 1)
        ]
        return [Capture.dark(point, self.dark_frames), *lit]

    def analyse(self, recording: Recording) -> MapsResult:
        lit = [take.burst for take in recording.takes if take.record.role != "dark"]
        return pixel_maps(recording.one("dark"), *lit, excess_noise=self.excess_noise)

    def save(self, result: Result, stem: Path) -> None:
        if isinstance(result, MapsResult) and result.views:
            result.output = f"{stem.name}.{self.format}"
            write_maps(stem.with_name(result.output), result)


class MapsRequest(FrameRequest):
    lit: Annotated[list[str], PathField("burst", positional=True)] = []
    """Bursts of a still, even scene at the dark burst's gain. Without any there is no gain map."""
    dark: Annotated[str, PathField("burst")]
    """Hundreds or thousands of frames without light."""
    out: Annotated[str, PathField("output")]
    """The file to write: .tif, .fits, .npz, or .h5 for Picasso."""
    excess_noise: float | None = None
    """The factor on the variance: 2 for an EMCCD. By default it is found from the frames."""

    def analyse(self) -> MapsResult:
        check_output(self.out, [self.dark, *self.lit], "maps.tif")
        maps_format(Path(self.out))
        dark, lit = self.open(self.dark), self.open_all(self.lit) if self.lit else []
        result = pixel_maps(dark, *lit, excess_noise=self.excess_noise)
        write_maps(self.out, result)
        result.output = self.out
        return result


METHOD = Method("maps", "Offset, variance, gain and defects of each pixel.", MapsStep, MapsRequest)
