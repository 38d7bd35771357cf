import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from noisebench.analysis.fitting.distances import Distances
from noisebench.analysis.fitting.exposure import _rails, examine_exposure, sample_exposure
from noisebench.analysis.fitting.plane_fit import Departure, fit_departure
from noisebench.analysis.pixels.sample import Grid
from noisebench.analysis.validity.clipping import Rails
from noisebench.core.errors import InputError

from .exact import burst_of, found, frames_of, near, ramp_dn, said, scale_of, states, unit_noise

A, B = ramp_dn(20, 1500), ramp_dn(20, 1200).T
DARK = np.full(A.shape, 64.0)
# Noise that cancels within each block of 4x4 pixels, where its unbiased variance is 16/15.
CHECKS = (-1.0) ** np.indices(A.shape).sum(axis=0)


def departure(excess, noise=CHECKS, has_dark=True, high_dn=4095, part=np.s_[:, :]):
    lit = np.array([plane[part] for plane in (A + 64, B + 64, A + B - excess + noise + 64)])
    return fit_departure(lit, (DARK * has_dark)[part], high_dn, has_dark=has_dark)


def blocks(plane):
    return plane.reshape(12, 4, 12, 4).mean(axis=(1, 3)).ravel()


def test_each_lights_change_is_fitted():
    excess = 3 + 0.02 * A - 0.01 * B
    mismatch, share = excess.mean() / (A + B - excess).mean(), blocks(excess).var() * 15 / 16
    assert astuple(departure(excess, CHECKS + 1e-3 * unit_noise(48, 48))) == near(
        (3, 0.02, -0.01, 0, mismatch, 0, share), 1e-3
    )
    slope = np.polyfit(blocks(A + B - excess), blocks(excess), 1)[0]
    assert departure(excess, has_dark=False).mismatch == near(slope)


def test_a_bent_response_is_the_product_of_the_lights():
    excess = 2e-5 * A * B
    fit, signal = departure(excess), blocks(A + B - excess)
    bright = signal >= np.quantile(signal, 0.9)
    assert (fit.on_product, fit.bend) == near((2e-5, blocks(excess)[bright].sum() / signal[bright].sum()))
    assert (fit.offset, fit.on_a, fit.on_b) == pytest.approx((0, 0, 0), abs=1e-6)


@pytest.mark.parametrize(("chi2", "kept"), [(20, False), (100, True)])
def test_a_term_is_kept_only_far_beyond_chance(chi2, kept):
    noise = 4 * unit_noise(48 * 48).reshape(48, 48)
    product = (A - A.mean()) * (B - B.mean())
    linear, bent = (
        departure(term * math.sqrt(chi2 / 144) / blocks(term).std(), noise) for term in (A, product)
    )
    assert (linear.share > 0, linear.on_product, linear.bend) == (kept, 0, 0)
    assert (bent.on_product != 0) == kept


def test_blocks_that_moved_or_clipped_do_not_count():
    noise = 0.1 * unit_noise(48, 48)
    assert departure(0.02 * A + 300 * ((A < 300) & (B < 300)), noise).on_a == near(0.02, 0.005)
    assert departure(0.02 * A - 9 * (A + B > 1500), noise, high_dn=1500).on_a == near(0.02, 0.005)
    assert departure(5 + 0 * A, noise).offset == near(5, 0.005)


def test_an_even_light_is_not_fitted_to_its_noise():
    a, b, both = np.random.default_rng(0).normal([500 + 0 * A, B, 500 + 0.98 * B], 10)
    fit = fit_departure(np.array([a, b, both]), 0 * A, 4095, has_dark=True)
    assert (fit.on_a, fit.on_b) == pytest.approx((0, 0.02), abs=0.003)


def test_a_tiny_frame_gives_only_an_offset():
    excess = 0.02 * A
    assert astuple(departure(excess, part=np.s_[:2, :22])) == near((excess[:2, :22].mean(), 0, 0, 0, 0, 0, 0))
    assert departure(excess, part=np.s_[:2, :24]).share > 0 == departure(excess, part=np.s_[:1, :]).share
    assert departure(excess, high_dn=0) == Departure(0)


