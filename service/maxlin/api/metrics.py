"""Prometheus metrics. With several workers they are shared through files."""

import os

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

SHARED_DIRECTORY = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._requests = Counter(
            "maxlin_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "maxlin_request_seconds", "Time to answer.", ["route"], registry=registry, buckets=_BUCKETS
        )
        self._series: dict[tuple[str, int], tuple[Counter, Histogram]] = {}
        self.jobs = Gauge(
            "maxlin_jobs", "Heavy requests running or queued.", registry=registry, multiprocess_mode="livesum"
        )

    def observe(self, route: str, status: int, seconds: float) -> None:
        if (series := self._series.get((route, status))) is None:
            series = self._series[route, status] = (
                self._requests.labels(route, status),
                self._seconds.labels(route),
            )
        series[0].inc()
        series[1].observe(seconds)

    def exposition(self) -> bytes:
        if SHARED_DIRECTORY not in os.environ:
            return generate_latest(self._registry)
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)

    def close(self) -> None:
        if SHARED_DIRECTORY in os.environ:
            multiprocess.mark_process_dead(os.getpid())  # type: ignore[no-untyped-call]
