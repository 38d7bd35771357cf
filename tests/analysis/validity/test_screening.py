import math
from dataclasses import replace

import numpy as np
import pytest
from noisebench.analysis.pixels.noise_map import Trend
from noisebench.analysis.validity.clipping import Rails
from noisebench.analysis.validity.motion import mask_shaking_edges, odd_tiles
from noisebench.analysis.validity.screening import (
    CLIPPED,
    DEFECTIVE,
    MOVED,
    STEEP,
    USABLE,
    Screened,
    keyed,
    moved_share,
    noisy_pixel_notes,
    screen,
    screen_lit,
    screening_notes,
)
from noisebench.core.findings import findings_in
from scipy.special import chdtri, ndtr, ndtri

from ..fitting.exact import expected, found, map_of, near, ramp_dn, said, states

LEVEL = ramp_dn(100, 730, 64)


def chi2_at(score, dof=16):
    return chdtri(dof, ndtr(-score)) / dof


def even_trend(variance, floor=0.0):
    return Trend(np.array([100.0]), np.array([variance]), np.ones(1), floor)


def tiles_of(ratios, pixels=64, dof=16):
    ratios = np.array(ratios, float)
    return odd_tiles(np.array([np.broadcast_to(pixels, ratios.shape), ratios * pixels]), dof)


@pytest.mark.parametrize(
    ("usual", "ratio", "dof", "moved"),
    [
        (1, 1.39, 16, False),
        (1, 1.41, 16, True),
        (2, 2.79, 16, False),
        (2, 3, 16, True),
        (0.8, 1.3, 16, False),
        (1, 2.0, 1, False),
        (1, 2.08, 1, True),
    ],
)
def test_a_tile_moved_if_its_variance_is_far_above_the_usual(usual, ratio, dof, moved):
    # The largest of 16 tiles of 64 degrees of freedom reaches 2.03 as seldom as a score reaches 4.64.
    ratios = np.full((4, 4), float(usual))
    ratios[1, 2] = ratio
    mask, frozen, excess = tiles_of(ratios, dof=dof)
    assert np.argwhere(mask).tolist() == [[1, 2]] * moved and not frozen.any()
    assert excess == near((ratios[1, 2] / usual - 1) * moved)


@pytest.mark.parametrize(
    ("low", "ratio", "moved"), [(0.89, 1.55, False), (0.89, 1.75, True), (0.3, 1.7, False), (0.3, 1.8, True)]
)
def test_tiles_that_scatter_need_more_up_to_three_times(low, ratio, moved):
    assert tiles_of([[low] * 4, [1] * 4, [1] * 4, [1, 1, 1, ratio]])[0].any() == moved


def test_tiles_between_moving_ones_are_masked_and_empty_ones_are_not_judged():
    ratios = np.ones((4, 5))
    ratios[0, 0] = ratios[0, 2] = 9
    ratios[3, :2] = 0.019, 0.021
    mask, frozen, _ = tiles_of(ratios)
    assert np.argwhere(mask).tolist() == [[0, 0], [0, 1], [0, 2], [1, 1]] and np.argwhere(
        frozen
    ).tolist() == [[3, 0]]
    assert not tiles_of(ratios / 2)[1].any() and (tiles_of(ratios * 2)[1] == frozen).all()
    assert tiles_of([[1, 1, 1, 9]], 8)[0].any()
    for mask, frozen, excess in (
        tiles_of([[1, 1, 1, 9]], 7),
        tiles_of([[1, 1, 9]]),
        tiles_of([[0, 0, 0, 9]]),
    ):
        assert (mask.any(), frozen.any(), excess) == (False, False, 0)


@pytest.mark.parametrize(
    ("excess", "step_dn", "rows", "masked"),
    [
        (0.041, 50, 40, True),
        (0.039, 50, 40, False),
        (1, 5.5, 40, True),
        (1, 5.3, 40, False),
        (1, 50, 8, True),
        (1, 50, 7, False),
    ],
)
def test_edges_with_more_variance_are_masked(excess, step_dn, rows, masked):
    edge = np.isin(np.arange(40), (19, 20)) + np.zeros((rows, 1), bool)
    noise = map_of(100 + step_dn * (np.arange(40) > 19), 25 * (1 + excess * edge))
    shaking = mask_shaking_edges(noise, even_trend(25, 0.1), np.ones(edge.shape, bool))
    assert (shaking is not None) == masked
    if masked:
        assert shaking[0] == near(excess, 1e-4) and (shaking[1] == edge).all()


