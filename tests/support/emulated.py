"""Emulated supplies outside the process under test, and benches that use them.

with Standalone("DP832") as supply:
    bench = write_bench(tmp_path, supply.table)
    ...start something that lights the LEDs...
    supply.wait_until_lit()
    ...kill it...
    supply.wait_until_dark()
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from noisebench.drivers import Clock, Load, Surroundings
from noisebench.drivers.emulators import Emulator
from noisebench.drivers.registry import supply_driver
from noisebench.drivers.supplies import MODELS

NOISEBENCH = [sys.executable, "-m", "noisebench.cli"]
SENSOR = {"width": 128, "height": 96}


def some_of(cases, default):
    """Parameters of which all but those in `default` are extended."""
    cases = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [pytest.param(*case, marks=() if case[0] in default else pytest.mark.extended) for case in cases]


def wait_for(condition, what, timeout_s=60.0):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"{what} did not happen within {timeout_s:g} s"
        time.sleep(0.005)


class Standalone(Emulator):
    """An emulator in the test's process, which outlives a noisebench process and remembers what it saw."""

    def __init__(self, model, **options):
        self.changes, self.commands = [], []
        super().__init__(
            model,
            **{"command_gap_s": 0} | options,
            on_change=self.changes.append,
            on_command=lambda command, reply: self.commands.append(command),
        )

    @property
    def table(self):
        """Its keys in a bench file."""
        model = MODELS[self.model]
        baud = {"baud": model.baud} if model.variant else {}
        return {"driver": model.family, "port": self.port, "command_gap_s": 0} | baud

    @property
    def lit(self):
        """The channels that carry current."""
        return {n for n in self.unit.outputs if self.unit.reading(n).current_a > 0}

    def wait_until_lit(self):
        wait_for(lambda: self.lit, "switching on")

    def wait_until_dark(self):
        wait_for(
            lambda: not any(map(self.unit.is_on, self.unit.outputs)) and not self.lit, "switching off", 20
        )

    def driver(self, channels=(), **keys):
        """A closed driver for it, with a light on each of `channels`."""
        return make_driver(self.table | keys, channels)


def emulated_table(model):
    """The keys of a supply that is emulated inside the process that uses it."""
    return {"driver": MODELS[model].family, "port": "emulated", "model": model, "command_gap_s": 0}


def make_driver(table, channels=()):
    keys = dict(table)
    kind = supply_driver(keys.pop("driver"))
    loads = tuple(Load(f"led{n}", "main", n, 0.35, 3.6) for n in channels)
    return kind(kind.options_type(**keys), Surroundings(Clock(virtual=True), loads))


def write_bench(folder, first, second=None, **camera):
    """A small simulated camera with lights `a` and `b`: on channels 1 and 2 of one supply, or on two."""
    limits = {"max_current_a": 0.35, "max_voltage_v": 3.6}
    tables = {
        "camera": {"driver": "simulated", "preset": "mono"} | camera,
        "camera.sensor": SENSOR,
        "supplies.main": first,
        **({"supplies.other": second} if second else {}),
        "lights.a": limits,
        "lights.b": limits | ({"supply": "other"} if second else {"channel": 2}),
    }
    path = folder / "bench.toml"
    path.write_text(
        "".join(
            f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            for name, keys in tables.items()
        )
    )
    return path


HOLDER = """
import json, os, sys, time
import serial
from noisebench.drivers import Load, Surroundings
from noisebench.drivers.registry import supply_driver

keys, channels, fragment, fork = json.loads(sys.argv[1])
kind = supply_driver(keys.pop("driver"))
loads = tuple(Load(str(n), "main", n, 0.35, 3.6) for n in channels)
supply = kind(kind.options_type(**keys), Surroundings(loads=loads))
supply.open()
for channel in channels:
    supply.drive(channel, 0.1, 3.6)
if fragment:
    os.write(os.open(keys["port"], os.O_WRONLY | os.O_NOCTTY), fragment.encode())
if fork and os.fork() == 0:
    time.sleep(60)
print("lit", flush=True)
sys.stdin.read()
"""


def guards_of(pid):
    return [child for child in psutil.Process(pid).children() if "guard_main" in " ".join(child.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def holder(emulator, channels=(1,), fragment="", /, fork=False, **keys):
    """Yield a process that has lit `channels`, and its guard."""
    orders = json.dumps([emulator.table | {"model": emulator.model} | keys, channels, fragment, fork])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, orders], start_new_session=True, **pipes) as process:
        try:
            assert process.stdout.readline() == b"lit\n", process.stderr.read()
            assert emulator.lit >= set(channels)
            (guard,) = guards_of(process.pid)
            yield process, guard
            wait_for(lambda: has_ended(guard), "the guard's exit")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
