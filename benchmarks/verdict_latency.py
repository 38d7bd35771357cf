"""From a run's last frame to its verdict, for the plan `quick` in the service, against another installation.

The time runs from the last write to the run's frames until a waiting client learns that the run is done.
The first run of each service is discarded. Exits with 1 if the ratio misses the target.
"""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

TARGET = 4.0
BENCH = """\
[camera]
driver = "simulated"
preset = "{preset}"
sensor = {{ width = {width}, height = {height} }}

[supplies.main]
driver = "simulated"

[lights]
a = {{ channel = 1, max_current_a = 0.35, max_voltage_v = 3.6 }}
b = {{ channel = 2, max_current_a = 0.35, max_voltage_v = 3.6 }}
"""


def latency_s(http: httpx.Client, data: Path) -> float:
    status = http.post("/runs", json={"plan": "quick"}).raise_for_status().json()
    while status["state"] in ("queued", "running"):
        status = http.get(f"/runs/{status['id']}", params={"wait": 30}).raise_for_status().json()
    answered_s, folder = time.time(), data / "runs" / status["id"]
    if status["state"] != "done":
        sys.exit(f"The run {status['state']}: {status['error']}")
    written_s = max(stack.stat().st_mtime for stack in (folder / "frames").iterdir())
    while not (folder / "report.html").exists() and time.time() - answered_s < 60:
        time.sleep(0.1)
    shutil.rmtree(folder / "frames")
    return answered_s - written_s


def median_s(python: str, bench: Path, data: Path, runs: int) -> float:
    command = [python, "-m", "noisebench.cli", "serve", "--bench", bench, "--data", data, "--port", "0"]
    environment = os.environ | {"NOISEBENCH_TOKEN": ""}
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env=environment, cwd=bench.parent
    ) as process:
        try:
            line = process.stderr.readline() if process.stderr else ""
            url = re.search(r"http://[\d.:]+", line) or sys.exit(line)
            with httpx.Client(base_url=f"{url[0]}/v1", trust_env=False, timeout=120) as http:
                return statistics.median([latency_s(http, data) for _ in range(runs + 1)][1:])
        finally:
            process.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="PYTHON", help="the interpreter of the other installation")
    parser.add_argument("--size", default="2448x2048", help="WIDTHxHEIGHT")
    parser.add_argument("--preset", default="mono", help="mono or bayer")
    parser.add_argument("--runs", type=int, default=3)
    asked = parser.parse_args()
    width, height = map(int, asked.size.split("x"))
    with tempfile.TemporaryDirectory() as name:
        (bench := Path(name, "bench.toml")).write_text(
            BENCH.format(preset=asked.preset, width=width, height=height)
        )
        ours_s = median_s(sys.executable, bench, Path(name, "ours"), asked.runs)
        print(f"this installation: {ours_s:.2f} s")
        if asked.against:
            theirs_s = median_s(str(Path(asked.against).absolute()), bench, Path(name, "theirs"), asked.runs)
            print(f"the other: {theirs_s:.2f} s; ratio {theirs_s / ours_s:.1f}, target {TARGET:g}")
            sys.exit(theirs_s / ours_s < TARGET)


if __name__ == "__main__":
    main()
