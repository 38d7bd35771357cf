"""The record of a run, as `manifest.json` holds it. docs/run-folder.md describes the format."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..core.channels import Cfa
from ..core.result import Finding, Record

FORMAT_VERSION = 1
State = Literal["running", "done", "failed", "cancelled", "interrupted"]


class FrameRecord(Record):
    time_s: float
    id: int | None = None
    checksum: str
    """XXH3-64 of the pixels, row by row and little-endian, in hexadecimal."""


class LightRecord(Record):
    set_current_a: float
    current_a: float
    """As measured by the supply."""
    voltage_v: float


class StackRecord(Record):
    path: Annotated[str, Field(pattern=r"^frames/[\w-][\w.-]*$")]
    frames: int = Field(ge=0)


class BurstRecord(Record):
    name: str
    step: str
    point: int = 0
    """Which of the step's operating points, counted from 0."""
    role: str
    tags: dict[str, float] = {}
    complete: bool = False
    shape: tuple[int, ...]
    dtype: Annotated[str, Field(pattern=r"^(u?int(8|16|32|64)|float(32|64))$")]
    bits: int | None = None
    cfa: Cfa | None = None
    black_level_dn: float | None = None
    white_level_dn: float | None = None
    exposure_s: float | None = None
    gain_db: float | None = None
    temperature_c: float | None = None
    lights: dict[str, LightRecord] = {}
    """The lights that were on."""
    lost_frames: int = 0
    findings: list[Finding] = []
    stacks: list[StackRecord] = []
    frames: list[FrameRecord] = []


class OperatingPoint(Record):
    """Camera settings and LED currents. None stands for a control that the camera lacks."""

    exposure_s: float | None = None
    gain_db: float | None = None
    currents_a: dict[str, float] = {}


class Manifest(Record):
    format_version: int = FORMAT_VERSION
    software: str
    state: State = "running"
    error: str | None = None
    started: str
    finished: str | None = None
    attempts: int = 1
    labels: dict[str, str] = {}
    plan: dict[str, Any]
    bench: dict[str, Any]
    devices: dict[str, dict[str, str]] = {}
    skipped: dict[str, str] = {}
    """Optional steps that this bench cannot support, with the reason."""
    points: dict[str, list[OperatingPoint]] = {}
    """Each step's operating points, once levelled."""
    finished_steps: list[str] = []
    findings: list[Finding] = []
    bursts: list[BurstRecord] = []
