"""Small simulated benches, and the command line, for tests."""

import json
import sys
from dataclasses import dataclass

from noisebench.acquisition import BenchConfig
from noisebench.cli import main
from noisebench.core.options import parse_options

PROGRAM = [sys.executable, "-m", "noisebench.cli"]
BENCH_TOML = """\
[camera]
driver = "simulated"
preset = "mono"
sensor = { width = 96, height = 64 }

[supplies.main]
driver = "simulated"

[lights.a]
channel = 1
max_current_a = 0.35
max_voltage_v = 3.6

[lights.b]
channel = 2
max_current_a = 0.35
max_voltage_v = 3.6
"""


def small_bench(lights="ab", light=None, supply=None, sensor=None, heater=None, **camera):
    limits = {"max_current_a": 0.35, "max_voltage_v": 3.6} | (light or {})
    bench = {
        "camera": {
            "driver": "simulated",
            "preset": "mono",
            "sensor": {"width": 96, "height": 64} | (sensor or {}),
        }
        | camera,
        "supplies": {"main": {"driver": "simulated"} | (supply or {})},
        "lights": {name: {"channel": channel} | limits for channel, name in enumerate(lights, 1)},
        "heater": heater,
    }
    return parse_options(BenchConfig, bench, "bench")


def plan_of(*steps, **keys):
    return {"steps": list(steps), **keys}


def codes(result, *severities):
    """The codes of the findings of these severities; by default, warnings and errors."""
    return {f.code for f in result.findings if f.severity in (severities or ("warning", "error"))}


@dataclass
class Called:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def call(capture, *arguments):
    """Run the command line in this process. `capture` is the capfd fixture."""
    capture.readouterr()
    try:
        main([str(argument) for argument in arguments])
        status = 0
    except SystemExit as stop:
        status = stop.code or 0
    called = Called(status, *capture.readouterr())
    assert "Traceback" not in called.err
    assert "unexpectedly" not in called.err, called.err
    return called
