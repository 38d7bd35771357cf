"""Whether light fell on a take: by its header, else by pixels that leave no doubt, else by its name or level."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.quantity import BEYOND_CHANCE
from .sources import UNLIT, Kind
from .takes import Take

# Patterns in the dark stay within this many times the noise: 1.2 on a CCD with a tilted bias, 1.2 on an X-ray camera.
EVEN = 3
# Makers put black at up to an eighth of the range, and bright frames reach half of it or more.
LOW = 1 / 3
# Pixel gains and vignetting make a lit frame uneven by at least this share of its level.
LEAST_PICTURE = 0.003
# The longest exposure of a bias frame. Cameras whose shortest is 1 ms are common.
BIAS_S = 0.001
# The brighter pixels of a bias frame are no noisier; those of a dark are, as they leak more. A two-photon scene gave 1.6.
BIAS_GROWTH, DARK_GROWTH = 1.3, 2
# A real CCD's bias is uneven by 0.8% of its level and 8 DN. Smooth shading beyond both of these is taken for light.
SHADED, SHADED_DN = 0.012, 12
DARKER = "they are even, and far darker than other frames"
GUESSED = "they are even and low, and nothing brighter is there to compare them with"


def name_kinds(takes: Sequence[Take]) -> None:
    """Give each take of one camera its kind and the reason. Bias frames are told from darks later, if need be."""
    brightest = sorted(takes, key=lambda take: -take.level)
    lit = [take for take in brightest if take.source.stated not in UNLIT]
    witnesses = list(dict.fromkeys([*lit[:4], *sorted(lit, key=lambda take: -take.variance)[:4]]))
    top_dn = max((take.level for take in takes if len(take.frames) > 1), default=brightest[0].level)
    floor_dn = min(take.level for take in takes)
    for take in takes:
        take.kind, take.reason = _kind(take, witnesses, floor_dn, top_dn)
    black_dn = min((take.level for take in takes if take.unlit), default=0.0)
    for take in takes:
        if not take.unlit:
            even = take.is_flat(take.source.format.black_level_dn or black_dn)
            take.kind = "flat" if even or take.source.called == "flat" else "scene"


def _kind(take: Take, witnesses: Sequence[Take], floor_dn: float, top_dn: float) -> tuple[Kind, str]:
    source, noise_dn = take.source, math.sqrt(take.variance)
    if source.stated in (*UNLIT, "flat") or source.exposure_s == 0:
        return source.stated if source.stated in (*UNLIT, "flat") else "bias", "the headers say so"
    unlit: Kind = "dark" if (source.exposure_s or 0) > BIAS_S else "bias"
    even = take.pattern <= EVEN**2 * take.variance and len(take.points) == 1 and take.growth < DARK_GROWTH
    shown = _shows_light(take, witnesses)
    if shown:
        return "scene", "they show the picture of brighter frames"
    # Capture programs call every frame a light unless they are told otherwise.
    if source.named in UNLIT and (even or take.level - floor_dn <= LOW * (top_dn - floor_dn)):
        return source.named, "the names say so"
    if shown is False and even and source.stated is None:
        return unlit, "they show nothing of the picture in brighter frames"
    if source.stated or source.named in ("flat", "scene"):
        return (
            "scene",
            "the headers say that they are lit" if source.stated else "the names say that they are lit",
        )
    if not even:
        return "scene", "they show a picture"
    if (black_dn := source.format.black_level_dn) is not None:
        if take.level - black_dn <= noise_dn:
            return unlit, "they lie at the stated black level"
        return "flat", "they lie above the stated black level"
    if top_dn - floor_dn > 10 * noise_dn and (take.level < LOW * top_dn or take.level < floor_dn + noise_dn):
        return unlit, DARKER
    if take.growth > BIAS_GROWTH and top_dn - floor_dn <= 10 * noise_dn:
        return "scene", "their brighter pixels are the noisier"
    smooth = take.picture - take.picture.mean()
    if len(smooth) > 2 and np.mean(smooth[2:] * smooth[:-2]) > max(SHADED * take.level, SHADED_DN) ** 2:
        return "flat", "they are shaded, as by a lens"
    word = np.iinfo(source.dtype).max if source.dtype.kind in "ui" else math.inf
    if top_dn - floor_dn <= 10 * noise_dn and take.level <= min(2 ** (source.format.bits or 32), word) / 8:
        return unlit, GUESSED
    return "flat", "they are even and bright"


def _shows_light(take: Take, witnesses: Sequence[Take]) -> bool | None:
    """Whether a take holds a dim copy of a brighter one's picture; None if no picture is clear enough to tell."""
    own, absent = (take.picture - take.picture.mean()).ravel(), []
    for bright in witnesses:
        rise_dn = bright.level - take.level
        if bright.picture.shape != take.picture.shape or rise_dn < 10 * math.sqrt(take.variance):
            continue
        if bright.pattern < max((LEAST_PICTURE * bright.level) ** 2, 0.2 * bright.picture_noise):
            continue
        picture = (bright.picture - bright.picture.mean()).ravel()
        shared = float(np.mean(own * picture, dtype=float))
        error = float(np.std(own * picture)) / math.sqrt(own.size)
        # Both hold the offset pattern, and the light cannot be more than the level.
        correlation = shared / math.sqrt(bright.pattern * take.pattern or math.inf)
        possible = shared / bright.pattern <= 1.2 * take.level / bright.level
        if (
            shared > BEYOND_CHANCE * error
            and correlation > 0.7
            and possible
            and _explains(take, bright, shared)
        ):
            return True
        # Any even light would show a flat's vignetting and pixel gains, but not another scene's picture.
        if len(bright.frames) > 1 and bright.is_flat(take.level) and bright.level > 2 * take.level:
            absent.append(not _explains(take, bright, shared + BEYOND_CHANCE * error))
    return False if absent and all(absent) and take.pattern <= take.variance else None


def _explains(take: Take, bright: Take, shared: float) -> bool:
    """Whether so much of a picture would bring photon noise enough to spoil a read noise."""
    return shared / bright.pattern * bright.variance > 0.5 * take.variance
