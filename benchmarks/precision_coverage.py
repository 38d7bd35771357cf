"""Whether stopping at a precision biases a result: how often the 95% intervals hold the simulator's truth.

Each seed is a whole run on small frames. Exits with 1 if a share lies outside 90 to 99%.
"""

import argparse
import math
import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from noisebench.acquisition import BenchConfig, run_plan
from noisebench.storage.run_folder import RunFolder

GAIN_DN_PER_E, READ_NOISE_E, ROW_NOISE_E = 0.25, 6.0, 5.0
# Rounding to whole DN adds a twelfth to the variance.
READ_NOISE_DN = math.sqrt(GAIN_DN_PER_E**2 * (READ_NOISE_E**2 + ROW_NOISE_E**2) + 1 / 12)
SENSOR = {
    "width": 96,
    "height": 64,
    "gain_dn_per_e": GAIN_DN_PER_E,
    "read_noise_e": READ_NOISE_E,
    "row_noise_e": ROW_NOISE_E,
    "converter_noise_dn": 0,
    "dark_current_e_per_s": 0,
    "hot_pixel_share": 0,
}


@dataclass
class Coverage:
    held: dict[str, float]
    """The share of the intervals that hold the truth."""
    bias: dict[str, float]
    """The mean relative error."""
    frames: list[int]


def coverage(seeds: range, precision: float) -> Coverage:
    step = {"method": "curve", "precision": precision, "exposure_s": 0.008, "current_a": 0.35}
    truths = {"gain": GAIN_DN_PER_E, "read noise": READ_NOISE_DN}
    found, frames = {name: [] for name in truths}, []
    for seed in seeds:
        bench = {
            "camera": {"driver": "simulated", "preset": "mono", "sensor": SENSOR, "seed": seed},
            "supplies": {"main": {"driver": "simulated"}},
            "lights": {"a": {"max_current_a": 0.35, "max_voltage_v": 3.6}},
        }
        with tempfile.TemporaryDirectory() as name, mock.patch("noisebench.acquisition.runner.write_report"):
            run = run_plan({"steps": [step]}, BenchConfig.model_validate(bench), Path(name))
            frames.append(sum(len(burst.frames) for burst in RunFolder(run.folder).manifest.bursts))
        model = run.result.channels["mono"]
        found["gain"].append(model.system_gain or model.slope)
        found["read noise"].append(model.read_noise)
    return Coverage(
        {
            name: statistics.mean(q.low <= truth <= q.high for q in found[name])
            for name, truth in truths.items()
        },
        {name: statistics.mean(q.value / truth - 1 for q in found[name]) for name, truth in truths.items()},
        frames,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--precision", type=float, default=0.03)
    asked = parser.parse_args()
    found = coverage(range(asked.first_seed, asked.first_seed + asked.seeds), asked.precision)
    print(f"frames: {min(found.frames)} to {max(found.frames)}, median {statistics.median(found.frames):g}")
    for name, share in found.held.items():
        print(f"{name}: the interval holds in {share:.1%}; mean error {found.bias[name]:+.3%}")
    sys.exit(not all(0.9 <= share <= 0.99 for share in found.held.values()))


if __name__ == "__main__":
    main()
