import signal
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from noisebench.acquisition import Bench, CancelledError, analyse_run, check_bench, resume_run, run_plan
from noisebench.analysis import InputError
from noisebench.drivers import DeviceError, DeviceTimeoutError, DisconnectedError
from noisebench.drivers.simulator import SimulatedCamera, SimulatedSupply
from noisebench.drivers.simulator.world import World
from noisebench.storage.images import open_burst
from noisebench.storage.run_folder import RunFolder
from support.benches import BENCH_TOML, codes, plan_of, small_bench

pytestmark = pytest.mark.usefixtures("no_report")
CURVE = {"method": "curve", "frames": 10, "dark_frames": 6}
BURST = {"method": "burst", "frames": 3}
FIXED = {"exposure_s": 0.005, "current_a": 0.2}


@pytest.fixture
def outputs(monkeypatch):
    """Each channel's current, as the simulated LEDs feel it, and the highest ever."""
    now, real = {"highest": 0}, World.set_output

    def spy(self, supply, channel, *, on, current_a, voltage_v):
        now[channel] = current_a * on
        now["highest"] = max(now["highest"], now[channel])
        real(self, supply, channel, on=on, current_a=current_a, voltage_v=voltage_v)

    monkeypatch.setattr(World, "set_output", spy)
    yield now
    assert now["highest"] > 0
    assert not any(current for channel, current in now.items() if channel != "highest"), (
        "an output was left on"
    )


def test_a_quick_run_recovers_the_model_and_records_how(tmp_path, outputs):
    seen = []
    run = run_plan(
        "quick",
        small_bench(sensor={"width": 192, "height": 128}),
        tmp_path / "run",
        labels={"serial": "A1"},
        progress=seen.append,
    )
    assert run.result.verdict == "valid"
    assert run.result.channels["mono"].slope.value == pytest.approx(0.25, rel=0.01)
    assert [entry.agree for entry in run.result.comparison] == [True]
    assert analyse_run(run.folder) == run.result
    manifest = RunFolder(run.folder).manifest
    assert (manifest.state, manifest.labels) == ("done", {"serial": "A1"})
    lights = {burst.name: list(burst.lights) for burst in manifest.bursts}
    assert lights == {
        "curve-dark": [],
        "curve-lit": ["a", "b"],
        "superposition-dark": [],
        "superposition-a": ["a"],
        "superposition-b": ["b"],
        "superposition-both": ["a", "b"],
    }
    assert all(np.all(np.diff([frame.id for frame in burst.frames]) == 1) for burst in manifest.bursts)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert (fractions[-1], seen[-1].frames_done) == (1, 56)


@pytest.mark.parametrize(
    ("bench", "step"),
    [
        ({}, {}),
        ({"preset": "webcam"}, {}),
        ({"light": {"max_current_a": 0.01}}, {}),
        ({"light": {"max_current_a": 50, "max_voltage_v": 100}}, {"gain_db": 24}),
        ({"sensor": {"hot_pixel_share": 0.001, "hot_current_e_per_s": 1e7}}, {}),
        ({"faults": {"stale_frames": 4}}, {}),
        ({"faults": {"stale_frames": 12}}, {}),
        ({}, {"exposure_s": 0.04}),
        ({}, {"current_a": 0.02}),
    ],
)
def test_levelling_fills_the_range_without_clipping(tmp_path, outputs, bench, step):
    config = small_bench(**bench)
    folder = RunFolder(run_plan(plan_of(BURST | step), config, tmp_path / "run").folder)
    burst = folder.burst("burst-lit")
    assert 0.78 < np.quantile(burst[0], 0.997) / 2**burst.format.bits < 0.93
    assert outputs["highest"] <= config.lights["a"].max_current_a


@pytest.mark.parametrize("well_e", [9000, 3000])
def test_levelling_stays_below_a_full_well_that_comes_early(tmp_path, well_e):
    run = run_plan(
        plan_of(CURVE), small_bench(sensor={"full_well_e": well_e}, scene="ramp"), tmp_path / "run"
    )
    assert (
        0.7 < (np.quantile(RunFolder(run.folder).burst("curve-lit")[0], 0.997) - 64) / (well_e * 0.25) < 0.95
    )
    assert run.result.verdict == "valid"


def test_many_stuck_pixels_are_not_taken_for_highlights(tmp_path):
    bench = small_bench(sensor={"hot_pixel_share": 0.01, "hot_current_e_per_s": 1e8}, scene="ramp")
    frame = RunFolder(run_plan(plan_of(BURST), bench, tmp_path / "run").folder).burst("burst-lit")[0]
    assert 0.78 < np.quantile(frame[frame < 4095], 0.997) / 4096 < 0.93
    assert check_bench(bench).checks[0].outcome == "ok"


