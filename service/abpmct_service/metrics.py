"""What a service counts, for Prometheus."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.attempts = Counter(
            "abpmct_attempts", "Attempts at tasks, by their end", ["outcome"], registry=registry
        )
        for outcome in ("done", "failed", "crashed", "interrupted", "cancelled"):
            self.attempts.labels(outcome)
        self.task_seconds = Histogram(
            "abpmct_task_seconds",
            "Time that a finished task took on its worker",
            buckets=(0.1, 0.3, 1, 3, 10, 60, 600, 3600, 6 * 3600),
            registry=registry,
        )
        self.request_seconds = Histogram(
            "abpmct_request_seconds",
            "Time to answer a request",
            ["route", "status"],
            buckets=(0.01, 0.1, 1, 10),
            registry=registry,
        )
        self.jobs = Gauge("abpmct_jobs", "Jobs in the ledger", ["status"], registry=registry)
        self.tasks = Gauge("abpmct_tasks", "Unfinished tasks", ["state"], registry=registry)
        self.workers = Gauge("abpmct_workers", "Joined workers", ["admitted"], registry=registry)
        self.connected = Gauge(
            "abpmct_scheduler_connected", "1 if the scheduler answers", registry=registry
        )
