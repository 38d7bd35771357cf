import numpy as np
import pytest
from noisebench.analysis import InputError, parse_result
from noisebench.analysis.chart.colours import srgb_to_linear
from noisebench.analysis.response import recover_response
from noisebench.core.combination import Combination
from noisebench.drivers.simulator import Studio
from noisebench.storage.images import open_burst

LIGHT = np.linspace(0, 1, 20_001)
CURVES = {
    "linear": LIGHT,
    "gamma": LIGHT ** (1 / 2.2),
    "s-curve": 0.3 * LIGHT**0.6 + 0.7 * (3 * LIGHT**1.2 - 2 * LIGHT**1.8),
    "log": np.log1p(30 * LIGHT) / np.log(31),
}


def webcam_truth(level_dn):
    return srgb_to_linear((np.asarray(level_dn) - 16) / 239)


def webcam(frames=1, fill=2.0, **options):
    """The green channel under A, B, both and neither."""
    studio = Studio(preset="webcam", **options)
    return [studio.burst(frames, lights, fill=fill)[..., 1] for lights in ("a", "b", "ab", "")]


def synthetic(curve, electrons=5000, ratio=None):
    """Pixels with no likeness to their neighbours."""
    random = np.random.default_rng(3)
    a, b = random.uniform(0, 0.6, (2, 150, 150))
    b = b if ratio is None else ratio * a
    noisy = (
        (random.poisson(x * electrons) + random.normal(0, 3, x.shape)) / electrons
        for x in (a, b, a + b, 0 * a)
    )
    return [np.rint(255 * np.interp(x, LIGHT, curve)).astype(np.uint8) for x in noisy]


def assert_recovered(result, truth):
    """Within 0.3% of full scale, rising, and with the truth inside nearly all of the band."""
    for channel in result.channels.values():
        level, linear, low, high = (np.array(values) for values in dict(channel.curve).values())
        lit = (level > channel.black_level.value + 3) & (level < result.reference_level_dn)
        expected = (truth(level) / truth(result.reference_level_dn))[lit]
        assert np.abs(linear[lit] - expected).max() < 0.003
        assert np.all(np.diff(linear) > 0)
        assert np.mean((low[lit] <= expected) & (expected <= high[lit])) > 0.8


def faults(result):
    return {f.code for f in result.findings if f.severity != "info"}


@pytest.fixture(scope="module")
def clipped():
    frames = webcam(4)
    return frames, recover_response(*frames)


def test_a_clipped_exposure_reaches_white(clipped):
    _, result = clipped
    assert_recovered(result, webcam_truth)
    assert (result.reference_level_dn, faults(result)) == (255, set())
    assert "nonlinear" in {f.code for f in result.findings}
    assert parse_result(result.model_dump(mode="json")) == result


def test_masked_pixels_and_the_order_of_exposures_do_not_matter():
    frames = synthetic(CURVES["gamma"])
    mask = np.random.default_rng(0).random(frames[0].shape) < 0.2
    frames[2] = np.ma.array(np.where(mask, 90, frames[2]), mask=mask)
    first, second = (Combination(*(frame[rows] for frame in frames)) for rows in (np.s_[:75], np.s_[75:]))
    result = recover_response(*first, more=[second], bits=8)
    assert_recovered(result, lambda level_dn: (np.asarray(level_dn) / 255) ** 2.2)
    assert recover_response(*second, more=[first], bits=8).channels == result.channels


def test_noise_in_linear_light(clipped):
    channel = clipped[1].channels["mono"]
    # Rounding to 8 bits adds g'^2 / 12, which grows with the light much as shot noise does.
    light = np.linspace(0.02, 0.5, 50)
    rounding = (2.4 / 1.055 * light ** (1.4 / 2.4)) ** 2 / 12
    assert channel.slope.value == pytest.approx(0.04 + np.polyfit(239 * light, rounding, 1)[0], rel=0.03)


def test_linearise(clipped):
    frames, result = clipped
    linear = result.linearise(frames[2])
    assert len(linear) == 4
    assert np.abs(linear[1] - 239 * webcam_truth(frames[2][1])).max() < 2.39
    with pytest.raises(InputError, match="has R, G, B"):
        result.linearise(np.zeros((8, 8, 3)))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("ratio", [None, 1.5])
