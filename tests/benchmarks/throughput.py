"""How many tasks the service passes through, beside Dask on its own."""

import itertools
import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from distributed import Client, as_completed

from tests.benchmarks.harness import Row
from tests.benchmarks.service import run
from tests.service.support import Server

TASKS, ROUNDS = 1000, 3


def processor_seconds(pid=None):
    return sum(psutil.Process(pid).cpu_times()[:2])


def measured(work, pid=None):
    """The seconds for a task: on the clock, and of the processor in one process."""
    start, spent = time.perf_counter(), processor_seconds(pid)
    work()
    return (time.perf_counter() - start) / TASKS, (processor_seconds(pid) - spent) / TASKS


def one_by_one(dask):
    """As anybody must who chooses each task when a worker is free."""
    futures = (dask.submit(math.sqrt, 1, pure=False) for _ in range(TASKS))
    running = as_completed(list(itertools.islice(futures, 2)), loop=dask.loop)
    for future in running:
        future.result()
        running.update(list(itertools.islice(futures, 1)))


def all_at_once(dask):
    dask.gather(dask.map(math.sqrt, range(TASKS), pure=False))


def rows() -> Iterator[Row]:
    shifts = itertools.count()

    def cheap_points():
        speeds, shift = [k / 5 for k in range(1, 51)], next(shifts) / 1000
        rates = [k + shift for k in range(1, TASKS // 50 + 1)]
        run(server, {"kind": "free", "tracer": {"v0": speeds, "D_r": rates}, "q": [7.5]})

    bare = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "data"), "--workers", "2") as server,
        Client(**bare, dashboard_address="127.0.0.1:0", set_as_default=False) as dask,
    ):
        server.wait_for_workers(2)
        rounds = [
            (
                *measured(cheap_points, server.pid),
                *measured(lambda: one_by_one(dask)),
                *measured(lambda: all_at_once(dask)),
            )
            for _ in range(ROUNDS)
        ]
    wall, cpu, single_wall, single_cpu, map_wall, map_cpu = map(min, zip(*rounds, strict=True))
    for how, bare_wall, bare_cpu in (
        ("each submitted and fetched alone", single_wall, single_cpu),
        ("all in one `map`", map_wall, map_cpu),
    ):
        work = f"Rate of cheap points on two workers, against bare Dask's empty tasks, {how}"
        detail = f"{1 / wall:.0f} and {1 / bare_wall:.0f} a second"
        yield Row(work, bare_wall / wall, detail=detail)
        work = "Processor time a task in the service and the scheduler, against the same"
        detail = f"{1e3 * cpu:.2f} ms, {1e3 * bare_cpu:.2f} ms"
        yield Row(work, cpu / bare_cpu, detail=detail)
