"""A recovered response, and frames in linear light."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...core.burst import Burst, FrameFormat, Frames, as_burst
from ...core.channels import split_channels
from ...core.errors import InputError
from ...core.result import Quantity, Record, Result
from ..superposition import SuperpositionResult


class ResponseCurve(Record):
    """Light against stored level: 0 at the black level and 1 at the result's reference level."""

    level: list[float]
    linear: list[float]
    low: list[float]
    """With `high`, the 95% band."""
    high: list[float]


class ResponseChannel(Record):
    black_level: Quantity | None = None
    """The level for no light."""
    gamma: Quantity | None = None
    """The exponent of the nearest power law; 1 for a linear camera."""
    nonlinearity: Quantity | None = None
    """The largest distance from the straight line between black and the top, as a share of the top."""
    uncertainty: Quantity | None = None
    """The widest half of the 95% band, as a share of the top."""
    slope: Quantity | None = None
    """With `read_noise`, the noise model in linear light. Their intervals include the curve's."""
    read_noise: Quantity | None = None
    covered_dn: tuple[float, float] | None = None
    """The levels that the data reach."""
    curve: ResponseCurve | None = None


class ResponseResult(Result):
    method: Literal["response"] = "response"
    channels: dict[str, ResponseChannel] = {}
    cfa: str | None = None
    white_level_dn: float
    reference_level_dn: float | None = None
    """Where every channel's curve is 1: white, or else the highest level that all of them cover."""
    linear_scale_dn: float | None = None
    """Linear DN are the curve times this, which is the reference level less the black level."""
    linear_light: SuperpositionResult | None = None
    """The noise of the linearised frames, in linear DN."""

    def linearise(self, frames: Frames) -> Burst:
        """Frames of the same camera and settings in linear DN, with black at 0. Each is converted when read.

        Levels beyond a curve's ends take the end's value, as if clipped.
        """
        burst = as_burst(frames, name="the frames")
        if self.cfa and len(burst.shape) == 2 and burst.format.cfa is None:
            burst = burst.described(cfa=self.cfa)
        names = list(split_channels(np.empty((2, 2, *burst.shape[2:])), burst.format.cfa))
        if names != list(self.channels):
            raise InputError(
                f"The response is for the channels {', '.join(self.channels)}, but {burst.name} has {', '.join(names)}."
            )
        curves = {name: channel.curve for name, channel in self.channels.items() if channel.curve}
        if len(curves) < len(names) or self.linear_scale_dn is None:
            missing = ", ".join(name for name in names if name not in curves)
            raise InputError(f"No response was recovered for channel {missing}; see the result's findings.")
        tables = {
            n: (np.array(c.level), self.linear_scale_dn * np.array(c.linear)) for n, c in curves.items()
        }

        def read(index: int) -> np.ndarray:
            frame = burst.read(index).astype(np.float32)
            for name, plane in split_channels(frame, burst.format.cfa).items():
                plane[:] = np.interp(plane, *tables[name])
            return frame

        known = FrameFormat(
            cfa=burst.format.cfa,
            black_level_dn=0.0,
            white_level_dn=max(float(np.float32(light[-1])) for _, light in tables.values()),
        )
        return replace(burst, read=read, dtype=np.dtype(np.float32), format=known, array=None)
