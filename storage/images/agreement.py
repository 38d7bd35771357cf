"""Checking that files belong to one burst. An error names the file that differs from most of the others."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from statistics import median_low

from ...core.burst import FrameFormat
from ...core.errors import InputError
from .file import ImageFile

# Cameras that report the time that they measured vary by less than this.
EXPOSURE_TOLERANCE = 0.005
_CURE = "Keep the frames of each setting in a folder of their own, or select them with a glob."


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
    _require_same(files, lambda file: f"a depth of {file.format.bits or 8 * file.dtype.itemsize} bits")
    black = median_low(blacks) if blacks else None
    return FrameFormat(formats[0].bits, formats[0].cfa, black, min(whites, default=None))


def common_exposure_s(files: Sequence[ImageFile]) -> float | None:
    """The exposure that the files state, after checking it and the gain across all frames."""
    _common_setting(files, "gain", "an ISO speed or gain of {:g}", 0)
    return _common_setting(files, "exposure_s", "an exposure of {:g} s", EXPOSURE_TOLERANCE)


def _common_setting(files: Sequence[ImageFile], key: str, phrase: str, tolerance: float) -> float | None:
    stated = [
        (value, file, index)
        for file in files
        for index, capture in enumerate(file.captures)
        if (value := getattr(capture, key)) is not None
    ]
    if not stated:
        return None

    def place(file: ImageFile, index: int) -> str:
        return f"{file.path} (frame {index + 1})" if len(file.captures) > 1 else str(file.path)

    usual = median_low(value for value, _, _ in stated)
    for value, file, index in stated:
        if abs(value - usual) > tolerance * abs(usual):
            example = next(place(*entry[1:]) for entry in stated if entry[0] == usual)
            raise InputError(
                f"{place(file, index)} was taken with {phrase.format(value)}, but {example} with "
                f"{phrase.format(usual)}. {_CURE}"
            )
    return usual