def test_automatic_exposure_is_found_on_a_camera_without_controls(monkeypatch):
    real = SimulatedCamera.capabilities.fget
    without = property(lambda self: replace(real(self), exposure_range_s=None))
    monkeypatch.setattr(SimulatedCamera, "capabilities", without)
    checks = check_bench(small_bench(faults={"auto_exposure": True})).checks
    assert {check.name: check.outcome for check in checks}["exposure is locked"] == "failed"


@pytest.mark.parametrize(
    ("step", "cause"),
    [({"current_a": 0.0004}, "less than the 0.001 A"), ({"exposure_s": "10ms"}, "a number or 'auto'")],
)
def test_a_setting_that_cannot_be_made_is_refused_at_once(tmp_path, step, cause):
    with pytest.raises(InputError, match=cause):
        run_plan(plan_of(BURST | step), small_bench(), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_stack_taken_from_its_run_still_knows_its_format(tmp_path):
    run_plan(plan_of(BURST | FIXED), small_bench(preset="U"), tmp_path / "run")
    burst = open_burst(tmp_path / "run" / "frames" / "burst-lit.tif")
    assert (len(burst), burst.format.bits, burst.format.cfa) == (3, 10, "GRBG")


def test_quick_needs_only_one_light(tmp_path):
    result = run_plan("quick", small_bench("a"), tmp_path / "run").result
    assert (result.verdict, list(result.skipped)) == ("valid", ["superposition"])


def test_sweeps_multiply_and_are_pooled_by_gain(tmp_path):
    step = CURVE | {"exposure_s": [0.001, 0.002], "gain_db": [0, 6], "current_a": [0.1, {"a": 0.3, "b": 0.2}]}
    run = run_plan(plan_of(step), small_bench(), tmp_path / "run")
    lit = [b for b in RunFolder(run.folder).manifest.bursts if b.role == "lit"]
    assert len({(b.exposure_s, b.gain_db, b.lights["a"].current_a) for b in lit}) == 8
    slopes = {r.gain_db: r.channels["mono"].slope.value for r in run.result.results.values()}
    assert slopes == pytest.approx({0: 0.25, 6: 0.25 * 10**0.3}, rel=0.02)


def test_three_lights_are_each_set_against_the_others(tmp_path):
    run = run_plan(plan_of({"method": "superposition", "repeats": 3}), small_bench("xyz"), tmp_path / "run")
    alone = [list(b.lights) for b in RunFolder(run.folder).manifest.bursts if b.role.startswith("a")]
    assert alone == [["x"], ["y"], ["z"]]
    assert run.result.channels["mono"].slope.value == pytest.approx(0.25, rel=0.03)


def test_an_unplugged_camera_ends_the_run_with_its_frames_kept_and_it_resumes(tmp_path, outputs):
    plan = plan_of({"method": "curve", "frames": 60, "dark_frames": 6} | FIXED)
    with pytest.raises(DisconnectedError):
        run_plan(plan, small_bench(faults={"disconnect_after": 80}), tmp_path / "run")
    folder = RunFolder(tmp_path / "run")
    assert (folder.state, [burst.complete for burst in folder.manifest.bursts]) == ("failed", [True, False])
    partial = analyse_run(folder)
    assert (partial.complete, codes(partial, "error")) == (False, {"incomplete"})
    assert partial.channels["mono"].slope.value == pytest.approx(0.25, rel=0.03)
    dark = (folder.path / "frames" / "curve-dark.tif").read_bytes()
    with pytest.raises(InputError, match="recorded with the camera"):
        resume_run(folder.path, small_bench(seed=5))
    resumed = resume_run(folder.path, small_bench()).result
    assert (resumed.complete, resumed.verdict, resumed.results["curve"].frames) == (True, "valid", 60)
    assert (folder.path / "frames" / "curve-dark.tif").read_bytes() == dark
    with pytest.raises(InputError, match="nothing to resume"):
        resume_run(folder.path)


@pytest.mark.extended
def test_a_camera_that_hangs_times_out_or_is_cancelled(tmp_path, outputs, monkeypatch):
    plan, bench, cancel = plan_of(BURST | FIXED), small_bench(faults={"hang_after": 3}), threading.Event()
    monkeypatch.setattr("noisebench.acquisition.bench.STUCK_GRACE_S", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr("noisebench.acquisition.bench.READ_MARGIN_S", 0.5)
        with pytest.raises(DeviceTimeoutError, match="camera did not answer"):
            run_plan(plan, bench, tmp_path / "timed")
    threading.Timer(1, cancel.set).start()
    with pytest.raises(CancelledError):
        run_plan(plan, bench, tmp_path / "cancelled", cancel=cancel)
    assert [RunFolder(tmp_path / name).state for name in ("timed", "cancelled")] == ["failed", "cancelled"]


def test_a_fault_in_the_callers_own_code_still_darkens_the_bench(tmp_path, outputs):
    with pytest.raises(ZeroDivisionError):
        run_plan(
            plan_of(BURST), small_bench(), tmp_path / "run", progress=lambda p: 1 / (p.phase != "recording")
        )


SIGNALLED = """
import os, sys
from noisebench.acquisition import run_plan
from noisebench.drivers.simulator.world import World

real = World.set_output
def spy(self, supply, channel, **state):
    print(channel, state["on"], flush=True)
    real(self, supply, channel, **state)
World.set_output = spy
def interrupt(progress):
    if progress.frames_done == 25:
        os.kill(os.getpid(), int(sys.argv[3]))
run_plan("quick", sys.argv[1], sys.argv[2], progress=interrupt)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.extended
def test_a_signal_darkens_the_bench_and_then_takes_its_course(tmp_path, name):
    number = getattr(signal, name)
    (tmp_path / "bench.toml").write_text(
        BENCH_TOML.replace("preset", "real_time = true\npreset").replace("3.6", "3.6\nsettle_s = 0")
    )
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    arguments = [tmp_path / "bench.toml", tmp_path / "run", str(int(number))]
    done = subprocess.run(
        [sys.executable, "-c", prelude + SIGNALLED, *arguments], capture_output=True, text=True
    )
    assert done.returncode == -number
    assert "True" in done.stdout
    assert set(dict(line.split() for line in done.stdout.splitlines()).values()) == {"False"}
    folder = RunFolder(tmp_path / "run")
    assert (folder.state, len(folder.burst("curve-lit")) >= 5) == ("cancelled", True)


@pytest.mark.parametrize(
    ("bench", "cause"),
    [
        ({"supply": {"open_channels": [2]}}, "LED 'b' draws no current"),
        (
            {"light": {"max_voltage_v": 2.75}},
            r"LED 'a' reached its 2.75 V limit at 0.1 A of the 0.175 A asked",
        ),
        ({"faults": {"auto_exposure": True}}, "automatic exposure"),
    ],
)
def test_a_bench_that_cannot_measure_says_what_to_change(tmp_path, outputs, bench, cause):
    with pytest.raises(DeviceError, match=cause):
        run_plan("quick", small_bench(**bench), tmp_path / "run")


def test_an_unlocked_camera_is_refused_unless_the_bench_allows_it(tmp_path, monkeypatch):
    real = SimulatedCamera.settings
    monkeypatch.setattr(
        SimulatedCamera, "settings", lambda self: replace(real(self), unlocked=("Its gain is automatic.",))
    )
    with pytest.raises(DeviceError, match=r"Its gain is automatic.*allow_unlocked"):
        run_plan(plan_of(BURST), small_bench(), tmp_path / "refused")
    assert codes(run_plan(plan_of(BURST), small_bench(allow_unlocked=True), tmp_path / "allowed").result) == {
        "unlocked"
    }


def test_settings_are_verified_again_after_a_burst(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedCamera, "stop", lambda self: self.configure(exposure_s=0.02))
    with pytest.raises(DeviceError, match="settings changed during burst 'burst-dark'"):
        run_plan(plan_of(BURST | {"lights": [], "exposure_s": 0.01}), small_bench(), tmp_path / "run")
    assert not RunFolder(tmp_path / "run").manifest.bursts[0].complete


def test_a_supply_that_cannot_be_switched_off_is_said_so(monkeypatch):
    bench = Bench(small_bench()).open()
    monkeypatch.setattr(SimulatedSupply, "close", lambda self: 1 / 0)
    with pytest.raises(DeviceError, match="may still be on; switch it off by hand"):
        bench.close()


def test_manual_control_obeys_the_limits_and_one_holder_at_a_time(tmp_path, outputs):
    (path := tmp_path / "bench.toml").write_text(BENCH_TOML)
    with Bench(path) as bench:
        assert bench.light({"a": 0.35})["a"].current_a == 0.35
        for current_a in (0.351, -1, float("nan")):
            with pytest.raises(InputError, match="max_current_a"):
                bench.light({"b": current_a})
        with pytest.raises(DeviceError, match="in use"):
            Bench(path).open()
    Bench(path).open().close()


@pytest.mark.parametrize(
    ("bench", "failed"),
    [
        ({}, None),
        ({"supply": {"open_channels": [2]}}, "light b works"),
        ({"faults": {"auto_exposure": True}}, "exposure is locked"),
        ({"ambient_a": 0.01}, "off is dark"),
        ({"faults": {"moving_corner": 0.2}}, "scene is still"),
        ({"faults": {"flicker": 0.02}}, "light is steady"),
        ({"faults": {"dropped_frames": 0.3}}, "frames are fresh"),
        ({"preset": "webcam"}, "picture is raw"),
    ],
)
@pytest.mark.extended
def test_a_checkup_names_what_is_wrong(outputs, bench, failed):
    checkup = check_bench(small_bench(**bench))
    assert checkup.passed == (failed is None)
    assert failed is None or failed in [check.name for check in checkup.checks if check.outcome == "failed"]


HEATER = {"channel": 3, "max_current_a": 1, "max_voltage_v": 12, "cutoff_c": 70}
WARMING = {"method": "temperature", "frames": 4}


def test_a_heater_settles_at_each_temperature_and_the_doubling_is_found(tmp_path, outputs):
    run = run_plan(plan_of(WARMING), small_bench(heater=HEATER, sensor={"doubling_c": 8.5}), tmp_path / "run")
    channel = run.result.results["temperature"].channels["mono"]
    assert [point.temperature_c for point in channel.series] == pytest.approx([30, 37, 44, 51], abs=1)
    assert channel.doubling_temperature.value == pytest.approx(8.5, abs=0.5)
    assert run.result.verdict == "valid"


@pytest.mark.parametrize(
    ("readings", "cause"),
    [([25, 25, 71], "cut-off"), ([20] * 500, "not live"), ([25, 25, None], "stopped reporting")],
)
def test_the_heater_goes_off_when_its_sensor_is_too_hot_frozen_or_gone(
    tmp_path, outputs, monkeypatch, readings, cause
):
    remaining = iter(readings)
    monkeypatch.setattr(SimulatedCamera, "temperature_c", lambda self: next(remaining))
    with pytest.raises(DeviceError, match=cause):
        run_plan(plan_of(WARMING), small_bench(heater=HEATER), tmp_path / "run")


@pytest.mark.parametrize(
    ("bench", "cause"),
    [
        ({"heater": HEATER, "has_temperature": False}, "only with a camera that reports"),
        ({"heater": HEATER | {"cutoff_c": 52}}, "cut-off of 52"),
        ({"has_temperature": False}, "an operator"),
    ],
)
def test_a_temperature_series_needs_a_safe_way_to_know_the_temperature(tmp_path, bench, cause):
    with pytest.raises(InputError, match=cause):
        run_plan(plan_of(WARMING), small_bench(**bench), tmp_path / "run")


def test_a_heater_is_never_unwatched_for_more_than_one_frame(tmp_path, monkeypatch):
    monkeypatch.setattr("noisebench.drivers.simulator.camera.EXPOSURE_RANGE_S", (1e-5, 100))
    with pytest.raises(InputError, match="at most 30"):
        run_plan(plan_of(WARMING | {"exposure_s": 31}), small_bench(heater=HEATER), tmp_path / "run")
    times_s, real = [], SimulatedCamera.temperature_c

    def watched(self):
        times_s.append(self.surroundings.clock.now())
        return real(self)

    monkeypatch.setattr(SimulatedCamera, "temperature_c", watched)
    # A real camera exposes its stale frames too.
    monkeypatch.setattr(SimulatedCamera, "start", lambda self: None)
    step = WARMING | {"exposure_s": 10, "temperatures_c": [30, 40]}
    run_plan(plan_of(step), small_bench(heater=HEATER), tmp_path / "run")
    assert np.diff(times_s).max() == pytest.approx(10)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_recording_cannot_be_suspended_with_its_outputs_on(tmp_path):
    before, seen = signal.getsignal(signal.SIGTSTP), {}

    def note(progress):
        seen[progress.phase] = signal.getsignal(signal.SIGTSTP)

    run_plan(plan_of(BURST | FIXED), small_bench(), tmp_path / "run", progress=note)
    assert (seen["recording"], seen["reporting"]) == (signal.SIG_IGN, before)


def test_an_operator_enters_the_temperatures(tmp_path, monkeypatch):
    answers, entered = iter(["warm", "29,5", "38 °C", "45.5", "52"]), [25]
    monkeypatch.setattr(SimulatedCamera, "_sensor_c", property(lambda self: entered[-1]))

    def ask(question):
        entered.append({"29,5": 29.5, "38 °C": 38, "45.5": 45.5, "52": 52}.get(answer := next(answers), 25))
        return answer

    run = run_plan(plan_of(WARMING), small_bench(has_temperature=False), tmp_path / "run", ask=ask)
    channel = run.result.results["temperature"].channels["mono"]
    assert [point.temperature_c for point in channel.series] == [29.5, 38, 45.5, 52]
    assert channel.doubling_temperature.value == pytest.approx(7, abs=0.5)
