"""Frames that are repeated, stale or lost."""

import numpy as np

from ...core.burst import Burst
from ...core.findings import Finding, Note, ran, skipped

# Frames are compared on about so many pixels, and not on fewer than the second figure.
COMPARED_PIXELS, LEAST_PIXELS = 1000, 200
# An average of frames is within its own rounding of their mean, and far nearer than any other frame.
AVERAGE_NOISE, ROUNDING_DN = 0.25, 0.5
# Noise changes most pixels from one frame to the next. A new time stamp changes under this share of as many.
MOST_CHANGE, RESTAMPED = 0.5, 0.05
# A stale frame is this many times further from the median frame than the others, and off by this share of the level.
# Both are far beyond noise and ordinary flicker, which is taken out instead.
STALE_DISTANCE, STALE_SHARE = 8, 0.05
LISTED = 8


def sound_frames(burst: Burst, sample: np.ndarray) -> tuple[list[int], list[Note]]:
    """The frames to keep, and what was wrong with the others."""
    findings = [*burst.findings, *ran("lost-frames", "repeated-frames")]
    findings += (
        ran("stale-frames")
        if len(burst) > 2
        else skipped(f"{burst.name} has under three frames.", "stale-frames")
    )
    if burst.lost_frames:
        findings.append(
            Finding(
                code="lost-frames",
                severity="warning",
                message=f"{burst.lost_frames} frames were lost while {burst.name} was recorded. The {len(burst)} that "
                "arrived are used. Lower the frame rate or the region of interest, or check the cable.",
                burst=burst.name,
                size=burst.lost_frames,
            )
        )
    kept = _distinct(burst, sample)
    if repeated := len(burst) - len(kept):
        findings.append(
            Finding(
                code="repeated-frames",
                severity="error" if len(kept) < 2 else "warning",
                message=f"{repeated} of the {len(burst)} frames of {burst.name} are copies of others, which "
                "hides noise, and were left out. Read the camera no faster than it delivers frames, and check "
                "that no file is there twice.",
                kind="copies",
                burst=burst.name,
                size=repeated,
            )
        )
    stale = _out_of_line(sample[kept] if repeated else sample)
    if stale.any():
        numbers = ", ".join(str(index + 1) for index in np.array(kept)[stale][:LISTED])
        findings.append(
            Finding(
                code="stale-frames",
                severity="warning",
                message=f"{stale.sum()} frames of {burst.name} (number {numbers}) differ grossly from the "
                "rest and were left out. Wait longer, or discard more frames, after the light or a setting changes.",
                burst=burst.name,
                size=int(stale.sum()),
            )
        )
    kept = [index for index, odd in zip(kept, stale, strict=True) if not odd]
    if averages := [kept[place] for place in np.flatnonzero(_averages(_spread_values(sample)[kept]))]:
        findings.append(
            Finding(
                code="repeated-frames",
                severity="warning",
                message=f"Frame {averages[0] + 1} of {burst.name} has far less noise than the rest, as their average "
                "would, and was left out. Keep processed images out of a burst.",
                kind="average",
                burst=burst.name,
                size=len(averages),
            )
        )
    return [index for index in kept if index not in averages], findings


def _thinned(sample: np.ndarray) -> np.ndarray:
    """Evenly spread pixels of each frame."""
    values = sample.reshape(len(sample), -1)
    return values[:, :: values.shape[1] // COMPARED_PIXELS | 1]


def _spread_values(sample: np.ndarray) -> np.ndarray:
    """The thinned pixels as finite floats."""
    return np.nan_to_num(_thinned(sample).astype(np.float32), posinf=0, neginf=0)


def _averages(values: np.ndarray) -> np.ndarray:
    """Frames that lie on the mean of all, once each one's gain and offset are taken out."""
    values = values[:, np.ptp(values, axis=0) > 0].astype(float)
    if len(values) < 3 or values.shape[1] < LEAST_PIXELS:
        return np.zeros(len(values), bool)
    # Written out, since a matrix product would wake BLAS threads that spin while the kernels run.
    values -= values.mean(axis=1, keepdims=True)
    mean = values.mean(axis=0)
    gains = (values * mean).sum(axis=1, keepdims=True) / max(np.sum(mean**2), 1e-30)
    noise = np.median(np.abs(values - gains * mean), axis=1)
    return (noise < AVERAGE_NOISE * np.sort(noise)[1]) & (noise <= ROUNDING_DN)


def _distinct(burst: Burst, sample: np.ndarray) -> list[int]:
    """Frames of a single value are not counted as copies: they are clipped, which another check reports."""
    first: dict[int, int] = {}
    kept = []
    for index in np.flatnonzero(~_restamped(sample)).tolist():
        squares = sample[index]
        earlier = first.setdefault(hash(squares.tobytes()), index)
        if (
            earlier == index
            or not np.array_equal(frame := burst[index], burst[earlier], equal_nan=True)
            or frame.min() == frame.max()
        ):
            kept.append(index)
    return kept


def _restamped(sample: np.ndarray) -> np.ndarray:
    """Frames that are the one before but for a few pixels, such as a counter or a clock."""
    values = _spread_values(sample)
    free = (values[1:] > values.min()) & (values[1:] < values.max())
    pixels = free.sum(axis=1)
    changed = (free & (values[1:] != values[:-1])).sum(axis=1) / np.maximum(pixels, 1)
    usual = changed[pixels >= LEAST_PIXELS].max(initial=0)
    return np.append(False, (pixels >= LEAST_PIXELS) & (usual > MOST_CHANGE) & (changed < RESTAMPED * usual))


def _out_of_line(sample: np.ndarray) -> np.ndarray:
    """Frames that are further from the median frame than noise or flicker puts the others."""
    values = _spread_values(sample)
    if len(values) < 3:
        return np.zeros(len(values), bool)
    usual = np.median(values, axis=0)
    distance = np.abs(values - usual).mean(axis=1, dtype=float)
    # The median frame of few is nearly one of them, so the steps between frames set the scale too.
    steps = np.sort(np.abs(np.diff(values, axis=0)).mean(axis=1, dtype=float))
    scale = max(float(np.median(distance)), float(steps[(len(steps) - 1) // 2]) / np.sqrt(2))
    return distance > max(STALE_DISTANCE * scale, STALE_SHARE * float(np.abs(usual).mean()), 1e-30)
