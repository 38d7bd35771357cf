"""What cameras and supplies have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Self, TypeVar

from ..core.options import Options
from .surroundings import Load, Surroundings

__all__ = ["Device", "Load", "OptionsT", "Surroundings"]

OptionsT = TypeVar("OptionsT", bound=Options, covariant=True)


class Device(ABC, Generic[OptionsT]):
    """Making a device touches no hardware; `open` does. Failures are raised as `DeviceError`.

    A bench calls one device from one thread at a time, though not always from the same thread.
    """

    options_type: ClassVar[type[Options]] = Options
    """The keys of this driver's table in a bench file."""

    def __init__(
        self, options: OptionsT, surroundings: Surroundings | None = None, name: str = "main"
    ) -> None:
        self.options = options
        self.surroundings = surroundings or Surroundings()
        self.name = name

    @abstractmethod
    def open(self) -> None:
        """Connect. A supply's outputs are off afterwards."""

    @abstractmethod
    def close(self) -> None:
        """Leave the device safe and as it was found. May be called twice, or after a failure."""

    @property
    @abstractmethod
    def identity(self) -> dict[str, str]:
        """At least `model`; also `vendor`, `serial` and `firmware` where known. Needs `open`; does no I/O."""

    @property
    def resource(self) -> str | None:
        """A name for the hardware that only one process may hold, such as a port. Known before `open`."""
        return None

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
