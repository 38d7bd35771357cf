"""The errors that users see. Each message names what failed, the value, and what to do."""

from typing import ClassVar


class NoisebenchError(Exception):
    """A device or system failure."""

    exit_status: ClassVar[int] = 1


class InputError(NoisebenchError, ValueError):
    """A file, option or array that cannot be used as given."""

    exit_status: ClassVar[int] = 2
