import pytest
from noisebench.analysis import (
    CurveResult,
    EmvaResult,
    Finding,
    NoiseModel,
    Quantity,
    SuperpositionResult,
    parse_result,
)
from noisebench.analysis.runs.limits import Limit
from noisebench.analysis.runs.profiles import main_profile
from noisebench.analysis.runs.summary import summarise
from noisebench.core.findings import ran, skipped
from noisebench.core.result import Result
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
    [
        (0.255, 0.001, "valid"),
        (0.257, 0.0001, "valid"),
        (0.258, 0.0001, "caution"),
        (0.242, 0.0001, "caution"),
        (0.286, 0.001, "caution"),
        (0.289, 0.001, "invalid"),
        (0.27, 0.02, "valid"),
        (0.35, 0.001, "invalid"),
    ],
)
def test_methods_must_agree_within_three_percent_or_their_intervals(slope, half, verdict):
    result = run(slope, half)
    assert result.comparison[0].difference.value == pytest.approx(100 * (slope / 0.25 - 1))
    assert result.verdict == verdict
    assert codes(result) == (set() if verdict == "valid" else {"methods-disagree"})


def test_only_results_at_one_gain_are_compared():
    assert run(0.5, other_gain_db=6.0).comparison == []


@pytest.mark.parametrize(
    ("limit", "verdict", "outcome"),
    [
        ({"quantity": "slope", "min": 0.2, "max": 0.3}, "valid", "pass"),
        ({"quantity": "slope", "max": 0.2505}, "caution", "pass"),
        ({"quantity": "slope", "max": 0.24}, "invalid", "fail"),
        ({"quantity": "slope", "step": "sum", "max": 0.252}, "invalid", "fail"),
        ({"quantity": "read_noise", "max": 10}, "invalid", "retest"),
        ({"quantity": "slope", "channel": "R", "max": 10}, "invalid", "retest"),
    ],
)
def test_limits_fail_on_a_value_outside_them_or_on_none(limit, verdict, outcome):
    result = run(0.255, limits=[limit])
    assert (result.verdict, result.outcome) == (verdict, outcome)
    assert parse_result(result.model_dump(mode="json")) == result


def test_a_measurement_that_is_not_sound_never_fails_a_camera():
    result = run(0.35, limits=[{"quantity": "slope", "max": 0.24}])
    assert (result.limits[0].passed, result.outcome) == (False, "retest")


def run_of(**results):
    return summarise({name: {name: result} for name, result in results.items()}, dict.fromkeys(results))


def test_the_standards_gain_is_set_against_the_slope_that_coupling_lowers_alike():
    coupled = NoiseModel(slope=Quantity(value=0.22), system_gain=Quantity(value=0.25))
    emva = EmvaResult(channels={"mono": {"system_gain": Quantity(value=0.221)}})
    result = run_of(curve=CurveResult(channels={"mono": coupled}), emva=emva)
    assert [(entry.quantity, entry.agree) for entry in result.comparison] == [("slope", True)]


def test_a_series_gives_one_line_for_each_kind_of_finding_and_gathers_its_checks():
    def point(number):
        flicker = Finding(
            code="flicker", severity="warning", message=f"{number}%.", burst=f"b{number}", size=number
        )
        narrow = Finding(code="narrow-range", severity="warning", message=f"{number} DN.")
        motion = skipped("too few frames", "motion") if number == 3 else ran("motion")
        return CurveResult().noted([flicker, narrow, *motion, *ran("flicker", "clipping")])

    result = run_of(**{f"p{number}": point(number) for number in range(26)})
    assert [(f.code, len(f.other_bursts)) for f in result.findings] == [("flicker", 25), ("narrow-range", 25)]
    assert result.findings[0].message.startswith("p25: 25%.")
    assert {check.code: check.state for check in result.checks} == {
        "clipping": "passed",
        "flicker": "found",
        "methods-disagree": "skipped",
        "motion": "skipped",
        "narrow-range": "found",
    }


def test_a_profile_keeps_its_own_finding_when_another_step_has_it_worse():
    def flicker(severity):
        return [Finding(code="flicker", severity=severity, message="It flickers.", burst=severity)]

    curve = CurveResult(channels={"mono": NoiseModel()}, findings=flicker("warning"))
    result = run_of(curve=curve, other=Result(method="other", findings=flicker("error")))
    assert (result.verdict, main_profile(result).verdict) == ("invalid", "caution")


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
