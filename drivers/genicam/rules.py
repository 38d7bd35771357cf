"""The features that adjust or process the picture, under the names that makers use, and when each is idle."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

Neutral = Callable[[float, float, str, bool], float | None]
"""From a number's minimum, maximum and unit and whether it is an integer; None if there is no telling."""
# A gain without a unit that ends here or below is a factor: a range in decibels is longer.
LARGEST_FACTOR = 8


def _none(low: float, high: float, unit: str, integer: bool) -> float:
    """A strength, which may begin above zero."""
    return max(low, 0)


def _unity(low: float, high: float, unit: str, integer: bool) -> float | None:
    """A factor. As an integer it may count in hundredths or in 1024ths, where 1 is far from neutral."""
    if unit == "%":
        return 100
    return None if integer else 1


def _centre(low: float, high: float, unit: str, integer: bool) -> float | None:
    """An adjustment either way. Integers that begin at zero may have their middle anywhere."""
    return 0 if low < 0 or not integer else None


def _enhancement(low: float, high: float, unit: str, integer: bool) -> float | None:
    """Basler's sharpness is a factor on the ace, and a strength from 0 to 1 on the dart."""
    return _unity(low, high, unit, integer) if high > 1 else low


def _gain(low: float, high: float, unit: str, integer: bool) -> float | None:
    if unit.lower() == "db" or low < 0:
        return 0
    if integer:
        return 100 if unit == "%" else low
    return 0 if low == 0 and high > LARGEST_FACTOR and not unit else _unity(low, high, unit, integer)


@dataclass(frozen=True)
class Rule:
    stem: str
    """A pattern for the name, less the maker's prefix and endings such as `Enable` or `Abs`."""
    role: Literal["control", "processing", "master"] = "processing"
    """A control changes the picture by itself, or replaces it. A master switches a whole pipeline."""
    code: str = "processing"
    """The finding if it is kept on. With any other code than this, a camera that leaves it on is refused."""
    neutral: Neutral | None = None
    """None if only switches have this name."""
    off: tuple[str, ...] = ()
    """Further entries that mean off, in lower case."""
    selector: str = ""


GAIN = Rule("Gain", neutral=_gain, selector="GainSelector")
"""Applies to the digital and the colours' gains, not to the one that a plan sets."""
# In the order of locking: a sequencer or an automatic control holds other features, and a preset rewrites them.
RULES = (
    Rule("Sequencer?(Configuration)?|pgrHDR", "control"),
    Rule("GainAuto(Balance)?", "control", off=("manual",), selector="GainSelector"),
    Rule("BlackLevelAuto(Balance)?", "control", off=("manual",), selector="BlackLevelSelector"),
    Rule("(Exposure|BalanceWhite|WhiteBalance|Focus)Auto", "control", off=("manual",)),
    Rule("Test(Pattern|Image)(Selector)?", "control", off=("normal", "live", "imagesensor")),
    Rule("(ExposureCompensation|Hue|Saturation|Sharpness|Sharpening|Contrast)Auto", off=("manual",)),
    Rule("Iris", off=("pirismanual", "manual")),
    Rule("LightSource(Preset|Selector)"),
    Rule("ColorSpace", code="nonlinear", off=("rgb", "linear")),
    Rule("Gamma(Correction)?", code="nonlinear", neutral=_unity),
    Rule("LUT", code="nonlinear", selector="LUTSelector"),
    Rule("Sharpen(ing)?|Sharpness", code="correlated-noise", neutral=_none),
    Rule("SharpnessEnhancement", code="correlated-noise", neutral=_enhancement),
    Rule("NoiseReduction|Denois(e|ing)", code="correlated-noise", neutral=_none),
    Rule("ColorTransformation", code="correlated-noise"),
    Rule("ImageCompression", code="compression"),
    Rule("BalanceRatio", neutral=_unity, selector="BalanceRatioSelector"),
    GAIN,
    Rule("DigitalGain(All)?|GainDigital", neutral=_gain),
    Rule(
        "DigitalShift|ContrastEnhancement|BacklightCompensation|ColorTransformationMatrixFactor",
        neutral=_none,
    ),
    Rule("Saturation|Scaling(Horizontal|Vertical)?", neutral=_unity),
    Rule("Hue|Contrast|Brightness", neutral=_centre, off=("linear",)),
    Rule("ColorAdjustment|ColorCorrection|EdgeFilter|EdgeEnhancement|ToneMapping|HDR|CrosshairOverlay"),
    Rule(
        r"(Static|Dynamic|Sensor)?(Defect(ive)?|(Hot|Bad|Dead)Pixel|Blemish)(Pixel|Column|Mask|Correct(ion)?|Static|Dynamic|Test)*"
    ),
    Rule(
        "(FlatField|(Lens)?Shading|Vignetting|FixedPatternNoise|FPN|DSNU|PRNU)(Correction|Reduction)?|FFC|FPNC"
    ),
    Rule("Correction", selector="CorrectionSelector"),
    Rule("Black(Level)?(Clamp(ing)?|Compensation)|Column(Offset|Gain)Correction"),
    Rule("Pgi|Demosaicing|Convolution|Isp|OnBoardColorProcess", "master", off=("simple",)),
)
_MAKER = r"(?:Bsl|pgr|mv|DF|BF)?"
_SWITCH_ENDING, _NUMBER_ENDING = r"(?:Mode)?(?:Enabled?|Active)?", r"(?:Abs|Raw|Value|Level|Strength)?"


@cache
def rule_for(name: str, kind: str) -> Rule | None:
    is_switch = kind in ("Boolean", "Enumeration")
    for rule in RULES:
        # GainMode chooses an amplifier, which is no processing.
        applies = rule is not GAIN if is_switch else rule.neutral is not None and kind != "String"
        pattern = f"{_MAKER}(?:{rule.stem}){_SWITCH_ENDING if is_switch else _NUMBER_ENDING}"
        if applies and re.fullmatch(pattern, name.replace("_", ""), re.I):
            return rule
    return None


def stem_of(name: str) -> str:
    """What a switch and its parameters have in common: `Gamma` of `GammaEnable` and of `GammaAbs`."""
    return re.sub(f"^{_MAKER}|(?:{_SWITCH_ENDING}|{_NUMBER_ENDING})$", "", name.replace("_", "")).lower()
