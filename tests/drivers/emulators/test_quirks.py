import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from noisebench.core.errors import InputError
from noisebench.drivers.emulators import CATALOGUE, Emulator
from support.emulated import Standalone, wait_for


def say(model, *writes):
    """The reply to each write, where a pause follows each."""
    unit, replies, rest = Emulator(model).unit, [], b""
    for data in writes:
        commands, rest = unit.split(rest + data, silent=True)
        replies.append(b"".join(map(unit.handle, commands)))
    return replies


def test_the_sixth_byte_comes_only_after_an_identity():
    before, identity, after = say("KA3005P", b"ISET1?", b"*IDN?", b"ISET1?")
    assert (before, identity) == (b"1.000", b"KORADKA3005PV2.0\xbc")
    assert after[:5] == before and len(after) == 6
    assert say("320-KA3005P", b"*IDN?", b"ISET1?")[1] == b"1.000"
    assert say("72-2540", b"ISET1?") == [b"1.000\0"]


@pytest.mark.parametrize("command", [b"VSET1:35.00", b"VSET1:3.123", b"VSET1:-1", b"VSET2:03.00", b"FOO?"])
def test_a_korad_ignores_a_bad_command_in_silence(command):
    assert say("KA3005P", command, b"VSET1?") == [b"", b"05.00"]


def test_a_korad_takes_a_pause_for_the_end_of_a_command():
    assert say("KA3005P", b"VSET1:3", b"VSET1?", b"VOUT1", b"IOUT1?") == [b"", b"03.00", b"", b"0.000"]


def test_switches_and_newlines_of_the_korad_variants():
    assert say("KA3305P", b"OUT2:1", b"IOUT2?", b"OUT1", b"IOUT2?")[1::2] == [b"0.000", b"1.000"]
    assert say("KA3005PS", b"VSET1?", b"\n") == [b"", b"05.00\n"]
    assert say("72-13320", b"OUT1\nIOUT1?\n", b"OUT2:1\nIOUT1?\nIOUT2?\n") == [b"0.000\n", b"0.000\n1.000\n"]


def test_a_korad_drops_a_command_that_comes_too_soon():
    with Standalone("KA3005P", command_gap_s=600) as emulator, serial.Serial(emulator.port) as port:
        port.write(b"VSET1:02.00VSET1:01.00")
        wait_for(lambda: len(emulator.commands) == 2, "both commands")
        assert emulator.unit.outputs[1].voltage_v == 2


def test_the_e3631a_needs_remote_mode_and_two_stop_bits():
    replies = say("E3631A", b"VOLT 1\n", b"SYSTem:REMote\n", b"SYST:ERR?\n", b"VOLT?\n")
    assert replies[2:] == [b'+550,"Command not allowed in local"\r\n', b"+5.00000000E+00\r\n"]
    with Standalone("E3631A") as emulator, serial.Serial(emulator.port, timeout=20) as port:
        port.write(b"SYST:REM\n*IDN?\n")
        assert not port.read(6).isascii()


def test_scpi_long_forms_and_the_error_queue():
    replies = say(
        "DP832", b":source:current:level 0.25;:CURR?\n", b"OUTP:GEN ON\nINST:NSEL 4\n", *[b"SYST:ERR?\n"] * 3
    )
    assert [reply.split(b",")[0] for reply in replies] == [b"0.2500\n", b"", b"-113", b"-222", b"0"]


WORDS = "VOLT CURR OUTP INST NSEL APPL VSET ISET OUT V I OP O 0 1 2 9 . : ? ; , - E nan inf ON CH3 SYST:REM"


@given(st.lists(st.sampled_from([*(w.encode() for w in WORDS.split()), b" ", b"\n"]) | st.binary(max_size=2)))
def test_no_input_breaks_an_emulator(pieces):
    for model in CATALOGUE:
        say(model, b"SYST:REM\n", b"".join(pieces), b"\n")


def test_an_unknown_model_lists_the_known_ones():
    with pytest.raises(InputError, match=r"choose from .*DP832"):
        Emulator("DP999")
