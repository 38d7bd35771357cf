"""A sensor that leaves the ideal line as real ones do, with known truth. It shares no code with noisebench."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

FILTERS = {"R": 0.6, "G": 1.0, "B": 0.45, "I": 0.25}
MOSAICS = {"quad": "RRGG RRGG GGBB GGBB", "rgb-ir": "BGRG GIGI RGBG GIGI"}
# From this mean on, a rounded, skewed normal stands in for Poisson: it has the same first three moments,
# and is five times quicker.
MANY_E = 40
CROSSOVER_E = 1000
BANDS_PER_FRAME = 3.3


class Truth(NamedTuple):
    gain: float
    """DN per photoelectron. The mean over the taps, and that of the centre under shading."""
    read_noise: float
    """DN rms over all pixels, with rows, columns and rounding, without frame noise, dark current or clipping."""
    black_level: float
    """DN, without dark current or clipping."""


@dataclass(frozen=True)
class RealSensor:
    """`RealSensor(coupling=0.01, cfa="RGGB").burst(16)` gives frames, and `.truth("R")` what to expect of them.

    Each call of `burst` gives new noise, and the same calls on an equal sensor give the same frames.
    """

    seed: int = 0
    width: int = 300
    height: int = 200
    bits: int = 12
    cfa: str | None = None
    gain: float = 0.4
    read_e: float = 3.0
    """Of the median pixel."""
    black_dn: float = 200.0
    prnu: float = 0.01
    dsnu_e: float = 0.5
    scene: str = "sharp"
    """Or `ramp`, or `flat`."""
    fill: float = 0.85
    top_e: float = math.inf
    """The brightest pixel gets this, or `fill` of the converter's range if that is less."""
    floor: float = 0.02
    """The darkest part of the scene over the brightest."""
    exposure_s: float = 0.01
    dark_exposures_s: tuple[float, ...] = (0.01,)

    coupling: float = 0.0
    """The share of its charge that a pixel gives to each of four neighbours."""
    brighter_fatter: float = 0.0
    """a, in variance = mean (1 - a mean), per electron."""
    lag: float = 0.0
    shake_px: float = 0.0
    bands: float = 0.0
    """The amplitude of the light's ripple, which a rolling shutter spreads over the rows."""
    read_spread: float = 0.0
    """The deviation of the logarithm of the pixels' read noise."""
    telegraph_share: float = 0.0
    telegraph_e: float = 8.0
    emccd: bool = False
    taps: float = 0.0
    """How far the gains of four quadrants lie apart."""
    tap_offset_dn: float = 0.0
    shading: float = 1.0
    """The digital gain in the corners."""
    high_read_e: float = 0.0
    """The read noise above CROSSOVER_E."""
    dark_e_per_s: float = 0.0
    glow_e_per_s: float = 0.0
    """In one corner."""
    mosaic: str | None = None
    """`quad` or `rgb-ir`: the true filters, whatever `cfa` declares."""
    row_noise: float = 0.0
    """Over `read_e`. Likewise for columns."""
    column_noise: float = 0.0
    frame_noise_dn: float = 0.0
    processing: str | None = None
    """`defect-correction`, `star-eater` or `demosaicing`."""

    flicker: float = 0.0
    drift: float = 0.0
    """Of the light, over a burst."""
    moving_corner: float = 0.0
    repeated: float = 0.0
    stale: int = 0
    auto_exposure: bool = False
    smoothing: float = 0.0
    blending: float = 0.0
    compression: float = 0.0
    gamma: float = 1.0
    full_well: float = math.inf
    """Over the converter's range."""
    ambient: float = 0.0
    hot_share: float = 0.0

    @property
    def known(self):
        """What the user would declare, as keywords of an analysis."""
        return {"cfa": None if self.processing == "demosaicing" else self.cfa, "bits": self.bits}

    def truth(self, channel="mono"):
        sites = self._sites(channel)
        return Truth(
            self.gain * float(self._tap_gain[sites].mean()),
            math.sqrt(self.dark_variance_map[sites].mean(dtype=float)),
            float(self.offset_map[sites].mean(dtype=float)),
        )

    @cached_property
    def gain_map(self):
        y, x = self._field
        return self.gain * self._tap_gain * (1 + (self.shading - 1) * (x**2 + y**2) / 2)

    @cached_property
    def offset_map(self):
        pattern_e = self.dsnu_e * self._fixed(1).standard_normal(self._shape, np.float32)
        return self.black_dn + self.tap_offset_dn * self._tap_place + self.gain_map * pattern_e

    @cached_property
    def dark_variance_map(self):
        shared_e2 = (self.row_noise**2 + self.column_noise**2) * self.read_e**2
        own_e2 = self._read_map_e**2 + self.telegraph_pixels * self.telegraph_e**2 / 4
        return self.gain_map**2 * (own_e2 + shared_e2) + 1 / 12

    @cached_property
    def telegraph_pixels(self):
        return self._fixed(2).random(self._shape) < self.telegraph_share

    @cached_property
    def hot_pixels(self):
        return self._fixed(3).random(self._shape) < self.hot_share

    def dark(self, frames, exposure_s=None):
        return self.burst(frames, "", exposure_s or self.dark_exposures_s[0])

    def burst(self, frames, lights="ab", exposure_s=None):
        """Frames lit by `a`, `b`, `ab` or nothing, as (N, H, W), or (N, H, W, 3) if demosaiced."""
        exposure_s = exposure_s or self.exposure_s
        random, made = self._random, []
        held_e = self._charge(lights, exposure_s, 0.0) if self.lag else None
        blended = None
        for index in range(frames):
            light = 1 + self.drift * index / frames
            if self.auto_exposure:
                light *= 0.6 + 0.4 * 0.7**index
            if index < min(self.stale, frames - 1):
                light *= 0.5
            electrons = self._charge(lights, exposure_s, light - 1)
            if held_e is not None:
                electrons = held_e = (1 - self.lag) * electrons + self.lag * held_e
            signal = self._processed(self._read_out(electrons))
            if self.blending:
                signal = blended = signal if blended is None else signal + self.blending * (blended - signal)
            frame = np.rint(signal + np.float32(self.black_dn)).clip(0, 2**self.bits - 1).astype(np.uint16)
            made.append(made[-1] if made and random.random() < self.repeated else frame)
        return np.stack(made)

    def _charge(self, lights, exposure_s, change):
        random, (y, x) = self._random, self._field
        scene = self._scene
        if lights and self.shake_px:
            for axis in (0, 1):
                scene = _shifted(scene, self.shake_px * random.standard_normal(), axis)
        if lights and self.moving_corner:
            rows, columns = (round(n * math.sqrt(self.moving_corner)) for n in self._shape)
            scene = scene.copy()
            scene[:rows, :columns] = np.roll(scene[:rows, :columns], random.integers(0, 99, 2), (0, 1))
        tilt = 0 * x if self.scene == "flat" else 0.2 * x + 0.1 * y
        lamps = ("a" in lights) * (0.5 + tilt) + ("b" in lights) * (0.5 - tilt)
        lamps = lamps * np.float32(1 + change + self.flicker * random.standard_normal())
        if self.bands:
            lamps = lamps * (1 + self.bands * np.sin(np.pi * (BANDS_PER_FRAME * y + 2 * random.random())))
        mean_e = scene * (lamps + self.ambient) * self._response_e + self._dark_map_e_per_s * exposure_s
        electrons = _poisson(random, mean_e.clip(0))
        if math.isfinite(self.full_well):
            electrons = np.minimum(electrons, np.float32(self.full_well * self._span_dn / self.gain))
        if self.brighter_fatter:
            # A flow of a q^2 / 16 to each neighbour takes 8 (a q / 8) of the variance.
            electrons = electrons + _laplacian(self.brighter_fatter / 16 * electrons**2)
        if self.emccd:
            electrons = random.standard_gamma(electrons.clip(0), dtype=np.float32)
        if self.coupling:
            electrons = electrons + _laplacian(self.coupling * electrons)
        return electrons

    def _read_out(self, electrons):
        random, read_e = self._random, self._read_map_e
        if self.high_read_e:
            read_e = np.where(electrons > CROSSOVER_E, np.float32(self.high_read_e), read_e)
        sensed = electrons + read_e * random.standard_normal(self._shape, np.float32)
        for share, shape in ((self.row_noise, (self.height, 1)), (self.column_noise, self.width)):
            if share:
                sensed += share * self.read_e * random.standard_normal(shape, np.float32)
        if self.telegraph_share:
            states = random.integers(0, 2, self.telegraph_pixels.sum()) - 0.5
            sensed[self.telegraph_pixels] += self.telegraph_e * states
        wander_dn = self.frame_noise_dn * random.standard_normal()
        return self.gain_map * sensed + self.offset_map + np.float32(wander_dn - self.black_dn)

    def _processed(self, signal):
        span, step = self._span_dn, 2 if self.cfa else 1
        if self.compression:
            signal = signal * (1 - self.compression * (signal / span).clip(0, 1))
        if self.gamma != 1:
            toe = 0.01
            curved = ((signal / span).clip(-toe / 2) + toe) ** (1 / self.gamma) - toe ** (1 / self.gamma)
            signal = span * curved
        if self.smoothing:
            signal = signal + self.smoothing * ((sum(_around(signal, step)) + signal) / 9 - signal)
        if self.processing in ("star-eater", "defect-correction"):
            around = _around(signal, step)
            lowest = np.min(around, axis=0) if self.processing == "defect-correction" else None
            signal = signal.clip(lowest, np.max(around, axis=0))
        if self.processing == "demosaicing":
            colours = self._tiled([self.cfa[:2], self.cfa[2:]])
            masks = [(colours == colour).astype(np.float32) for colour in "RGB"]
            filled = [np.where(m, signal, _blurred(signal * m) / _blurred(m)) for m in masks]
            signal = np.stack(filled, axis=-1)
        return signal

    def _fixed(self, part):
        return np.random.default_rng([self.seed, part])

    def _tiled(self, rows):
        cell = np.array([list(row) for row in rows])
        return cell[np.arange(self.height)[:, None] % len(cell), np.arange(self.width) % len(cell)]

    def _sites(self, channel):
        if self.known["cfa"] is None:
            return np.s_[:, :]
        row, column = divmod(self.cfa.index("R"), 2)
        down, across = {"R": (0, 0), "Gr": (0, 1), "Gb": (1, 0), "B": (1, 1)}[channel]
        return np.s_[row ^ down :: 2, column ^ across :: 2]

    @property
    def _shape(self):
        return self.height, self.width

    @property
    def _span_dn(self):
        return 2**self.bits - 1 - self.black_dn

    @cached_property
    def _random(self):
        return self._fixed(0)

    @cached_property
    def _field(self):
        y, x = (np.linspace(-1, 1, n, dtype=np.float32) for n in self._shape)
        return y[:, None], x[None, :]

    @cached_property
    def _tap_place(self):
        """From -1/2 to 1/2, with a value for each quadrant."""
        y, x = self._field
        return np.array([[-3, 1], [3, -1]], np.float32)[(y > 0).astype(int), (x > 0).astype(int)] / 6

    @cached_property
    def _tap_gain(self):
        return 1 + self.taps * self._tap_place

    @cached_property
    def _read_map_e(self):
        return self.read_e * np.exp(
            self.read_spread * self._fixed(4).standard_normal(self._shape, np.float32)
        )

    @cached_property
    def _dark_map_e_per_s(self):
        y, x = self._field
        leakage = self.dark_e_per_s * np.exp(0.1 * self._fixed(5).standard_normal(self._shape, np.float32))
        glow = self.glow_e_per_s * np.exp(-3 * np.hypot(y + 1, x - 1))
        hot_e_per_s = 0.1 * self._span_dn / self.gain / max(self.exposure_s, *self.dark_exposures_s)
        return (leakage + glow + self.hot_pixels * hot_e_per_s).astype(np.float32)

    @cached_property
    def _response_e(self):
        """What each pixel collects from the brightest part of the scene."""
        response = 1 + self.prnu * self._fixed(6).standard_normal(self._shape, np.float32)
        if self.mosaic or self.cfa:
            colours = self._tiled(
                MOSAICS[self.mosaic].split() if self.mosaic else [self.cfa[:2], self.cfa[2:]]
            )
            response *= sum(share * (colours == colour) for colour, share in FILTERS.items())
        return response * min(self.top_e, self.fill * self._span_dn / self.gain)

    @cached_property
    def _scene(self):
        y, x = self._field
        if self.scene == "flat":
            return np.ones(self._shape, np.float32)
        picture = (0.9 * x + 0.1 * y + 1) / 2
        if self.scene == "sharp":
            random = self._fixed(7)
            for radius in np.geomspace(0.5, 0.08, 60):
                down, across = random.uniform(-1, 1, 2)
                picture[(y - down) ** 2 + (x - across) ** 2 < radius**2] = random.random() ** 1.5
            picture = _blurred(picture)
        return (self.floor + (1 - self.floor) * picture).astype(np.float32)


