"""The commands of a supply that has no driver of its own, as a bench file gives them."""

import re
from string import Formatter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ...core.options import Options
from .options import EMULATED, SerialOptions

VALUE_NAMES = {"value", "milli", "steps"}
# A number that ends its line but for a unit, and is no part of a name such as V1.
LAST_NUMBER = r"(?<![\w.,+-])([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?[AV]?[ \0]*(?:[\r\n]|$)"


def filled(command: str, channel: int, value: float = 0.0, step: float = 1.0) -> str:
    return command.format(channel=channel, value=value, milli=round(1000 * value), steps=round(value / step))


def _placeholders(command: str) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(command) if name is not None}


def _checked_command(command: str) -> str:
    if not re.fullmatch(r"[\t -~]+", command):
        raise ValueError(f"{command!r} must be one line of ASCII text, without its terminator")
    try:
        if unknown := _placeholders(command) - {"channel", *VALUE_NAMES}:
            raise ValueError(f"{{{min(unknown)}}} is none of {{channel}}, {{value}}, {{milli}} and {{steps}}")
        filled(command, 1)
    except (ValueError, LookupError, AttributeError) as error:
        raise ValueError(f"{command!r} cannot be filled in: {error}") from None
    return command


def _checked_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    return pattern


Command = Annotated[str, AfterValidator(_checked_command)]
Commands = Annotated[
    list[Command], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Pattern = Annotated[str, Field(min_length=1), AfterValidator(_checked_pattern)]


class _Query(Options):
    """A table, or just its `send`."""

    send: Command

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        return {"send": data} if isinstance(data, str) else data


class NumberQuery(_Query):
    reply: Pattern = LAST_NUMBER
    """A regular expression whose group is the number."""
    scale: float = Field(default=1, gt=0)
    """The amperes or volts in one unit of that number."""

    @field_validator("reply")
    @classmethod
    def _one_group(cls, reply: str) -> str:
        if re.compile(reply).groups != 1:
            raise ValueError(f"{reply!r} needs exactly one pair of brackets, around the number")
        return reply


class SwitchQuery(_Query):
    on: Pattern = r"(?i)(?<![\w.,-])(?:1|ON)[ \0]*(?:[\r\n]|$)"
    """A regular expression that only the reply of an output that is on holds."""
    off: Pattern = r"(?i)(?<![\w.,-])(?:0|OFF)[ \0]*(?:[\r\n]|$)"


class CommandSet(Options):
    set_current: Command
    set_voltage: Command
    get_current: NumberQuery
    """Reads the limit back."""
    get_voltage: NumberQuery
    measure_current: NumberQuery
    measure_voltage: NumberQuery
    on: Command
    off: Command
    is_on: SwitchQuery | None = None
    """Without it, the meter tells."""
    select: Command | None = None
    """Chooses the output, for commands that do not name it."""
    identify: Command | None = None
    start: Commands = []
    end: Commands = []

    def texts(self) -> dict[str, list[str]]:
        """What each key sends."""
        given = {key: value if isinstance(value, list) else [value] for key, value in self if value}
        return {key: [getattr(entry, "send", entry) for entry in entries] for key, entries in given.items()}


class CustomOptions(SerialOptions):
    family = "custom"

    commands: CommandSet
    terminator: Literal["none", "lf", "cr", "crlf"] | None = "lf"
    """What ends a command."""
    channels: int = Field(default=1, ge=1, le=16)
    shared_switch: bool = False
    """One switch serves all outputs."""
    current_step_a: float = Field(default=0.001, ge=1e-6, le=1)
    voltage_step_v: float = Field(default=0.01, ge=1e-6, le=1)

    @field_validator("port")
    @classmethod
    def _not_emulated(cls, port: str) -> str:
        if port == EMULATED:
            raise ValueError(
                "a custom supply has no emulator; give the port that `noisebench emulate` prints"
            )
        return port

    @model_validator(mode="after")
    def _safe(self) -> Self:
        steps = {"set_current": self.current_step_a, "set_voltage": self.voltage_step_v}
        unaddressed = {"identify", "start", "end", *(("on", "off", "is_on") if self.shared_switch else ())}
        for key, commands in self.commands.texts().items():
            names = set().union(*map(_placeholders, commands))
            if key in steps:
                _require_resolves(key, commands[0], steps[key])
            elif names & VALUE_NAMES:
                raise ValueError(f"commands.{key} takes no value")
            selected = self.commands.select is not None and key != "select"
            if self.channels > 1 and not (key in unaddressed or selected or "channel" in names):
                raise ValueError(f"with several channels, commands.{key} needs {{channel}}, or give `select`")
        if self.commands.on == self.commands.off:
            raise ValueError("commands.on and commands.off must differ; a toggle cannot be made safe")
        return self


def _require_resolves(key: str, command: str, step: float) -> None:
    """A format with too few digits would round a limit up."""
    values = [round(count * step, 6) for count in range(100)]
    if len({filled(command, 1, value, step) for value in values}) < len(values):
        raise ValueError(
            f"commands.{key} must hold {{value}}, {{milli}} or {{steps}} with enough digits for steps of "
            f"{step:g}; add digits, or raise current_step_a or voltage_step_v"
        )
