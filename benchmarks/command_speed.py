"""`noisebench analyze curve` as a whole process, on folders of 5 MP TIFF frames, against two other programs.

--peer names the Python of an environment that has NanoImagingPack and tifffile.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from curve_speed import HEIGHT, WIDTH, noisy_frames

READ = """
import sys, pathlib, numpy as np, tifffile
lit, dark = (np.stack([tifffile.imread(f) for f in sorted(pathlib.Path(p).iterdir())]) for p in sys.argv[1:])
"""
SCRIPT = (
    READ
    + """
mean, variance = lit.mean(0), lit.var(0, ddof=1)
segment = mean.astype(np.intp).ravel()
count = np.bincount(segment)
level = np.flatnonzero(count > 100)
print(np.polyfit(level, np.bincount(segment, variance.ravel())[level] / count[level], 1))
print(dark.mean(), dark.var(0, ddof=1).mean())
"""
)
PEER = (
    READ
    + """
import NanoImagingPack as nip
print(nip.cal_readnoise(nip.image(lit), nip.image(dark), doPlot=False, exportpath=None)[:3])
"""
)


def write_folders(root: Path, count: int) -> list[str]:
    random = np.random.default_rng(0)
    for name in ("lit", "dark"):
        (root / name).mkdir(parents=True)
    for index in range(count):
        dark = np.rint(64 + 1.55 * random.standard_normal((HEIGHT, WIDTH), np.float32)).astype(np.uint16)
        tifffile.imwrite(root / "lit" / f"{index:03}.tif", noisy_frames(1, seed=index + 1)[0])
        tifffile.imwrite(root / "dark" / f"{index:03}.tif", dark)
    return [str(root / "lit"), str(root / "dark")]


def best_time(command: list[str], repeats: int) -> float:
    """The fastest of several runs, after one that fills the caches."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        subprocess.run(
            command, check=True, stdout=subprocess.DEVNULL, env=environment | {"MPLBACKEND": "agg"}
        )
        times.append(time.perf_counter() - began)
    return min(times[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer")
    parser.add_argument("--frames", type=int, nargs="+", default=[20, 100])
    options = parser.parse_args()
    for count in options.frames:
        with tempfile.TemporaryDirectory() as root:
            lit, dark = write_folders(Path(root), count)
            ours = best_time(
                [sys.executable, "-m", "noisebench.cli", "analyze", "curve", lit, "--dark", dark], 4
            )
            script = best_time([sys.executable, "-c", SCRIPT, lit, dark], 2)
            print(
                f"{count} + {count} frames: {ours:.2f} s; the NumPy script takes {script / ours:.2f} times as long"
            )
            if options.peer and count == options.frames[0]:
                peer = best_time([options.peer, "-c", PEER, lit, dark], 1)
                print(f"NanoImagingPack.cal_readnoise takes {peer / ours:.1f} times as long")


if __name__ == "__main__":
    main()
