"""The exceptions of GenApi and GenTL, which share no base with Python's own, as device errors."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import DeviceError, DeviceTimeoutError, DisconnectedError


def reason(error: BaseException) -> str:
    """The library's message, without the place in its C++ source."""
    return str(error).split(" : ")[0].strip().rstrip(".") or type(error).__name__


@contextmanager
def translated(action: str) -> Iterator[None]:
    """`action` completes "The camera failed to ..."."""
    from genicam import genapi, gentl

    gone = (gentl.IoException, gentl.InvalidHandleException, gentl.ClosedException, gentl.AbortException)
    try:
        yield
    except (genapi.TimeoutException, gentl.TimeoutException):
        raise DeviceTimeoutError(
            f"The camera failed to {action} in time; check its cable and power."
        ) from None
    except gone as error:
        raise DisconnectedError(
            f"The camera is gone: it failed to {action} ({reason(error)}). Check its cable and power."
        ) from None
    except UnicodeDecodeError as error:
        raise DeviceError(
            f"The camera failed to {action}: it or its producer sent text that is not UTF-8 ({error.reason})."
        ) from None
    except (genapi.GenericException, gentl.GenericException) as error:
        raise DeviceError(f"The camera failed to {action}: {reason(error)}.") from None
