"""The service's figures, for Prometheus."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from .. import __version__  # pyright: ignore[reportMissingImports]
from ..analysis.runs.summary import Outcome
from .models import RunState, RunStatus
from .service import Service

# From a screening run to a temperature sweep.
DURATIONS_S = (1, 2, 5, 10, 20, 60, 120, 300, 1200, 3600)
_KINDS = [
    *(("done", outcome) for outcome in get_args(Outcome)),
    *((state, "") for state in get_args(RunState) if state != "done"),
]


class Metrics(Collector):
    """No label holds users' text, so the number of time series is fixed."""

    def __init__(self, service: Service) -> None:
        self._service, self.registry = service, CollectorRegistry()
        own = {"namespace": "noisebench", "registry": self.registry}
        self._ended = Counter(
            "runs_ended", "Runs that ended since the service started.", ["state", "outcome"], **own
        )
        for state, outcome in _KINDS:
            if state not in ("queued", "running"):
                self._ended.labels(state, outcome)
        self._duration = Histogram(
            "run_duration_seconds", "From a run's start to its results.", buckets=DURATIONS_S, **own
        )
        self._wait = Histogram("run_wait_seconds", "A run's time in the queue.", buckets=DURATIONS_S, **own)
        self.registry.register(self)
        service.queue.on_end.append(self._count)

    def _count(self, run: RunStatus) -> None:
        self._ended.labels(run.state, run.outcome or "").inc()
        if run.started:
            self._wait.observe((run.started - run.created).total_seconds())
        if run.state == "done" and run.started and run.finished:
            self._duration.observe((run.finished - run.started).total_seconds())

    def collect(self) -> Iterator[Metric]:
        store, health = self._service.store, self._service.health()
        yield InfoMetricFamily("noisebench", "The release.", {"version": __version__})
        stored = GaugeMetricFamily("noisebench_runs", "Runs in the database.", labels=["state", "outcome"])
        counts = {(state, outcome or ""): count for state, outcome, count in store.tally()}
        for kind, count in (dict.fromkeys(_KINDS, 0) | counts).items():
            stored.add_metric(kind, count)
        yield stored
        gauges = {
            "healthy": ("1 if health is ok, 0 if it is degraded.", health.status == "ok"),
            "devices_up": ("1 if the devices answer.", self._service.devices.fault is None),
            "runs_held": ("Queued runs that wait for another camera.", health.held),
            "disk_free_bytes": ("Free on the disk that holds the runs.", health.free_bytes),
            "disk_needed_bytes": ("What a run needs there.", health.needed_bytes),
            "frames_bytes": ("The frames of all ended runs.", store.frame_bytes()),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"noisebench_{name}", meaning, float(value))
