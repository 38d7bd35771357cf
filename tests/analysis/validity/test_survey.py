from dataclasses import replace

import numpy as np
import pytest
from noisebench.analysis.validity.survey import survey_burst
from noisebench.core.errors import InputError
from noisebench.core.findings import Finding

from ..fitting.exact import (
    burst_of,
    expected,
    found,
    frames_of,
    near,
    ramp_dn,
    said,
    scale_of,
    states,
    unit_noise,
)

SIGNAL = ramp_dn()
LIT, DARK, VARIANCE = frames_of(SIGNAL), frames_of(0, seed=1), 4 + SIGNAL / 2
FRAME_CHECKS = [
    "clipping",
    "correlated-noise",
    "drift",
    "hot-pixels",
    "lag",
    "lost-frames",
    "noisy-pixels",
    "repeated-frames",
    "stale-frames",
]


def survey(frames, name="lit", known=None, **options):
    return survey_burst(burst_of(frames, name, **(known or {})), **options)


def kinds(result):
    return [(f.code, f.kind, f.severity) for f in result.findings]


@pytest.fixture(scope="module")
def dark():
    return survey(DARK, "dark", dark=True)


def test_a_clean_burst_keeps_its_moments_and_passes_every_check(dark):
    lit = survey(LIT)
    assert lit.mean["mono"] == near(64 + SIGNAL) and lit.variance["mono"] == near(VARIANCE, 1e-4)
    assert lit.usable["mono"].all() and (lit.cut_off, lit.floors, dark.cut_off, dark.floors) == (
        False,
        {},
        False,
        {},
    )
    assert states(lit.notes) == dict.fromkeys(
        [*FRAME_CHECKS, "banding", "flicker", "motion", "undeclared-mosaic"], "passed"
    )
    assert states(dark.notes) == dict.fromkeys([*FRAME_CHECKS, "wandering-black"], "passed")
    examined = lit.examination
    assert (examined.name, examined.dark, examined.white_dn) == ("lit", False, {"mono": 4095})
    assert (examined.dof_kept, examined.doubt, examined.filtered, examined.foreign) == (1, 0, False, False)
    assert examined.variance_dn2("mono") == near(VARIANCE.mean())
    sharing, noise = examined.sharing["mono"], examined.screened["mono"].noise
    assert (noise.dof, noise.frames, noise.key, sharing.frames[0]) == (7, 8, None, 8)
    assert examined.residuals["mono"].values.var(axis=0, ddof=1).mean() == near(1, 0.02)


def test_a_dark_bursts_defects_are_left_out_of_the_lit_one():
    frames = DARK.copy()
    frames[:, 9, 30] += 40
    dark = survey(frames, "dark", dark=True)
    lit = survey(LIT, darker=dark)
    assert np.argwhere(~lit.usable["mono"]).tolist() == [[9, 30]] and not lit.findings
    assert lit.examination.screened["mono"].allowance == near(60 * 4)
    assert lit.examination.bands["mono"].row_noise == dark.examination.bands["mono"].row_noise
    assert "noisy-pixels" not in states(lit.notes)
    assert survey(LIT, darker=survey(frames)).usable["mono"].all()


@pytest.mark.parametrize("black", ["stated", "dark"])
def test_flicker_is_taken_out_and_sized_against_the_signal(black, dark):
    options = {"darker": dark} if black == "dark" else {"known": {"black_level_dn": 64}}
    lit = survey(LIT + 0.03 * SIGNAL * unit_noise(8, 1, 1, seed=2), **options)
    assert np.mean(lit.variance["mono"] / VARIANCE) == near(1, 5e-4)
    assert kinds(lit) == [("flicker", "light", "info")] and lit.examination.dof_kept == 1
    own = np.mean(VARIANCE / (VARIANCE + (0.03 * SIGNAL) ** 2))
    assert lit.findings[0].size == near((1 - own) / own, 0.03)
    assert float(said(lit.notes).split("by ")[1].split("%")[0]) == near(3, 0.02)


