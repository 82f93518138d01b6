"""A job of 100,000 trivial tasks, and what others notice of it."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from abpmct_api.schemas import UNFINISHED
from tests.benchmarks.harness import Row, best_times
from tests.benchmarks.service import megabytes, run
from tests.service.support import Server, ToyClient

#: What the page asks for when it opens.
PAGE = ("/", "/v1/me", "/v1/jobs", "/v1/cluster")


def trivial(tasks, D_r=1):
    host = {"packing_fraction": [k / 200 for k in range(1, 101)], "v0": list(range(tasks // 100))}
    return {"kind": "toy-number", "host": host | {"D_r": D_r}}


def rows() -> Iterator[Row]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder, "data"), "--workers", "2") as server,
    ):
        other, speeds = ToyClient(server.url, server.add_user("other")), itertools.count()

        def small_job():
            host = {"packing_fraction": [0.1, 0.2, 0.3], "v0": next(speeds)}
            other.submit({"kind": "toy", "host": host}).wait(progress=False)

        def page():
            for path in PAGE:
                server.http.get(path).raise_for_status()

        def meanwhile(spec):
            """A job's seconds, the peak memory after it, and the others' longest waits."""
            start, waits = time.perf_counter(), []
            job = server.client.submit(spec)
            while job.status in UNFINISHED:
                waits.append(best_times(small_job, page, rounds=1))
                server.http.get(f"/v1/jobs/{job.id}", params={"wait": 5})
                job.refresh()
            assert (job.tasks.done, job.tasks.cached) == (job.tasks.total, 0)
            pids = server.pid, *(worker.pid for worker in server.client.cluster().workers)
            return time.perf_counter() - start, megabytes(*pids), map(max, zip(*waits, strict=True))

        server.wait_for_workers(2)
        run(server, trivial(200, D_r=3))
        _, less, _ = meanwhile(trivial(10_000, D_r=2))
        seconds, more, (job_wait, page_wait) = meanwhile(trivial(100_000))
    yield Row("A job of 100,000 trivial tasks", seconds, "s")
    work = "Peak memory of the service and its two workers after it, against 10,000 tasks"
    yield Row(work, sum(more) / sum(less), detail=f"{more} MB, {less} MB")
    yield Row("Meanwhile, another user's job of three tasks, at worst", job_wait, "s")
    yield Row("Meanwhile, opening the page, at worst", page_wait, "s")
