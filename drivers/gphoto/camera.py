"""A DSLR or mirrorless camera as a driver. Each frame is one raw picture."""

import logging
import math
import re
import time
from dataclasses import replace

from ...core.channels import shifted_cfa
from ...core.findings import Finding
from ...core.options import suggest
from ..camera import Camera, CameraCapabilities, CameraSettings, Frame, Setting
from ..errors import DeviceError
from ..processing import processing_finding, require_known
from ..regions import cropped, region_within
from .connection import Connection
from .locks import COMPRESSION, Locks
from .options import GPhotoOptions
from .pictures import Picture, decode

log = logging.getLogger(__name__)
# Bulb and flash synchronisation are coded as 65535/65535, or as a time far beyond this.
LONGEST_S = 1000.0
# For a camera that is found on bulb, on a long exposure or on automatic ISO.
USUAL_S, LONGEST_AT_OPENING_S, USUAL_ISO = 0.01, 1.0, 100
# With its download, no picture is quicker. The bench spares the shutter of a camera that is so slow.
SHORTEST_INTERVAL_S = 1.0
# A sixth of a stop: a file may hold the true time of a nominal one, as 1/32 s for 1/30 s.
FILE_WITHIN = 0.12
# libgphoto2 may round a time to this.
TIME_STEP_S = 1e-4
# These formats have lossy kinds that look like the others.
_MAY_BE_LOSSY = (".arw", ".nef", ".raf", ".rw2")
_VOLATILE = re.compile(r"battery|shots|counter|date|clock|light ?meter|orientation|ac power|free", re.I)


def seconds(text: str) -> float | None:
    """A shutter speed such as `1/250`, `0.0040s` or `30`. None for bulb, auto and the like."""
    match = re.fullmatch(r'(\d+(?:\.\d+)?)(?:/(\d+(?:\.\d+)?))? ?[s"]?', text.strip())
    if not match or match[1] == "65535" or not float(match[2] or 1):
        return None
    time_s = float(match[1]) / float(match[2] or 1)
    return time_s if 0 < time_s <= LONGEST_S else None


def _nearest(choices: dict[float, str], value: float) -> str:
    return choices[min(choices, key=lambda choice: abs(math.log(choice / value)))]


