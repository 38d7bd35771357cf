"""The adaptive filter against scipy.signal.wiener, 3x3, on 5 MP. The target is 8 times faster."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from noisebench.analysis import NoiseModel, Profile, Quantity
from noisebench.analysis.denoising import denoise
from noisebench.core.burst import core_count
from noisebench.core.channels import BAYER_CHANNELS
from scipy.signal import wiener

HEIGHT, WIDTH = 2048, 2448
SLOPE, INTERCEPT = 0.25, 4.0


def best_time_s(work: Callable[[], object], repeats: int) -> float:
    """The first call, which may compile, is not counted."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def main() -> None:
    clean = np.broadcast_to(np.linspace(50, 3500, WIDTH), (HEIGHT, WIDTH))
    noisy = np.random.default_rng(0).normal(clean, np.sqrt(SLOPE * clean + INTERCEPT))
    image = np.rint(noisy).astype(np.uint16)
    model = NoiseModel(slope=Quantity(value=SLOPE), intercept=Quantity(value=INTERCEPT))
    # SciPy squares its input, which would overflow 16 bits; the conversion is not counted against it.
    scipy_s = best_time_s(partial(wiener, image.astype(float), 3, SLOPE * clean.mean()), 3)
    print(f"{WIDTH}x{HEIGHT} uint16, {core_count()} cores\nscipy.signal.wiener  {scipy_s:.3f} s")
    for name, channels, cfa in (("mono", ["mono"], None), ("Bayer", BAYER_CHANNELS, "RGGB")):
        profile = Profile(method="curve", channels=dict.fromkeys(channels, model), cfa=cfa)
        ours_s = best_time_s(partial(denoise, image, profile), 7)
        print(f"adaptive, {name:<10} {ours_s:.3f} s  {scipy_s / ours_s:.1f}x faster (target 8x)")


if __name__ == "__main__":
    main()
