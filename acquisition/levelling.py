"""Finding the exposure and currents that fill the range without clipping."""

import math

import numpy as np

from ..analysis import Finding
from ..drivers import DeviceError
from ..storage.manifest import OperatingPoint
from .bench import Bench
from .metering import Metered, count_late_frames, meter
from .schedule import TYPICAL_EXPOSURE_S, Sweep

# Longer exposures add dark current, and make a run slow.
LONGEST_S = 1.0
TOLERANCE = 0.04
ATTEMPTS = 14
CLIPPED = 0.985
NO_LIGHT = 0.01


class Leveller:
    """Levels the brightest point of a sweep. Its findings gather in `findings`."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._found: dict[str, OperatingPoint] = {}
        self.findings: list[Finding] = []

    def level(self, sweep: Sweep, fill: float, scene: str, settle_s: float | None = None) -> OperatingPoint:
        key = repr(
            (
                sweep.gain_db,
                sweep.gain_raw,
                max(sweep.exposures_s, default=None),
                sweep.currents_a,
                sweep.lights,
                fill,
                scene,
            )
        )
        if key not in self._found:
            self._found[key] = self._level(sweep, fill, settle_s)
        return self._found[key]

    def _level(self, sweep: Sweep, fill: float, settle_s: float | None) -> OperatingPoint:
        bench = self._bench
        bench.set_gain(sweep.gain_raw)
        span = bench.camera.capabilities.exposure_range_s
        exposures = (
            (span[0], max(min(span[1], LONGEST_S), span[0])) if span and not sweep.exposures_s else None
        )
        exposure_s = (
            max(sweep.exposures_s)
            if sweep.exposures_s
            else exposures and float(np.clip(TYPICAL_EXPOSURE_S, *exposures))
        )
        limits_a = {name: bench.config.lights[name].max_current_a for name in sweep.lights}
        currents_a = max(
            sweep.currents_a, key=lambda c: sum(c.values()), default={n: a / 2 for n, a in limits_a.items()}
        )
        point = OperatingPoint(exposure_s=exposure_s, gain_db=sweep.gain_db, currents_a=currents_a)
        if not sweep.lights or (sweep.currents_a and not exposures):
            return point
        search = _Search(bench, fill, exposures, None if sweep.currents_a else limits_a, settle_s)
        point, reached = search.run(point)
        if (
            not sweep.currents_a
            and len(sweep.lights) > 1
            and (balanced := search.balanced(point)) is not None
        ):
            point, reached = search.run(balanced)
        if reached < 0.5 * fill or reached > CLIPPED > fill:
            advice = (
                "Move the lights closer, open the lens or raise max_current_a"
                if reached < fill
                else "Move the lights away or stop the lens down"
            )
            message = (
                f"Levelling brought the highlights to {reached:.0%} of the range, not {fill:.0%}. {advice}, "
                "or leave exposure_s and current_a on auto."
            )
            self.findings.append(Finding(code="levelling", severity="warning", message=message))
        return point


class _Search:
    """`exposures` and `limits_a` are None for a control that must stay as it is."""

    def __init__(
        self,
        bench: Bench,
        fill: float,
        exposures: tuple[float, float] | None,
        limits_a: dict[str, float] | None,
        settle_s: float | None,
    ) -> None:
        self.bench, self.fill, self.exposures, self.limits_a, self.settle_s = (
            bench,
            fill,
            exposures,
            limits_a,
            settle_s,
        )

    def _look(self, point: OperatingPoint, currents_a: dict[str, float]) -> Metered:
        self.bench.configure(point.exposure_s, point.gain_db)
        self.bench.light(currents_a, self.settle_s)
        return meter(self.bench)

    def _first_looks(self, point: OperatingPoint) -> tuple[Metered, Metered]:
        """Dark, then lit. If the light does not show at once, the camera may queue more frames than it declares."""
        dark, lit = self._look(point, {}), self._look(point, point.currents_a)
        rise = lit.means - dark.means.max()
        if rise.min() <= rise.max() / 2 + np.ptp(dark.means) and (
            late := count_late_frames(self.bench, point.currents_a, self.settle_s)
        ):
            self.bench.late_frames += late
            return self._look(point, {}), self._look(point, point.currents_a)
        return dark, lit

    def run(self, point: OperatingPoint) -> tuple[OperatingPoint, float]:
        """The best point that was tried, and the share of the range that its highlights reach."""
        dark, seen = self._first_looks(point)
        black = min(float(dark.picture[~dark.defects].mean(dtype=float)), 0.5)
        tried: list[tuple[OperatingPoint, float, float]] = []
        # Some sensors saturate well below their white level; the highlights then stop following the light.
        ceiling, amount, power = 1.0, 1.0, 1.0
        for _ in range(ATTEMPTS):
            seen = self._look(point, point.currents_a) if tried else seen
            highlight = seen.highlight(dark)
            if self.exposures:
                point = point.model_copy(update={"exposure_s": self.bench.settings.exposure_s})
            signal = max(highlight - black, 1e-4)
            if (
                tried
                and abs(step := math.log(amount / tried[-1][2])) > 0.1
                and max(highlight, tried[-1][1]) < CLIPPED * ceiling
            ):
                growth = math.log(signal / max(tried[-1][1] - black, 1e-4)) / step
                piled_up = signal > NO_LIGHT and highlight - seen.highlight(dark, 0.9) < 0.02 * signal
                if growth < 0.03 and (highlight > 0.3 or piled_up):
                    ceiling = highlight
                elif signal > NO_LIGHT:
                    power = float(np.clip(growth, 0.4, 1.2))
            tried.append((point, highlight, amount))
            wanted = min(self.fill, 0.97) * (ceiling - black)
            if abs(signal / wanted - 1) < TOLERANCE and highlight < CLIPPED * ceiling:
                break
            factor = 0.25 if highlight >= CLIPPED * ceiling else min((wanted / signal) ** (1 / power), 30)
            point, done = self._scaled(point, factor)
            if abs(done - 1) < 0.005:
                break
            amount *= done
        point, highlight, _ = min(
            tried,
            key=lambda t: (
                t[1] >= CLIPPED * ceiling,
                abs(t[1] - black - self.fill * (ceiling - black)),
                t[2],
            ),
        )
        self._require_light(point, highlight)
        return point, (highlight - black) / (ceiling - black)

    def _scaled(self, point: OperatingPoint, factor: float) -> tuple[OperatingPoint, float]:
        """Change the exposure as far as the camera follows, and the currents for the rest."""
        done, exposure_s, currents_a = 1.0, point.exposure_s, point.currents_a
        if self.exposures and exposure_s:
            taken_s = self.bench.configure(
                float(np.clip(exposure_s * factor, *self.exposures)), point.gain_db
            ).exposure_s
            done, exposure_s = (taken_s or exposure_s) / exposure_s, taken_s or exposure_s
        if self.limits_a and abs(factor / done - 1) > TOLERANCE / 2:
            most = min(self.limits_a[name] / current for name, current in currents_a.items())
            least = max(self._least_a(name) / current for name, current in currents_a.items())
            rest = min(max(factor / done, least), most)
            currents_a = {
                name: min(round(current * rest, 6), self.limits_a[name])
                for name, current in currents_a.items()
            }
            done *= rest
        return OperatingPoint(exposure_s=exposure_s, gain_db=point.gain_db, currents_a=currents_a), done

    def _least_a(self, name: str) -> float:
        return 2 * self.bench.outputs.step_a(name)

    def _require_light(self, point: OperatingPoint, highlight: float) -> None:
        if highlight < CLIPPED and highlight - (dark := self._look(point, {})).highlight(dark) < NO_LIGHT:
            raise DeviceError(
                f"The picture does not get brighter with the lights on ({', '.join(point.currents_a)}). "
                "Take the cap off the "
                "lens, aim the lights at the scene, and switch automatic exposure off; `noisebench check` tests each light."
            )

    def balanced(self, point: OperatingPoint) -> OperatingPoint | None:
        """Dim the stronger lights to match the weakest, by up to four times. None if they match already."""
        dark = self._look(point, {}).mean
        alone = {
            name: self._look(point, {name: current}).mean - dark for name, current in point.currents_a.items()
        }
        weakest = min(alone, key=lambda name: alone[name])
        if alone[weakest] < 0.01 * max(alone.values()):
            raise DeviceError(
                f"Light '{weakest}' draws current but does not show in the picture. Aim it at the scene, or leave it out "
                "with the step's `lights` key."
            )
        if alone[weakest] > 0.67 * max(alone.values()):
            return None
        currents_a = {
            n: max(round(a * max(alone[weakest] / alone[n], 0.25), 6), min(self._least_a(n), a))
            for n, a in point.currents_a.items()
        }
        return point.model_copy(update={"currents_a": currents_a})
