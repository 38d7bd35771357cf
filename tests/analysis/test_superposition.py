import cv2
import numpy as np
import pytest
from noisebench.analysis import Combination, InputError, noise_curve, superposition
from noisebench.drivers.simulator import Studio
from support.benches import codes
from support.truth import INTERCEPT, SLOPE, expose, ramp

A, B = ramp(192, 256, top=3500), ramp(256, 192, top=3500).T


def test_the_papers_crossed_gradients():
    random = np.random.default_rng(0)
    across, down = np.meshgrid(np.linspace(0, 0.5, 512), np.linspace(0, 0.5, 512))
    result = superposition(
        *(x + 0.02 * random.standard_normal(x.shape) for x in (across, down, across + down))
    )
    channel = result.channels["mono"]
    for sigma in (channel.sigma, channel.thirds.low, channel.thirds.middle, channel.thirds.high):
        assert sigma.value == pytest.approx(0.02, rel=0.01)
    assert channel.q is None
    assert not codes(result)
    edges, counts = np.array(channel.histogram.edges_dn), channel.histogram.counts
    assert np.sqrt(np.average(((edges[1:] + edges[:-1]) / 2) ** 2, weights=counts)) == pytest.approx(
        0.02, rel=0.01
    )


@pytest.mark.parametrize("dark_frames", [0, 1, 10])
def test_variance_belongs_to_the_mean_of_the_levels(dark_frames):
    random = np.random.default_rng(1)
    dark = expose(random, 0 * A, dark_frames) if dark_frames else None
    model = superposition(*(expose(random, light, 4) for light in (A, B, A + B)), dark).channels["mono"]
    assert model.slope.value == pytest.approx(SLOPE, rel=0.02)
    assert abs(model.intercept.value - INTERCEPT) < 4 * model.intercept.standard_error


def test_it_agrees_with_the_curve_under_black_level_and_ambient_light():
    studio = Studio(preset="bayer", ambient_a=0.04)
    dark, a, b, both = (studio.burst(6, lights, fill=0.75) for lights in ("", "a", "b", "ab"))
    ours, curve = superposition(a, b, both, dark, cfa="RGGB"), noise_curve(both, dark=dark, cfa="RGGB")
    for name, channel in ours.channels.items():
        assert channel.slope.value == pytest.approx(curve.channels[name].slope.value, rel=0.015)
        assert channel.thirds.low.value < channel.thirds.middle.value < channel.thirds.high.value
    assert codes(ours) == codes(curve) == {"ambient-light"}


@pytest.mark.extended
@pytest.mark.parametrize(("repeats", "dark_frames"), [(1, 1), (4, 4)])
def test_the_interval_holds_the_true_slope_95_times_in_100(repeats, dark_frames):
    held = 0
    for seed in range(200):
        studio = Studio(preset="mono", scene="ramp", seed=seed, sensor={"width": 96, "height": 64})
        result = superposition(
            *(studio.burst(repeats, on) for on in ("a", "b", "ab")), studio.burst(dark_frames, "")
        )
        slope = result.channels["mono"].slope
        held += slope.low <= studio.model.slope_dn() <= slope.high
    assert 180 <= held <= 198


def test_exposures_are_pooled():
    random = np.random.default_rng(2)
    short, long = (
        Combination(*(expose(random, k * light, 2) for light in (A, B, A + B, 0 * A))) for k in (0.1, 1)
    )
    alone, pooled = (superposition(*short, more=more).channels["mono"] for more in ([], [long]))
    assert pooled.slope.value == pytest.approx(SLOPE, rel=0.02)
    assert max(pooled.points.level) > 5 * max(alone.points.level)


def test_lights_that_change_between_frames_are_corrected_for():
    random = np.random.default_rng(3)
    result = superposition(*(expose(random, light, 2) for light in (1.03 * A, B, A + 0.98 * B, 0 * A)))
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.02)
    assert "flicker" in codes(result, "info", "warning")


@pytest.mark.parametrize("full_well", [np.inf, 6000])
def test_saturated_pixels_are_left_out(full_well):
    random = np.random.default_rng(4)
    electrons = (
        np.minimum(random.poisson(1.5 * light, (4, *A.shape)), full_well) for light in (A, B, A + B, 0 * A)
    )
    result = superposition(
        *(np.rint(SLOPE * e + random.normal(64, 2, e.shape)).clip(0, 4095) for e in electrons)
    )
    assert result.channels["mono"].slope.value == pytest.approx(SLOPE, rel=0.02)
    assert codes(result) == {"clipping"}


@pytest.mark.parametrize("with_dark", [False, True])
def test_frames_in_the_wrong_order_or_given_twice_are_an_error(with_dark):
    random = np.random.default_rng(5)
    a, b, both, dark = (expose(random, light) for light in (A, B, A + B, 0 * A))
    dark = dark if with_dark else None
    assert "nonlinear" in codes(superposition(both, b, a, dark), "error")
    assert "repeated-frames" in codes(superposition(a, a, both, dark), "error")
    with pytest.raises(InputError, match="same size"):
        superposition(a, b, both[:, 1:], dark)


def test_the_real_projector_scene(data):
    frames = [
        cv2.imread(str(data / "two-lights" / f"{name}.png"), cv2.IMREAD_UNCHANGED)
        for name in ("a", "b", "both", "dark")
    ]
    assert 1.48 < superposition(*frames).channels["mono"].sigma.value < 1.63


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shake_px", "bands"), [(0.03, 0), (0.1, 0), (0, 0.01)])
def test_steadying_keeps_the_noise_where_one_light_is_far_brighter(shake_px, bands, seed):
    random, rows = np.random.default_rng(seed), np.arange(384)[:, None]

    def frame(a, b):
        columns = np.arange(768) + shake_px * random.standard_normal()
        stripes = 0.5 + 0.5 * np.tanh(4 * np.sin(2 * np.pi * columns / 48))
        light = (200 + 6000 * rows / 384) * (1 + bands * np.sin(rows / 9 + random.uniform(0, 7)))
        electrons = light * (a * (0.02 + stripes) + b * (1.02 - stripes))
        return np.rint(0.5 * random.poisson(electrons) + random.normal(64, 2, electrons.shape)).astype(
            np.uint16
        )

    result = superposition(frame(1, 0), frame(0, 1), frame(1, 1), frame(0, 0), bits=12)
    slope = result.channels["mono"].slope
    if shake_px < 0.1:
        assert slope.value == pytest.approx(0.5, rel=0.02)
    else:
        # What is left of so much shake widens the interval beyond 2%.
        assert 0.45 < slope.low < 0.5 < slope.high < 0.55
