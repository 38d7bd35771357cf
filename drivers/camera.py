"""The interface that every camera driver implements."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..core.burst import FrameFormat
from ..core.result import Finding
from .device import Device, OptionsT


@dataclass(frozen=True)
class CameraCapabilities:
    width: int
    height: int
    format: FrameFormat
    """Frames are uint8 up to 8 bits and uint16 above, with the data in the low bits where possible."""
    rgb: bool = False
    """Frames are (H, W, 3), red first."""
    exposure_range_s: tuple[float, float] | None = None
    """None if the exposure cannot be set."""
    gain_range_db: tuple[float, float] | None = None
    """None if the gain cannot be set in decibels."""
    has_temperature: bool = False
    stale_frames: int = 0
    """Frames after `start` that may show earlier light or settings. The bench discards them."""
    frame_interval_s: float = 0.0
    """The shortest time between frames, for estimates and timeouts."""

    @property
    def frame_bytes(self) -> int:
        return self.width * self.height * (3 if self.rgb else 1) * (1 if (self.format.bits or 16) <= 8 else 2)


@dataclass(frozen=True)
class CameraSettings:
    """As read back from the device. None where it has no such control."""

    exposure_s: float | None = None
    gain_db: float | None = None
    unlocked: tuple[str, ...] = ()
    """For each control that may still change the picture by itself: which, why, and what to do."""


@dataclass(frozen=True)
class Frame:
    pixels: np.ndarray
    """Owned by the caller: the driver never writes to it again."""
    time_s: float
    """Never decreases within a stream; the origin is arbitrary."""
    id: int | None = None
    lost_before: int = 0
    """Frames lost or incomplete since the previous one of this stream."""


class Camera(Device[OptionsT]):
    """A burst is `configure`, `start`, `read` many times, `stop`, then `settings` to verify."""

    @property
    @abstractmethod
    def capabilities(self) -> CameraCapabilities:
        """Needs `open`; does no I/O."""

    @abstractmethod
    def configure(self, exposure_s: float | None = None, gain_db: float | None = None) -> CameraSettings:
        """Lock everything automatic, set the nearest values that the device takes, and read them back.

        None leaves a value as it is. A value outside the declared range, or a write that the device
        ignores, is a DeviceError. Called only while stopped.
        """

    @abstractmethod
    def settings(self) -> CameraSettings:
        """Read the settings from the device again."""

    @abstractmethod
    def start(self) -> None:
        """Begin a stream."""

    @abstractmethod
    def read(self, timeout_s: float) -> Frame:
        """The stream's next frame, or DeviceTimeoutError."""

    @abstractmethod
    def stop(self) -> None:
        """End the stream, if there is one."""

    def temperature_c(self) -> float | None:
        """The sensor's temperature, if `has_temperature`. May be called while streaming."""
        return None

    def findings(self) -> list[Finding]:
        """What the result should say of this camera's mode, such as MJPG compression. Does no I/O."""
        return []
