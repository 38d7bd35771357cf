import math
import pickle

import pytest
from noisebench.core.quantity import Quantity, beyond_chance, deviation, measured, student_t95
from pydantic import ValidationError
from scipy.special import ndtr, ndtri, stdtrit

Z = ndtri(0.975)


@pytest.mark.parametrize("dof", [1, 2, 3, 4, 5, 6, 10, 100])
def test_students_t_is_scipys(dof):
    assert student_t95(dof) == pytest.approx(stdtrit(dof, 0.975), rel=1e-3)


@pytest.mark.parametrize("tries", [0, 1, 10, 1000])
def test_many_tries_raise_no_more_false_alarms_than_one(tries):
    assert 0.7 < max(tries, 1) * ndtr(-beyond_chance(tries)) / ndtr(-4) <= 1


def test_a_measured_value_has_a_normal_interval():
    quantity = measured(3, "DN", 0.5)
    assert (float(quantity), quantity.low, quantity.high) == pytest.approx((3, 3 - Z / 2, 3 + Z / 2))
    assert (quantity.standard_error, quantity.unit) == (pytest.approx(0.5), "DN")
    assert measured(3, "DN") == measured(3, "DN", math.inf) == Quantity(value=3, unit="DN")
    assert measured(math.nan, "DN", 1) is Quantity(value=3, low=2).standard_error is None


def test_a_deviation_has_the_roots_of_its_variances_interval():
    quantity = deviation(25, "DN", 24 / Z)
    assert (quantity.value, quantity.low, quantity.high) == pytest.approx((5, 1, 7), rel=1e-6)
    assert deviation(1, "DN", 9).low == deviation(0, "DN", 1).value == 0
    assert deviation(-1, "DN", 9) is deviation(math.nan, "DN", 1) is deviation(1, "DN", math.inf) is None


@pytest.mark.parametrize(
    ("value", "low", "high", "text"),
    [
        (0.27654, 0.27134, 0.28174, "0.2765 ± 0.0052 DN"),
        (1234.6, 1000.6, 1468.6, "1235 ± 234 DN"),
        (2, 1.72, 2.32, "2.00 ± 0.30 DN"),
        (2, 1.76, 2.36, "2.00 (1.76 to 2.36) DN"),
        (0.48989, 0, 0.48989, "at most 0.49 DN"),
        (3.14159, None, None, "3.142 DN"),
        (65535.2, None, None, "65535 DN"),
        (2, 2, 2, "2 DN"),
    ],
)
def test_a_quantity_prints_the_digits_that_its_interval_supports(value, low, high, text):
    assert str(Quantity(value=value, low=low, high=high, unit="DN")) == text


def test_a_record_is_finite_brief_and_takes_new_fields_when_unpickled():
    with pytest.raises(ValidationError):
        Quantity(value=math.nan)
    old = Quantity(value=1)
    assert repr(old) == "Quantity(value=1.0, unit='')"
    del old.__dict__["unit"]
    assert pickle.loads(pickle.dumps(old)).unit == ""
