"""`noisebench analyze emva` against the emva1288 package, as whole processes on 600 PNGs of 2048x512.

NOISEBENCH_EMVA_PYTHON names an interpreter that has emva1288 1.0.2. The set takes about 0.7 GB; give a
folder as the argument to keep it between runs.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np

WIDTH, HEIGHT, STEPS, STACK = 2048, 512, 100, 100
GAIN_DN_PER_E, FULL_E, QUANTUM_EFFICIENCY = 0.25, 16_000, 0.6
TARGET, ROUNDS = 4.5, 3
REFERENCE = Path(__file__).parents[1] / "tests" / "support" / "emva_reference_main.py"


def make_set(descriptor: Path) -> None:
    """A lit and a dark pair at each step, and two stacks."""
    sensitivity = 1 + 0.008 * np.random.default_rng(0).standard_normal((HEIGHT, WIDTH), np.float32)
    lines, signals_e = ["v 4.0", f"n 12 {WIDTH} {HEIGHT}"], []
    for share, count in [*((share, 2) for share in np.linspace(0.01, 1.1, STEPS)), (0.5, STACK)]:
        for signal_e in (share * FULL_E, 0.0):
            photons = f" {signal_e / QUANTUM_EFFICIENCY:.1f}" if signal_e else ""
            lines.append(f"{'b' if signal_e else 'd'} {share * 2e7:.0f}{photons}")
            lines += [f"i {len(signals_e) + index}.png" for index in range(count)]
            signals_e += [float(signal_e)] * count

    def write(index: int) -> None:
        mean_e = signals_e[index] * sensitivity
        noise = np.random.default_rng([1, index]).standard_normal(mean_e.shape, np.float32)
        frame = np.rint(64 + GAIN_DN_PER_E * (mean_e + np.sqrt(mean_e + 64) * noise)).clip(0, 4095)
        descriptor.with_name(f"{index}.png").write_bytes(
            imagecodecs.png_encode(frame.astype(np.uint16), level=3)
        )

    descriptor.parent.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(write, range(len(signals_e))))
    descriptor.write_text("\n".join(lines) + "\n")


def timed(command: list[str | Path]) -> tuple[float, float, str]:
    """Wall time, processor time (0 on Windows) and output."""
    before, start = os.times(), time.perf_counter()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    wall_s, after = time.perf_counter() - start, os.times()
    return wall_s, sum(after[2:4]) - sum(before[2:4]), output


def main(folder: Path) -> int:
    if not (python := os.environ.get("NOISEBENCH_EMVA_PYTHON")):
        sys.exit("Set NOISEBENCH_EMVA_PYTHON to an interpreter that has emva1288 1.0.2.")
    if not (descriptor := folder / "EMVA1288_Data.txt").exists():
        make_set(descriptor)
    program = shutil.which("noisebench", path=Path(sys.executable).parent) or "noisebench"
    commands = ([program, "analyze", "emva", descriptor, "--json"], [python, "-I", REFERENCE, descriptor])
    rounds = [[timed(command) for command in commands] for _ in range(ROUNDS)]
    ours, theirs = (min(times) for times in zip(*rounds, strict=True))
    gains = json.loads(ours[2])["channels"]["mono"]["system_gain"]["value"], json.loads(theirs[2])["K"]
    for name, (wall_s, processor_s, _), gain in zip(
        ("noisebench", "emva1288"), (ours, theirs), gains, strict=True
    ):
        print(f"{name:10}  {wall_s:6.2f} s, {processor_s:6.2f} s of processor time, gain {gain:.6f} DN/e-")
    ratio = theirs[0] / ours[0]
    print(f"analyze emva is {ratio:.1f}x faster (target {TARGET}x), the best of {ROUNDS} runs each")
    return int(ratio < TARGET)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch)))
