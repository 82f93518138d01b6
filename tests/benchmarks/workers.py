"""How busy one service keeps many workers. They need about 8 GB of memory."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

from tests.benchmarks.harness import Row, best_times
from tests.benchmarks.service import run
from tests.benchmarks.throughput import processor_seconds
from tests.service.support import Server

WORKERS, WAVES = 48, 30


def rows() -> Iterator[Row]:
    host = {"packing_fraction": [(k + 1) / 100 for k in range(WORKERS)], "v0": list(range(WAVES))}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "data"), "--workers", WORKERS) as server,
    ):
        server.wait_for_workers(WORKERS)
        run(server, {"kind": "toy-number", "host": host | {"v0": [0.5, 1.5]}, "seconds": 1})
        psutil.cpu_percent()
        start, spent = time.perf_counter(), processor_seconds(server.pid)
        run(server, {"kind": "toy-number", "host": host, "seconds": 1})
        wall, cpu = time.perf_counter() - start, processor_seconds(server.pid) - spent
        load, spent = psutil.cpu_percent(), processor_seconds(server.pid)
        time.sleep(5)
        idle = (processor_seconds(server.pid) - spent) / 5
        storing = partial(run, server, {"kind": "toy", "host": host, "seconds": 1})
        (with_results,) = best_times(storing, rounds=1)
    work = f"Share of the time that {WORKERS} workers spend in tasks that sleep for a second"
    detail = f"{WORKERS * WAVES} tasks in {wall:.1f} s, with the machine {load:.0f}% busy"
    yield Row(work, 100 * WAVES / wall, "%", detail=detail)
    work = "The same for tasks that also build and store correlators"
    yield Row(work, 100 * WAVES / with_results, "%")
    work = "Processor time for a task that only sleeps, in the service and the scheduler"
    yield Row(work, 1e3 * (cpu - idle * wall) / (WORKERS * WAVES), "ms")
    yield Row("The same for a second of a worker's presence", 1e3 * idle / WORKERS, "ms")
