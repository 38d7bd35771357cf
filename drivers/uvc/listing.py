"""Which UVC cameras there are."""

from dataclasses import dataclass
from pathlib import Path

from ..errors import DeviceError
from .options import BackendName, UvcOptions, default_backend

SYSFS = Path("/sys/class/video4linux")
PROBED_INDICES = 8


@dataclass(frozen=True)
class UvcListing:
    model: str
    serial: str
    address: str
    """What `device` takes in a bench file."""
    driver: str = "uvc"


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""


def describe(node: str) -> dict[str, str]:
    """What sysfs knows of a node such as video0. Its `device` is a USB interface, below the camera."""
    usb = (SYSFS / node / "device").resolve().parent
    known = {"model": _text(SYSFS / node / "name")}
    if _text(usb / "idVendor"):
        files = {"vendor": "manufacturer", "serial": "serial", "firmware": "bcdDevice"}
        known |= {key: _text(usb / name) for key, name in files.items()}
    return {key: value for key, value in known.items() if value}


def _from_sysfs() -> list[UvcListing]:
    cameras = []
    for folder in sorted(SYSFS.glob("video*"), key=lambda path: (len(path.name), path.name)):
        # uvcvideo follows each picture node with a metadata node.
        if not _text(folder / "index").endswith(tuple("13579")):
            known = describe(folder.name)
            cameras.append(UvcListing(known.get("model", ""), known.get("serial", ""), f"/dev/{folder.name}"))
    return cameras


def api_of(backend: BackendName) -> int:
    import cv2

    return getattr(cv2, f"CAP_{backend.upper()}")


def list_cameras(probe: bool = False) -> list[UvcListing]:
    """On Linux this reads sysfs and opens nothing. Elsewhere it needs `probe`, which opens each camera.

    Parameters
    ----------
    probe : bool
        On Windows and macOS, open the first few indices to see which are cameras.

    Returns
    -------
    list of UvcListing

    Examples
    --------
    >>> all(camera.driver == "uvc" for camera in list_cameras())
    True
    """
    backend = default_backend()
    if backend == "v4l2":
        return _from_sysfs()
    if not probe:
        return []
    import cv2

    cameras = []
    for index in range(PROBED_INDICES):
        capture = cv2.VideoCapture(index, api_of(backend))
        if capture.isOpened():
            cameras.append(UvcListing(f"camera {index}", "", str(index)))
        capture.release()
    return cameras


def locate(options: UvcOptions) -> int | str:
    """The index, or on Linux the real path, of the camera that a bench file means."""
    device = options.device
    if options.backend != "v4l2":
        return device or 0
    if device is not None:
        return f"/dev/video{device}" if isinstance(device, int) else str(Path(device).resolve())
    cameras = _from_sysfs()
    matches = [camera for camera in cameras if options.serial in (None, camera.serial)]
    if len(matches) == 1:
        return matches[0].address
    if not cameras:
        raise DeviceError("There is no V4L2 camera; plug one in and check that /dev/video0 appears.")
    problem = "Several cameras match" if matches else f"No camera has the serial number '{options.serial}'"
    found = ", ".join(f"{c.address} ({c.model}, serial {c.serial or 'none'})" for c in cameras)
    raise DeviceError(f"{problem}; set `device` in the bench file to one of {found}.")
