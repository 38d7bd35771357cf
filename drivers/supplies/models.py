"""The supplies that are known, and how their protocols differ."""

import re
from dataclasses import dataclass, field
from typing import Literal

Family = Literal["korad", "scpi", "tti", "riden", "custom"]


@dataclass(frozen=True)
class Model:
    """Two models are equal if they are driven alike."""

    name: str = field(compare=False)
    family: Family
    pattern: str = field(compare=False)
    """Finds this model, or one that is driven alike, in an answer to `*IDN?`."""
    channels: int = 1
    switch: Literal["separate", "shared", "master"] = "separate"
    """A switch for each output, one for all, or one for each behind a master."""
    terminator: str | None = None
    """None if it has to be found by trying."""
    reports_mode: bool = False
    handshake: bool = False
    """Two stop bits and DTR/DSR."""
    negative_channels: tuple[int, ...] = ()
    variant: str | None = None
    """What sets its commands apart from its family's."""
    baud: int = field(default=9600, compare=False)
    """As it leaves the factory."""
    current_step_a: float = 0.001
    voltage_step_v: float = 0.01

    @property
    def steps(self) -> dict[Literal["current", "voltage"], float]:
        return {"current": self.current_step_a, "voltage": self.voltage_step_v}


def _riden(name: str, current_step_a: float) -> Model:
    baud = 9600 if name.startswith("DP") else 115200
    # The models differ in what a count is worth, so none may stand in for another.
    return Model(name, "riden", f",{name},", variant=name, baud=baud, current_step_a=current_step_a)


MODELS = {
    model.name: model
    for model in (
        Model("KA3005PS", "korad", r"KA[36]00\dPS", terminator="\n"),
        Model("320-KA3005P", "korad", r"320-K[AD][36]00\dP"),
        Model("KA3005P", "korad", r"K[AD][36]00\dP|S-LS-31"),
        Model("PS3005D", "korad", r"(?:LAB)?PS3005D"),
        Model("72-2540", "korad", r"72-2(?:535|540|545|550|705|710|940)"),
        Model("KA3305P", "korad", r"KA330\dP", channels=2, switch="shared"),
        Model("72-13320", "korad", r"72-13320", channels=2, terminator="\n"),
        Model("72-13330", "korad", r"72-13330", channels=2, terminator="\n"),
        Model("DP832", "scpi", r"DP832A?", channels=3, reports_mode=True),
        Model("HMP2020", "scpi", r"HMP2020", channels=2, switch="master"),
        Model("HMP2030", "scpi", r"HMP2030", channels=3, switch="master"),
        Model("HMP4030", "scpi", r"HMP4030", channels=3, switch="master"),
        Model("HMP4040", "scpi", r"HMP4040", channels=4, switch="master"),
        Model(
            "E3631A", "scpi", r"E3631A", channels=3, switch="shared", handshake=True, negative_channels=(3,)
        ),
        Model("SPE3103", "scpi", r"OWON, ?SP[EM]\d|KIPRIM, ?DC\d", variant="owon", baud=115200),
        Model("P4305", "scpi", r"OWON, ?P4\d", variant="owon", baud=115200),
        Model("SPD3303X-E", "scpi", r"SPD3303X-E", channels=2, variant="siglent", current_step_a=0.01),
        Model("SPD3303X", "scpi", r"SPD3303X", channels=2, variant="siglent"),
        Model("SPD1305X", "scpi", r"SPD1\d{3}X", variant="siglent"),
        *(_riden(name, 0.001) for name in ("RD6006", "RD6006P", "RK6006", "RD6012P")),
        *(_riden(name, 0.01) for name in ("RD6012", "RD6018", "RD6024", "RD6030")),
        *(_riden(name, 0.001) for name in ("DPS3005", "DPS5005", "DPH5005", "DPS8005")),
        *(_riden(name, 0.01) for name in ("DPS5015", "DPS5020")),
        Model("PL303-P", "tti", r"PL\d{3}-?P"),
        Model("PL303QMD-P", "tti", r"PL303QMD", channels=2),
        Model("PL303QMT-P", "tti", r"PL303QMT", channels=3),
    )
}


def names_in(family: Family) -> list[str]:
    return sorted(name for name, model in MODELS.items() if model.family == family)


def recognise(answer: str) -> Model | None:
    """The model that gave this answer to `*IDN?`."""
    return next((model for model in MODELS.values() if re.search(model.pattern, answer, re.I)), None)
