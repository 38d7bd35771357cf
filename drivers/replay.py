"""A stored run, or folders of images, as a camera."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from ..analysis import Burst, InputError
from ..core.burst import Origin
from ..core.channels import Cfa
from ..core.options import Options
from ..storage.manifest import BurstRecord, Manifest
from ..storage.run_folder import RunFolder, is_run_folder
from ..storage.toml import FilePath
from .camera import Camera, CameraCapabilities, CameraSettings, Frame, Setting
from .errors import DeviceError


class ReplayOptions(Options):
    path: FilePath | None = None
    """A run folder, or a folder whose subfolders or files are named by role: dark, lit, a, b, both."""
    bursts: dict[str, FilePath] = {}
    """A folder, stack or glob for each role."""
    cfa: Cfa | None = None
    bits: int | None = None
    black_level_dn: float | None = None

    @model_validator(mode="after")
    def _has_frames(self) -> Self:
        if self.path is None and not self.bursts:
            raise ValueError("key 'path' is missing")
        return self


class ReplayCamera(Camera[ReplayOptions]):
    """Plays the burst that was cued, once. It has no controls: settings are as they were recorded."""

    options_type = ReplayOptions
    manifest: Manifest | None = None

    def open(self) -> None:
        options = self.options
        self._records: dict[str, BurstRecord] = {}
        if options.path is not None and is_run_folder(options.path):
            folder = RunFolder(options.path)
            self.manifest, self.recorded_run = folder.manifest, folder.path
            self._records = {record.name: record for record in folder.manifest.bursts if record.complete}
            bursts = {name: folder.burst(name) for name in self._records}
        else:
            bursts = _bursts_by_role(options.path, options.bursts)
        if not bursts:
            raise InputError(f"{options.path} holds no finished burst to replay.")
        self._bursts = {
            n: b.described(options.cfa, options.bits, options.black_level_dn) for n, b in bursts.items()
        }
        self.cue(next(iter(bursts)))

    def close(self) -> None:
        """Files are open only while a frame is read."""

    def cue(self, name: str) -> Burst:
        self._burst, self._record, self._next = self._bursts[name], self._records.get(name), 0
        return self._burst

    @property
    def identity(self) -> dict[str, str]:
        recorded = self.manifest.devices.get("camera", {}) if self.manifest else {}
        return recorded | {"model": f"replay of {recorded.get('model', 'image files')}"}

    @property
    def capabilities(self) -> CameraCapabilities:
        height, width = self._burst.shape[:2]
        return CameraCapabilities(
            width,
            height,
            self._burst.format,
            rgb=len(self._burst.shape) == 3,
            shows_any_target=True,
            recorded_bursts=tuple(self._bursts),
        )

    def configure(self, exposure_s: float | None = None, gain_db: float | None = None) -> CameraSettings:
        if exposure_s is not None or gain_db is not None:
            raise DeviceError("A recording's exposure and gain cannot be set.")
        return self.settings()

    def settings(self) -> CameraSettings:
        origin, gain_db = self._burst.origin or Origin(), self._record.gain_db if self._record else None
        return CameraSettings(self._burst.exposure_s, gain_db, gain_raw=origin.iso or origin.gain)

    def all_settings(self) -> dict[str, Setting]:
        return self.manifest.camera_settings if self.manifest else {}

    def start(self) -> None:
        self._next = 0

    def stop(self) -> None:
        """There is no stream to end."""

    def read(self, timeout_s: float) -> Frame:
        index, self._next = self._next, self._next + 1
        if index >= len(self._burst):
            raise DeviceError(f"{self._burst.name} has only {len(self._burst)} frames.")
        stored = self._record.frames[index] if self._record else None
        time_s, frame_id = (stored.time_s, stored.id) if stored else (float(index), index)
        return Frame(self._burst[index].copy(), time_s, frame_id, 0 if index else self._burst.lost_frames)


def _bursts_by_role(folder: Path | None, named: dict[str, Path]) -> dict[str, Burst]:
    from ..storage.images import open_burst

    found: dict[str, Path] = {}
    if folder is not None:
        if not folder.exists():
            raise InputError(f"The recording {folder} does not exist.")
        roles = ("dark", "lit", "a", "b", "both")
        entries = sorted(folder.iterdir()) if folder.is_dir() else []
        found = {
            e.stem.lower(): e
            for e in entries
            if e.stem.lower() in roles and e.suffix.lower() not in (".txt", ".json")
        }
    found |= {role.lower(): path for role, path in named.items()}
    return {role: open_burst(path) for role, path in (found or {"lit": folder or Path()}).items()}
