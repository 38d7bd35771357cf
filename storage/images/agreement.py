"""Checking that files belong to one burst. An error names the file that differs from most of the others."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields
from statistics import median_low

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import Capture, ImageFile, maskable

# Cameras that report the time that they measured vary by less than this.
EXPOSURE_TOLERANCE = 0.005
_CURE = "Keep the frames of each setting in a folder of their own, or select them with a glob."
_SETTINGS = {
    "model": "the camera {}",
    "serial": "the camera of serial number {}",
    "iso": "an ISO speed of {:g}",
    "gain": "a gain of {:g}",
    "exposure_s": "an exposure of {:g} s",
}


def _require_same(files: Sequence[ImageFile], describe: Callable[[ImageFile], Hashable]) -> None:
    values = [describe(file) for file in files]
    usual = Counter(values).most_common(1)[0][0]
    for file, value in zip(files, values, strict=True):
        if value != usual:
            raise InputError(
                f"{file.path} has {value}, but {files[values.index(usual)].path.name} has {usual}. {_CURE}"
            )


def common_format(files: Sequence[ImageFile]) -> FrameFormat:
    _require_same(files, lambda file: f"the size {file.shape[1]}x{file.shape[0]}")
    _require_same(
        files, lambda file: "three colours a pixel" if len(file.shape) == 3 else "one value a pixel"
    )
    if not any(file.masks for file in files) or len({maskable(file.dtype) for file in files}) > 1:
        _require_same(files, lambda file: f"a depth of {8 * file.dtype.itemsize} bits ({file.dtype})")
    _require_same(
        files, lambda file: f"the Bayer pattern {file.format.cfa}" if file.format.cfa else "no Bayer pattern"
    )
    formats = [file.format for file in files]
    blacks = [known.black_level_dn for known in formats if known.black_level_dn is not None]
    whites = [known.white_level_dn for known in formats if known.white_level_dn is not None]
    if len({known.white_level_dn for known in formats}) > 1 and not blacks:
        # Some programs write each frame's brightest value as a PGM file's maxval, which then says nothing.
        return FrameFormat(cfa=formats[0].cfa)
    if len({known.bits for known in formats}) > 1:
        _require_same(files, lambda file: f"a depth of {file.format.bits or 8 * file.dtype.itemsize} bits")
    black = median_low(blacks) if blacks else None
    return FrameFormat(formats[0].bits, formats[0].cfa, black, min(whites, default=None))


def usual_capture(files: Sequence[ImageFile]) -> Capture:
    """The median of each setting that the frames state, and the earliest time."""
    captures = [capture for file in files for capture in file.captures]
    if len(captures) == 1:
        return captures[0]
    usual = {}
    for name in (field.name for field in fields(Capture)):
        if stated := [value for capture in captures if (value := getattr(capture, name)) is not None]:
            usual[name] = min(stated) if name == "taken_s" else median_low(stated)
    return Capture(**usual)


def require_same_settings(files: Sequence[ImageFile], but: str | None = None) -> None:
    """Refuse frames that state different cameras, gains or exposures."""
    common = usual_capture(files)
    for key, phrase in _SETTINGS.items():
        if key == but or (usual := getattr(common, key)) is None:
            continue
        stated = [
            (value, f"{file.path} (frame {index + 1})" if len(file.captures) > 1 else file.path)
            for file in files
            for index, capture in enumerate(file.captures)
            if (value := getattr(capture, key)) is not None
        ]
        for value, place in stated:
            if value != usual and not (
                key == "exposure_s" and abs(value - usual) <= EXPOSURE_TOLERANCE * usual
            ):
                example = next(place for value, place in stated if value == usual)
                raise InputError(
                    f"{place} was taken with {phrase.format(value)}, but {example} with "
                    f"{phrase.format(usual)}. {_CURE}"
                )


def _nominal_exposures(files: Sequence[ImageFile]) -> dict[float | None, float]:
    """For each stated exposure, the shortest that is the same within the tolerance."""
    stated = {capture.exposure_s for file in files for capture in file.captures}
    nominal: dict[float | None, float] = {None: -1.0}
    shortest = -1.0
    for exposure_s in sorted(value for value in stated if value is not None):
        if exposure_s > shortest * (1 + 2 * EXPOSURE_TOLERANCE):
            shortest = exposure_s
        nominal[exposure_s] = shortest
    return nominal


def by_settings(image: ImageFile) -> list[ImageFile]:
    """The frames of a stack, apart for each exposure, gain and frame type that it states."""
    if len(image.captures) < 2 or len(image.captures) != image.count:
        return [image]
    nominal = _nominal_exposures([image])
    groups: dict[Hashable, list[int]] = {}
    for index, capture in enumerate(image.captures):
        key = nominal[capture.exposure_s], capture.iso, capture.gain, capture.frame_type
        groups.setdefault(key, []).append(index)
    # Many writers describe the first frame only.
    if len(groups.keys() - {(nominal[None], None, None, None)}) < 2:
        return [image]
    return [image.select(indices) for indices in groups.values()]


def by_exposure(files: Sequence[ImageFile]) -> list[list[ImageFile]]:
    """The files, and the frames of stacks, for each stated exposure from the shortest."""
    parts = [part for file in files for part in by_settings(file)]
    nominal = _nominal_exposures(parts)
    if len(set(nominal.values()) - {nominal[None]}) < 2:
        return [list(files)]
    groups: dict[float, list[ImageFile]] = {}
    for part in parts:
        exposure_s = usual_capture([part]).exposure_s
        if exposure_s is None:
            raise InputError(f"{part.path} states no exposure, and the other frames state several. {_CURE}")
        groups.setdefault(nominal[exposure_s], []).append(part)
    return [groups[key] for key in sorted(groups)]
