"""The serial ports of this machine."""

import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class SerialPort:
    device: str
    """What a bench file's `port` takes."""
    description: str
    serial: str | None
    """The serial number of the USB interface."""
    usb_id: str | None
    """Vendor and product, such as `0416:5011`."""


def list_ports() -> list[SerialPort]:
    """Ask the operating system, USB ports first. No port is opened.

    Returns
    -------
    list of SerialPort

    Examples
    --------
    >>> all(port.device for port in list_ports())
    True
    """
    from serial.tools.list_ports import comports

    return [
        SerialPort(
            device=port.device,
            description="" if port.description in (None, "n/a") else port.description,
            serial=port.serial_number or None,
            usb_id=None if port.vid is None or port.pid is None else f"{port.vid:04x}:{port.pid:04x}",
        )
        for port in sorted(comports(), key=lambda port: (port.vid is None, port))
    ]


def resolve_port(port: str) -> str:
    """One name for a port, whichever link or spelling leads to it."""
    if "://" in port:
        return port
    return port.removeprefix("\\\\.\\").upper() if os.name == "nt" else os.path.realpath(Path(port))