def test_pixels_are_masked_where_shake_adds_over_a_hundredth():
    level = ramp_dn(0, 1, 60).T ** 4 * 3000
    down = np.gradient(level)[0]
    added = 1e-4 * down**2
    _, mask = mask_shaking_edges(map_of(level, 25 * (1 + added), 1000), even_trend(25), level >= 0)
    assert (mask == (added > 0.01)).all()


@pytest.mark.parametrize(("scatter", "masked"), [(0.22, True), (0.26, False)])
def test_an_excess_on_edges_must_be_beyond_chance(scatter, masked):
    # 76 steep and 1368 flat pixels give the excess a standard error of 0.118 times their scatter.
    row, column = np.indices((40, 40))
    noise = map_of(
        100 + 50 * (column > 19), 25 * (1 + 0.113 * np.isin(column, (19, 20)) + scatter * (-1) ** row)
    )
    assert (mask_shaking_edges(noise, even_trend(25), row >= 0) is not None) == masked


def spoiled(plane, value, place=(30, 30)):
    plane = np.array(np.broadcast_to(plane, LEVEL.shape), float)
    plane[place] = value
    return plane


def marked(screened, state=DEFECTIVE):
    return np.argwhere(screened.state == state).tolist()


def test_pixels_beyond_the_limits_are_clipped():
    screened = screen(map_of(LEVEL, LEVEL / 2), Rails(110, 700), 1)
    assert (screened.state == np.where((LEVEL < 110) | (LEVEL > 700), CLIPPED, USABLE)).all()
    assert (screened.usable == (screened.state == USABLE)).all() and screened.sound().all()
    assert screened.trend.variance == near(screened.trend.level / 2)
    assert (screened.share(CLIPPED), screened.allowance, screened.tile_excess, screened.edge_excess) == (
        4 / 64,
        0,
        0,
        0,
    )


@pytest.mark.parametrize(
    ("options", "allowance"), [({}, 0), ({"dark_dn2": 3}, 180), ({"dark": True}, 60 * 25.1)]
)
@pytest.mark.parametrize("side", [0.97, 1.03])
def test_a_pixel_may_exceed_the_cap_by_the_allowance(options, allowance, side):
    cap = 1.5 * chi2_at(math.sqrt(16 + 2 * math.log(250)))
    screened = screen(
        map_of(LEVEL * 0 + 100, spoiled(25, side * (cap * 25.1 + allowance))), Rails(), 1, **options
    )
    assert marked(screened) == [[30, 30]] * (side > 1) and screened.allowance == near(allowance, 0.002)
    assert screened.sound()[30, 30] == (side < 1)


@pytest.mark.parametrize(("count", "kept"), [(2, False), (3, True)])
def test_a_population_of_noisy_pixels_is_kept(count, kept):
    screened = screen(map_of(LEVEL * 0 + 100, spoiled(25, 500, np.s_[5, : 9 * count : 9])), Rails(), 1)
    assert len(marked(screened)) == count * (not kept)
    assert screened.trend.variance == near(25 + 475 * count / 4096 * kept)


@pytest.mark.parametrize(
    ("level", "variance", "spike"), [(LEVEL, 17, 10 + 5 * 10), (LEVEL * 0 + 400, 1700, 60)]
)
@pytest.mark.parametrize("side", [0.98, -0.98, 1.02, -1.02])
def test_a_spike_stands_out_of_the_scenes_steps_and_of_its_noise(level, variance, spike, side):
    screened = screen(map_of(spoiled(level, 400 + side * spike), variance), Rails(), 1)
    assert marked(screened) == [[30, 30]] * (abs(side) > 1)


@pytest.mark.parametrize(("variance", "state"), [(75, MOVED), (0, DEFECTIVE)])
def test_a_tile_that_moves_or_is_frozen_is_masked(variance, state):
    place = np.s_[8:16, 24:32]
    noise = map_of(100, spoiled(25, variance, place))
    screened = screen(noise, Rails(), 1)
    assert (screened.state == spoiled(USABLE, state, place)).all() and screened.trend.variance == near(25)
    assert screened.tile_excess == near(2 * (state == MOVED)) and screened.allowance == 0
    assert screen(noise, Rails(), 1, dark=True).usable.all()
    assert screen(noise, Rails(), 1, 3).allowance == 180


