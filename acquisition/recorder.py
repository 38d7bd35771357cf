"""Recording a schedule into a run folder: level, set, read back, record, verify."""

import math
from dataclasses import asdict, replace
from itertools import chain

from ..analysis import Finding
from ..drivers import CameraSettings, DeviceError, Frame
from ..drivers.camera import Setting
from ..storage.manifest import BurstRecord, OperatingPoint, origin_of
from ..storage.run_folder import RunWriter
from .bench import Bench
from .levelling import Leveller
from .progress import Tracker
from .prompt import Ask
from .proofs import leak_failure, lock_failure
from .schedule import Schedule, Slot, Sweep, replay_slots, slots_of
from .step import BenchFacts, Step
from .thermal import Thermostat
from .watchdog import SLOW_CALL_S


class Recorder:
    def __init__(
        self, bench: Bench, facts: BenchFacts, folder: RunWriter, tracker: Tracker, ask: Ask | None
    ) -> None:
        self._bench, self._facts, self._folder, self._tracker = bench, facts, folder, tracker
        self._manifest = folder.manifest
        self._leveller = Leveller(bench)
        self._thermostat = Thermostat(bench, ask, lambda message: tracker.tell("waiting", message))
        self._proved = False

    def record(self, schedule: Schedule) -> None:
        """Record what the folder does not hold yet."""
        camera, recorded = self._bench.camera, self._facts.replayed
        if recorded is not None:
            self._note(*recorded.findings)
        for step in (estimate.step for estimate in schedule.steps):
            if step.label in self._manifest.finished_steps:
                continue
            done = {burst.name for burst in self._manifest.bursts if burst.complete}
            for slot in (slot for slot in self._slots(step) if slot.name not in done):
                self._replay(slot) if self._facts.camera.recorded_bursts else self._capture(slot)
            self._thermostat.reach(None, 0, 0)
            if recorded is None or step.label in recorded.finished_steps:
                self._manifest.finished_steps.append(step.label)
            self._note(*camera.findings())
            self._folder.save()

    def _note(self, *findings: Finding) -> None:
        self._manifest.findings += [finding for finding in findings if finding not in self._manifest.findings]

    def _slots(self, step: Step) -> list[Slot]:
        bench = self._bench
        if self._facts.camera.recorded_bursts:
            if self._facts.replayed is not None:
                self._manifest.points[step.label] = self._facts.replayed.points.get(step.label, [])
            return replay_slots(step, self._facts)
        bench.show(step.target)
        self._require_locked(bench.configure())
        if step.label not in self._manifest.points:
            self._tracker.tell("levelling", f"{step.label}: levelling")
            sweeps = Sweep.of(step, bench.config, self._facts)
            levelled = (
                s.points(self._leveller.level(s, step.fill, step.target, step.settle_s)) for s in sweeps
            )
            self._manifest.points[step.label] = list(chain.from_iterable(levelled))
            self._note(*self._leveller.findings)
        points = self._manifest.points[step.label]
        if not self._proved and points[-1].currents_a:
            self._prove(points[-1], step.settle_s)
        return slots_of(step, points, self._facts)

    def _prove(self, point: OperatingPoint, settle_s: float | None) -> None:
        bench, self._proved = self._bench, True
        self._tracker.tell("levelling", "proving that the exposure is locked")
        bench.set_gain(point.gain_raw)
        if failure := lock_failure(bench, point, settle_s):
            self._refuse_unlocked(failure)
        shared = any(
            not supply.capabilities.switches_separately for supply in bench.outputs.supplies.values()
        )
        if shared and len(point.currents_a) > 1 and (failure := leak_failure(bench, point, settle_s)):
            raise DeviceError(failure)

    def _require_locked(self, settings: CameraSettings) -> None:
        if settings.unlocked:
            self._refuse_unlocked(" ".join(settings.unlocked))

    def _refuse_unlocked(self, reason: str) -> None:
        if not self._bench.config.camera.allow_unlocked:
            raise DeviceError(
                f"The camera cannot be locked. {reason} To record all the same, set allow_unlocked = true under [camera]."
            )
        message = f"The camera was not locked, so frames may differ by more than noise. {reason}"
        self._note(Finding(code="unlocked", severity="warning", message=message))

    def _capture(self, slot: Slot) -> None:
        bench, capture = self._bench, slot.capture
        bench.set_gain(self._manifest.points[slot.step.label][slot.point].gain_raw)
        self._require_locked(before := bench.configure(capture.exposure_s, capture.gain_db))
        lights = bench.light(capture.currents_a, slot.step.settle_s)
        self._thermostat.reach(capture.temperature_c, capture.hold_s, capture.timeout_s)
        began_c = self._thermostat.temperature_c()
        record = self._new_record(slot, before).model_copy(
            update={"lights": lights, "temperature_c": began_c}
        )
        with self._folder.recording(record) as stacks:
            with bench.stream(self._thermostat.keep) as read:
                for _ in range(capture.frames):
                    frame = self._checked(read(), record)
                    stacks.append(frame.pixels, frame.time_s, frame.id)
                    self._tracker.tell("recording", slot.name, frames=1)
            self._thermostat.keep()
            after = bench.call(bench.camera.settings)
            self._require_locked(after)
            if replace(after, unlocked=()) != replace(before, unlocked=()):
                self._refuse_unlocked(
                    f"Its settings changed during burst '{slot.name}', from {_text(before)} to {_text(after)}."
                )
            bench.outputs.measure_lights()
            if began_c is not None and (ended_c := self._thermostat.temperature_c()) is not None:
                record.temperature_c = (began_c + ended_c) / 2

    def _replay(self, slot: Slot) -> None:
        """Copy a whole recorded burst, with what was known of it."""
        camera, recorded = self._bench.camera, self._facts.replayed
        source = next((r for r in recorded.bursts if r.name == slot.name), None) if recorded else None
        burst = camera.cue(slot.name if recorded else slot.capture.role.lower())
        record = self._new_record(slot, camera.settings()).model_copy(
            update={"findings": list(burst.findings), "origin": burst.origin}
        )
        if source is not None:
            record.lights, record.temperature_c = source.lights, source.temperature_c
        record.dtype = burst.dtype.name
        with self._folder.recording(record) as stacks, self._bench.stream() as read:
            for _ in range(len(burst)):
                frame = self._checked(read(), record)
                stacks.append(frame.pixels, frame.time_s, frame.id)
                self._tracker.tell("recording", slot.name, frames=1)

    def _new_record(self, slot: Slot, settings: CameraSettings) -> BurstRecord:
        camera = self._bench.camera
        declared, origin = camera.capabilities, origin_of(camera.identity)
        if declared.gain_unit == "iso":
            origin.iso = settings.gain_raw
        else:
            origin.gain = settings.gain_raw
        if not self._manifest.bursts:
            self._manifest.camera_settings = _storable(self._bench.call(camera.all_settings, SLOW_CALL_S))
        return BurstRecord(
            name=slot.name,
            step=slot.step.label,
            point=slot.point,
            role=slot.capture.role,
            tags=slot.capture.tags,
            shape=(declared.height, declared.width, *([3] if declared.rgb else [])),
            dtype="uint8" if (declared.format.bits or 16) <= 8 else "uint16",
            exposure_s=settings.exposure_s,
            gain_db=settings.gain_db,
            origin=origin,
            **asdict(declared.format),
        )

    def _checked(self, frame: Frame, record: BurstRecord) -> Frame:
        if (frame.pixels.shape, frame.pixels.dtype.name) != (record.shape, record.dtype):
            raise DeviceError(
                f"The camera sent a {frame.pixels.dtype} frame of shape {frame.pixels.shape}, not "
                f"{record.dtype} of {record.shape}."
            )
        record.lost_frames += frame.lost_before
        return frame


def _storable(settings: dict[str, Setting]) -> dict[str, Setting]:
    """Strict JSON has no infinity."""
    return {
        name: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in sorted(settings.items())
    }


def _text(settings: CameraSettings) -> str:
    values = (
        (settings.exposure_s, "s"),
        (settings.gain_db, "dB"),
        (settings.gain_raw, "in steps or ISO"),
    )
    return " and ".join(f"{value:g} {unit}" for value, unit in values if value is not None)
