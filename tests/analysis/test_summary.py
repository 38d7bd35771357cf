import pytest
from noisebench.analysis import CurveResult, NoiseModel, Quantity, SuperpositionResult, parse_result
from noisebench.analysis.runs.limits import Limit
from noisebench.analysis.runs.summary import summarise
from support.benches import codes


def run(other_slope=0.25, half=0.001, other_gain_db=0.0, limits=()):
    def slope(value):
        return {"slope": Quantity(value=value, low=value - half, high=value + half, unit="DN")}

    steps = {
        "curve": {"curve": CurveResult(channels={"mono": NoiseModel(**slope(0.25))})},
        "sum": {"sum": SuperpositionResult(channels={"mono": slope(other_slope)})},
    }
    return summarise(steps, {"curve": 0.0, "sum": other_gain_db}, limits=[Limit(**limit) for limit in limits])


@pytest.mark.parametrize(
    ("slope", "half", "verdict"),
    [(0.255, 0.001, "valid"), (0.27, 0.001, "caution"), (0.27, 0.02, "valid"), (0.35, 0.001, "invalid")],
)
def test_methods_must_agree_within_three_percent_or_their_intervals(slope, half, verdict):
    result = run(slope, half)
    assert result.comparison[0].difference.value == pytest.approx(100 * (slope / 0.25 - 1))
    assert result.verdict == verdict
    assert codes(result) == (set() if verdict == "valid" else {"methods-disagree"})


def test_only_results_at_one_gain_are_compared():
    assert run(0.5, other_gain_db=6.0).comparison == []


@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ({"quantity": "slope", "min": 0.2, "max": 0.3}, "valid"),
        ({"quantity": "slope", "max": 0.2505}, "caution"),
        ({"quantity": "slope", "max": 0.24}, "invalid"),
        ({"quantity": "slope", "step": "sum", "max": 0.252}, "invalid"),
        ({"quantity": "read_noise", "max": 10}, "invalid"),
        ({"quantity": "slope", "channel": "R", "max": 10}, "invalid"),
    ],
)
def test_limits_fail_on_a_value_outside_them_or_on_none(limit, verdict):
    result = run(0.255, limits=[limit])
    assert result.verdict == verdict
    assert parse_result(result.model_dump(mode="json")) == result


@pytest.mark.parametrize(
    ("quantity", "text"),
    [
        (Quantity(value=0.276531, low=0.27603, high=0.27703, unit="DN"), "0.27653 ± 0.00050 DN"),
        (Quantity(value=14365.6, low=14000, high=14731.2), "14366 ± 366"),
        (Quantity(value=0.49, low=0, high=0.49, unit="DN"), "at most 0.49 DN"),
        (Quantity(value=1, low=0.9, high=1.5), "1.00 (0.90 to 1.50)"),
        (Quantity(value=61.9582, unit="dB"), "61.96 dB"),
    ],
)
def test_a_quantity_shows_the_digits_that_its_interval_supports(quantity, text):
    assert str(quantity) == text
