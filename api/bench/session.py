"""The bench inside its worker process: open for manual control between runs, and handed to the runner for each."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...acquisition import Bench, Progress, run_plan
from ...acquisition.step import BenchFacts
from ...core.errors import InputError
from ...core.result import Verdict
from ...drivers import CameraSettings
from ...storage.manifest import LightRecord
from ..models import Snapshot
from ..workers.process_main import Link
from .preview import snapshot_of

PROGRESS_INTERVAL_S = 0.1


@dataclass(frozen=True)
class Survey:
    """The devices as they last answered."""

    facts: BenchFacts
    identities: dict[str, dict[str, str]]
    settings: CameraSettings
    lit: dict[str, LightRecord]


class BenchSession:
    def __init__(self, source: str, link: Link) -> None:
        self._source, self._link = source, link
        self._held: Bench | None = None

    @property
    def _bench(self) -> Bench:
        if self._held is None:
            self._held = Bench(self._source, cancel=self._link.cancel).open()
        return self._held

    def close(self) -> None:
        bench, self._held = self._held, None
        if bench is not None:
            bench.close()

    def _survey(self, lit: dict[str, LightRecord]) -> Survey:
        bench = self._bench
        return Survey(bench.facts(), bench.identities, bench.settings, lit)

    def check(self) -> Survey:
        """Connect if need be, and ask every device something."""
        bench = self._bench
        bench.settings = bench.call(bench.camera.settings)
        for name, channel in {load.supply: load.channel for load in bench.config.loads}.items():
            bench.outputs.supplies[name].measure(channel)
        return self._survey(bench.outputs.measure_lights())

    def light(self, currents_a: Mapping[str, float]) -> Survey:
        bench = self._bench
        # Long enough for a supply to regulate. An LED's thermal settling matters only to a measurement.
        settle_s = min(0.5, max((light.settle_s for light in bench.config.lights.values()), default=0))
        return self._survey(bench.light(currents_a, settle_s))

    def configure(self, exposure_s: float | None, gain_db: float | None) -> Survey:
        bench = self._bench
        camera = bench.camera.capabilities
        asked = (
            ("exposure_s", exposure_s, camera.exposure_range_s),
            ("gain_db", gain_db, camera.gain_range_db),
        )
        for key, value, span in asked:
            if value is not None and span is None:
                raise InputError(f"The camera has no control for {key}.")
            if value is not None and span is not None and not span[0] <= value <= span[1]:
                raise InputError(f"The camera takes {key} from {span[0]:g} to {span[1]:g}, not {value:g}.")
        bench.configure(exposure_s, gain_db)
        return self._survey(bench.outputs.measure_lights())

    def snapshot(self, width: int, zoom: int) -> Snapshot:
        bench = self._bench
        return snapshot_of(bench.grab()[0], bench.camera.capabilities.format, bench.settings, width, zoom)

    def run(self, plan: dict[str, Any], out: Path, labels: dict[str, str]) -> Verdict:
        """Closing first undoes what was set by hand, so a plan gives what it gives on the command line."""
        self.close()
        told_s, stage = -math.inf, None

        def tell(progress: Progress) -> None:
            nonlocal told_s, stage
            if (progress.phase, progress.message) != stage or time.monotonic() - told_s > PROGRESS_INTERVAL_S:
                told_s, stage = time.monotonic(), (progress.phase, progress.message)
                self._link.tell(progress)

        return run_plan(
            plan, self._source, out, labels=labels, progress=tell, cancel=self._link.cancel
        ).result.verdict
