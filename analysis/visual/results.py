"""What a measurement of visual noise gives."""

from typing import Literal

from ...core.burst import Roi
from ...core.result import Quantity, Record, Result, quantities_of
from .pipe import Pipe
from .viewing import Viewing

METRIC_LABELS = {
    "reference_snr": "Reference SNR",
    "true_snr": "True SNR",
    "iso_snr": "ISO SNR",
    "cielab_snr": "CIELab SNR",
    "iso_visual_snr": "ISO visual SNR",
    "cielab_visual_snr": "CIELab visual SNR",
}


class Metrics(Record):
    """One figure for each metric. An SNR is a plain ratio, not decibels."""

    reference_snr: Quantity | None = None
    true_snr: Quantity | None = None
    iso_snr: Quantity | None = None
    cielab_snr: Quantity | None = None
    iso_visual_snr: Quantity | None = None
    cielab_visual_snr: Quantity | None = None


class PatchChannel(Record):
    """One plane of the grey patch in linear light, before the white balance."""

    signal: Quantity | None = None
    """Above the black level."""
    noise: Quantity | None = None
    """Temporal and fixed together."""


class LightPoint(Metrics):
    light: float


class LightStudy(Record):
    """The metrics that temporal noise allows at other light levels, at the gain of the recording."""

    unit: Literal["lux", "x"]
    """Lux on 18% grey at f/2.8, 80% transmission and 1/15 s; or multiples of the recorded exposure."""
    recorded: float
    """The light level that equals the recorded exposure."""
    low: LightPoint
    """At 15 lux, or 0.15 times the recorded exposure."""
    medium: LightPoint
    """At 100 lux, or the recorded exposure."""
    for_snr_10: Metrics
    """The light level at which each metric reaches 10."""
    for_snr_3: Metrics
    points: list[LightPoint]


class ResolutionPoint(Record):
    """The visual metrics of a sensor with more or fewer of the same pixels. The other four do not change."""

    megapixels: float
    iso_visual_snr: Quantity | None = None
    cielab_visual_snr: Quantity | None = None


class VisualResult(Metrics, Result):
    method: Literal["visual"] = "visual"
    channels: dict[str, PatchChannel] = {}
    lux_for_snr_10: Quantity | None = None
    """By the reference SNR. Null without a calibrated light."""
    lux_for_snr_3: Quantity | None = None
    encoding: Literal["linear", "srgb"]
    width: int
    """Of the whole picture, in pixels."""
    height: int
    patch: Roi
    patch_source: Literal["chart", "given", "centre"]
    frames: int
    pipe: Pipe | None = None
    """What developed a linear image; null for a finished one."""
    colour_error: Quantity | None = None
    """The mean delta E over the chart, with the fitted matrix."""
    viewing: Viewing
    pixels_per_degree: float
    light: LightStudy | None = None
    resolution: list[ResolutionPoint] = []

    def headline(self) -> dict[str, dict[str, Quantity | None]]:
        columns: dict[str, Metrics] = {"snr": self}
        if self.light:
            what = "lux" if self.light.unit == "lux" else "exposure"
            columns |= {
                f"{what}_for_snr_10": self.light.for_snr_10,
                f"{what}_for_snr_3": self.light.for_snr_3,
            }
        return {
            label: {column: quantities_of(metrics)[name] for column, metrics in columns.items()}
            for name, label in METRIC_LABELS.items()
        }
