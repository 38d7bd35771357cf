"""What reaches the loads, as the emulated outputs saw it."""

from dataclasses import replace

import pytest
from noisebench.acquisition.bench import Bench
from noisebench.drivers import DeviceError
from noisebench.drivers.supplies.panel import sits_at_voltage_limit
from support.emulated import Standalone, some_of, write_bench

ONE_OF_EACH_KIND = ["KA3305P", "72-13320", "DP832", "HMP4040", "E3631A", "PL303QMD-P", "SPD3303X"]


def set_by_hand(emulator, *commands):
    for command in commands:
        emulator.unit.handle(command)
    emulator.changes.clear()


@pytest.mark.parametrize("model", some_of(ONE_OF_EACH_KIND, ["KA3305P", "HMP4040", "SPD3303X"]))
def test_no_output_is_ever_on_at_stale_settings(model):
    with Standalone(model) as emulator, emulator.driver([1, 2], model=model) as supply:
        supply.drive(2, 0.2, 3.6)
        assert emulator.lit == {2}
        supply.drive(1, 0.1, 3.6)
        supply.off(2)
        assert emulator.lit == {1}
        supply.drive(2, 0.2, 3.6)
        supply.all_off()
        supply.drive(1, 0.1, 3.6)
        assert emulator.lit == {1}
    allowed = {1: (0, 0.1), 2: (0, 0.2), 3: (0,), 4: (0,)}
    assert all(change.reading.current_a in allowed[change.channel] for change in emulator.changes)
    assert all(abs(change.set_voltage_v) <= 3.6 for change in emulator.changes if change.on)
    assert not emulator.lit


def test_a_live_output_never_has_the_higher_of_both_limits():
    with Standalone("PL303-P") as emulator, emulator.driver() as supply:
        for current_a, voltage_v in ((0.1, 5.0), (1.0, 3.0), (0.1, 5.0)):
            supply.drive(1, current_a, voltage_v)
    assert {(c.set_current_a, c.set_voltage_v) for c in emulator.changes} == {(0.1, 5), (0.1, 3), (1, 3)}


@pytest.mark.parametrize("model", ["KA3305P", "E3631A"])
def test_a_shared_switch_keeps_unused_outputs_at_zero_and_gives_their_settings_back(model):
    with Standalone(model) as emulator:
        found = replace(emulator.unit.outputs[2])
        with emulator.driver([1]) as supply:
            assert not supply.capabilities.switches_separately
            supply.drive(1, 0.1, 3.6)
            assert (emulator.unit.outputs[2].voltage_v, emulator.unit.outputs[2].current_a) == (0, 0)
        assert emulator.unit.outputs[2] == found
    assert not any(change.reading.current_a for change in emulator.changes if change.channel != 1)


def test_outputs_that_track_each_other_are_not_switched_on(short_pauses):
    with Standalone("E3631A") as emulator:
        set_voltage = emulator.unit.set_voltage
        emulator.unit.set_voltage = lambda n, v: n == 1 or set_voltage(2, abs(v)) & set_voltage(3, -abs(v))
        emulator.unit.outputs[1].voltage_v = 0
        with emulator.driver([2]) as supply, pytest.raises(DeviceError, match="tracking"):
            supply.drive(2, 0.1, 3.6)
    assert not emulator.changes


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("72-13330", [b"OUT12:1"]),
        ("DP832", [b"OUTP CH1,ON", b"OUTP CH2,ON"]),
        ("HMP4040", [b"OUTP ON", b"INST OUT2", b"OUTP ON"]),
        ("PL303QMD-P", [b"OPALL 1"]),
        ("SPD3303X", [b"OUTP CH1,ON", b"OUTP CH2,ON"]),
    ],
)
def test_an_output_that_powers_something_else_is_left_alone(model, commands):
    with Standalone(model) as emulator:
        set_by_hand(emulator, *commands)
        with emulator.driver([1], model=model) as supply:
            assert emulator.lit == {2}
            supply.drive(1, 0.1, 3.6)
            with pytest.raises(DeviceError, match="no channel 2 on this bench"):
                supply.off(2)
        assert emulator.lit == {2}
    assert {change.channel for change in emulator.changes} == {1}


def test_a_master_switch_does_not_wake_an_armed_output():
    with Standalone("HMP4040") as emulator:
        set_by_hand(emulator, b"INST:NSEL 4", b"OUTP:SEL ON")
        with emulator.driver([1]) as supply:
            supply.drive(1, 0.1, 3.6)
        assert emulator.unit.outputs[4].switched_on
        assert not emulator.unit.master_on
    assert {change.channel for change in emulator.changes} == {1}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("KA3305P", r"current limit of 1 A on channel 2, not the 6 A"),
        ("PL303QMD-P", r"current limit of 1 A on channel 2, not the 6 A"),
        ("DP832", r"refused 'CURR 6.000' for channel 2: -222 Data out of range"),
    ],
)
def test_a_refused_value_is_reported_and_leaves_everything_off(model, message, short_pauses):
    with Standalone(model) as emulator:
        with emulator.driver() as supply, pytest.raises(DeviceError, match=message):
            supply.drive(2, 6.0, 3.6)
        assert not emulator.changes


