from dataclasses import replace

import numpy as np
import pytest
from noisebench.analysis.validity.frames import sound_frames
from noisebench.analysis.validity.ordering import brightness, by_brightness, by_exposure, glance
from noisebench.analysis.validity.shift import _standardised, _trimmed_mismatch, centres, shift_findings
from noisebench.core.burst import as_burst
from noisebench.core.findings import Finding

from ..fitting.exact import burst_of, expected, found, frames_of, near, ramp_dn, said, states, unit_noise

FRAMES = frames_of(ramp_dn(side=20), shape=(20, 20))


def sound(frames, **changes):
    burst = replace(burst_of(frames), **changes)
    return sound_frames(burst, burst.array)


def test_sound_frames_are_all_kept():
    kept, notes = sound(FRAMES[:3])
    assert (kept, states(notes)) == (
        [0, 1, 2],
        dict.fromkeys(("lost-frames", "repeated-frames", "stale-frames"), "passed"),
    )
    assert states(sound(FRAMES[:2])[1])["stale-frames"] == "skipped"


def test_lost_frames_are_counted_and_the_sources_findings_passed_on():
    notes = sound(FRAMES, lost_frames=7, findings=(Finding(code="lossy", severity="info", message=""),))[1]
    assert found(notes) == [("lossy", None, "info", None, None), ("lost-frames", None, "warning", "lit", 7)]


@pytest.mark.parametrize(
    ("order", "kept", "severity"), [([0, 1, 0, 0], [0, 1], "warning"), ([0, 0, 0], [0], "error")]
)
def test_copies_are_left_out(order, kept, severity):
    frames = FRAMES[order]
    frames[:, 0, 0] = np.nan
    assert sound(frames)[0] == kept
    assert found(sound(frames)[1]) == [("repeated-frames", "copies", severity, "lit", 2)]


def test_frames_that_are_blank_or_alike_only_in_the_sample_are_no_copies():
    assert sound(np.full((3, 20, 20), 4095))[0] == [0, 1, 2]
    assert sound_frames(burst_of(FRAMES[:2]), FRAMES[[0, 0]])[0] == [0, 1]


@pytest.mark.parametrize(
    ("stamp", "side", "is_copy"), [(19, 20, True), (21, 20, False), (1, 15, True), (1, 14, False)]
)
def test_a_copy_with_a_new_time_stamp_is_a_copy(stamp, side, is_copy):
    frames = FRAMES[[0, 1, 1, 2], :side, :side].copy()
    frames[2].flat[:stamp] += 0.5
    assert sound(frames)[0] == ([0, 1, 3] if is_copy else [0, 1, 2, 3])


@pytest.mark.parametrize(
    ("level", "noise", "offset", "stale"),
    [(1000, 1, 51, True), (1000, 1, 49, False), (100, 10, 95, True), (100, 10, 65, False)],
)
def test_a_stale_frame_is_far_off_for_the_noise_and_for_the_level(level, noise, offset, stale):
    frames = level + noise * unit_noise(9, 20, 20)
    frames[1], frames[3] = frames[0], frames[3] + offset
    kept, notes = sound(frames)
    assert kept == [n for n in range(9) if n != 1 and not (stale and n == 3)]
    assert found(notes)[1:] == [("stale-frames", None, "warning", "lit", 1)] * stale
    assert ("(number 4)" in said(notes)) == stale


@pytest.mark.parametrize(
    ("noise_dn", "left_dn", "side", "is_average"),
    [(9, 0.45, 20, True), (9, 0.65, 20, False), (1, 0.1, 20, True), (1, 0.25, 20, False), (9, 0, 14, False)],
)
def test_an_average_of_the_frames_is_left_out(noise_dn, left_dn, side, is_average):
    frames = ramp_dn(side=side) + noise_dn * unit_noise(8, side, side)
    average = 1.01 * frames.mean(axis=0) + 5 + left_dn * (-1) ** np.arange(side)
    kept, notes = sound([*frames[:2], average, *frames[2:]])
    assert (2 not in kept, "Frame 3 " in said(notes)) == (is_average, is_average)
    assert found(notes) == [("repeated-frames", "average", "warning", "lit", 1)] * is_average


