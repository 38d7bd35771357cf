import numpy as np
import pytest
from noisebench.analysis import Darks, InputError, temperature_series
from support.benches import codes

TEMPERATURES = (20, 30, 40, 50, 60)


def dark(random, temperature_c, *, seconds=1.0, black_dn=100, read_dn=2.0, clamped=False):
    """Dark current of 10 e/s at 20 C that doubles every 8 C, at 0.5 DN/e, over offsets of 1.5 DN."""
    electrons = 10 * seconds * 2 ** ((temperature_c - 20) / 8)
    signal = 0.5 * (random.poisson(electrons, (10, 64, 96)) - electrons * clamped)
    offsets = np.random.default_rng(99).normal(0, 1.5, (64, 96))
    return np.rint(signal + offsets + random.normal(black_dn, read_dn, signal.shape)).astype(np.uint16)


@pytest.mark.parametrize(("options", "fitted_to"), [({}, "level"), ({"clamped": True}, "variance")])
def test_the_doubling_temperature_and_the_noise(options, fitted_to):
    random = np.random.default_rng(0)
    result = temperature_series([(t, dark(random, t, **options)) for t in TEMPERATURES[::-1]])
    channel = result.channels["mono"]
    assert (channel.doubling_temperature.value, channel.fitted_to) == (pytest.approx(8, abs=0.15), fitted_to)
    assert not codes(result)
    for point, temperature_c in zip(channel.series, TEMPERATURES, strict=True):
        assert point.temporal.value == pytest.approx(
            np.sqrt(2.5 * 2 ** ((temperature_c - 20) / 8) + 4 + 1 / 12), rel=0.02
        )
    assert channel.series[0].spatial.value == pytest.approx(1.5, rel=0.05)


def test_short_exposures_take_out_a_black_level_that_drifts():
    random = np.random.default_rng(1)
    series = [
        Darks(t, *(dark(random, t, seconds=s, black_dn=100 + t) for s in (1, 0))) for t in TEMPERATURES[:3]
    ]
    assert temperature_series(series).channels["mono"].doubling_temperature.value == pytest.approx(8, abs=0.1)


def test_noise_that_dips_is_reported_and_not_fitted():
    random = np.random.default_rng(2)
    result = temperature_series(
        [(t, dark(random, t, seconds=0, read_dn=2 + abs(t - 35) / 10)) for t in TEMPERATURES]
    )
    assert result.channels["mono"].doubling_temperature is None
    assert codes(result) == {"not-monotone", "no-dark-current"}


def test_masked_pixels_and_the_order_of_the_bursts_do_not_matter():
    random = np.random.default_rng(5)
    mask = np.broadcast_to(random.random((64, 96)) < 0.1, (10, 64, 96))
    series = [(t, np.ma.array(dark(random, t) + 20 * mask, mask=mask)) for t in (20, *TEMPERATURES)]
    result = temperature_series(series, bits=12)
    assert result.channels["mono"].series[0].spatial.value == pytest.approx(1.5, rel=0.05)
    assert result.channels["mono"].series[0].level.value == pytest.approx(105, abs=0.1)
    assert temperature_series(series[::-1], bits=12) == result


def test_too_few_temperatures():
    random = np.random.default_rng(3)
    result = temperature_series([(t, dark(random, t)) for t in TEMPERATURES[:3]])
    assert result.channels["mono"].doubling_temperature is None
    assert codes(result) == {"narrow-range"}
    assert {check.code: check.state for check in result.checks}["not-monotone"] == "skipped"
    with pytest.raises(InputError, match="two or more"):
        temperature_series([(20, dark(random, 20))])


def test_a_check_that_does_not_apply_is_not_listed_as_skipped():
    random = np.random.default_rng(4)
    result = temperature_series([(t, dark(random, t)) for t in TEMPERATURES], black_level_dn=100)
    assert result.channels["mono"].fitted_to == "dark signal"
    assert "methods-disagree" not in {check.code for check in result.checks}


def test_a_black_level_that_drifts_unseen_shows_against_the_variance():
    random = np.random.default_rng(4)
    result = temperature_series([(t, dark(random, t, black_dn=100 + 0.5 * t)) for t in TEMPERATURES])
    assert codes(result) == {"methods-disagree"}