def test_bands_are_taken_out_and_row_noise_is_kept():
    rows = 3 * unit_noise(8, 48, 1, seed=3)
    dark = survey(DARK + rows, "dark", dark=True)
    lit = survey(LIT + rows[::-1] + 0.01 * SIGNAL * unit_noise(8, 48, 1, seed=2), darker=dark)
    assert kinds(lit) == [("banding", None, "info")] and not dark.findings
    assert lit.examination.dof_kept == near(46 / 48) and dark.examination.dof_kept == 1
    ratio = lit.variance["mono"] / (VARIANCE + 9)
    assert (ratio.mean(), ratio[:, 1:3].mean()) == (near(1, 0.015), near(1, 0.1))
    assert lit.examination.residuals["mono"].values.shape == LIT.shape


def test_shake_is_taken_out_and_leaves_a_doubt():
    row, column = np.indices((48, 48))
    down, across = 0.1 * unit_noise(8, 2, 1, 1, seed=2).swapaxes(0, 1)
    moving = 1500 + 1000 * np.sin((row + down) / 4) * np.cos((column + across) / 5)
    variance = 4 + moving.mean(axis=0) / 2
    lit = survey(moving + np.sqrt(variance) * unit_noise(8, 48, 48))
    added = np.mean(moving.var(axis=0, ddof=1) / variance)
    assert found(lit.notes) == expected(("motion", "shake", "info", "lit", added), 0.1)
    assert float(said(lit.notes).split("about ")[1].split()[0]) == near(0.1, 0.05)
    # In a mean image without noise, the differences at the borders fit those pixels exactly.
    assert np.mean((lit.variance["mono"] / variance)[:, 4:-4]) == near(1, 0.02)
    assert (lit.examination.dof_kept, lit.examination.doubt) == near((38 / 48, 0.05 * lit.findings[-1].size))


def test_dim_pixels_are_grouped_by_their_neighbours():
    lit = survey(frames_of(ramp_dn(1, 20)))
    assert lit.examination.screened["mono"].noise.key[1:-1, 1:-1] == near(64 + ramp_dn(1, 20)[1:-1, 1:-1])


@pytest.mark.parametrize(("share", "filtered"), [(0.06, False), (0.2, True)])
def test_smoothing_is_foreign_and_heavy_smoothing_is_a_filter(share, filtered):
    noise = LIT - 64 - SIGNAL
    lit = survey(LIT + share * (np.roll(noise, (1, 1), (1, 2)) + np.roll(noise, (1, -1), (1, 2))))
    assert kinds(lit) == [("correlated-noise", "neighbours", "warning")]
    assert (lit.examination.foreign, lit.examination.filtered) == (True, filtered)


def test_copied_neighbours_are_a_filter_and_hide_motion():
    frames = frames_of(ramp_dn(1000, 1200)).round()
    copied = np.random.default_rng(1).random(frames.shape) < 0.04
    lit = survey(np.where(copied, np.roll(frames, 1, axis=2), frames)[..., 1:])
    assert "exact copies" in said(lit.notes) and lit.examination.filtered
    assert states(lit.notes)["motion"] == "skipped"


def test_blended_frames_are_foreign():
    lit = survey(0.85 * LIT + 0.15 * np.roll(LIT, 1, axis=0))
    assert kinds(lit) == [("correlated-noise", "frames", "warning")] and lit.examination.foreign


def test_a_moving_patch_is_masked():
    frames = LIT.copy()
    frames[:, 8:24, 8:24] += 3 * (LIT - 64 - SIGNAL)[:, 8:24, 8:24]
    lit = survey(frames)
    assert not lit.usable["mono"][8:24, 8:24].any() and lit.usable["mono"][32:].all()
    assert kinds(lit) == [("motion", "masked", "warning")] and "noisy-pixels" not in states(lit.notes)


def test_a_jumping_picture_says_nothing_of_correlation():
    scene = np.random.default_rng(0).uniform(900, 1100, (48, 48))
    frames = np.array([np.roll(scene, 2 * (n % 2), axis=1) for n in range(8)]) + unit_noise(8, 48, 48)
    lit = survey(frames)
    assert ("motion", "jump", "error", "lit", 2) in found(lit.notes)
    assert (states(lit.notes)["correlated-noise"], states(lit.notes)["clipping"]) == ("skipped", "passed")
    assert "motion" not in states(survey(frames, dark=True).notes)


