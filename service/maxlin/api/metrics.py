"""Prometheus metrics. With several workers they are shared through files."""

import os
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

SHARED_DIRECTORY = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300)


class Metrics:
    def __init__(self) -> None:
        self._registry = kept = CollectorRegistry()
        self._requests = Counter("maxlin_requests", "Requests answered.", ["route", "status"], registry=kept)
        self._seconds = Histogram(
            "maxlin_request_seconds", "Time to answer.", ["route"], registry=kept, buckets=_BUCKETS
        )
        self.jobs = Gauge(
            "maxlin_jobs", "Requests running or queued.", registry=kept, multiprocess_mode="livesum"
        )

    def observe(self, route: str, status: int, seconds: float) -> None:
        self._requests.labels(route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def exposition(self) -> bytes:
        if SHARED_DIRECTORY not in os.environ:
            return generate_latest(self._registry)
        # A worker that was killed could not withdraw its gauge.
        for file in Path(os.environ[SHARED_DIRECTORY]).glob("gauge_live*.db"):
            try:
                os.kill(int(file.stem.rpartition("_")[2]), 0)
            except ProcessLookupError:
                file.unlink(missing_ok=True)
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
