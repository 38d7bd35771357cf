"""The gain from frames of GalSim, whose sensor models we did not write."""

import numpy as np
import pytest
from noisebench.analysis import noise_curve

pytestmark = pytest.mark.extended

ELECTRONS_PER_DN, READ_NOISE_E, BLACK_DN = 1.6, 5.0, 800
SCENE_E = np.tile(np.linspace(2_000, 80_000, 128), (128, 1))
FRAMES = 32
# The silicon's pixels shrink as they fill, so its charge arrives in this many parts.
PARTS = 3


def plain(galsim, random, image):
    image.addNoise(galsim.PoissonNoise(random))
    return image


def capacitance(galsim, random, image):
    kernel = galsim.Image(np.array([[0.002, 0.015, 0.002], [0.015, 0.932, 0.015], [0.002, 0.015, 0.002]]))
    plain(galsim, random, image).applyIPC(kernel, edge_treatment="extend")
    return image


def silicon(galsim, random, image):
    sensor, part = galsim.SiliconSensor(rng=random), image / PARTS
    collected = plain(galsim, random, part.copy())
    for _ in range(PARTS - 1):
        collected += plain(galsim, random, part * sensor.calculate_pixel_areas(collected))
    return collected


def record(collect, scene_e, seed):
    import galsim

    random, frames = galsim.BaseDeviate(seed), []
    for _ in range(FRAMES):
        image = collect(galsim, random, galsim.Image(scene_e.copy(), scale=1)) / ELECTRONS_PER_DN
        image.addNoise(galsim.CCDNoise(random, gain=0, read_noise=READ_NOISE_E / ELECTRONS_PER_DN))
        frames.append(np.rint(image.array + BLACK_DN).astype(np.uint16))
    return np.stack(frames)


@pytest.mark.parametrize(("collect", "highest_slope"), [(plain, 1.01), (capacitance, 0.9), (silicon, 0.98)])
def test_the_system_gain_is_galsim_s(collect, highest_slope):
    result = noise_curve(record(collect, SCENE_E, 1), dark=record(plain, 0 * SCENE_E, 2), bits=16)
    channel = result.channels["mono"]
    assert channel.slope.value * ELECTRONS_PER_DN < highest_slope
    assert channel.system_gain.value * ELECTRONS_PER_DN == pytest.approx(1, abs=0.02)
    assert channel.read_noise_e.value == pytest.approx(READ_NOISE_E, rel=0.03)
    assert result.verdict == "valid"
