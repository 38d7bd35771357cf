"""Joining files into bursts."""

import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from ...core.burst import Burst
from ...core.errors import InputError
from ...core.result import Finding, ranked
from ..access import charge, permitted
from .agreement import common_exposure_s, common_format
from .file import ImageFile, damaged, note, reading, warning
from .formats import open_image
from .headerless import RawLayout
from .names import kind_words, path_key, series_name, some
from .sources import find_frames, is_junk, without_twins


def open_burst(source: str | Path, raw: RawLayout | None = None) -> Burst:
    """A folder, a stack file, a single file or a glob. A path that exists is never taken for a glob."""
    path = _path(source)
    if _is_file(path):
        return _as_grey(_join([open_image(path, raw)], str(path)))
    paths, findings = find_frames(path, raw is not None)
    files = [open_image(path, raw) for path in paths]
    return _as_grey(_join(files, str(path), findings + (_joined_stacks(files) or _other_kinds(paths))))


def open_bursts(sources: Sequence[str | Path], raw: RawLayout | None = None) -> list[Burst]:
    """One burst for each folder, stack or glob. Single-frame files listed together are one burst."""
    paths = [_path(source) for source in sources]
    # A shell expands folder/* to the notes as well.
    paths = [path for path in paths if not (_is_file(path) and is_junk(path))] or paths
    bursts: list[Burst] = []
    singles: dict[Path, ImageFile] = {}
    place = 0
    for path in paths:
        if not _is_file(path):
            bursts.append(open_burst(path, raw))
        elif (file := open_image(path, raw)).count > 1:
            bursts.append(_as_grey(_join([file], str(path))))
        elif path in singles:
            raise InputError(f"{path} is listed twice, but each frame of a burst must be a new exposure.")
        else:
            place = place if singles else len(bursts)
            singles[path] = file
    if singles:
        chosen, findings = without_twins(list(singles))
        findings += _other_kinds(chosen)
        # A shell sorts img10 before img2.
        if len({series_name(path.stem) for path in chosen}) == 1:
            chosen.sort(key=path_key)
        bursts.insert(place, _as_grey(_join([singles[path] for path in chosen], _name(chosen), findings)))
    return bursts


def open_files(paths: Sequence[str | Path], raw: RawLayout | None = None) -> Burst:
    """Exactly these files, in this order. No frame is decoded to find out whether RGB is really grey."""
    if not paths:
        raise InputError("No image files were given.")
    files = [open_image(Path(path), raw) for path in paths]
    return _join(files, _name([file.path for file in files]))


def _path(source: str | Path) -> Path:
    text = os.fspath(source)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not the name of a folder, a file or a glob.")
    # A quoted glob keeps its ~, which the shell would have expanded.
    return Path(os.path.expanduser(text) if text.startswith(("~/", "~\\")) else text)  # noqa: PTH111


def _is_file(path: Path) -> bool:
    with reading(path):
        return os.path.lexists(permitted(path)) and not path.is_dir()


def _name(paths: list[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _joined_stacks(files: list[ImageFile]) -> list[Finding]:
    if len(files) == 1 or all(file.count == 1 for file in files):
        return []
    paths = [file.path for file in files]
    message = f"The frames of {some(paths)} were joined into one burst."
    if len({series_name(path.stem) for path in paths}) == 1:
        return [note("joined-stacks", message)]
    return [
        warning("joined-stacks", f"{message} If these are separate recordings, name each stack by itself.")
    ]


def _other_kinds(paths: list[Path]) -> list[Finding]:
    """A mean that was saved beside its frames looks like one of them, and lowers the variance."""
    kinds = [kind_words(path.stem) for path in paths]
    usual = Counter(kinds).most_common(1)[0][0]
    odd = [path for path, kind in zip(paths, kinds, strict=True) if kind != usual]
    if not odd:
        return []
    message = (
        f"Going by the name, {some(odd)} may not belong with {paths[kinds.index(usual)].name}, but was read as part "
        "of one burst. Keep darks and averages in another folder, or select the frames with a glob."
    )
    return [warning("mixed-files", message)]


def _join(files: list[ImageFile], name: str, findings: Sequence[Finding] = ()) -> Burst:
    known, exposure_s = common_format(files), common_exposure_s(files)
    starts = [0, *accumulate(file.count for file in files)]
    shape, dtype = files[0].shape, files[0].dtype

    def read(index: int) -> np.ndarray:
        index = range(starts[-1])[index]
        place = bisect_right(starts, index) - 1
        file = files[place]
        with reading(file.path):
            pixels = file.read(index - starts[place])
            if pixels.shape != shape:
                raise damaged(file.path, "a frame does not have the size that its header declares")
            return np.require(pixels, dtype, ["C", "A", "W"])

    noticed = [*findings, *(finding for file in files for finding in file.findings)]
    if lossy := [file for file in files if file.loss]:
        message = (
            f"{some([file.path for file in lossy])} went through {lossy[0].loss}, which can smooth noise away and "
            "add errors of its own. The figures may not describe the camera; record PNG, TIFF or raw frames."
        )
        noticed.append(warning("compression", message))
    burst = Burst(read, starts[-1], shape, dtype, known, name, exposure_s, findings=tuple(ranked(noticed)))
    charge(len(burst), len(burst) * burst.frame_bytes, name)
    return burst


def _is_grey(frame: np.ndarray) -> bool:
    return all(
        np.array_equal(part[..., 0], part[..., colour]) for part in (frame[::16], frame) for colour in (1, 2)
    )


def _as_grey(burst: Burst) -> Burst:
    """Three copies of one channel would pass for three measurements that agree."""
    if len(burst.shape) == 2:
        return burst
    first = burst[0]
    # A frame of one value, black or saturated, may well come from a colour camera.
    if (
        not _is_grey(first)
        or first.min() == first.max()
        or not _is_grey(burst[-1] if len(burst) > 1 else first)
    ):
        return burst

    def read(index: int) -> np.ndarray:
        frame = burst.read(index)
        if not _is_grey(frame):
            raise InputError(
                f"Frame {index + 1} of {burst.name} is in colour, but the first and last are grey."
            )
        return frame[..., 0].copy()

    finding = note("colour", f"Red, green and blue are equal in {burst.name}, so it was read as one channel.")
    return replace(burst, read=read, shape=burst.shape[:2], findings=(*burst.findings, finding))
