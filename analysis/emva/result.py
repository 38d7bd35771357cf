"""What photon transfer reports."""

import math
from typing import Literal

from ...core.result import Quantity, Record, Result, measured
from ..fitting.model import NoiseModel, Points, Profile
from ..pixels.scale import Scale


class LitPoints(Record):
    """One entry for each lit pair, from the least light to the most."""

    exposure_s: list[float] = []
    photons: list[float] | None = None
    level: list[float] = []
    """The mean in DN as stored."""
    signal: list[float] = []
    """The mean less the dark mean, in DN."""
    variance: list[float] = []
    """The temporal variance less the dark variance, in DN^2."""
    linearity_error: list[float | None] = []
    """In percent, from 5% to 95% of saturation."""


class DarkPoints(Record):
    exposure_s: list[float] = []
    level: list[float] = []
    variance: list[float] = []


class EmvaChannel(Record):
    system_gain: Quantity | None = None
    quantum_efficiency: Quantity | None = None
    dark_noise: Quantity | None = None
    """At zero exposure and without quantisation noise. An upper bound if `quantisation_limited`."""
    saturation_capacity: Quantity | None = None
    """At the last step before the variance falls. The interval reaches up to the next step."""
    snr_max: Quantity | None = None
    dynamic_range: Quantity | None = None
    sensitivity_threshold: Quantity | None = None
    """The signal at which the SNR is 1."""
    linearity_error_min: Quantity | None = None
    linearity_error_max: Quantity | None = None
    dark_current: Quantity | None = None
    dsnu: Quantity | None = None
    prnu: Quantity | None = None
    dsnu_filtered: Quantity | None = None
    """After a high-pass filter, which removes shading."""
    prnu_filtered: Quantity | None = None
    black_level: Quantity | None = None
    read_noise: Quantity | None = None
    """The dark noise in DN, quantisation included."""
    quantisation_limited: bool = False
    fitted_points: int = 0
    """The gain comes from this many of the first `points`."""
    saturation_point: int | None = None
    points: LitPoints = LitPoints()
    dark_points: DarkPoints = DarkPoints()

    def model(self, pixels: int) -> NoiseModel:
        """The same line as a noise curve gives. `pixels` is the channel's count."""
        gain, black, noise = self.system_gain, self.black_level, self.read_noise
        if gain is None or black is None or noise is None:
            return NoiseModel()
        error = math.hypot(
            2 * noise.value * (noise.standard_error or 0), black.value * (gain.standard_error or 0)
        )
        stop = None if self.saturation_point is None else self.saturation_point + 1
        return NoiseModel(
            slope=gain.model_copy(update={"unit": "DN"}),
            intercept=measured(noise.value**2 - gain.value * black.value, "DN^2", error),
            black_level=black,
            read_noise=noise,
            points=Points(
                level=[black.value + signal for signal in self.points.signal[:stop]],
                sigma=[
                    math.sqrt(max(variance + noise.value**2, 0)) for variance in self.points.variance[:stop]
                ],
                pixels=[pixels for _ in self.points.signal[:stop]],
            ),
        )


class EmvaResult(Result):
    method: Literal["emva"] = "emva"
    channels: dict[str, EmvaChannel] = {}
    scale: Scale | None = None
    cfa: str | None = None
    width: int | None = None
    height: int | None = None
    gain_db: float | None = None

    def profile(self) -> Profile:
        """The noise model that these figures imply."""
        pixels = (self.width or 0) * (self.height or 0) // (4 if self.cfa else 1)
        return Profile(
            **{
                key: getattr(self, key)
                for key in ("method", "findings", "scale", "cfa", "width", "height", "gain_db")
            },
            channels={name: channel.model(pixels) for name, channel in self.channels.items()},
        )
