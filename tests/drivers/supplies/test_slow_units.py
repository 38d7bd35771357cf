"""Supplies that lose commands while they are busy. The driver is told nothing of it."""

import os
import re
import signal

import pytest
from noisebench.drivers import DeviceError
from support.emulated import Standalone, guards_of, has_ended, holder, make_driver, wait_for

extended = pytest.mark.extended
VELLEMAN_S, SCPI_S = 0.53, 0.09


def as_shipped(emulator):
    """Its keys with the default gap. The short timeout only saves time."""
    return {"driver": emulator.table["driver"], "port": emulator.port, "timeout_s": 0.3}


@pytest.mark.parametrize(
    ("model", "busy_s"),
    [
        ("DP832", SCPI_S),
        pytest.param("PS3005D", VELLEMAN_S, marks=extended),
        *(pytest.param(model, SCPI_S, marks=extended) for model in ("PL303-P", "P4305", "RD6006")),
    ],
)
@pytest.mark.extended
def test_the_gap_is_found_and_the_light_goes_off(model, busy_s):
    with Standalone(model, busy_s=busy_s) as emulator:
        with make_driver(as_shipped(emulator), [1]) as supply:
            assert supply.drive(1, 0.1, 3.6) == 0.1
            said = len(emulator.commands)
            assert supply.measure(1).current_a == 0.1
            assert len(set(emulator.commands[said:])) == len(emulator.commands[said:]), "nothing is repeated"
        assert not emulator.lit
    assert {change.reading.current_a for change in emulator.changes} == {0.1, 0}


@extended
def test_off_is_said_again_until_a_unit_that_turns_slow_confirms_it():
    with Standalone("PS3005D") as emulator:
        with emulator.driver(timeout_s=0.3) as supply:
            supply.drive(1, 0.1, 3.6)
            emulator.busy_s = 0.25
            supply.measure(1)
        assert not emulator.lit
        assert emulator.commands.count(b"OUT0") >= 3, "one at opening, and at least one that was lost"


@pytest.mark.extended
def test_a_selection_that_is_lost_without_a_word_sets_no_other_output(short_pauses):
    with Standalone("DP832") as emulator:
        handle, losses = emulator.unit.handle, [b"SYST:ERR?\n"]

        def lossy(command):
            return losses.remove(command) or b"" if command in losses else handle(command)

        emulator.unit.handle = lossy
        with emulator.driver([1, 2], timeout_s=0.3) as supply:
            supply.drive(1, 0.1, 3.6)
            losses.append(b"INST:NSEL 2\n")
            supply.drive(2, 0.3, 3.6)
            assert emulator.lit == {1, 2}
    assert max(change.set_current_a for change in emulator.changes if change.channel == 1) == 0.1


def test_a_command_that_is_never_understood_is_not_blamed_on_the_limits(short_pauses):
    with Standalone("DP832") as emulator, emulator.driver([1]) as supply:
        handle = emulator.unit.handle
        emulator.unit.handle = lambda command: handle(re.sub(rb"^VOLT ", b"WATT ", command))
        with pytest.raises(DeviceError, match=r"-113 Undefined header\. It does not understand"):
            supply.drive(1, 0.1, 3.6)


@pytest.mark.parametrize(
    ("model", "channels", "busy_s"),
    [
        ("PS3005D", (1,), VELLEMAN_S),
        *(pytest.param(model, (1, 2), SCPI_S, marks=extended) for model in ("72-13330", "DP832", "SPD3303X")),
        *(pytest.param(model, (1,), SCPI_S, marks=extended) for model in ("PL303-P", "SPE3103", "DPS5005")),
    ],
)
def test_after_sigkill_the_guard_goes_on_until_a_slow_unit_confirms(model, channels, busy_s):
    with Standalone(model) as emulator, holder(emulator, channels, timeout_s=0.3) as (process, guard):
        # It turns slow only now, so the guard has to find the gap by itself, and it misses the first word.
        emulator.busy_s = busy_s
        emulator.stall(VELLEMAN_S)
        os.killpg(process.pid, signal.SIGKILL)
        wait_for(lambda: has_ended(guard), "the guard's exit")
        assert not any(map(emulator.unit.is_on, channels))
        assert b"confirmed" in process.stderr.read()


@pytest.mark.parametrize(
    ("model", "channel"),
    [
        ("SPD3303X", 2),
        *(
            pytest.param(*case, marks=extended)
            for case in [("KA3005P", 1), ("72-13330", 2), ("HMP2020", 2), ("PL303-P", 1), ("RD6006", 1)]
        ),
    ],
)
def test_a_guard_stays_after_a_close_that_could_not_confirm(model, channel, short_pauses):
    with Standalone(model) as emulator:
        others, supply = guards_of(os.getpid()), emulator.driver([channel], model=model, timeout_s=0.3)
        supply.open()
        (guard,) = set(guards_of(os.getpid())) - set(others)
        supply.drive(channel, 0.1, 3.6)
        switch, refused = emulator.unit.switch, []
        emulator.unit.switch = lambda *order: refused.append(order)
        with pytest.raises(DeviceError, match=f"did not switch channel {channel} off"):
            supply.close()
        refused.clear()
        wait_for(lambda: len(refused) >= 2, "the guard's second try")
        assert emulator.lit == {channel}
        emulator.unit.switch = switch
        wait_for(lambda: has_ended(guard), "the guard's exit")
        assert not emulator.lit