def test_motion_does_not_widen_the_margins():
    noise = map_of(LEVEL, spoiled(25, 75, np.s_[8:16, 48:56]))
    assert screen_lit(noise, Rails(0, 730), 1).limits.high == near(715)
    assert (
        screen_lit(noise, Rails(0, 730), 1, 2).allowance
        == screen_lit(map_of(LEVEL, 25), Rails(), 1, 2).allowance
        == 120
    )


def test_shaking_edges_are_steep():
    column = np.indices((40, 40))[1]
    edge = np.isin(column, (15, 16))
    noise = map_of(100 + 50 * (column > 15), 25 + 10 * edge)
    screened = screen(noise, Rails(), 1)
    assert (screened.state == STEEP * edge).all() and (screened.usable == ~edge).all()
    assert screened.edge_excess == near(0.4, 0.03) and screen(noise, Rails(), 1, dark=True).usable.all()


def test_a_key_regroups_the_pixels_and_decides_the_lower_rail():
    noise, key = map_of(LEVEL, 17), np.float32(LEVEL.T)
    for low in (100, 201):
        regrouped = keyed(screen(replace(noise, variance=key / 50 + 15), Rails(low), 1), key, 1, None)
        assert regrouped.trend.variance == near(regrouped.trend.level / 50 + 15)
    # Levels have an error of 1 DN, and a pixel's own may lie two of those below the limit.
    for low, own in ((201.9, 200), (202.1, 210)):
        regrouped = keyed(screen(noise, Rails(low), 1), key, 1, 2)
        assert (regrouped.usable == (key > low) & (own <= LEVEL)).all() and regrouped.allowance == 120
    combination = replace(noise, trough=noise.level - 50)
    assert (
        keyed(screen(combination, Rails(205), 1), key, 1, None).usable == (key > 255) & (LEVEL > 255)
    ).all()


def built(variance=25.0, state=USABLE, level=100.0, allowance=0.0, dark=False, trend=None, **excess):
    level, variance, state = np.broadcast_arrays(level, variance, state, np.zeros((1, 1000)))[:3]
    return Screened(
        map_of(level, variance),
        state,
        trend or even_trend(25),
        state == USABLE,
        Rails(),
        allowance,
        dark,
        **excess,
    )


def first(count, value, rest=USABLE):
    return np.where(np.arange(1000) < count, value, rest)


def test_weights_are_one_over_the_usual_variance_of_the_pixels_that_count():
    screened = built(first(1, 25, 1000), np.arange(1000) % 5, np.linspace(0, 999, 1000))
    wild = screened.cap / 1000
    assert screened.weights()[0, :5] == near([0.04, 0, 0, 0, 0.04])
    assert screened.weights(loose=True)[0, :5] == near([0.04, 0, wild, wild, wild])
    rising = built(
        state=first(1, CLIPPED),
        level=np.arange(1000) + 50,
        trend=Trend(np.array([50, 1049]), np.array([100, 1099]), np.ones(2), 0),
    )
    level, weights, bins = (plane[0] for plane in rising.rows(slice(0, 1)))
    assert weights == near((level > 50) / (level + 50), 2e-3) and bins[[0, 260, 999]].tolist() == [0, 16, 31]
    assert not replace(rising, dark=True).rows(slice(0, 1))[2].any()


@pytest.mark.parametrize(("spread", "beyond"), [(0.38, False), (0.395, True), (0.77, True), (0.8, True)])
def test_unevenness_is_the_variances_spread_less_that_of_chance(spread, beyond):
    # Chance gives a square of 2/16, with a standard error of 0.0066 over 1000 pixels.
    screened = built(25 * (1 + spread * (-1) ** np.arange(1000)))
    size = math.sqrt(spread**2 - 2 / 16) * beyond
    assert (screened.unevenness_dn4, screened.unevenness) == near(((25 * size) ** 2, size), 1e-4)
    assert screened.is_uneven == (size > 0.2)
    notes = noisy_pixel_notes("lit", {"B": screened})
    assert found(notes) == expected(size > 0.7 and ("noisy-pixels", None, "info", "lit", size))
    assert [f.channels for f in findings_in(notes)] == [["B"]] * (size > 0.7) and list(states(notes)) == [
        "noisy-pixels"
    ]