def _poisson(random, mean):
    if not mean.any():
        return mean
    z = random.standard_normal(mean.shape, np.float32)
    # The skew and the rounding add 1/18 and 1/12 to the variance.
    counts = np.rint(mean + np.sqrt((mean - 5 / 36).clip(0)) * z + (z * z - 1) / 6)
    few = mean < MANY_E
    counts[few] = random.poisson(mean[few])
    return counts


def _laplacian(image):
    """What each pixel gains if every pixel hands its value to each neighbour. Nothing leaves the frame."""
    p = np.pad(image, 1, mode="edge")
    return p[:-2, 1:-1] + p[2:, 1:-1] + p[1:-1, :-2] + p[1:-1, 2:] - 4 * image


def _around(image, step):
    p, (height, width) = np.pad(image, step, mode="reflect"), image.shape
    places = [(row, column) for row in range(3) for column in range(3) if (row, column) != (1, 1)]
    return [p[row * step :, column * step :][:height, :width] for row, column in places]


def _blurred(image):
    p = np.pad(image, 1, mode="reflect")
    p = p[:-2] + 2 * p[1:-1] + p[2:]
    return (p[:, :-2] + 2 * p[:, 1:-1] + p[:, 2:]) / 16


def _shifted(image, shift, axis):
    """By a parabola through the three nearest pixels."""
    whole, count = round(shift), image.shape[axis]
    part = float(shift - whole)
    before, at, after = (
        image.take((np.arange(count) + whole + k).clip(0, count - 1), axis) for k in (-1, 0, 1)
    )
    return at + part * (after - before) / 2 + part**2 * (after - 2 * at + before) / 2


