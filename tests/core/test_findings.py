import itertools

import pytest
from noisebench.core.findings import Check, Finding, merged, ran, skipped, tally


def finding(code="clipping", severity="warning", message="Too bright.", **fields):
    return Finding(code=code, severity=severity, message=message, **fields)


def test_a_check_has_passed_only_if_it_ran_everywhere_and_found_nothing():
    notes = [
        *ran("a", "b", "c"),
        *skipped("Too small.", "b", "c"),
        *skipped("No dark.", "b"),
        finding("c", "info"),
        finding("d"),
        finding("e", "info"),
        Check(code="f", state="found"),
    ]
    outcomes = [
        ("a", "passed", None),
        ("b", "skipped", "No dark."),
        *((code, "found", None) for code in "cdf"),
    ]
    for order in (notes, notes[::-1]):
        assert [(check.code, check.state, check.reason) for check in tally(iter(order))] == outcomes


def test_the_worst_of_a_kind_speaks_for_all_in_any_order():
    alike = [
        finding(severity="info", burst="dim", channels=["B"], size=9),
        finding(message="Worst.", burst="bright", channels=["R"], size=-3),
        finding(burst="middle", channels=["R"], size=2),
    ]
    worst = finding(
        message="Worst. (Channels R, B.) (Also in 2 other bursts.)",
        burst="bright",
        other_bursts=["dim", "middle"],
        channels=["R", "B"],
        size=-3,
    )
    for order in itertools.permutations(alike):
        assert merged(order) == merged([*merged(order[:2]), order[2]]) == [worst]
    assert merged([worst]) == [worst] and alike[1].message == "Worst."


@pytest.mark.parametrize(
    ("places", "ending"),
    [
        ([{"channels": ["mono"]}], ""),
        ([{"channels": ["B"]}], " (Channel B.)"),
        ([{"channels": [name]} for name in "BGR"], " (Channels R, G, B.)"),
        ([{"burst": "a", "size": 2}, {"burst": "b"}], " (Also in b.)"),
    ],
)
def test_a_message_ends_by_saying_where(places, ending):
    assert [f.message for f in merged(finding(**place) for place in places)] == ["Too bright." + ending]


def test_kinds_and_unplaced_findings_stay_apart_with_the_most_severe_first():
    apart = [
        finding("motion", "error"),
        finding(message="One."),
        finding(message="Two."),
        finding(kind="saturation", burst="a"),
        finding(kind="zero", burst="a"),
        finding("banding", "info"),
    ]
    assert merged([*apart[::-1], apart[1]]) == apart


def test_findings_that_tie_are_merged_alike_in_any_order():
    tied = [finding(burst=name) for name in "ab"]
    assert merged(tied) == merged(tied[::-1])
