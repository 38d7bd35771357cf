"""From photoelectrons to digital numbers, with every noise source on the way."""

from typing import Literal

import numpy as np
from pydantic import Field

from ...analysis.chart.colours import linear_to_srgb
from ...core.channels import Cfa
from ...core.options import Options

REFERENCE_C = 25.0
QUANTISATION_DN2 = 1 / 12


class SensorModel(Options):
    """A sensor's physical parameters, at a gain of 0 dB."""

    width: int = Field(default=480, ge=8, le=20_000)
    height: int = Field(default=320, ge=8, le=20_000)
    bits: int = Field(default=12, ge=8, le=16)
    layout: Literal["mono", "rgb"] | Cfa = "mono"
    gain_dn_per_e: float = Field(default=0.25, gt=0, le=1e4)
    black_level_dn: float = Field(default=64, ge=0)
    read_noise_e: float = Field(default=6, ge=0)
    """Noise before the amplifier, which grows with the gain."""
    converter_noise_dn: float = Field(default=0.5, ge=0)
    """Noise after the amplifier."""
    row_noise_e: float = Field(default=0, ge=0)
    """Temporal noise that a whole row shares."""
    full_well_e: float = Field(default=1e9, gt=0)
    quantum_efficiency: float = Field(default=0.6, gt=0, le=1)
    dark_current_e_per_s: float = Field(default=20, ge=0)
    """At 25 C."""
    dark_current_pattern: float = Field(default=0.1, ge=0, le=1)
    """The deviation of the pixels' dark current, as a fraction."""
    doubling_c: float = Field(default=7, ge=1)
    offset_pattern_e: float = Field(default=2, ge=0)
    column_pattern_e: float = Field(default=1, ge=0)
    row_pattern_e: float = Field(default=0.5, ge=0)
    gain_pattern: float = Field(default=0.008, ge=0, le=0.2)
    """The deviation of the pixels' sensitivity, as a fraction."""
    hot_pixel_share: float = Field(default=1e-4, ge=0, le=0.2)
    hot_current_e_per_s: float = Field(default=30_000, ge=0)
    vignetting: float = Field(default=0.2, ge=0, lt=1)
    """The share of light lost in the corners."""
    tone_curve: bool = False
    """Encode with the sRGB curve, between the black level and full scale."""

    @property
    def cfa(self) -> Cfa | None:
        return None if self.layout in ("mono", "rgb") else self.layout

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width, 3) if self.layout == "rgb" else (self.height, self.width)

    @property
    def saturation_e(self) -> float:
        return min(self.full_well_e, (2**self.bits - 1 - self.black_level_dn) / self.gain_dn_per_e)

    def slope_dn(self, gain_db: float = 0.0) -> float:
        """The true slope of variance against level."""
        return self.gain_dn_per_e * 10 ** (gain_db / 20)

    def dark_variance_dn2(self, gain_db: float = 0.0) -> float:
        """The true variance at the black level, quantisation included."""
        before = (self.read_noise_e**2 + self.row_noise_e**2) * self.slope_dn(gain_db) ** 2
        return before + self.converter_noise_dn**2 + QUANTISATION_DN2


class Sensor:
    """One specimen of a model. The seed fixes its patterns and its sequence of noise."""

    def __init__(self, model: SensorModel, seed: int = 0, attempt: int = 0) -> None:
        self.model = model
        patterns, *_, self.random = np.random.default_rng(seed).spawn(2 + attempt)
        self._rows = (model.height, *[1] * (len(model.shape) - 1))
        columns = (1, model.width, *[1] * (len(model.shape) - 2))
        self.sensitivity = (
            (1 + model.gain_pattern * patterns.standard_normal(model.shape)).clip(0).astype(np.float32)
        )
        self.offset_e = (
            model.offset_pattern_e * patterns.standard_normal(model.shape)
            + model.column_pattern_e * patterns.standard_normal(columns)
            + model.row_pattern_e * patterns.standard_normal(self._rows)
        ).astype(np.float32)
        self.hot = patterns.random(model.shape) < model.hot_pixel_share
        hot_current = model.hot_current_e_per_s * patterns.uniform(0.5, 1.5, model.shape)
        leakage = (1 + model.dark_current_pattern * patterns.standard_normal(model.shape)).clip(0)
        self.dark_e_per_s = np.where(self.hot, hot_current, model.dark_current_e_per_s * leakage).astype(
            np.float32
        )

    def expose(
        self,
        photo_e: np.ndarray | float,
        exposure_s: float = 0.0,
        gain_db: float = 0.0,
        temperature_c: float = REFERENCE_C,
    ) -> np.ndarray:
        """One frame, from the mean number of photoelectrons that an ideal pixel would collect."""
        return self.digitise(self.signal_dn(photo_e, exposure_s, gain_db, temperature_c))

    def signal_dn(
        self, photo_e: np.ndarray | float, exposure_s: float, gain_db: float, temperature_c: float
    ) -> np.ndarray:
        """The noisy linear signal above the black level."""
        model, slope = self.model, self.model.slope_dn(gain_db)
        dark_s = exposure_s * 2 ** ((temperature_c - REFERENCE_C) / model.doubling_c)
        mean_e = np.clip(photo_e * self.sensitivity + self.dark_e_per_s * np.float32(dark_s), 0, 1e12)
        electrons = np.minimum(self.random.poisson(mean_e).astype(np.float32), np.float32(model.full_well_e))
        electrons += self.offset_e
        if model.row_noise_e:
            electrons += model.row_noise_e * self.random.standard_normal(self._rows, np.float32)
        noise_dn = float(np.hypot(model.read_noise_e * slope, model.converter_noise_dn))
        return slope * electrons + noise_dn * self.random.standard_normal(model.shape, np.float32)

    def digitise(self, signal_dn: np.ndarray) -> np.ndarray:
        model, white = self.model, 2**self.model.bits - 1
        if model.tone_curve:
            span = white - model.black_level_dn
            signal_dn = span * linear_to_srgb(signal_dn / span)
        levels = np.rint(signal_dn + np.float32(model.black_level_dn)).clip(0, white)
        return levels.astype(np.uint8 if model.bits <= 8 else np.uint16)
