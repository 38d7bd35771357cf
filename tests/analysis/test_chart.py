import cv2
import numpy as np
import pytest
import tifffile
from noisebench.analysis.chart import find_chart
from noisebench.analysis.chart.colours import chart_linear_rgb, linear_to_srgb
from noisebench.core.errors import InputError
from noisebench.drivers.simulator import Studio
from noisebench.drivers.simulator.scenes import chart_boxes
from support.chart_pictures import chart_picture, clutter, reach


@pytest.mark.parametrize(
    "view",
    [
        {},
        {"pitch": 12, "centre": (90, 400)},
        {"angle": 45},
        {"angle": 90},
        {"angle": 183},
        {"mirrored": True, "angle": 20},
        {"tilt": (0.08, -0.06), "angle": 290},
        {"frame": 0.06},
    ],
    ids=str,
)
def test_each_region_lies_in_its_own_patch(view):
    picture, matrix = chart_picture(**view)
    assert 0.5 < reach(find_chart(picture), matrix) < 0.95


@pytest.mark.parametrize("kind", ["srgb", "mono", "dim", "overexposed", "tinted"])
def test_the_chart_is_found_in_any_encoding(kind):
    picture, matrix = chart_picture(pitch=35, angle=170)
    image = {
        "srgb": (255 * linear_to_srgb(picture)).astype(np.uint8),
        "mono": picture.mean(axis=2),
        "dim": np.random.default_rng(0).poisson(10 * picture) + 2000,
        "overexposed": np.minimum(picture, 0.45),
        "tinted": picture * [1, 0.4, 0.1],
    }[kind]
    assert reach(find_chart(image), matrix) < 1


@pytest.mark.parametrize("wavelength_nm", [420, 480, 590, 700])
def test_the_chart_is_found_under_light_of_one_colour(wavelength_nm):
    import colour

    reflectances = [
        spectrum[wavelength_nm] for spectrum in colour.SDS_COLOURCHECKERS["babel_average"].values()
    ]
    picture, matrix = chart_picture(colours=np.outer(reflectances, np.ones(3)), angle=200)
    filters = np.exp(-(((wavelength_nm - np.array([620, 540, 450])) / 45) ** 2))
    image = np.random.default_rng(0).normal(200 * picture * filters / filters.max() + 10, 2)
    assert reach(find_chart(image), matrix) < 1


def test_a_photographed_chart_is_found_under_green_light(data):
    mosaic = tifffile.imread(data.parent / "cases/recordings/narrow-band-chart/chart.tif")
    # The centres of the four corner patches, read off the picture.
    corners = np.float32([[0, 0], [5, 0], [0, 3], [5, 3]])
    matrix = cv2.getPerspectiveTransform(corners, np.float32([[60, 57], [353, 59], [74, 217], [335, 220]]))
    assert reach(find_chart(mosaic, "GBRG"), matrix) < 1


@pytest.mark.parametrize("preset", ["mono", "bayer", "webcam"])
def test_the_simulated_chart_is_found_under_one_light(preset):
    studio = Studio(preset=preset, scene="colorchecker")
    regions = find_chart(studio.burst(1, "a")[0], studio.model.cfa)
    for region, (x, y, width, height) in zip(regions, chart_boxes(*studio.model.shape[:2]), strict=True):
        assert x < region.x < region.x + region.width < x + width
        assert y < region.y < region.y + region.height < y + height
        assert not (studio.model.cfa and any(value % 2 for value in region))


def test_the_classic_half_of_a_photographed_passport_is_found(data):
    import rawpy

    with rawpy.imread(str(data / "formats/tinydng/colorchart.dng")) as raw:
        mosaic = raw.raw_image_visible.copy()
    # The centres of the four corner patches, read off the picture.
    corners = np.float32([[0, 0], [5, 0], [0, 3], [5, 3]])
    matrix = cv2.getPerspectiveTransform(
        corners, np.float32([[714, 624], [1252, 614], [702, 930], [1260, 924]])
    )
    assert reach(find_chart(mosaic, "RGGB", 2056), matrix) < 0.9
    assert reach(find_chart(mosaic), matrix) < 0.9
    assert find_chart(mosaic[:540], "RGGB", 2056) is None


@pytest.mark.parametrize("kind", ["clutter", "shuffled", "cut off", "chequers", "noise", "flat", "tiny"])
@pytest.mark.extended
def test_nothing_is_found_without_a_whole_chart(kind):
    random = np.random.default_rng(0)
    image = {
        "clutter": lambda: clutter(480, 640),
        "shuffled": lambda: chart_picture(colours=random.permutation(chart_linear_rgb()))[0],
        "cut off": lambda: chart_picture(centre=(90, 240))[0],
        "chequers": lambda: np.kron(np.indices((8, 10)).sum(axis=0) % 2, np.ones((20, 20))),
        "noise": lambda: random.random((120, 160)),
        "flat": lambda: np.full((120, 160), 7, np.uint8),
        "tiny": lambda: np.eye(5),
    }[kind]()
    assert find_chart(image) is None


def test_a_stack_is_refused():
    with pytest.raises(InputError, match="one frame"):
        find_chart(np.zeros((5, 40, 40)))
