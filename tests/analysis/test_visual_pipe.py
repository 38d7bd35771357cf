import warnings

import numpy as np
import pytest
from noisebench.analysis import InputError
from noisebench.analysis.chart.colours import chart_linear_rgb
from noisebench.analysis.visual import Pipe, demosaic, fit_colour_matrix, grey_world
from noisebench.analysis.visual import colour as ours
from noisebench.analysis.visual.demosaicing import variance_shares
from noisebench.analysis.visual.viewing import as_viewing
from noisebench.core.channels import split_channels
from noisebench.drivers.simulator.scenes import CROSSTALK
from pydantic import ValidationError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import colour
    import colour_demosaicing

CFAS = ("RGGB", "BGGR", "GRBG", "GBRG")
MATRIX = ((1.7, -0.55, -0.15), (-0.3, 1.6, -0.3), (0.05, -0.75, 1.7))


@pytest.mark.parametrize("cfa", CFAS)
@pytest.mark.parametrize("shape", [(20, 26), (21, 25)])
@pytest.mark.parametrize(("method", "theirs"), [("bilinear", "bilinear"), ("malvar", "Malvar2004")])
def test_demosaicing_matches_colour_demosaicing(cfa, shape, method, theirs):
    mosaic = np.random.default_rng(0).random(shape)
    expected = getattr(colour_demosaicing, f"demosaicing_CFA_Bayer_{theirs}")(mosaic, cfa)
    np.testing.assert_allclose(demosaic(mosaic, cfa, method)[2:-2, 2:-2], expected[2:-2, 2:-2], atol=1e-12)


@pytest.mark.parametrize("method", ["bilinear", "malvar"])
def test_a_uniform_colour_stays_uniform_up_to_the_borders(method):
    mosaic = np.tile([[2.0, 1.0], [3.0, 2.0]], (4, 4))[:7]
    np.testing.assert_allclose(demosaic(mosaic, "GRBG", method), np.broadcast_to([1, 2, 3], (7, 8, 3)))


@pytest.mark.parametrize("cfa", CFAS)
@pytest.mark.parametrize("method", ["bilinear", "malvar"])
def test_analytic_true_snr_matches_pixels_pushed_through_the_pipe(cfa, method):
    signal = {"R": 500, "Gr": 900, "Gb": 900, "B": 400}
    variance = {"R": 140, "Gr": 250, "Gb": 330, "B": 110}
    mosaic = np.random.default_rng(1).standard_normal((800, 800))
    for name, plane in split_channels(mosaic, cfa).items():
        plane[:] = 64 + signal[name] + np.sqrt(variance[name]) * plane
    pipe = Pipe(
        cfa=cfa,
        black_level_dn=64,
        white_level_dn=4095,
        white_balance=(1.8, 1, 2.25),
        demosaic=method,
        matrix=MATRIX,
    )
    luminance = pipe.linear(mosaic)[2:-2, 2:-2] @ [0.299, 0.587, 0.114]
    assert pipe.true_snr(signal, variance) == pytest.approx(luminance.mean() / luminance.std(), rel=0.003)


def test_variance_shares_are_the_corrected_equations_6_and_7():
    r, g, b = alpha = np.array([0.31, 0.83, -0.14])
    terms = np.array([r * r, g * g, b * b, r * g, r * b, g * b])
    green = terms @ [63 / 512, 5 / 16, 63 / 512, 5 / 16, 27 / 128, 5 / 16]
    assert variance_shares(alpha, "malvar") == pytest.approx(
        {
            "R": terms @ [9 / 16, 5 / 64, 45 / 256, 1 / 4, 3 / 8, 15 / 64],
            "Gr": green,
            "Gb": green,
            "B": terms @ [45 / 256, 5 / 64, 9 / 16, 15 / 64, 3 / 8, 1 / 4],
        }
    )
    assert variance_shares(alpha, "bilinear") == pytest.approx(
        {"R": 9 / 16 * r * r, "Gr": 5 / 16 * g * g, "Gb": 5 / 16 * g * g, "B": 9 / 16 * b * b}
    )


def test_colour_conversions_match_colour_science():
    rgb = np.random.default_rng(2).random((200, 3)) ** 4
    space = colour.RGB_COLOURSPACES["ITU-R BT.709"]
    xyz = colour.RGB_to_XYZ(rgb, space)
    np.testing.assert_allclose(rgb @ ours.RGB_TO_XYZ.T, xyz, atol=1e-9)
    np.testing.assert_allclose(ours.rgb_to_lab(rgb), colour.XYZ_to_Lab(xyz), atol=1e-7)
    np.testing.assert_allclose(ours.xyz_to_luv(xyz), colour.XYZ_to_Luv(xyz), atol=1e-7)
    adapted = colour.RGB_to_XYZ(rgb, space, np.array([1 / 3, 1 / 3]), "Bradford")
    np.testing.assert_allclose(xyz @ ours.D65_TO_E.T, adapted, atol=1e-9)


def test_gamma():
    image = np.linspace(0, 1, 12).reshape(3, 4)
    np.testing.assert_allclose(Pipe().process(image)[..., 1], colour.cctf_encoding(image, "sRGB"))
    np.testing.assert_allclose(Pipe(gamma=2).process(image)[..., 1], np.sqrt(image))


def test_the_fitted_matrix_undoes_crosstalk_under_uneven_light_and_without_clipped_patches():
    light = np.tile(np.linspace(1.15, 0.85, 6), 4)[:, None]
    camera = 900 * chart_linear_rgb() @ CROSSTALK.T * light
    camera[[15, 18]] = np.nan
    matrix, delta_e = fit_colour_matrix(camera)
    np.testing.assert_allclose(matrix, np.linalg.inv(CROSSTALK), atol=0.01)
    np.testing.assert_allclose(np.sum(matrix, axis=1), 1)
    assert delta_e < 0.3


def test_grey_world():
    assert grey_world(np.tile([[60, 110], [110, 35]], (3, 3)), "BGGR", 10) == pytest.approx((4, 1, 2))


def test_a_matrix_that_undoes_the_white_balance_is_refused():
    with pytest.raises(ValidationError, match=r"row 2 .* sums to 2"):
        Pipe(matrix=((1, 0, 0), (0, 2, 0), (0, 0, 1)))


def test_viewing_conditions():
    # 6000 pixels over 60 cm are 0.1 mm each, and a degree at 75 cm is 13.09 mm.
    assert as_viewing("print").pixels_per_degree(6000, 4000) == pytest.approx(130.9, rel=1e-3)
    assert as_viewing("30x20@75").pixels_per_degree(2000, 3000) == pytest.approx(130.9, rel=1e-3)
    assert as_viewing("print").pixels_per_degree(4000, 4000) == pytest.approx(130.9, rel=1e-3)
    for text, message in (("pritn", "did you mean 'print'"), ("0x20@50", "width_cm")):
        with pytest.raises(InputError, match=message):
            as_viewing(text)
