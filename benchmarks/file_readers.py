"""Our readers of plain FITS and TIFF frames against astropy's and tifffile's, as ratios within one run.

Each contender is a new process that adds up a folder of frames, so that its imports count. NumPy and the words of
noisebench.core are imported before the clock starts, since every analysis needs them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits

PROGRAM = """
import glob, sys, time, numpy, noisebench.core.burst
start, paths = time.process_time(), sorted(glob.glob(sys.argv[1] + "/*"))
{}
print(sum(int(frame[0].sum()) for frame in frames), time.process_time() - start)
"""
OURS = "from noisebench.storage.images import open_burst; b = open_burst(sys.argv[1]); frames = map(b.read, range(len(b)))"
FORMATS = {
    "fits": (fits.writeto, "astropy", "from astropy.io import fits; frames = map(fits.getdata, paths)"),
    "tif": (tifffile.imwrite, "tifffile", "import tifffile; frames = map(tifffile.imread, paths)"),
}


def best(reader: str, folder: str, repeats: int) -> tuple[str, float]:
    command = [sys.executable, "-c", PROGRAM.format(reader), folder]
    # Without cached bytecode, our modules would be compiled in every run and the installed libraries in none.
    cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    runs = [
        subprocess.run(command, capture_output=True, text=True, check=True, env=cached).stdout.split()
        for _ in range(repeats)
    ]
    return runs[0][0], min(float(seconds) for _, seconds in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--size", type=int, nargs=2, default=(2448, 2048), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    frame = np.random.default_rng(0).normal(1000, 20, options.size[::-1]).astype(np.uint16)
    for suffix, (write, library, reader) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            for number in range(options.frames):
                write(Path(folder, f"frame{number}.{suffix}"), frame + number)
            (ours, our_s), (theirs, their_s) = (
                best(code, folder, options.repeats) for code in (OURS, reader)
            )
        if ours != theirs:
            raise SystemExit(f"The {suffix} readers disagree: {ours} and {theirs}.")
        print(
            f"{suffix}: ours {our_s:.3f} s of CPU, {library} {their_s:.3f} s, {their_s / our_s:.1f} times as long"
        )


if __name__ == "__main__":
    main()