class GPhotoCamera(Camera[GPhotoOptions]):
    options_type = GPhotoOptions
    _opened: Connection | None = None
    _streaming = False

    @property
    def resource(self) -> str:
        return f"the libgphoto2 camera {self.options.port or self.options.model or ''}".strip()

    @property
    def _connection(self) -> Connection:
        if self._opened is None:
            raise DeviceError("The camera is not open.")
        return self._opened

    def open(self) -> None:
        self.close()
        self._opened = Connection(self.options.model, self.options.port)
        try:
            self._set_up()
            self._describe()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        connection, self._opened, self._streaming = self._opened, None, False
        try:
            if connection is not None:
                connection.close()
        except DeviceError as error:
            log.warning("The camera's settings may not be restored. %s", error)

    def _set_up(self) -> None:
        connection, options = self._connection, self.options
        self._locks = locks = Locks(connection, options.keep, options.settings)
        require_known(options.keep, locks.keepable)
        locks.lock_all()
        for name, value in options.settings.items():
            if name not in locks.widgets:
                raise DeviceError(f"The camera has no setting '{name}'; {suggest(name, locks.widgets)}")
            connection.write(name, value if isinstance(value, str) else f"{value:g}")
        # Nikon's second list has fractions, where its first has four decimals.
        self._shutter = next(
            (name for name in ("shutterspeed2", "shutterspeed") if name in locks.widgets), None
        )
        self._speeds = {time_s: text for text in self._choices(self._shutter) if (time_s := seconds(text))}
        self._isos = {float(text): text for text in self._choices("iso") if text.isdecimal() and int(text)}
        if self._speeds and (self._exposure_s() or math.inf) > LONGEST_AT_OPENING_S:
            connection.write(str(self._shutter), _nearest(self._speeds, USUAL_S))
        if options.iso is not None:
            self.set_gain_raw(options.iso)
        elif self._isos and not connection.get("iso").value.isdecimal():
            connection.write("iso", _nearest(self._isos, USUAL_ISO))

    def _choices(self, name: str | None) -> tuple[str, ...]:
        widget = self._connection.get(name) if name and name in self._locks.widgets else None
        return widget.choices if widget and widget.writable else ()

    def _describe(self) -> None:
        """Only a picture tells its size and format."""
        began_s = time.monotonic()
        data, suffix = self._connection.take_picture()
        first = decode(data, suffix)
        interval_s = max(time.monotonic() - began_s, SHORTEST_INTERVAL_S)
        known, self._shape = first.file.format, first.pixels.shape
        self._roi = roi = region_within(self.options.roi, self._shape[1], self._shape[0])
        self._file_iso = first.file.captures[0].iso
        self._capabilities = CameraCapabilities(
            width=roi.width,
            height=roi.height,
            format=replace(known, cfa=known.cfa and shifted_cfa(known.cfa, roi.x, roi.y)),
            rgb=first.pixels.ndim == 3,
            exposure_range_s=(min(self._speeds), max(self._speeds)) if self._speeds else None,
            gain_range_raw=(min(self._isos), max(self._isos)) if self._isos else None,
            gain_choices=tuple(sorted(self._isos)),
            gain_unit="iso",
            frame_interval_s=interval_s,
        )
        widgets = self._locks.widgets
        named = {
            "vendor": "manufacturer",
            "serial": "serialnumber",
            "firmware": "deviceversion",
            "lens": "lensname",
        }
        self._identity = {"model": self._connection.listing.model} | {
            key: widgets[name].value for key, name in named.items() if name in widgets and widgets[name].value
        }
        self._findings = {(f.code, f.kind): f for f in (*self._locks.findings(), *first.file.findings)}
        if setting := self._locks.lossy_setting():
            self._note_loss(setting)
        elif suffix in _MAY_BE_LOSSY and COMPRESSION not in widgets:
            message = (
                "The camera does not tell whether its raw files are lossy; choose uncompressed or lossless."
            )
            self._note(Finding(code="compression", severity="info", message=message, kind="unknown"))
        self._note_coding(first)

    def _note(self, finding: Finding) -> None:
        self._findings.setdefault((finding.code, finding.kind), finding)

    def _note_loss(self, cause: str) -> None:
        message = (
            f"The raw files are lossy ({cause}). That removes noise and adds its own; choose uncompressed or "
            "lossless raw at full size."
        )
        self._note(Finding(code="compression", severity="warning", message=message, kind="lossy-raw"))

    def _note_coding(self, picture: Picture) -> None:
        if picture.file.loss:
            self._note_loss(picture.file.loss)
        if picture.denoised:
            self._note(
                processing_finding(
                    "stuck", ["the raw files say that noise reduction was applied"], "settings"
                )
            )

    def _note_settings(self, picture: Picture) -> None:
        """A camera may shift what it was set to, as Canon's safety shift does."""
        stated, held = picture.file.captures[0], self._held
        pairs = (("exposure", stated.exposure_s, held.exposure_s), ("ISO", stated.iso, held.gain_raw))
        for name, in_file, wanted in pairs:
            if (
                in_file
                and wanted
                and not math.isclose(in_file, wanted, rel_tol=FILE_WITHIN, abs_tol=TIME_STEP_S)
            ):
                message = (
                    f"The camera reports an {name} of {wanted:g}, but a picture says {in_file:g}. Put it in "
                    "manual mode, with automatic ISO and safety shift off."
                )
                self._note(
                    Finding(
                        code="unverified-exposure", severity="warning", message=message, kind=name.lower()
                    )
                )
        self._file_iso = stated.iso

    @property
    def identity(self) -> dict[str, str]:
        return self._identity

    @property
    def capabilities(self) -> CameraCapabilities:
        return self._capabilities

    def findings(self) -> list[Finding]:
        return list(self._findings.values())

    def configure(self, exposure_s: float | None = None, gain_db: float | None = None) -> CameraSettings:
        connection = self._connection
        if gain_db is not None:
            raise DeviceError("The camera has no gain in decibels; give `iso` in the plan.")
        self._locks.lock_controls()
        if exposure_s is not None:
            if not self._speeds:
                raise DeviceError("The camera's shutter speed cannot be set; turn its mode dial to M.")
            low, high = min(self._speeds), max(self._speeds)
            if not (low <= exposure_s <= high or any(math.isclose(exposure_s, end) for end in (low, high))):
                raise DeviceError(
                    f"The camera takes exposures from {low:g} to {high:g} s, not {exposure_s:g}."
                )
            connection.write(str(self._shutter), _nearest(self._speeds, exposure_s))
        return self.settings()

    def _exposure_s(self) -> float | None:
        return seconds(self._connection.get(self._shutter).value) if self._shutter else None

    def settings(self) -> CameraSettings:
        exposure_s, iso, unlocked = self._exposure_s(), self._file_iso, self._locks.unlocked()
        if exposure_s is None:
            unlocked.append("The camera reports no fixed shutter speed; turn its mode dial to M.")
        if "iso" in self._locks.widgets:
            text = self._connection.get("iso").value
            iso = float(text) if text.isdecimal() else None
            unlocked += [] if iso else [f"The ISO is {text}; choose a fixed one on the camera."]
        return CameraSettings(exposure_s, unlocked=tuple(unlocked), gain_raw=iso)

    def set_gain_raw(self, gain: float) -> None:
        if not self._isos:
            raise DeviceError(
                "The camera's ISO cannot be set from here; set it on the camera, and leave `iso` out."
            )
        if gain not in self._isos:
            raise DeviceError(
                f"The camera has no ISO {gain:g}; choose from {', '.join(self._isos.values())}."
            )
        self._connection.write("iso", self._isos[gain])

    def all_settings(self) -> dict[str, Setting]:
        return {
            widget.label if widget.section == "other" else name: widget.value
            for name, widget in self._connection.widgets().items()
            if not _VOLATILE.search(widget.label)
        }

    def start(self) -> None:
        self._held = self.settings()
        self._streaming = True

    def read(self, timeout_s: float) -> Frame:
        if not self._streaming:
            raise DeviceError("The camera is not streaming.")
        taken_s = time.monotonic()
        picture = decode(*self._connection.take_picture())
        if picture.pixels.shape != self._shape:
            raise DeviceError(
                f"The camera's pictures changed from the shape {self._shape} to {picture.pixels.shape}."
            )
        self._note_coding(picture)
        self._note_settings(picture)
        pixels = cropped(picture.pixels, self._roi)
        return Frame(
            pixels if (self._capabilities.format.bits or 16) > 8 else pixels.astype("uint8"), taken_s
        )

    def stop(self) -> None:
        self._streaming = False
