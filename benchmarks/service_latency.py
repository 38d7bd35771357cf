"""How fast the service answers status requests: idle, during runs, and with 10,000 stored runs.

Exits with 1 if a 99th percentile is over 100 ms. The idle rows show what the machine itself allows.
"""

import argparse
import itertools
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import numpy as np
from noisebench.acquisition import load_plan
from noisebench.api.runs.store import Ending, Store
from noisebench.config import bundled

TARGET_MS = 100
PAUSE_S = 0.005


@contextmanager
def service(bench: Path | str, data: Path) -> Iterator[httpx.Client]:
    command = [
        sys.executable,
        "-m",
        "noisebench.cli",
        "serve",
        "--bench",
        bench,
        "--data",
        data,
        "--port",
        "0",
    ]
    environment = os.environ | {"NOISEBENCH_TOKEN": ""}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        try:
            line = process.stderr.readline()
            url = re.search(r"http://[\d.:]+", line) or sys.exit(line)
            with httpx.Client(base_url=f"{url[0]}/v1", trust_env=False, timeout=120) as http:
                yield http
        finally:
            process.terminate()


def fill(data: Path, count: int) -> None:
    """Finished runs in the index. Status requests never read a run's folder, so these have none."""
    plan = load_plan("quick").model_dump(mode="json", exclude_none=True)
    with closing(Store(data / "queue.sqlite")) as store:
        for number in range(count):
            run_id, _ = store.add(plan, {"serial": f"S{number}", "line": "1"}, None, 1)
            store.finish(run_id, Ending("done", "valid"), "queued")


def status_paths(run_id: str) -> Iterator[str]:
    run = f"/runs/{run_id}"
    return itertools.cycle(
        [run, "/health", run, "/runs", run, "/runs?label=serial=S77", run, "/runs?label=line=1"]
    )


def timed(http: httpx.Client, path: str) -> tuple[float, dict]:
    time.sleep(PAUSE_S)
    start = time.perf_counter()
    response = http.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - start), response.json()


def measure(http: httpx.Client, runs: int) -> dict[str, list[float]]:
    times_ms: dict[str, list[float]] = defaultdict(list)
    for _ in range(runs):
        status = http.post("/runs", json={"plan": "quick"}).raise_for_status().json()
        paths = status_paths(status["id"])
        while status["state"] in ("queued", "running"):
            took_ms, answer = timed(http, next(paths))
            status = answer if "state" in answer else status
            phase = (status["progress"] or {}).get("phase")
            times_ms["analysing" if phase in ("analysing", "reporting") else "capturing"].append(took_ms)
        if status["state"] != "done":
            sys.exit(f"The run ended as {status['state']}: {status['error']}")
    return {"idle": [timed(http, next(paths))[0] for _ in range(1000)], **times_ms}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", type=int, default=10_000, help="the runs in the index")
    parser.add_argument("--runs", type=int, default=2, help="the runs to measure during")
    arguments = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores; the plan 'quick' on a simulated 1440x1080 camera")
    print(
        f"{'stored':>7} {'bench':<10} {'requests':>8} {'p50 ms':>7} {'p99 ms':>7} {'max ms':>7} {'p99 / idle':>10}"
    )
    worst_ms = 0.0
    with tempfile.TemporaryDirectory() as scratch:
        bench, data = Path(scratch, "bench.toml"), Path(scratch, "data")
        bench.write_text(
            bundled("benches")["simulated"].read_text() + "\n[camera.sensor]\nwidth = 1440\nheight = 1080\n"
        )
        data.mkdir()
        for stored in (0, arguments.stored):
            fill(data, stored)
            with service(bench, data) as http:
                times_ms = measure(http, arguments.runs)
            for name, times in times_ms.items():
                p50, p99 = np.percentile(times, [50, 99])
                ratio, worst_ms = p99 / np.percentile(times_ms["idle"], 99), max(worst_ms, p99)
                print(
                    f"{stored:7} {name:<10} {len(times):8} {p50:7.1f} {p99:7.1f} {max(times):7.1f} {ratio:10.1f}"
                )
    print(f"The worst 99th percentile is {worst_ms:.1f} ms; the target is {TARGET_MS} ms.")
    sys.exit(int(worst_ms > TARGET_MS))


if __name__ == "__main__":
    main()
