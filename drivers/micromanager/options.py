"""The keys of a Micro-Manager camera, and of its lights, in a bench file."""

from typing import Any, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from ...core.channels import Cfa
from ...core.options import Options
from ...storage.toml import FilePath
from ..processing import Keep


class ScopeOptions(Options):
    config: FilePath
    """The hardware configuration (.cfg) that Micro-Manager itself loads."""
    adapters: FilePath | None = None
    """Micro-Manager's folder, with the device adapters. By default it is looked for."""


class MicroManagerOptions(ScopeOptions):
    camera: str | None = Field(default=None, min_length=1)
    """The camera's label. The default is the configuration's own camera."""
    roi: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None
    """X, Y, width and height of the part to keep."""
    cfa: Cfa | None = None
    """The Bayer pattern, which Micro-Manager does not tell."""
    bits: int | None = Field(default=None, ge=9, le=16)
    """For a 16-bit pixel whose adapter states too few."""
    gain_property: str | None = None
    """The property that a plan's `gain` sets. The default is Gain, if that is a number."""
    keep: Keep = []
    """Processing to leave as it is: parts of properties' names, or "all". The result says what was on."""
    properties: dict[str, int | float | str] = {}
    """The camera's properties to set, in order."""

    @field_validator("cfa", mode="before")
    @classmethod
    def _upper_case(cls, cfa: Any) -> Any:
        return cfa.upper() if isinstance(cfa, str) else cfa


class Source(Options):
    """A shutter, a property that dims, or both."""

    shutter: str | None = Field(default=None, min_length=1)
    property: str | None = Field(default=None, min_length=1)
    """A number that sets the brightness, and is dark at its lower limit."""
    device: str | None = Field(default=None, min_length=1)
    """Whose property it is. The default is the shutter."""
    max: float | None = Field(default=None, gt=0)
    """The property's value at full brightness. The default is its upper limit."""

    @model_validator(mode="before")
    @classmethod
    def _from_label(cls, data: Any) -> Any:
        return {"shutter": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.shutter or (self.device and self.property)):
            raise ValueError("give a shutter, or a device and its property")
        if not self.property and (self.device or self.max):
            raise ValueError("device and max go with a property")
        return self


class MicroManagerLightsOptions(ScopeOptions):
    channels: list[Source] = Field(default=[], max_length=16)
    """Channel 1 first. The default is the configuration's own shutter."""

    @model_validator(mode="after")
    def _independent(self) -> Self:
        shutters = [source.shutter for source in self.channels]
        dimmers = [(source.device or source.shutter, source.property) for source in self.channels]
        for source, dimmer in zip(self.channels, dimmers, strict=True):
            if dimmers.count(dimmer) > 1 or (not source.property and shutters.count(source.shutter) > 1):
                raise ValueError(
                    f"two channels use '{dimmer[0]}'; each needs a shutter or a property of its own"
                )
        return self
