"""What the patch method returns, and the findings that it can raise."""

from collections.abc import Iterator
from typing import Literal

from ...core.result import Finding, Quantity, Record, Result, Severity
from ..pixels.scale import Scale
from .defects import PixelMap
from .patterns import Patterns

Flag = Literal["masked", "textured", "uneven", "quantised", "unresolved"]
KINDS = ("spatial", "temporal", "total")
NAMED = 6


class Patch(Record):
    name: str
    level: Quantity
    spatial: Quantity | None = None
    temporal: Quantity | None = None
    total: Quantity | None = None
    pixels: int
    flags: list[Flag] = []
    """Why a figure is null or in doubt. Each has a finding."""


class PatchChannel(Patterns):
    highest_spatial: Quantity | None = None
    """With the next two, the largest figure of any patch, for summaries and pass/fail limits."""
    highest_temporal: Quantity | None = None
    highest_total: Quantity | None = None
    patches: list[Patch]

    @classmethod
    def of(cls, patches: list[Patch], patterns: Patterns) -> "PatchChannel":
        highest = {
            f"highest_{kind}": max(
                filter(None, (getattr(p, kind) for p in patches)), key=lambda q: q.value, default=None
            )
            for kind in KINDS
        }
        return cls.model_validate({**dict(patterns), **highest, "patches": patches})


class Region(Record):
    name: str
    x: int
    y: int
    width: int
    height: int


class FrameAdvice(Record):
    """The frames that put a pixel's mean within `error_dn` of its true value, in the noisiest patch."""

    frames: int
    confidence: float
    error_dn: float
    sigma_dn: float


class PatchesResult(Result):
    method: Literal["patches"] = "patches"
    channels: dict[str, PatchChannel]
    layout: Literal["chart", "grid", "list"]
    regions: list[Region]
    """In frame pixels, in the order of each channel's patches."""
    frames: int
    dark_frames: int = 0
    frames_needed: FrameAdvice | None = None
    hot_pixels: PixelMap = PixelMap()
    dead_pixels: PixelMap = PixelMap()
    scale: Scale
    cfa: str | None = None
    area: Region
    """The part of the frame that was read."""


def _patch_list(result: PatchesResult, flag: Flag) -> str | None:
    patches = (patch for channel in result.channels.values() for patch in channel.patches)
    names = list(dict.fromkeys(patch.name for patch in patches if flag in patch.flags))
    more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
    listed = f"{len(names)} of {len(result.regions)} patches ({', '.join(names[:NAMED])}{more})"
    return listed if names else None


def _flag_findings(result: PatchesResult, moved: bool) -> Iterator[Finding]:
    grave: Severity = "warning" if any(c.highest_total for c in result.channels.values()) else "error"
    if listed := _patch_list(result, "masked"):
        message = (
            f"Pixels moved or are clipped in {listed}, so their noise is not given. Keep the chart still."
            if moved
            else f"Pixels are clipped in {listed}, so their noise is not given in the channels concerned. "
            "Change the exposure, or raise the black level."
        )
        yield Finding(code="motion" if moved else "clipping", severity=grave, message=message)
    cure = "Fit the patches inside flat areas (--patches, --margin), clean the chart, or defocus a little."
    if listed := _patch_list(result, "textured"):
        message = (
            f"An edge or texture lies in {listed}, so their spatial and total noise are not given. {cure}"
        )
        yield Finding(code="texture", severity=grave, message=message)
    if listed := _patch_list(result, "uneven"):
        message = f"Texture adds 3 to 15% to the spatial noise of {listed}; take it as an upper bound. {cure}"
        yield Finding(code="texture", severity="warning", message=message)
    if listed := _patch_list(result, "quantised"):
        message = (
            f"The noise is under half a converter step in {listed}, so rounding distorts their figures. "
            "Use more bits or more gain."
        )
        yield Finding(code="quantisation", severity="warning", message=message)
    if listed := _patch_list(result, "unresolved"):
        message = (
            f"The spatial noise of {listed} is lost in the temporal noise of the mean. Record more frames."
        )
        yield Finding(code="unresolved", severity="info", message=message)


def patch_findings(result: PatchesResult, *, moved: bool) -> Iterator[Finding]:
    """`moved` says that the burst showed motion."""
    yield from _flag_findings(result, moved)
    if result.frames == 1:
        message = (
            "One frame gives only level and total noise. A burst splits that into spatial and temporal noise."
        )
        yield Finding(code="single-frame", severity="info", message=message)
    elif missing := _missing_patterns(result):
        message = (
            f"These patterns could not be measured: {missing}. They may be too weak to show in {result.frames} "
            "frames. The gain pattern needs flat patches at several levels from a linear camera"
        )
        message += "." if result.dark_frames else ", and the offset pattern --dark or --black-level."
        yield Finding(code="patterns", severity="info", message=message)
    if defects := result.hot_pixels.count + result.dead_pixels.count:
        share = defects / (result.area.width * result.area.height)
        message = (
            f"{result.hot_pixels.count} hot and {result.dead_pixels.count} dead pixels ({share:.3%}) were left "
            "out of every figure; the result lists their positions."
        )
        if result.frames == 1:
            message += " In one frame, a spike of temporal noise looks the same."
        yield Finding(code="hot-pixels", severity="info", message=message)


def _missing_patterns(result: PatchesResult) -> str:
    missing = []
    for kind in ("offset", "gain", "row", "column"):
        if names := [n for n, c in result.channels.items() if getattr(c, f"{kind}_pattern") is None]:
            missing.append(kind if len(names) == len(result.channels) else f"{kind} ({' '.join(names)})")
    return ", ".join(missing)
