"""Programs that were written for the real supplies must be at home with the emulators."""

import subprocess
import sys
from dataclasses import replace

import pytest
from noisebench.drivers.emulators.emulator import KORAD_GAP_S
from support.emulated import Standalone

pytestmark = [pytest.mark.extended, pytest.mark.filterwarnings("ignore::FutureWarning")]
# The emulated LED drops 2.6 V + 1.5 ohm * 0.2 A.
LED_V = 2.9


def run(module, *arguments):
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


def test_koradctl():
    from koradctl.port import get_port
    from koradctl.psu import PowerSupply

    with Standalone("72-2540", command_gap_s=KORAD_GAP_S) as emulator, get_port(emulator.port) as port:
        # It takes whatever has arrived when its timeout ends, which a loaded machine can miss.
        port.timeout = 0.3
        supply = PowerSupply(port)
        assert supply.is_tested()
        supply.set_voltage_setpoint(3.6)
        assert supply.get_voltage_setpoint().value == 3.6
        supply.set_current_setpoint(0.2)
        assert supply.get_current_setpoint().value == 0.2
        supply.set_output_state(True)
        status = supply.get_status()
        assert status.output_enabled and status.cc_active
        assert [reading.value for reading in supply.get_output_readings()[:2]] == [LED_V, 0.2]


@pytest.mark.parametrize(("model", "channel"), [("KA3005P", 1), ("72-13330", 2)])
def test_tenma_serial(model, channel):
    with Standalone(model, command_gap_s=KORAD_GAP_S) as emulator:
        if model == "KA3005P":
            # It decodes the identity as ASCII, so the stray byte would stop it; the sixth byte stays.
            emulator.unit.spec = replace(emulator.unit.spec, identity=b"TENMA72-2540V2.0")
        arguments = f"--script -C {channel} -v 3600 -c 200 --on --status --runningCurrent --runningVoltage"
        *_, status, current, voltage = run(
            "tenma.tenmaControl", *arguments.split(), emulator.port
        ).splitlines()
        assert f"'ch{channel}Mode': 'C.C'" in status and "Enabled': True" in status
        assert (float(current), float(voltage)) == (0.2, LED_V)


def visa(kind, emulator, **settings):
    endings = {"read_termination": "\n", "write_termination": "\n", "timeout": 10_000}
    return kind(f"ASRL{emulator.port}::INSTR", visa_library="@py", **endings | settings)


def test_pymeasure_hmp4040():
    from pymeasure.instruments.rohdeschwarz.hmp import HMP4040

    with Standalone("HMP4040") as emulator:
        supply = visa(HMP4040, emulator)
        supply.control_method = "REM"
        supply.selected_channel = 3
        supply.voltage, supply.current = 3.6, 0.2
        supply.set_channel_state(3, True)
        assert supply.selected_channel_active and supply.measured_current == 0
        supply.output_enabled = True
        assert (supply.measured_voltage, supply.measured_current) == (LED_V, 0.2)
        assert emulator.lit == {3}
        assert supply.check_errors() == []
        supply.voltage = 99
        assert [error[0] for error in supply.check_errors()] == [-222]
        supply.adapter.close()


def test_pymeasure_e3631a():
    from pymeasure.instruments.keysight import KeysightE3631A
    from pyvisa.constants import StopBits

    with Standalone("E3631A") as emulator:
        supply = visa(KeysightE3631A, emulator, stop_bits=StopBits.two)
        supply.write("SYST:REM")
        supply.ch_3.voltage_setpoint, supply.ch_3.current_limit = -3.6, 0.2
        supply.output_enabled = True
        assert (supply.ch_3.voltage, supply.ch_3.current) == (-LED_V, 0.2)
        assert emulator.lit == {1, 2, 3}
        assert supply.check_errors() == []
        supply.adapter.close()


def test_pymeasure_pl303qmd():
    from pymeasure.instruments.aimtti.aimttiPL import PL303QMDP

    with Standalone("PL303QMD-P") as emulator:
        supply = visa(PL303QMDP, emulator, read_termination="\r\n")
        output = supply.ch_2
        output.voltage_setpoint, output.current_limit, output.output_enabled = 3.6, 0.2, True
        assert (output.voltage_setpoint, output.current_limit) == (3.6, 0.2)
        assert (output.voltage, output.current) == (LED_V, 0.2)
        supply.all_outputs_enabled = False
        assert not output.output_enabled
        supply.adapter.close()


def test_owon_psu():
    from owon_psu import OwonPSU

    with Standalone("SPE3103") as emulator, OwonPSU(emulator.port, default_timeout=10) as supply:
        supply.set_voltage(3.6)
        supply.set_current(0.2)
        supply.set_output(True)
        assert supply.get_output()
        assert (supply.measure_voltage(), supply.measure_current()) == (LED_V, 0.2)


@pytest.mark.parametrize("model", ["RD6006", "RD6018"])
def test_rd6006(model):
    from rd6006 import RD6006

    with Standalone(model) as emulator:
        supply = RD6006(emulator.port)
        supply.voltage, supply.current, supply.enable = 3.6, 0.2, 1
        assert (supply.measvoltage, supply.meascurrent) == (LED_V, 0.2)
        assert emulator.unit.reading(1).current_a == 0.2
        supply.instrument.serial.close()


def test_pymeasure_spd1305x():
    from pymeasure.instruments.siglenttechnologies import SPD1305X

    with Standalone("SPD1305X") as emulator:
        supply = visa(SPD1305X, emulator)
        supply.ch_1.voltage_setpoint, supply.ch_1.current_limit = 3.6, 0.2
        supply.ch_1.enable_output(True)
        assert (supply.ch_1.voltage, supply.ch_1.current) == (LED_V, 0.2)
        assert {flag.name for flag in supply.system_status_code} == {"CONSTANT_CURRENT", "OUTPUT_ENABLED"}
        supply.adapter.close()