SENSORS = {
    "12-bit mono": {},
    "12-bit Bayer": {"cfa": "RGGB"},
    "10-bit phone": {"bits": 10, "cfa": "GRBG", "gain": 0.2, "read_e": 4.0, "black_dn": 64.0},
    "14-bit DSLR": {"bits": 14, "cfa": "RGGB", "gain": 1.2, "read_e": 2.8, "black_dn": 512.0},
    "16-bit sCMOS": {"bits": 16, "gain": 2.2, "read_e": 1.3, "black_dn": 100.0},
    "16-bit CCD": {"bits": 16, "gain": 0.9, "read_e": 8.0, "black_dn": 1000.0},
}
_DEEP = {"bits": 16, "gain": 1.0, "black_dn": 1000.0}
_SCMOS = SENSORS["16-bit sCMOS"] | {"telegraph_share": 0.02}
_EMCCD = {"emccd": True, "cfa": None, "bits": 16, "gain": 8.0, "read_e": 1.0, "black_dn": 500.0}


def _each(key, *strengths, **fixed):
    return [fixed | {key: strength} for strength in strengths]


# Each effect's strengths, as changes to a sensor. These must be measured through.
CORRECTED = {
    "coupling": _each("coupling", 0.004, 0.01, 0.02),
    "brighter-fatter": _each("brighter_fatter", 2e-6, **_DEEP),
    "lag": _each("lag", 0.01, 0.03),
    "small shake": _each("shake_px", 0.05, scene="sharp"),
    "rolling-shutter bands": _each("bands", 0.003, 0.01, 0.02),
    "black clipped at zero": [{"black_dn": 0.0}, {"black_dn": 0.0, "top_e": 150.0}],
    "sCMOS read noise": [
        _SCMOS | {"read_spread": 0.4, "telegraph_e": 6.0},
        _SCMOS | {"read_spread": 0.5, "telegraph_e": 10.0},
        _SCMOS | {"read_spread": 0.5, "telegraph_e": 10.0, "top_e": 15.0, "floor": 2 / 15},
    ],
    "EMCCD": [_EMCCD, _EMCCD | {"top_e": 500.0}],
    "row and column noise": [*_each("row_noise", 0.3, 1.0), {"row_noise": 0.3, "column_noise": 0.3}],
    "black-clamp jitter": _each("frame_noise_dn", 0.5, 2.0),
}
# With these a figure must be right, null or warned of.
NAMED = {
    "large shake": _each("shake_px", 0.2, 0.5, scene="sharp"),
    "taps": [{"taps": 0.02, "tap_offset_dn": 3.0}, {"taps": 0.08, "tap_offset_dn": 12.0}],
    "shading correction": _each("shading", 1.3),
    "dual gain": _each("high_read_e", 10.0, 35.0, bits=16, gain=4.0, read_e=1.0),
    "long dark": _each("dark_e_per_s", 0.2, 2.0, 20.0, dark_exposures_s=(10.0,)),
    "darks at two exposures": _each("dark_e_per_s", 0.2, 20.0, dark_exposures_s=(10.0, 0.001)),
    "amplifier glow": _each("glow_e_per_s", 2.0, 20.0, exposure_s=10.0, dark_exposures_s=(10.0,)),
    "4x4 mosaic": [{"mosaic": mosaic, "cfa": cfa} for mosaic in MOSAICS for cfa in (None, "RGGB")],
    "raw processing": [
        *_each("processing", "defect-correction", "star-eater"),
        {"processing": "demosaicing", "cfa": "RGGB", "emccd": False},
    ],
}
BENCH_FAULTS = {
    "flicker": _each("flicker", 0.003, 0.02, 0.1),
    "drift": _each("drift", 0.005, 0.03, -0.1),
    "moving corner": _each("moving_corner", 0.02, 0.1, 0.3),
    "repeated frames": _each("repeated", 0.1, 0.5),
    "stale frames": _each("stale", 1, 3),
    "auto exposure": _each("auto_exposure", True),
    "spatial denoising": _each("smoothing", 0.02, 0.05, 0.3),
    "temporal denoising": _each("blending", 0.02, 0.05, 0.4),
    "compressed response": _each("compression", 0.02, 0.06, 0.2),
    "tone curve": _each("gamma", 2.2),
    "overexposure": _each("fill", 1.5, 4.0, 20.0, top_e=math.inf),
    "early full well": _each("full_well", 0.4, top_e=math.inf),
    "ambient light": _each("ambient", 0.01, 0.1),
    "hot pixels": _each("hot_share", 0.002, 0.02),
    "flat scene": _each("scene", "flat"),
}
EFFECTS = CORRECTED | NAMED | BENCH_FAULTS
