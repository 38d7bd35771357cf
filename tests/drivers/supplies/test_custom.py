"""Supplies whose commands come from the bench file."""

import os
import re
import signal
import tomllib
from pathlib import Path

import pytest
from noisebench.core.errors import InputError
from noisebench.core.options import parse_options
from noisebench.drivers import DeviceError
from noisebench.drivers.contract import SupplyContract
from noisebench.drivers.supplies import CustomSupply
from support.emulated import Standalone, holder, make_driver

DOCS = (Path(__file__).parents[3] / "docs" / "supplies.md").read_text(encoding="utf-8")
(EXAMPLE,) = [text for text in re.findall(r"```toml\n(.*?)```", DOCS, re.S) if '"custom"' in text]
TTI = tomllib.loads(EXAMPLE)["supplies"]["main"]
SCPI = {
    "channels": 3,
    "commands": {
        "start": "SYST:REM",
        "end": "SYST:LOC",
        "select": "INST:NSEL {channel}",
        "set_current": "CURR {milli}E-3",
        "set_voltage": "VOLT {steps}E-2",
        **{"get_current": "CURR?", "measure_current": "MEAS:CURR?", "on": "OUTP ON"},
        **{"get_voltage": "VOLT?", "measure_voltage": "MEAS:VOLT?", "off": "OUTP OFF"},
    },
}
KORAD = {
    "channels": 2,
    "shared_switch": True,
    "terminator": "none",
    "commands": {
        "set_current": "ISET{channel}:{value:05.3f}",
        "set_voltage": "VSET{channel}:{value:05.2f}",
        "get_current": "ISET{channel}?",
        **{"get_voltage": "VSET{channel}?", "on": "OUT1", "off": "OUT0"},
        **{"measure_current": "IOUT{channel}?", "measure_voltage": "VOUT{channel}?"},
        "is_on": {"send": "STATUS?", "on": r"[\x40-\x7f\xc0-\xff]", "off": r"[\x00-\x3f\x80-\xbf]"},
    },
}
PROTOCOLS = {"PL303QMD-P": TTI, "DP832": SCPI, "KA3305P": KORAD}


def keys_for(emulator, **commands):
    keys = PROTOCOLS[emulator.model] | emulator.table | {"driver": "custom"}
    return keys | {"commands": keys["commands"] | commands}


@pytest.mark.extended
class TestCustom(SupplyContract):
    @pytest.fixture(params=["PL303QMD-P", "KA3305P"])
    def supply(self, request):
        with Standalone(request.param) as emulator:
            yield make_driver(keys_for(emulator))


@pytest.mark.parametrize("model", ["PL303QMD-P", pytest.param("DP832", marks=pytest.mark.extended)])
def test_limits_come_first_and_the_guard_confirms_by_switch_or_by_meter(model):
    with Standalone(model) as emulator, holder(emulator, (1, 2), **keys_for(emulator)) as (process, _):
        os.killpg(process.pid, signal.SIGKILL)
        assert b"confirmed" in process.stderr.read()
        assert not emulator.lit
    assert {(c.set_current_a, c.set_voltage_v) for c in emulator.changes} == {(0.1, 3.6)}


def test_a_wrong_unit_is_caught_before_anything_goes_on(short_pauses):
    with Standalone("PL303QMD-P") as emulator:
        supply = make_driver(keys_for(emulator, set_current="I{channel} {milli}"), [1])
        with supply, pytest.raises(DeviceError, match=r"limit of 2 A on channel 1, not the 0\.002 A"):
            supply.drive(1, 0.002, 3.6)
        assert not emulator.changes


def test_a_reply_is_picked_apart_and_scaled():
    with Standalone("PL303QMD-P") as emulator:
        meter = {"send": "I{channel}O?", "reply": r"0\.(\d{4})A", "scale": 1e-4}
        with make_driver(keys_for(emulator, measure_current=meter), [2]) as supply:
            supply.drive(2, 0.123, 3.6)
            assert supply.measure(2).current_a == 0.123
            assert supply.identity["model"] == "PL303QMD-P"


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ({"set_current": "I{channel} {value:.1f}"}, "enough digits for steps of 0.001"),
        ({"set_voltage": "V{channel} 5"}, "set_voltage must hold"),
        ({"set_current": "I{channel} {amps}"}, "{amps} is none of"),
        ({"set_current": "I{channel} {value.real}"}, "is none of"),
        ({"set_current": "I{channel} {value:d}"}, "cannot be filled in"),
        ({"set_current": "I{channel} {value"}, "cannot be filled in"),
        ({"off": "OP1 0"}, "commands.off needs {channel}"),
        ({"off": "OP{channel} {value}"}, "takes no value"),
        ({"off": "OP{channel} 1"}, "a toggle"),
        ({"on": "OP{channel} 1\n"}, "without its terminator"),
        ({"get_current": {"send": "I{channel}?", "reply": r"\d+"}}, "exactly one pair"),
        ({"is_on": {"send": "OP{channel}?", "off": "("}}, "not a regular expression"),
        ({"set_curent": "I"}, "did you mean 'set_current'"),
        ({"get_current": None}, "get_current"),
    ],
)
def test_mistakes_are_refused_when_the_file_is_read(commands, message):
    keys = {"port": "COM3", "channels": 2, "commands": TTI["commands"] | commands}
    with pytest.raises(InputError, match=re.escape(message)):
        parse_options(CustomSupply.options_type, keys, "bench.toml")
