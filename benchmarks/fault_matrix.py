"""How often gain, read noise and black level are right, or warned of: the tables in docs/validity.md.

There are three sets of cases: `effects` has each effect alone at each strength, `random` has two or three at once,
and `clean` has none. The frames come from tests/support/real_sensor.py, which shares no code with noisebench.
"""

import argparse
import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from noisebench.analysis import Burst, InputError, Profile, Quantity, as_burst, noise_curve, superposition

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.real_sensor import BENCH_FAULTS, CORRECTED, EFFECTS, SENSORS, RealSensor

SETS = ("effects", "random", "clean")
FIGURES = ("gain", "read noise", "black level")
WRONG = 0.05
# What an effect that is corrected may leave, when it comes alone.
ALLOWED = {"gain": 0.03, "read noise": 0.05}
# Most bench faults end in a warning, so too many of them would flatter the share of silent errors.
BENCH_FAULT_WEIGHT = 1 / 3
DIMMEST_E = 15


@dataclass(frozen=True)
class Case:
    name: str
    """Such as `random:17`, for --case."""
    effects: tuple[str, ...]
    settings: dict[str, Any]
    """Of the RealSensor."""
    method: str
    frames: int
    dark_frames: int

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.settings.items())
        return (
            f"{self.name} [{' + '.join(self.effects) or 'clean'}] {self.method}, {self.frames} frames, "
            f"{self.dark_frames} dark, RealSensor({settings})"
        )


class Reading(NamedTuple):
    figure: str
    channel: str
    quantity: Quantity
    truth: float

    @property
    def error(self) -> float:
        return self.quantity.value / self.truth - 1

    @property
    def holds(self) -> bool:
        low, high = self.quantity.low, self.quantity.high
        return low is not None and high is not None and low <= self.truth <= high


@dataclass(frozen=True)
class Outcome:
    case: Case
    verdict: str
    """The result's, or `refused`, or `crashed`."""
    codes: tuple[str, ...] = ()
    """Of warnings and errors."""
    readings: tuple[Reading, ...] = ()
    nulls: tuple[str, ...] = ()
    """The figures that some channel lacks, though the frames for them were given."""

    def worst(self, figure: str) -> float | None:
        return max((r.error for r in self.readings if r.figure == figure), key=abs, default=None)

    @property
    def wrong(self) -> bool:
        """Whether any channel's gain or read noise is off by over 5%, and outside its interval."""
        return any(r.figure in ALLOWED and abs(r.error) > WRONG and not r.holds for r in self.readings)

    @property
    def silently_wrong(self) -> bool:
        return self.wrong and self.verdict == "valid"

    @property
    def false_alarm(self) -> bool:
        return not self.case.effects and (self.verdict == "refused" or bool(set(self.codes) - {"imprecise"}))

    def within(self, figure: str) -> bool:
        worst = self.worst(figure)
        return figure not in self.nulls and worst is not None and abs(worst) <= ALLOWED[figure]

    @property
    def uncorrected(self) -> bool:
        alone = len(self.case.effects) == 1 and self.case.effects[0] in CORRECTED
        return alone and not all(map(self.within, ALLOWED))

    @property
    def failed(self) -> bool:
        return self.silently_wrong or self.false_alarm or self.uncorrected or self.verdict == "crashed"

    def __str__(self) -> str:
        errors = ", ".join(f"{figure} {_percent(self.worst(figure))}" for figure in ALLOWED)
        return f"{self.case}\n    {self.verdict} ({', '.join(self.codes)}): {errors}"


def effect_cases(seed: int = 0) -> list[Case]:
    """300x200 pixels and 16 frames, mono and Bayer, by the curve and by superposition."""
    strengths = [(name, changes) for name, listed in EFFECTS.items() for changes in listed]
    every = itertools.product(strengths, ("12-bit mono", "12-bit Bayer"), ("curve", "superposition"))
    cases = []
    for number, ((name, changes), sensor, method) in enumerate(every):
        settings = {"seed": _seed(np.random.default_rng([seed, 0, number]))} | SENSORS[sensor] | changes
        cases.append(Case(f"effects:{number}", (name,), settings, method, 16, 16))
    return cases


