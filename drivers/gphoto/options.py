"""The keys of a libgphoto2 camera in a bench file."""

from pydantic import Field, NonNegativeInt, PositiveInt

from ...core.options import Options
from ..processing import Keep


class GPhotoOptions(Options):
    model: str | None = Field(default=None, min_length=1, coerce_numbers_to_str=True)
    """A part of the camera's name, if there are several."""
    port: str | None = Field(default=None, min_length=1)
    """Such as usb:001,004, if there are several of one model."""
    iso: PositiveInt | None = None
    """The default is the camera's, or the nearest to 100 if that is automatic."""
    roi: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None
    """X, Y, width and height of the part to keep."""
    keep: Keep = []
    """Noise reduction or compression to leave as it is: parts of settings' names, or "all"."""
    settings: dict[str, int | float | str] = {}
    """Other settings to write, in order, as `gphoto2 --list-config` names them."""
