"""How long `noisebench --help` and `--version` take against `python -c "import numpy"`. The target is 2.5 times.

Processor time is given beside the time on the clock, since it holds on a busy machine too.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

PROGRAM = shutil.which("noisebench", path=Path(sys.executable).parent) or "noisebench"
COMMANDS = {
    "import numpy": [sys.executable, "-c", "import numpy"],
    "noisebench --help": [PROGRAM, "--help"],
    "noisebench --version": [PROGRAM, "--version"],
}


def _children_s() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats
    clock_s, processor_s = {name: [] for name in COMMANDS}, {name: [] for name in COMMANDS}
    with tempfile.TemporaryDirectory() as cache:
        # Compiled modules are kept, as in an installation. Idle BLAS threads would count against NumPy.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "OPENBLAS_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        for _ in range(repeats + 1):
            for name, command in COMMANDS.items():
                start_s, used_s = time.perf_counter(), _children_s()
                subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
                clock_s[name].append(time.perf_counter() - start_s)
                processor_s[name].append(_children_s() - used_s)
    # The first run compiles. Processor time comes in coarse ticks, which a mean evens out.
    clock = {name: statistics.median(times[1:]) for name, times in clock_s.items()}
    processor = {name: statistics.mean(times[1:]) for name, times in processor_s.items()}
    for name in COMMANDS:
        print(
            f"{name:22} clock {clock[name]:.3f} s ({clock[name] / clock['import numpy']:.2f}x)   "
            f"processor {processor[name]:.3f} s ({processor[name] / processor['import numpy']:.2f}x)"
        )


if __name__ == "__main__":
    main()
