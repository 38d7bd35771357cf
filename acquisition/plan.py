"""A plan file: the steps to record and the limits to hold the results to. It knows no hardware."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from ..analysis.runs.limits import Limit
from ..core.options import Options, parse_options, suggest
from ..storage.toml import read_toml
from .bench_file import find_file
from .methods import methods
from .step import Step

MAX_STEPS = 100


def step_types() -> dict[str, type[Step]]:
    return {name: method.step for name, method in methods().items() if method.step}


def _as_step(data: Any, info: ValidationInfo) -> Any:
    if not isinstance(data, dict):
        return data
    known, method = step_types(), data.get("method")
    if "method" not in data:
        raise ValueError(f"key 'method' is missing; choose from {', '.join(known)}")
    if not isinstance(method, str) or method not in known:
        raise ValueError(f"key 'method' names the unknown method '{method}'; {suggest(str(method), known)}")
    return known[method].model_validate(data, context=info.context)


class Plan(Options):
    name: str = Field(default="plan", max_length=200)
    description: str = Field(default="", max_length=2000)
    steps: list[Annotated[SerializeAsAny[Step], BeforeValidator(_as_step)]] = Field(
        min_length=1, max_length=MAX_STEPS
    )
    limits: list[Limit] = Field(default=[], max_length=200)

    @model_validator(mode="after")
    def _names(self) -> Self:
        taken = {step.name.lower() for step in self.steps if step.name}
        if len(taken) < sum(step.name is not None for step in self.steps):
            raise ValueError("two steps have the same name")
        for index, step in enumerate(self.steps):
            if step.name is None:
                names = (step.method, *(f"{step.method}{number}" for number in range(2, MAX_STEPS + 2)))
                name = next(name for name in names if name not in taken)
                taken.add(name)
                self.steps[index] = step.model_copy(update={"name": name})
        labels = [step.label for step in self.steps]
        for limit in self.limits:
            if limit.step is not None and limit.step not in labels:
                raise ValueError(
                    f"a limit names the unknown step '{limit.step}'; {suggest(limit.step, labels)}"
                )
        return self


def load_plan(source: Plan | dict[str, Any] | str | Path) -> Plan:
    """Read and check a plan.

    Parameters
    ----------
    source
        A bundled name, a TOML file, or the same content as a dictionary.

    Returns
    -------
    Plan
        With its defaults filled in, and a name for each step.

    Examples
    --------
    >>> [step.label for step in load_plan("quick").steps]
    ['curve', 'superposition']
    """
    if isinstance(source, Plan):
        return source
    if isinstance(source, dict):
        return parse_options(Plan, source, "the plan")
    return read_toml(find_file("plans", source), Plan)
