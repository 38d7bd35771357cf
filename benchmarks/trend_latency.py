"""How fast the trend answers with 100,000 stored runs of a colour camera, under each kind of filter.

Exits with 1 if a 99th percentile is over 300 ms. Nothing is cached between requests. The health row shows
what the machine itself allows.
"""

import argparse
import os
import platform
import sys
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from noisebench.acquisition import load_plan
from noisebench.api.runs.digest import Digest, Measurement
from noisebench.api.runs.store import Ending, Store
from service_latency import service

TARGET_MS = 300
CHANNELS = ("R", "Gr", "Gb", "B")
QUANTITIES = {"read_noise": (1.6, "DN"), "conversion_factor": (4.0, "e-/DN"), "black_level": (64.0, "DN")}
FIRST_DAY, DAYS = datetime(2025, 1, 1, tzinfo=UTC), 365
QUERIES = {
    "all runs": "",
    "a label of all": "label=site=1",
    "two labels": "label=site=1&label=line=2",
    "one serial": "label=serial=S77",
    "passed": "outcome=pass",
    "failed": "outcome=fail",
    "half a year": "since=2025-04-01&until=2025-09-30",
    "all filters": "label=site=1&outcome=pass&since=2025-01-02",
}


def made_up(rng: np.random.Generator, age: float) -> Digest:
    """A device with 2% scatter, a slow drift, a limit at +6%, and now and then a gross fault."""
    factors = 1 + 0.015 * age + rng.normal(0, 0.02) + rng.normal(0, 0.004, 4) + 0.2 * (rng.random() < 0.001)
    measurements = [
        Measurement(
            name,
            "curve",
            unit,
            {
                channel: (value, 0.995 * value, 1.005 * value, np.nan, round(1.06 * usual, 3))
                for channel, value in zip(CHANNELS, (usual * factors).tolist(), strict=True)
            },
            main=True,
        )
        for name, (usual, unit) in QUANTITIES.items()
    ]
    outcome = "retest" if rng.random() < 0.01 else "fail" if factors.max() > 1.06 else "pass"
    return Digest(
        verdict="valid" if outcome == "pass" else "invalid", outcome=outcome, measurements=measurements
    )


def fill(data: Path, count: int) -> None:
    """Through the service's own store, spread over a year. A trend never reads a run's folder, so there are none."""
    plan, rng = load_plan("quick").model_dump(mode="json", exclude_none=True), np.random.default_rng(0)
    with closing(Store(data / "queue.sqlite")) as store:
        store.database.write(lambda db: db.execute("PRAGMA synchronous = OFF"))
        for number in range(count):
            labels = {"serial": f"S{number}", "site": "1", "line": str(number % 4)}
            run_id, _ = store.add(plan, labels, None, 1)
            digest = made_up(rng, number / count)
            store.finish(run_id, Ending("done", digest.verdict, digest=digest), "queued")
        times = [((FIRST_DAY + timedelta(DAYS * n / count)).isoformat(), n + 1) for n in range(count)]
        store.database.write(lambda db: db.executemany("UPDATE runs SET created = ? WHERE number = ?", times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", type=int, default=100_000, help="the runs in the database")
    parser.add_argument("--requests", type=int, default=100, help="for each filter")
    parser.add_argument("--data", type=Path, help="a folder to fill once and use again")
    arguments = parser.parse_args()
    print(
        f"{platform.platform()}, {os.cpu_count()} cores; {arguments.stored} runs of {len(CHANNELS)} channels"
    )
    with tempfile.TemporaryDirectory() as scratch:
        data = arguments.data or Path(scratch, "data")
        if not data.exists():
            data.mkdir(parents=True)
            fill(data, arguments.stored)
        print(f"{'request':<16} {'runs':>7} {'p50 ms':>7} {'p99 ms':>7} {'p99 / health':>12}")
        p99_ms: dict[str, float] = {}
        with service("simulated", data) as http:
            for name, query in {"health": None, **QUERIES}.items():
                times_ms = []
                for number in range(arguments.requests):
                    quantity = list(QUANTITIES)[number % len(QUANTITIES)]
                    start = time.perf_counter()
                    response = http.get("/health" if query is None else f"/trend?quantity={quantity}&{query}")
                    times_ms.append(1000 * (time.perf_counter() - start))
                runs = response.raise_for_status().json().get("runs", "")
                p50, p99_ms[name] = np.percentile(times_ms, [50, 99])
                print(
                    f"{name:<16} {runs:>7} {p50:7.1f} {p99_ms[name]:7.1f} {p99_ms[name] / p99_ms['health']:12.1f}"
                )
    print(f"The worst 99th percentile is {max(p99_ms.values()):.0f} ms; the target is {TARGET_MS} ms.")
    sys.exit(int(max(p99_ms.values()) > TARGET_MS))


if __name__ == "__main__":
    main()