def test_unevenness_is_judged_in_the_dim_pixels_less_what_photons_add():
    level = first(500, 100, 110)
    trend = Trend(np.array([100, 110]), np.array([20, 40]), np.array([500, 500]), 0)
    screened = built(first(500, 20, 40) + 30 * (-1) ** np.arange(1000), level=level, trend=trend)
    spread_dn4, dim_dn4 = (
        900 - np.average([400, 1600], weights=[16, 1]) / 8,
        np.average([400, 1600], weights=[16, 1]),
    )
    assert screened.unevenness_dn4 == near(spread_dn4)
    assert screened.unevenness == near(math.sqrt((spread_dn4 - 3 * 4 * dim_dn4**0.5 / 17) / dim_dn4))
    assert built(state=first(999, CLIPPED)).unevenness_dn4 == 0


def blinking(plain, faint):
    return built(first(plain, 900, first(plain + faint, 85, 30)), first(plain, DEFECTIVE), allowance=10)


def test_faint_blinking_is_counted_where_many_blink_plainly():
    tail = np.mean(chi2_at(-ndtri(np.linspace(0, ndtr(-3), 201)[1::2]))) - 1
    assert blinking(11, 20).blinking == pytest.approx(20 * 2 / 989 - ndtr(-3) * tail, abs=5e-5)
    assert blinking(10, 20).blinking == 0


@pytest.mark.parametrize(
    ("screened", "finding", "words"),
    [
        (built(), None, ""),
        (
            built(state=first(9, MOVED), tile_excess=2),
            ("motion", "masked", "info", "lit", 0.009),
            "parts have at least 200%",
        ),
        (
            built(state=first(9, STEEP), edge_excess=0.3),
            ("motion", "masked", "warning", "lit", 0.009),
            "edges have 30%",
        ),
        (built(state=first(11, MOVED)), ("motion", "masked", "warning", "lit", 0.011), ""),
        (built(state=first(750, MOVED)), ("motion", "masked", "warning", "lit", 0.75), ""),
        (built(state=first(380, MOVED, first(880, CLIPPED))), ("motion", "masked", "error", "lit", 0.76), ""),
        (
            built(state=first(1, DEFECTIVE)),
            ("hot-pixels", None, "info", "lit", 0.001),
            "1 hot, stuck or blinking pixels of lit (0.100%)",
        ),
        (built(state=first(50, DEFECTIVE)), ("hot-pixels", None, "info", "lit", 0.05), ""),
        (built(state=first(51, DEFECTIVE)), ("hot-pixels", None, "warning", "lit", 0.051), "That is many"),
        (blinking(11, 8), ("hot-pixels", None, "info", "lit", 0.011), ""),
        (blinking(11, 9), ("hot-pixels", None, "warning", "lit", 0.011), ""),
        (
            built(first(5, 100, 25), first(5, DEFECTIVE), 100, 99, True),
            ("hot-pixels", None, "info", "lit", 0.005),
            "",
        ),
        (
            built(first(6, 100, 25), first(6, DEFECTIVE), 124, 99, True),
            ("hot-pixels", None, "warning", "lit", 0.006),
            "",
        ),
        (
            built(first(6, 100, 25), first(6, DEFECTIVE), 161, 99, True),
            ("hot-pixels", None, "info", "lit", 0.006),
            "",
        ),
    ],
)
def test_what_was_masked_is_as_severe_as_its_share(screened, finding, words):
    notes = screening_notes("lit", {"mono": screened}, dark=screened.dark)
    assert found(notes) == expected(finding) and words in said(notes) and "Colour" not in said(notes)
    assert set(states(notes)) == {"clipping", "hot-pixels"} | (set() if screened.dark else {"motion"})
    assert ("That is many" in said(notes)) == (
        finding is not None and finding[:3] == ("hot-pixels", None, "warning")
    )


def test_motion_is_averaged_over_the_channels():
    channels = {"R": built(), "G": built(state=first(100, MOVED))}
    assert moved_share(channels) == near(0.05) and "Colour processing" in said(
        screening_notes("lit", channels)
    )