def test_other_curves(name, ratio):
    result = recover_response(*synthetic(CURVES[name], ratio=ratio))
    assert_recovered(result, lambda level: np.interp(level / 255, CURVES[name], LIGHT))
    assert ("nonlinear" in {f.code for f in result.findings}) == (name != "linear")
    if exponent := {"linear": 1, "gamma": 2.2}.get(name):
        assert result.channels["mono"].gamma.value == pytest.approx(exponent, rel=0.02)


def test_heavy_noise_does_not_bend_the_curve():
    assert_recovered(recover_response(*synthetic(LIGHT, electrons=500)), lambda level: level)


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({"ambient_a": 0.1, "fill": 1.2}, {"ambient-light"}),
        ({"sensor": {"full_well_e": 4500}}, set()),
        ({"scene": "colorchecker", "fill": 1.0}, set()),
    ],
)
@pytest.mark.extended
def test_room_light_early_saturation_and_few_levels(options, allowed):
    result = recover_response(*webcam(2, **options))
    assert_recovered(result, webcam_truth)
    assert faults(result) <= allowed


def test_without_a_dark(clipped):
    result = recover_response(*clipped[0][:3])
    assert_recovered(result, webcam_truth)
    assert faults(result) == {"no-dark"}


@pytest.mark.extended
def test_lamps_that_dim_each_other_are_noticed_and_corrected():
    studio = Studio(preset="webcam")
    fills = {"a": 1.5, "b": 1.5, "ab": 1.5 * 0.93, "": 1.5}
    result = recover_response(*(studio.burst(8, lights, fill=fill)[..., 1] for lights, fill in fills.items()))
    assert "flicker" in faults(result)
    curve = result.channels["mono"].curve
    assert np.interp(150, curve.level, curve.linear) == pytest.approx(
        webcam_truth(150) / webcam_truth(result.reference_level_dn), abs=0.01
    )


def test_edges_that_moved_are_left_out():
    result = recover_response(*webcam(faults={"motion": 0.1}))
    assert_recovered(result, webcam_truth)
    assert "motion" in faults(result)


def test_repeated_frames_are_reported():
    result = recover_response(*webcam(6, faults={"repeated_frames": 0.4}))
    assert "repeated-frames" in {f.code for f in result.findings}


@pytest.mark.parametrize("case", ["flat", "unlit", "one lamp", "constant", "white", "tiny"])
@pytest.mark.extended
def test_data_that_cannot_fix_a_curve_give_null(case):
    a, b, both, dark = webcam(2, fill=0.8, scene="flat" if case == "flat" else "textured")
    frames = {
        "flat": (a, b, both, dark),
        "unlit": [dark[0], dark[1], dark[0, ::-1], dark[1, ::-1]],
        "one lamp": (a[0], dark[0], a[1], dark[1]),
        "constant": [np.full((64, 64), level, np.uint8) for level in (50, 50, 70, 0)],
        "white": [np.full((64, 64), 255, np.uint8)] * 3,
        "tiny": [burst[:, :8, :8] for burst in (a, b, both, dark)],
    }[case]
    result = recover_response(*frames)
    assert (result.channels["mono"].curve, result.verdict) == (None, "invalid")
    assert "narrow-range" in faults(result)
    with pytest.raises(InputError, match="No response was recovered"):
        result.linearise(a)


def test_bad_input(clipped):
    a, b, both, dark = clipped[0]
    with pytest.raises(InputError, match="order A, B, BOTH"):
        recover_response(both, a, b, dark)
    with pytest.raises(InputError, match="with every combination"):
        recover_response(a, b, both, dark, more=[Combination(a, b, both)])


@pytest.mark.extended
def test_the_public_two_light_recording_is_nearly_straight(data):
    frames = [open_burst(str(data / f"two-lights/{name}.png")) for name in ("a", "b", "both", "dark")]
    channel = recover_response(*frames).channels["mono"]
    assert channel.nonlinearity.value < 1.3
    assert channel.black_level.value == pytest.approx(frames[3][0].mean(), abs=0.5)


def test_the_interval_of_gamma_allows_for_a_black_level_that_noise_has_raised():
    random = np.random.default_rng(0)
    a, b = np.indices((240, 320)) / np.array([480, 640])[:, None, None]
    electrons = (
        random.poisson(8000 * light) + random.normal(0, 3, a.shape) for light in (a, b, a + b, 0 * a)
    )
    frames = (np.rint(255 * (e / 8000).clip(0, 1) ** (1 / 2.2)).astype(np.uint8) for e in electrons)
    gamma = recover_response(*frames).channels["mono"].gamma
    assert 2.1 < gamma.low < 2.2 < gamma.high < 2.3
