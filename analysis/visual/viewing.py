"""Viewing conditions: how large the picture is shown, and from how far."""

import math
import re
from typing import Annotated

from pydantic import Field

from ...core.errors import InputError
from ...core.options import Options, parse_options, suggest

Length = Annotated[float, Field(ge=0.1, le=1e5)]


class Viewing(Options):
    name: str = "custom"
    width_cm: Length
    height_cm: Length
    distance_cm: Length

    def pixels_per_degree(self, width: float, height: float) -> float:
        """For a whole picture of this many pixels, turned and scaled to fit."""
        short_cm, long_cm = sorted((self.width_cm, self.height_cm))
        pitch_cm = min(long_cm / max(width, height), short_cm / min(width, height))
        return 1 / math.degrees(2 * math.atan(pitch_cm / 2 / self.distance_cm))


VIEWINGS = {
    viewing.name: viewing
    for viewing in (
        Viewing(name="print", width_cm=60, height_cm=40, distance_cm=75),
        Viewing(name="monitor", width_cm=53, height_cm=30, distance_cm=60),
        Viewing(name="phone", width_cm=14, height_cm=6.5, distance_cm=30),
    )
}


def as_viewing(viewing: Viewing | str) -> Viewing:
    """A preset's name, or WIDTHxHEIGHT@DISTANCE in centimetres."""
    if isinstance(viewing, Viewing):
        return viewing
    text = viewing.strip().lower()
    if text in VIEWINGS:
        return VIEWINGS[text]
    if custom := re.fullmatch(r"([\d.]+)\s*[x\u00d7]\s*([\d.]+)\s*@\s*([\d.]+)", text):
        sizes = dict(zip(("width_cm", "height_cm", "distance_cm"), custom.groups(), strict=True))
        return parse_options(Viewing, sizes, f"The viewing condition '{viewing}'")
    raise InputError(
        f"'{viewing}' is neither WIDTHxHEIGHT@DISTANCE in cm, such as 30x20@50, nor a preset; "
        f"{suggest(text, VIEWINGS)}"
    )