@pytest.mark.parametrize("dark_frames", [0, 4])
@pytest.mark.parametrize("share", [0, 1])
def test_a_distance_is_the_excess_over_the_length_of_its_gradient(dark_frames, share):
    lit = np.float32([[[300, 900, 500]], [[500, 700, 400]], [[730, 1000, 1200]]])
    dark = np.float32([[60, 64, 70]]) * (dark_frames > 0)

    def excess(a, b, both, dark):
        return (
            a
            + b
            - both
            - dark
            - 2
            - share * (0.02 * (a - dark) - 0.03 * (b - dark) + 1e-4 * (a - dark) * (b - dark))
        )

    frames = np.array([*lit, dark], float)
    weights = np.array(
        [(excess(*(frames + way)) - excess(*(frames - way))) ** 2 for way in np.eye(4)[..., None, None] / 2]
    )
    weights[3] /= dark_frames or math.inf
    left, fit = excess(*frames), Departure(2, 0.02, -0.03, 1e-4, share=share)
    distances = Distances(Rails(high=1100), dark if dark_frames else None, dark_frames, [fit])
    out, sums = np.zeros_like(dark), np.ones((6, 1, 3), np.float32)
    distances.work_out(0, lit, out, sums)
    assert out == near(left / np.sqrt(weights.sum(axis=0)), 1e-4)
    assert sums[0] - 1 == near(np.average(frames, axis=0, weights=weights)) and sums[1] - 1 == near(
        out**2, 1e-4
    )
    # The last pixel's both-lit frame is clipped, so its peak is no lower than that.
    assert sums[2, 0] - 1 == near([*(lit[2] + left / 2)[0, :2], 1200])
    assert sums[3] - 1 == near(lit[:2].min(axis=0) - left / 4)
    # Each picture loses its share of the variance of a, b and both, whose read noise counts as 2.2 DN of signal.
    variances = np.maximum(lit[:2] - dark, 0) + 2.2
    assert sums[4:] - 1 == near(lit[:2] - left * variances / (2 * variances.sum(axis=0) - 2.2))


def exposure(*frames, **known):
    bursts = [
        burst_of(each, name, **known) for each, name in zip(frames, ("a", "b", "both", "dark"), strict=False)
    ]
    grid = Grid.over(bursts[2])
    return examine_exposure(bursts, sample_exposure(bursts, grid), grid, scale_of(step_dn=0))


def lit_frames(repeats=4, both=A + B):
    return [frames_of(signal, 8, seed=seed)[:repeats] for seed, signal in enumerate((A, B, both), 1)]


@pytest.mark.parametrize(("repeats", "dark_frames"), [(4, 2), (2, 0)])
def test_the_noise_map_of_a_steady_combination_is_that_of_its_sum(repeats, dark_frames):
    a, b, both = lit_frames(repeats)
    darks = [frames_of(0)[:2]] if dark_frames else []
    result, floor, weight = (
        exposure(a, b, both, *darks),
        darks[0].mean(axis=0) if darks else 0 * A,
        0.5 * bool(darks),
    )
    screened, excess = result.examination.screened["mono"], a + b - both - floor
    noise = screened.noise
    assert noise.level == near((a + b + both + weight * floor).mean(axis=0) / (3 + weight))
    assert noise.variance.mean() == near(excess.var() / (3 + weight), 0.01)
    assert noise.peak == pytest.approx(64 + A + B, abs=90) and noise.trough == pytest.approx(
        64 + np.minimum(A, B), abs=60
    )
    # Distances that share a dark mean correlate by its share of their variance.
    assert (noise.dof, noise.frames) == near(
        (repeats / (1 + (repeats - 1) * (weight / (3 + weight)) ** 2), 3 * repeats)
    )
    assert (result.repeats, result.over_time is not None, result.dark is not None) == (
        repeats,
        repeats > 2,
        bool(darks),
    )
    assert result.superposigram == near((np.array([a[0], b[0], both[0]]) - floor)[:, screened.usable], 1e-4)
    residuals = result.examination.residuals["mono"]
    assert np.mean(residuals.values**2) == near(1, 0.03) and residuals.dof == repeats
    assert found(result.notes) == ([] if darks else [("no-dark", None, "info", None, None)])
    checks = states(result.notes)
    assert {checks[code] for code in ("flicker", "drift", "motion", "banding", "undeclared-mosaic")} == {
        "passed"
    }
    assert ("lag" in checks) == (repeats > 2)