def drawn_case(kind: str, number: int, seed: int = 0) -> Case:
    """A case of the set `random` or `clean`. Size, frames and brightness are uniform in their logarithms."""
    random = np.random.default_rng([seed, SETS.index(kind), number])

    def pick(choices: Sequence[Any]) -> Any:
        return choices[random.integers(len(choices))]

    def between(low: float, high: float, place: float) -> int:
        return round(low * (high / low) ** place)

    settings = {"seed": _seed(random)} | pick(list(SENSORS.values()))
    sensor, size = RealSensor(**settings), random.random()
    # A scene whose shot noise stays under the read noise has no curve to measure.
    dimmest_e, brightest_e = max(DIMMEST_E, 2 * sensor.read_e**2), 2**sensor.bits / sensor.gain
    settings |= {
        "width": 2 * between(16, 300, size),
        "height": 2 * between(16, 200, size),
        "scene": pick(("sharp", "ramp")),
        "top_e": between(dimmest_e, brightest_e, random.random()),
    }
    weights = np.array([BENCH_FAULT_WEIGHT if name in BENCH_FAULTS else 1 for name in EFFECTS])
    count = 0 if kind == "clean" else pick((2, 3))
    effects = random.choice(list(EFFECTS), count, replace=False, p=weights / weights.sum()).tolist()
    for name in effects:
        settings |= pick(EFFECTS[name])
    if settings.get("processing") == "demosaicing":
        settings["cfa"] = "RGGB"
    method, frames = pick(("curve", "curve", "superposition")), between(2, 50, random.random())
    has_dark = method == "superposition" or random.random() < 0.8
    return Case(f"{kind}:{number}", tuple(effects), settings, method, frames, frames if has_dark else 0)


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(10**9))


def cases(kind: str, count: int = 500, seed: int = 0) -> list[Case]:
    return effect_cases(seed) if kind == "effects" else [drawn_case(kind, n, seed) for n in range(count)]


def analyse(case: Case, sensor: RealSensor, state_excess: bool = False) -> Profile:
    def record(frames: int, lights: str, exposure_s: float = sensor.exposure_s) -> Burst:
        burst = as_burst(sensor.burst(frames, lights, exposure_s), name=f"the burst '{lights or 'dark'}'")
        return replace(burst, exposure_s=exposure_s)

    known = sensor.known | ({"excess_noise": 2.0} if state_excess and sensor.emccd else {})
    darks = [record(case.dark_frames, "", time_s) for time_s in sensor.dark_exposures_s if case.dark_frames]
    if case.method == "curve":
        dark = darks if len(darks) > 1 else next(iter(darks), None)
        return noise_curve(record(case.frames, "ab"), dark=dark, **known)
    a, b, both = (record(math.ceil(case.frames / 3), lights) for lights in ("a", "b", "ab"))
    return superposition(a, b, both, darks[-1], **known)


def measure(case: Case, gain_key: str = "system_gain", state_excess: bool = False) -> Outcome:
    sensor = RealSensor(**case.settings)
    try:
        result = analyse(case, sensor, state_excess)
    except InputError as error:
        return Outcome(case, "refused", (str(error),))
    except Exception as error:
        return Outcome(case, "crashed", (repr(error),))
    readings, nulls = [], set()
    for name, channel in result.channels.items():
        quantities = (getattr(channel, gain_key), channel.read_noise, channel.black_level)
        for figure, quantity, truth in zip(FIGURES, quantities, sensor.truth(name), strict=True):
            if quantity is not None:
                readings.append(Reading(figure, name, quantity, truth))
            elif figure == "gain" or case.dark_frames:
                nulls.add(figure)
    codes = dict.fromkeys(finding.code for finding in result.findings if finding.severity != "info")
    return Outcome(case, result.verdict, tuple(codes), tuple(readings), tuple(sorted(nulls)))


def _percent(error: float | None) -> str:
    return "null" if error is None else f"{error:+.1%}"


def _share(flags: Iterable[bool]) -> str:
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)} ({sum(flags) / max(len(flags), 1):.1%})"


