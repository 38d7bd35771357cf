"""The keys of a UVC camera in a bench file."""

import sys
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from ...core.options import Options
from .formats import FORMATS, canonical

BackendName = Literal["v4l2", "dshow", "msmf", "avfoundation"]


def default_backend() -> BackendName:
    """On Windows, DirectShow: MSMF cannot read a setting back."""
    by_platform: dict[str, BackendName] = {"win32": "dshow", "darwin": "avfoundation"}
    return by_platform.get(sys.platform, "v4l2")


class UvcOptions(Options):
    device: NonNegativeInt | str | None = None
    """An index, or on Linux a path such as /dev/video0. The default is the only camera, or else index 0."""
    serial: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)
    """On Linux, the USB serial number, in place of `device`."""
    backend: BackendName = Field(default_factory=default_backend)
    pixel_format: str | None = None
    """A four-character code such as Y16, YUYV or MJPG. The default is the least processed one."""
    width: int | None = Field(default=None, ge=1, le=16384)
    height: int | None = Field(default=None, ge=1, le=16384)
    """The default is the format's largest size, since smaller ones are often scaled."""
    frame_rate_hz: int | None = Field(default=None, ge=1, le=10000)
    """A lower rate allows a longer exposure."""
    roi: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None
    """X, Y, width and height of the part to keep."""
    rgb: bool = False
    """Convert a YUV format to RGB, instead of keeping its luma as it is."""
    gain: int | None = Field(default=None, ge=0, lt=2**31)
    """In the camera's own steps."""
    stale_frames: int = Field(default=6, ge=6, le=1000)
    """Frames to discard after a change: OpenCV queues four, and two more may be under way."""

    @field_validator("device", mode="before")
    @classmethod
    def _index_or_path(cls, device: Any) -> Any:
        if isinstance(device, str) and (not device.strip() or "\0" in device):
            raise ValueError("is neither an index nor a path")
        return int(device) if isinstance(device, str) and device.isdecimal() else device

    @field_validator("pixel_format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and canonical(name) not in FORMATS:
            raise ValueError(f"'{name}' cannot be read; choose from {', '.join(FORMATS)}")
        return name and canonical(name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.width is None) != (self.height is None):
            raise ValueError("give both width and height; OpenCV ignores one without the other")
        if self.device is not None and self.serial is not None:
            raise ValueError("give device or serial, not both")
        if self.backend != "v4l2" and (self.serial or isinstance(self.device, str)):
            raise ValueError(f"the {self.backend} backend knows cameras only by index, such as device = 0")
        if self.rgb and self.pixel_format and FORMATS[self.pixel_format].raw:
            raise ValueError(
                f"rgb = true would reduce {self.pixel_format} to 8-bit colour; remove one of them"
            )
        return self
