"""The noise model, variance = slope * level + intercept, as results carry it."""

from ...core.errors import InputError
from ...core.result import Quantity, Record, Result
from ..pixels.scale import Scale


class Points(Record):
    """The measured curve: one entry for each segment of pixels at one level."""

    level: list[float] = []
    sigma: list[float] = []
    pixels: list[int] = []


class NoiseModel(Record):
    """Levels are in DN as stored, with the black level not subtracted."""

    slope: Quantity | None = None
    """The system gain of a linear camera, in DN per electron."""
    intercept: Quantity | None = None
    q: Quantity | None = None
    """With p, sigma = q * sqrt(y - p), where sigma and y are divided by the full scale."""
    p: Quantity | None = None
    black_level: Quantity | None = None
    read_noise: Quantity | None = None
    """All temporal noise of the dark burst, quantisation and dark current included."""
    points: Points = Points()


class Profile(Result):
    """A result that holds a noise model for each channel: a curve, a superposition or a whole run."""

    channels: dict[str, NoiseModel] = {}
    pooled: NoiseModel | None = None
    """All channels fitted together; null for a mono camera."""
    scale: Scale | None = None
    cfa: str | None = None
    width: int | None = None
    height: int | None = None
    exposure_s: float | None = None
    gain_db: float | None = None

    def line(self, channel: str) -> tuple[float, float]:
        """A channel's slope and intercept, or an error that says why there is none."""
        model = self.channels.get(channel)
        if model is None:
            raise InputError(
                f"The profile has no channel {channel}, only {', '.join(self.channels) or 'none'}."
            )
        if model.slope is None or model.intercept is None:
            reasons = " ".join(f.message for f in self.findings if f.severity == "error")
            raise InputError(f"The profile holds no noise model for channel {channel}. {reasons}".strip())
        return model.slope.value, model.intercept.value
