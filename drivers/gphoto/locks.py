"""Manual mode, raw files and no noise reduction, under the names and values of libgphoto2's PTP driver."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from ...core.findings import Finding
from ..errors import DeviceError
from ..processing import Reason, is_kept, off_entry, processing_finding
from .connection import Connection, Widget

_OFF, _MANUAL = r"Off|Disabled?|0|Bracket off", r"M|Manual"
_RAW, _SINGLE = r"RAW( Only| \d)?|NEF \(Raw\)", r"Single( Shot| frame)?"
# Each with the values that it must have, and what to do about it.
CONTROLS = {
    **dict.fromkeys(("expprogram", "autoexposuremode"), (_MANUAL, "turn the mode dial to M")),
    **dict.fromkeys(("autoiso", "isoauto"), (_OFF, "switch automatic ISO off")),
    **dict.fromkeys(("aeb", "bracketing"), (_OFF, "switch bracketing off")),
}
# A camera cannot focus on darkness, and then takes no picture.
PREFERRED = {"autofocus": _OFF, "drivemode": _SINGLE, "capturemode": _SINGLE}
FORMATS = ("imageformat", "imagequality", "imagequality2")
COMPRESSION = "rawcompression"
_LOSSLESS = r"Uncompressed|Lossless.*|Off"
_LOSSY = re.compile(r"lossy|^compressed|\b[cms]RAW|high efficiency", re.I)
_NOISE_REDUCTION = re.compile(r"^(?!.*(?:mov|wind)).*(?:noise ?reduction|\bNR\b)", re.I)


class Locks:
    """`users` are the settings that the bench file writes."""

    def __init__(self, connection: Connection, keep: Sequence[str], users: Collection[str]) -> None:
        self._connection, self._keep, self._users = connection, keep, users
        self.widgets = connection.widgets()
        # The section `other` repeats settings as bare numbers.
        named = [widget for widget in self.widgets.values() if widget.section != "other"]
        self._denoisers = [widget.name for widget in named if _NOISE_REDUCTION.search(widget.label)]
        self.keepable = [name for name in (*self._denoisers, *FORMATS, COMPRESSION) if name in self.widgets]

    def _present(self, names: Collection[str]) -> list[Widget]:
        return [self._connection.get(name) for name in names if name in self.widgets]

    def _is_wanted(self, name: str) -> bool:
        return name in self._users or (name in self.keepable and is_kept(name, self._keep))

    def _prefer(self, patterns: dict[str, str]) -> None:
        for widget in self._present(patterns):
            fitting = [
                choice for choice in widget.choices if re.fullmatch(patterns[widget.name], choice, re.I)
            ]
            if (
                fitting
                and widget.value not in fitting
                and widget.writable
                and not self._is_wanted(widget.name)
            ):
                # What stays as it was is reported from its value.
                with suppress(DeviceError):
                    self._connection.write(widget.name, fitting[0])

    def lock_controls(self) -> None:
        self._prefer({name: pattern for name, (pattern, _) in CONTROLS.items()})

    def lock_all(self) -> None:
        self.lock_controls()
        raw = dict.fromkeys(FORMATS, _RAW) | {COMPRESSION: _LOSSLESS}
        self._prefer(PREFERRED | raw | dict.fromkeys(self._denoisers, _OFF))

    def unlocked(self) -> list[str]:
        return [
            f"{widget.label} is {widget.value}; {CONTROLS[widget.name][1]}."
            for widget in self._present(CONTROLS)
            if not re.fullmatch(CONTROLS[widget.name][0], widget.value, re.I)
        ]

    def lossy_setting(self) -> str | None:
        lossy = (w for w in self._present([*FORMATS, COMPRESSION]) if _LOSSY.search(w.value))
        return next((f"{widget.label} is {widget.value}" for widget in lossy), None)

    def findings(self) -> list[Finding]:
        states: dict[Reason, list[str]] = {}
        for widget in self._present(self._denoisers):
            if off_entry([widget.value]) is None:
                reason = "kept" if self._is_wanted(widget.name) else "stuck"
                states.setdefault(reason, []).append(f"{widget.label} is {widget.value}")
        return [processing_finding(reason, on, "settings") for reason, on in states.items()]
