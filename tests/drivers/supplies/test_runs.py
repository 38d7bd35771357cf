"""Whole runs through the serial drivers."""

import os
import signal
import subprocess

import pytest
from noisebench.acquisition import Bench, run_plan
from noisebench.drivers import DeviceError
from noisebench.drivers.simulator import preset
from noisebench.storage.run_folder import RunFolder
from support.emulated import NOISEBENCH, Standalone, emulated_table, some_of, wait_for, write_bench


def assert_finds_the_slope(bench, out):
    result = run_plan("quick", bench, out).result
    assert result.verdict == "valid", result.findings
    assert result.channels["mono"].slope.value == pytest.approx(preset("mono").slope_dn(), rel=0.02)
    lights = [light for burst in RunFolder(out).manifest.bursts for light in burst.lights.values()]
    assert lights
    for light in lights:
        assert light.current_a == light.set_current_a
        # The emulated LED's law, to a Korad's resolution.
        assert light.voltage_v == pytest.approx(2.6 + 1.5 * light.current_a, abs=0.006)


@pytest.mark.parametrize(
    "models",
    [
        *some_of(["KA3305P", "KA3005P+72-2540", "DP832", "72-13330", "HMP4040", "E3631A"], ["KA3305P"]),
        *some_of(["SPD3303X", "P4305+RD6006"], []),
    ],
)
@pytest.mark.extended
def test_a_quick_run_recovers_the_slope(models, tmp_path):
    assert_finds_the_slope(write_bench(tmp_path, *map(emulated_table, models.split("+"))), tmp_path / "run")


@pytest.mark.extended
def test_the_simulated_camera_sees_an_emulator_outside_the_run(tmp_path):
    with Standalone("PL303QMD-P") as emulator:
        assert_finds_the_slope(write_bench(tmp_path, emulator.table), tmp_path / "run")
        assert emulator.changes and not emulator.lit


def test_the_bundled_bench_lights_its_camera():
    with Bench("emulated") as bench:
        dark = bench.grab().mean()
        bench.light({"a": 0.1})
        assert bench.grab().mean() > 2 * dark


@pytest.mark.extended
def test_an_unplugged_supply_ends_the_run_and_the_other_goes_off(tmp_path):
    with Standalone("72-2540") as first, Standalone("PL303-P") as second:

        def unplug(progress):
            if first.lit and second.lit and (tmp_path / "run").exists():
                first.unplug()

        with pytest.raises(DeviceError, match=r"Supply 'main' .* is gone"):
            run_plan(
                "quick", write_bench(tmp_path, first.table, second.table), tmp_path / "run", progress=unplug
            )
        assert not second.lit
    assert RunFolder(tmp_path / "run").state == "failed"


@pytest.mark.parametrize(
    ("name", "model"),
    some_of([("SIGKILL", "KA3305P"), ("SIGTERM", "DP832"), ("SIGINT", "PL303QMD-P")], ["SIGKILL"]),
)
def test_the_lights_go_off_when_a_run_is_killed(name, model, tmp_path):
    with Standalone(model) as emulator:
        bench = write_bench(tmp_path, emulator.table, real_time=True)
        # The lights stay on while they settle, so only the signal can end this run.
        bench.write_text(bench.read_text() + "settle_s = 600\n")
        command = [*NOISEBENCH, "run", "quick", "--bench", bench, "--out", tmp_path / "run"]
        # A test runner in the background has SIGINT ignored, which its children would inherit.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE, text=True) as run:
            signal.signal(signal.SIGINT, previous)
            try:
                wait_for(lambda: emulator.lit == {1, 2} or run.poll() is not None, "switching on")
                assert run.poll() is None, run.stderr.read()
                os.killpg(run.pid, getattr(signal, name))
                emulator.wait_until_dark()
                said = run.communicate(timeout=60)[1]
            finally:
                run.kill()
    assert run.returncode != 0
    assert "Traceback" not in said
    assert ("was told to switch off" in said) == (name == "SIGKILL")
