import cv2
import numpy as np
import pytest
from noisebench.analysis.image import image_noise
from noisebench.analysis.image.clipping import Law, unclipped
from noisebench.storage.images import open_burst


def waves(shape=(480, 640)):
    y, x = np.indices(shape) / 500
    return 0.5 + 0.5 * np.sin(7 * x) * np.cos(5 * y)


def shoot(scene, gain, seed=0, black=64, read_e=3.0, prnu=0.0):
    """A 12-bit frame of a scene that runs from 0 to 1."""
    random = np.random.default_rng(seed)
    electrons = random.poisson(np.maximum(scene, 0) * 4000 / gain * random.normal(1, prnu, scene.shape))
    return np.rint(black + gain * random.normal(electrons, read_e)).clip(0, 4095).astype(np.uint16)


def warnings(result):
    return {finding.code for finding in result.findings if finding.severity != "info"}


@pytest.mark.parametrize(
    ("scene", "gain", "options"),
    [
        (0.9 * waves(), 0.25, {}),
        (0.9 * waves(), 0.5, {"prnu": 0.01}),
        (1.6 * waves() - 0.3, 10, {"black": 0}),
        (0.002 * waves(), 1, {"black": 0, "read_e": 0}),
    ],
    ids=["low gain", "gain pattern", "clipped at both ends", "photon counts"],
)
def test_slope_of_a_defocused_scene_is_within_3_percent(scene, gain, options):
    result = image_noise(shoot(scene, gain, **options))
    assert result.channels["mono"].slope.value == pytest.approx(gain, rel=0.03)
    assert result.verdict == "valid"
    assert any("fixed patterns are included" in finding.message for finding in result.findings)


def test_a_black_level_gives_the_figures_in_electrons_and_the_gain_pattern_is_told_apart():
    model = image_noise(
        shoot(0.9 * waves() ** 2, 0.5, read_e=6, prnu=0.01), bits=12, black_level_dn=64
    ).channels["mono"]
    assert model.read_noise_e.value == pytest.approx(6, rel=0.05)
    assert model.capacity_e.value == pytest.approx((4095 - 64) / 0.5, rel=0.03)
    assert model.gain_pattern.value == pytest.approx(1, rel=0.1)


@pytest.mark.extended
def test_each_colour_has_its_own_slope():
    gains = {"R": 1.0, "G": 2.0, "B": 3.0}
    planes = {name: shoot(0.9 * waves(), gain, seed) for seed, (name, gain) in enumerate(gains.items())}
    mosaic = np.empty((960, 1280), np.uint16)
    mosaic[::2, 1::2], mosaic[::2, ::2], mosaic[1::2, ::2] = planes.values()
    mosaic[1::2, 1::2] = shoot(0.9 * waves(), 2.0, 9)
    for result in (image_noise(np.dstack(list(planes.values()))), image_noise(mosaic, cfa="GRBG")):
        slopes = {name: model.slope.value for name, model in result.channels.items()}
        assert slopes == pytest.approx({name: gains[name[0]] for name in slopes}, rel=0.03)


def test_hot_and_masked_pixels_and_a_full_well_are_left_out():
    random = np.random.default_rng(1)
    electrons = np.minimum(random.poisson(4000 * waves()), random.normal(3300, 15, waves().shape))
    frame = np.rint(random.normal(64 + electrons, 3)) + 500 * (random.random(electrons.shape) < 0.001)
    frame[:100, :100] = random.uniform(0, 4000, (100, 100))
    mask = np.zeros(frame.shape, bool)
    mask[:100, :100] = True
    assert image_noise(np.ma.array(frame, mask=mask)).channels["mono"].slope.value == pytest.approx(
        1, rel=0.03
    )


@pytest.mark.parametrize("level", [-12.0, 0.0, 15.0, 4080.0])
def test_clipping_is_undone_as_sampling_shows_it(level):
    values = np.random.default_rng(0).normal(level, 20, 400_000).clip(0, 4095)
    found, left = unclipped(np.array([values.mean()]), Law(0, 400, 0), (0, 4095), None)
    assert found[0] == pytest.approx(level, abs=0.4)
    assert left[0] == pytest.approx(values.var() / 400, rel=0.02)


@pytest.mark.parametrize(
    "frame",
    [
        shoot(np.full((200, 200), 0.5), 1),
        shoot(np.zeros((200, 200)), 1),
        shoot(waves((12, 12)), 1),
        np.zeros((64, 64), np.uint8),
        np.full((64, 64), np.nan),
        np.random.default_rng(0).integers(0, 4096, (200, 200)),
        1000 * waves((200, 200)),
    ],
    ids=["flat", "dark", "tiny", "blank", "masked", "random", "noiseless"],
)
def test_a_frame_that_cannot_give_a_slope_gives_none(frame):
    result = image_noise(frame)
    assert (result.channels["mono"].slope, result.verdict) == (None, "invalid")


def test_smoothed_noise_and_an_undeclared_mosaic_are_not_trusted():
    frame = shoot(0.9 * waves(), 2)
    assert "texture" in warnings(image_noise(cv2.GaussianBlur(frame, (3, 3), 0.45)))
    filters = np.tile([[0.5, 1], [1, 0.4]], (240, 320))
    assert "undeclared-mosaic" in warnings(image_noise(shoot(0.9 * waves() * filters, 2)))


def test_a_real_raw_of_a_chart_has_one_gain_in_all_colours(data):
    channels = image_noise(open_burst(data / "formats/tinydng/colorchart.dng")).channels
    slopes = [model.slope.value for model in channels.values()]
    assert max(slopes) < 1.06 * min(slopes)


@pytest.mark.extended
def test_intervals_hold_the_truth():
    scenes = [
        (0.9 * waves((256, 256)), 0.5, {"prnu": 0.01}),
        (1.6 * waves((256, 256)) - 0.3, 10, {"black": 0}),
    ]
    held = [
        (slope := image_noise(shoot(scene, gain, seed, **options)).channels["mono"].slope).low
        < gain
        < slope.high
        for scene, gain, options in scenes
        for seed in range(100, 150)
    ]
    # A true 95% interval holds fewer than 88 of 100 once in 700 tries.
    assert sum(held) >= 88


@pytest.mark.extended
@pytest.mark.parametrize("gain", [0.13, 1, 10])
def test_on_sharp_photographs_the_slope_is_within_10_percent_or_texture_is_reported(gain):
    from skimage import data

    for name in [
        "astronaut",
        "brick",
        "camera",
        "chelsea",
        "coffee",
        "coins",
        "grass",
        "gravel",
        "moon",
        "page",
        "rocket",
        "text",
    ]:
        picture = getattr(data, name)() / 255
        scene = 0.9 * (picture[..., 1] if picture.ndim == 3 else picture) ** 2.2
        result = image_noise(shoot(scene, gain, seed=7))
        slope = result.channels["mono"].slope
        assert "texture" in warnings(result) or slope is None or abs(slope.value / gain - 1) < 0.1, name
