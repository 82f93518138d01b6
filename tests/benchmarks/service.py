"""What the service adds to a task, how it scales, and how soon it gives a first result."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import abpmct
from tests.benchmarks.harness import Row, best_times
from tests.service.support import Server, environment

ONE_SOLVE = {"host": {"packing_fraction": 0.678, "v0": 6}}
TEN_THOUSAND_DISKS = {
    "kind": "simulate",
    "host": {"packing_fraction": 0.77, "v0": 4},
    "particles": {"count": 10_000},
    "t_max": 0.1,
    "seeds": 1,
    "numerics": {"equilibration": 0.01, "preparation": 0.01, "duration": 0.2},
}


def run(server, spec):
    job = server.client.submit(spec).wait(progress=False)
    assert (job.tasks.cached, job.tasks.failed) == (0, 0)
    return job


def megabytes(*pids):
    """The peaks of these processes' resident memory."""
    reports = (Path(f"/proc/{pid}/status").read_text() for pid in pids)
    return [round(int(report.split("VmHWM:")[1].split()[0]) * 1024 / 1e6) for report in reports]


def worker_megabytes(server):
    return max(megabytes(*(worker.pid for worker in server.client.cluster().workers)))


def starts(folder):
    (spec := folder / "one.json").write_text(json.dumps(ONE_SOLVE))
    command = [sys.executable, "-m", "abpmct_service", "run", spec]
    env = environment(NUMBA_CACHE_DIR=str(folder / "compiled"))
    del env["DASK_DISTRIBUTED__WORKER__PRELOAD"]
    launch = partial(subprocess.run, command, env=env, capture_output=True, check=True)
    (cold,) = best_times(launch, rounds=1)
    yield Row("`abpmct run` of one active solve, nothing compiled yet", cold, "s")
    (warm,) = best_times(launch, rounds=4)
    yield Row("The same with compiled code; so short a job starts no service", warm, "s")


def sweep(shift):
    """100 points. Each round moves D_r a little, so that nothing is cached."""
    densities, speeds = np.linspace(0.59, 0.68, 10).tolist(), list(range(10))
    return {"host": {"packing_fraction": densities, "v0": speeds, "D_r": 1 + shift / 1000}}


def sweeps(folder):
    abpmct.solve(**ONE_SOLVE)
    with Server(folder / "sweeps", "--workers", "2", env={"ABPMCT_WARM_UP": "1"}) as server:
        server.wait_for_workers(2)
        time.sleep(10)
        (first,) = best_times(partial(run, server, ONE_SOLVE), rounds=1)
        yield Row("That solve as the first job of a service that has been up for 10 s", first, "s")
        rounds = [
            best_times(partial(abpmct.solve, job), partial(run, server, job), rounds=1)
            for job in map(sweep, range(5))
        ]
        rounds.sort(key=lambda times: times[0] / times[1])
        (plain, served), ratios = rounds[2], ", ".join(f"{a / b:.2f}" for a, b in rounds)
        work = "A 100-point sweep through the service on two workers, against a plain loop"
        detail = f"{served:.1f} s against {plain:.1f} s, the median of {ratios}"
        yield Row(work, plain / served, detail=detail)
        job = server.client.submit(sweep(0)).wait(progress=False)
        save = partial(job.save, folder / "sweep.zarr", overwrite=True, progress=False)
        yield Row("Saving that sweep as Zarr", best_times(save, rounds=3)[0], "s")
        work = "Peak memory of a worker after 250 default solves"
        yield Row(work, worker_megabytes(server), "MB")
        run(server, TEN_THOUSAND_DISKS)
        work = "The same after a simulation of 10,000 disks as well"
        yield Row(work, worker_megabytes(server), "MB")


def trivial(server, points):
    """The seconds for a job of trivial tasks, and the job."""
    host = {
        "packing_fraction": [k / 200 for k in range(1, 101)],
        "v0": [k / 10 for k in range(points // 100)],
    }
    server.wait_for_workers(2)
    run(server, {"kind": "toy", "host": {"packing_fraction": [0.9, 0.91, 0.92, 0.93]}}).delete()
    start = time.perf_counter()
    job = run(server, {"kind": "toy", "host": host})
    return time.perf_counter() - start, job


def scaling(folder):
    with (
        Server(folder / "few", "--workers", "2") as few,
        Server(folder / "many", "--workers", "2") as many,
    ):
        many.wait_for_workers(2)
        (short, small), (_, large) = trivial(few, 1_000), trivial(many, 10_000)
        work = "Time for which a trivial task takes up one of two workers, over 1,000 tasks"
        yield Row(work, 2 * short, "ms", detail=f"{short:.1f} s in all")

        curve = "data/tagged?packing_fraction=0.25&v0=0.5&q=7.5&l=0&lp=0"
        requests = {
            "Listing the 50 points in a range": lambda job: (
                "/v1/points?packing_fraction_min=0.201&packing_fraction_max=0.25&v0_max=0.4"
            ),
            "Listing the first 100 points of a range that holds half of all": lambda job: (
                "/v1/points?packing_fraction_min=0.25"
            ),
            "Reading one curve": lambda job: f"/v1/jobs/{job.id}/{curve}",
        }
        for work, path in requests.items():
            among_few, among_many = best_times(
                lambda path=path: few.http.get(path(small)).raise_for_status(),
                lambda path=path: many.http.get(path(large)).raise_for_status(),
                rounds=30,
            )
            detail = f"{1e3 * among_many:.1f} ms, {1e3 * among_few:.1f} ms"
            work = f"{work}, with 10,000 stored against 1,000"
            yield Row(work, among_many / among_few, detail=detail)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for part in (sweeps, starts, scaling):
            yield from part(Path(folder))