def test_copies_are_left_out_of_the_moments():
    lit = survey(LIT[[0, *range(8)]])
    assert len(lit.burst) == 8 and lit.variance["mono"] == near(VARIANCE, 1e-4)


def test_a_dark_pattern_is_no_mosaic():
    pattern = np.tile([[0, 200], [200, 0]], (24, 24))
    assert kinds(survey(LIT + pattern)) == [("undeclared-mosaic", "bayer", "warning")]
    assert not survey(LIT + pattern, darker=survey(DARK + pattern, dark=True)).findings


@pytest.mark.parametrize(("zeros", "cut_off"), [(180, False), (190, True)])
def test_a_dark_burst_is_cut_off_from_a_hundredth_of_its_values(zeros, cut_off):
    frames = np.random.default_rng(0).normal(0, 2, DARK.shape)
    frames = (frames - np.sort(frames, axis=None)[zeros - 1]).clip(0)
    dark, share = survey(frames, "dark", dark=True), zeros / DARK.size
    assert (dark.cut_off, dark.floors) == (cut_off, {"mono": near((0, share))} if cut_off else {})
    assert found(dark.notes) == expected(cut_off and ("clipping", "dark", "warning", "dark", share))
    assert states(dark.notes)["noisy-pixels"] == ("skipped" if cut_off else "passed")
    padded = replace(burst_of(frames), findings=(Finding(code="raw-layout", severity="info", message=""),))
    assert [f.code for f in survey_burst(padded, dark=True).findings] == ["raw-layout"]


def test_one_frame_has_only_its_rails_checked():
    frame = np.array([[0, 100, 4095, np.nan]] * 4)
    lit, dark = survey([frame]), survey([frame], dark=True)
    assert (lit.usable["mono"][0].tolist(), dark.usable["mono"][0].tolist()) == ([0, 1, 0, 0], [1, 1, 0, 0])
    assert lit.examination is None and "flicker" not in states(dark.notes)
    assert {
        states(lit.notes)[code] for code in ("flicker", "drift", "motion", "hot-pixels", "correlated-noise")
    } == {"skipped"}


def test_saturated_pixels_of_a_dark_are_left_out():
    frames = DARK.round()
    frames[:, :, :8], frames[:, :, 8:16] = 4095, 4094
    assert survey(frames, dark=True).examination.screened["mono"].state[0, [3, 12]].tolist() == [1, 0]


def test_a_burst_takes_a_given_scale_unless_it_is_lit_and_wider():
    frames, known = LIT[:1].round(), {"bits": None}
    assert [survey(frames, known=known, scale=scale_of(bits)).scale.bits for bits in (8, 14)] == [12, 14]
    assert survey(frames, known=known, scale=scale_of(8), dark=True).scale.bits == 8


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (LIT[:, :1, :5], "lit are 5x1"),
        (LIT * np.nan, "lit holds no finite"),
        ([LIT[0], LIT[1] * np.nan], "lit holds no finite"),
    ],
)
def test_frames_without_pixels_are_refused(frames, words):
    with pytest.raises(InputError, match=words):
        survey(frames)
    assert survey(LIT[:, :2, :2]).examination


def test_the_zeros_of_a_padded_raw_layout_are_no_clipping():
    burst = burst_of(np.where(np.arange(48) < 8, 0, LIT))
    padded = replace(burst, findings=(Finding(code="raw-layout", severity="info", message=""),))
    assert [("clipping", "zero", "warning") in kinds(survey_burst(each)) for each in (burst, padded)] == [
        True,
        False,
    ]


def test_a_single_dark_frame_passes_its_mask_on():
    frame = DARK[:1].copy()
    frame[0, 9, 30] = np.nan
    assert np.argwhere(~survey(LIT, darker=survey(frame, dark=True)).usable["mono"]).tolist() == [[9, 30]]


def test_a_dark_burst_does_not_bring_back_what_the_lit_one_left_out(dark):
    frames = LIT.copy()
    frames[:, 20, 20] = 4095
    assert np.argwhere(~survey(frames, darker=dark).usable["mono"]).tolist() == [[20, 20]]