def test_a_clamped_value_on_a_live_supply_switches_it_off(short_pauses):
    with Standalone("DP832") as emulator, emulator.driver() as supply:
        supply.drive(1, 0.1, 3.6)
        set_current = emulator.unit.set_current
        emulator.unit.set_current = lambda channel, current_a: set_current(channel, min(current_a, 0.25))
        with pytest.raises(DeviceError, match=r"limit of 0\.25 A on channel 2, not the 0\.3 A"):
            supply.drive(2, 0.3, 3.6)
        assert not emulator.lit


@pytest.mark.parametrize("current_a", [-0.1, float("nan"), float("inf")])
def test_a_current_that_is_no_current_is_refused(current_a):
    with Standalone("PL303-P") as emulator, emulator.driver() as supply, pytest.raises(DeviceError):
        supply.drive(1, current_a, 3.6)


@pytest.mark.parametrize(
    ("model", "channel"),
    some_of([("KA3005P", 1), ("72-13320", 2), ("DP832", 1), ("PL303-P", 1)], ["KA3005P"]),
)
def test_a_switch_that_does_not_move_is_reported(model, channel, short_pauses):
    with Standalone(model) as emulator:
        supply, switch = emulator.driver([channel], model=model, timeout_s=0.3), emulator.unit.switch
        supply.open()
        emulator.unit.switch = lambda *_: None
        with pytest.raises(DeviceError, match=f"did not switch channel {channel} on"):
            supply.drive(channel, 0.1, 3.6)
        switch(channel, True)
        with pytest.raises(DeviceError, match=f"did not switch channel {channel} off"):
            supply.close()
        supply.close()
        emulator.unit.switch = switch
        emulator.wait_until_dark()


def test_a_siglent_whose_outputs_are_joined_is_not_switched_on():
    with Standalone("SPD3303X") as emulator, emulator.driver() as supply:
        emulator.unit.parallel = True
        with pytest.raises(DeviceError, match="series or parallel mode"):
            supply.drive(1, 0.1, 3.6)
    assert not emulator.changes


@pytest.mark.parametrize(("model", "set_a"), [("RD6012P", 0.129), ("RD6018", 0.12), ("DPS5015", 0.12)])
def test_a_riden_gets_the_current_in_its_own_counts(model, set_a):
    with Standalone(model) as emulator, emulator.driver() as supply:
        for emulator.unit.high_range in (False, model == "RD6012P"):
            assert supply.drive(1, 0.1299, 3.6) == supply.measure(1).current_a == set_a
    assert {(change.set_current_a, change.set_voltage_v) for change in emulator.changes} == {(set_a, 3.6)}


@pytest.mark.parametrize(
    "model", some_of(["KA3305P", "DP832", "HMP2020", "PL303QMD-P", "SPD3303X"], ["DP832"])
)
def test_an_open_led_a_low_limit_and_a_trip_each_get_their_message(model, tmp_path):
    with Standalone(model) as emulator:
        path = write_bench(tmp_path, emulator.table)
        path.write_text(path.read_text().replace("3.6", "2.9"))
        emulator.world.open_circuits.add(("main", 2))
        with Bench(path) as bench:
            with pytest.raises(DeviceError, match=r"LED 'b' draws no current .* open or reversed"):
                bench.light({"b": 0.1})
            # The emulated LED passes (2.9 V - 2.6 V) / 1.5 ohm.
            with pytest.raises(
                DeviceError, match=r"LED 'a' reached its 2\.9 V limit at 0\.2 A of the 0\.3 A"
            ):
                bench.light({"a": 0.3})
            assert bench.light({"a": 0.15})["a"].current_a == 0.15
            emulator.unit.switch(1, False)
            emulator.unit.handle(b"")
            with pytest.raises(DeviceError, match="has not tripped"):
                bench.light({"a": 0.15})


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "limited"),
    [(0.348, 3.57, False), (0.3, 3.57, True), (0.349, 3.6, True), (0.0, 3.62, True), (0.2, 3.0, False)],
)
def test_a_voltage_limit_is_inferred_through_a_meters_error(current_a, voltage_v, limited):
    assert sits_at_voltage_limit(current_a, voltage_v, {"current": 0.35, "voltage": 3.6}) == limited