def effects_table(outcomes: list[Outcome]) -> str:
    lines = [
        "| Effect | Cases | Gain within 3% | Worst | Read noise within 5% | Worst | Warned | Wrong and valid | Named |",
        "|---|--:|--:|--:|--:|--:|--:|--:|---|",
    ]
    for (name,), grouped in itertools.groupby(outcomes, lambda outcome: outcome.case.effects):
        group = list(grouped)
        cells: list[Any] = [name, len(group)]
        for figure in ALLOWED:
            errors = [error for outcome in group if (error := outcome.worst(figure)) is not None]
            cells += [sum(o.within(figure) for o in group), _percent(max(errors, key=abs, default=None))]
        codes = Counter(code for o in group if o.verdict in ("caution", "invalid") for code in o.codes)
        cells += [sum(o.verdict != "valid" for o in group), sum(o.silently_wrong for o in group)]
        cells.append(", ".join(f"`{code}` {count}" for code, count in codes.most_common(3)))
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def summary(kind: str, outcomes: list[Outcome]) -> str:
    rows = {
        f"Verdict {v}": _share(o.verdict == v for o in outcomes)
        for v in sorted({o.verdict for o in outcomes})
    }
    rows["Gain is null"] = _share("gain" in o.nulls for o in outcomes)
    rows["Off by over 5% and outside the interval"] = _share(o.wrong for o in outcomes)
    rows["The same, with the verdict valid"] = _share(o.silently_wrong for o in outcomes)
    if kind == "clean":
        rows["A warning other than `imprecise`"] = _share(o.false_alarm for o in outcomes)
    for figure, verdicts in itertools.product(FIGURES, (("valid",), ("valid", "caution"))):
        readings = [r for o in outcomes if o.verdict in verdicts for r in o.readings if r.figure == figure]
        rows[f"The interval holds the {figure}, if {' or '.join(verdicts)}"] = _share(
            r.holds for r in readings
        )
    return "\n".join(
        [f"| {kind.capitalize()} cases | |", "|---|--:|", *(f"| {k} | {v} |" for k, v in rows.items())]
    )


def explain(case: Case, state_excess: bool) -> None:
    sensor = RealSensor(**case.settings)
    result = analyse(case, sensor, state_excess)
    print(case, f"Verdict: {result.verdict}", sep="\n")
    for name, channel in result.channels.items():
        truth = sensor.truth(name)
        print(f"{name}: gain {channel.system_gain} (slope {channel.slope}) for {truth.gain:.4f}")
        print(f"    read noise {channel.read_noise} for {truth.read_noise:.4f}")
        print(f"    black level {channel.black_level} for {truth.black_level:.4f}")
    for finding in result.findings:
        print(f"{finding.severity} {finding.code}: {finding.message}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=500, help="cases in each of the sets random and clean")
    parser.add_argument("--effect", default="", help="only cases with an effect whose name holds this text")
    parser.add_argument("--method", choices=("curve", "superposition"), help="only cases of this method")
    parser.add_argument("--case", help="show one case in full, such as random:17")
    parser.add_argument("--failing", action="store_true", help="list the cases that fail")
    parser.add_argument("--gain-key", choices=("system_gain", "slope"), default="system_gain")
    parser.add_argument("--state-excess", action="store_true", help="tell the analysis that an EMCCD is one")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    if options.case:
        kind, _, number = options.case.partition(":")
        if kind not in SETS or not number.isdigit():
            parser.error("--case takes a set and a number, such as random:17")
        explain(cases(kind, int(number) + 1, options.seed)[int(number)], options.state_excess)
        return
    run = partial(measure, gain_key=options.gain_key, state_excess=options.state_excess)
    with ProcessPoolExecutor(options.jobs) as pool:
        for kind in options.sets:
            chosen = [
                case
                for case in cases(kind, options.count, options.seed)
                if options.effect in " ".join(case.effects) and options.method in (None, case.method)
            ]
            outcomes = list(pool.map(run, chosen, chunksize=4))
            print(effects_table(outcomes) if kind == "effects" else summary(kind, outcomes), end="\n\n")
            if options.failing:
                print(*(outcome for outcome in outcomes if outcome.failed), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