def test_darks_are_ordered_from_the_shortest_in_any_order():
    def dark(frames, exposure_s, level):
        return burst_of(np.full((frames, 2, 2), level), exposure_s=exposure_s)

    darks = [
        dark(3, 0.1, 9),
        dark(2, 0.1, 7),
        dark(2, 0.1, 8),
        dark(9, 2, 1),
        dark(2, None, 1),
        dark(5, None, 2),
        dark(1, 0, 0),
        dark(1, None, 0),
    ]
    assert by_exposure(darks[::-1]) == by_exposure(darks) == darks
    assert by_exposure([darks[3], darks[0]]) == [darks[0], darks[3]] and by_exposure([]) == []


def test_bursts_are_ordered_by_their_last_frames_and_share_the_brightest_scale():
    dim, bright = (
        as_burst(np.uint16([[[first] * 2] * 2, [[last, last + 1]] * 2]))
        for first, last in ((900, 5), (0, 3000))
    )
    ordered, scale = by_brightness([bright, dim])
    assert (ordered, scale.bits) == ([dim, bright], 12)
    assert by_brightness([bright.described(bits=14), dim])[1].bits == 14
    assert (brightness(np.array([1, 5, np.nan])), brightness(np.array([np.nan]))) == ((3, 2), (0, 0))
    assert glance(burst_of(np.zeros((1, 6, 1000)))).shape == (2, 200)


def test_the_middle_of_six_frames_is_taken_on_whole_cells():
    block = np.indices((11, 70, 60)).transpose(1, 2, 3, 0)
    numbers, rows, columns = (centres(block[..., axis], 0, 11) for axis in range(3))
    assert numbers[:, 0, 0].tolist() == [0, 2, 4, 6, 8, 10] and numbers.shape[1:] == (56, 56)
    assert (rows.min(), columns.min()) == (6, 2)
    assert centres(block[4:8, :, :, 0], 4, 11)[:, 0, 0].tolist() == [4, 6]
    assert (centres(block, 0, 11) == rows).all() and centres(block[:, :30, :30], 0, 11).shape == (6, 30, 30)


SCENE = np.random.default_rng(0).standard_normal((60, 60))


def jumps(down, across, scene=SCENE, noise=0.1, side=40, earlier=()):
    frames = np.array([scene, scene, 3 * np.roll(scene, (down, across), (0, 1)) + 9])[:, :side, :side]
    frames += noise * np.random.default_rng(1).standard_normal(frames.shape) * [[[1]], [[1]], [[3]]]
    return found(shift_findings("lit", frames, list(earlier)))


@pytest.mark.parametrize(
    ("shift", "options", "size"),
    [
        ((0, 0), {}, None),
        ((3, -4), {}, 5),
        ((0, 6), {"side": 28}, 6),
        ((0, 6), {"side": 27}, None),
        ((0, 2), {"noise": 1.05}, 2),
        ((0, 2), {"noise": 1.45}, None),
        ((4, 2), {"scene": SCENE[:1].repeat(60, axis=0)}, 2),
        ((3, 4), {"earlier": [Finding(code="motion", severity="warning", message="")]}, None),
        ((3, 4), {"earlier": [Finding(code="motion", severity="info", message="")]}, 5),
    ],
)
def test_a_jump_is_the_shortest_shift_that_fits_far_better(shift, options, size):
    assert jumps(*shift, **options) == expected(size and ("motion", "jump", "error", "lit", size))


def test_a_mosaic_and_a_cosmic_ray_do_not_count_in_a_jump():
    checks = (-1.0) ** np.indices((20, 20)).sum(axis=0).repeat(2, 0).repeat(2, 1)
    frames = (np.tile([[1, 2], [3, 4]], (20, 20)) * (0.1 * checks + 5))[None]
    frames[0, 0, 0] = 1000
    assert _standardised(frames)[0, 1:] == near(checks[1:], 1e-4)
    assert _trimmed_mismatch(np.array([2] * 197 + [99] * 3), np.zeros(200)) == 4


def test_a_stale_frame_shows_in_a_scene_of_high_contrast():
    frames = FRAMES.copy()
    frames[0] *= 0.8
    assert sound(frames)[0] == list(range(1, 8))