@pytest.mark.parametrize(
    ("exposures", "words"),
    [
        ((2, 2.01, None, 9), None),
        ((2, 2, 2.03), "both was exposed for 2.03 s, but a for 2 s"),
        ((2, 1.97, 2), "b was"),
        ((None, 1, 2), "but b for 1 s"),
    ],
)
def test_unequal_exposures_are_refused(exposures, words):
    bursts = [
        burst_of([A], name, time_s)
        for name, time_s in zip(("a", "b", "both", "dark"), exposures, strict=False)
    ]
    if words is None:
        assert np.array(sample_exposure(bursts, Grid.over(bursts[0]))) == near(np.array([[A]] * 3))
        return
    with pytest.raises(InputError, match=words):
        sample_exposure(bursts, Grid.over(bursts[0]))


@pytest.mark.parametrize("frames", [1, 4])
def test_the_darks_defects_are_left_out_of_a_combination(frames):
    lit, dark = lit_frames(2), frames_of(0, 4)[:frames]
    # Hot pixels that all frames share leave the distances as they are. In one frame, they pile up at its top.
    hot = (np.indices(A.shape) % 8 == 4).all(axis=0)
    dark[:, hot] = 84
    usable = exposure(*(burst + 20 * hot for burst in lit), dark).examination.screened["mono"].usable
    assert not usable[hot].any() and usable[~hot].mean() > 0.99


def test_copies_are_a_warning_within_a_burst_and_an_error_between_them():
    a, b, both = lit_frames(2)
    result = exposure(a[[0, 0]], b, both)
    assert ("repeated-frames", "copies", "warning", "a", 1) in found(result.notes) and result.repeats == 1
    notes = exposure(a, b, both, b).notes
    assert ("repeated-frames", "shared", "error", None, None) in found(notes) and "b and dark start" in said(
        notes
    )
    with pytest.raises(InputError, match="no finite"):
        exposure(a * np.nan, b, both)


def test_frames_that_do_not_match_skip_the_checks_that_they_muddle():
    checks = states(exposure(*lit_frames(2, 0.8 * (A + B)), frames_of(0)).notes)
    assert checks["nonlinear"] == "found"
    assert {checks[code] for code in ("motion", "correlated-noise", "banding", "flicker")} == {"skipped"}
    scene = np.random.default_rng(0).uniform(0, 300, A.shape)
    a, b, both = (
        frames_of(s, 2, seed=n)
        for n, s in enumerate((scene + 500, scene + 500, np.roll(2 * scene + 1000, 2, 1)))
    )
    notes = exposure(a, b, both).notes
    assert ("motion", "jump", "error", "the lit combination", 2) in found(notes)
    assert states(notes)["correlated-noise"] == "skipped"


def test_lag_comes_from_the_bursts_unless_their_light_is_unsteady():
    blended = exposure(*(0.85 * frames + 0.15 * np.roll(frames, 1, axis=0) for frames in lit_frames(8)))
    assert ("correlated-noise", "frames") in [
        fact[:2] for fact in found(blended.notes)
    ] and blended.examination.foreign
    gains = np.array([1.1, 0.9, 1.05])[:, None, None]
    unsteady = exposure(*(64 + (frames - 64) * gains for frames in lit_frames(3)))
    assert unsteady.over_time is None and ("flicker", "light", "warning") in [
        fact[:3] for fact in found(unsteady.notes)
    ]


@pytest.mark.parametrize(("full_dn", "is_well"), [(4010, True), (4015, False)])
def test_a_plateau_two_percent_below_the_converter_is_a_full_well(full_dn, is_well):
    signal = ramp_dn(0, 6000)
    both = np.minimum(signal + 64, full_dn + np.linspace(-0.6, 5.4, 48 * 48).reshape(48, 48))
    rails = _rails([plane[None] for plane in (64 + signal / 2, 64 + signal / 2, both)], DARK, scale_of())
    assert rails == replace(
        rails, high=pytest.approx(full_dn, abs=0.2), full_well_dn=rails.high if is_well else None
    )
