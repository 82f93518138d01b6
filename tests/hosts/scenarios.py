"""`python -m tests.hosts.scenarios NAME FOLDER [NUMBER ...]`, started as `network.ISOLATED`."""

import itertools
import random
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import httpx
import xarray as xr

from abpmct import ResultWarning
from abpmct.jobs.registry import KINDS
from abpmct_api.schemas import UNFINISHED
from tests.hosts import faults
from tests.hosts.site import NODES, SILENCE, TCP_TIMEOUT, Site
from tests.service import toy
from tests.service.support import PATIENCE, Toys, compute, until


def specs():
    """Jobs of a few seconds, each unlike the others. Most sleep, so that two cores suffice."""
    for number in itertools.count():
        v0 = 1 + number / 64
        some = {"packing_fraction": [0.5, 0.6], "v0": v0}
        yield {
            "kind": "simulate",
            "host": {"packing_fraction": 0.6, "v0": v0},
            "particles": {"count": 100},
            "q": [7.5],
            "t_max": 0.1,
            "seeds": 2,
            "numerics": {"equilibration": 1, "preparation": 1, "duration": 3},
        }
        yield {"kind": "toy-mean", "host": some, "seeds": 3, "seconds": 1.5}
        yield {"kind": "free", "tracer": {"v0": v0, "D_r": list(range(1, 21))}, "q": [7.5]}
        yield {"kind": "toy", "host": some, "seconds": 6}
        yield {"kind": "solve", "host": some, "q": [7.5], "t_max": 1}
        yield {"kind": "toy", "host": some | {"D_r": list(range(1, 16))}, "seconds": 0.15}


def undisturbed(spec):
    with patch.object(toy, "time"):
        return compute(spec["kind"], spec)


class Workload:
    """Keeps three jobs unfinished, as far as the service answers."""

    def __init__(self, site):
        self.specs, self.done = {}, Counter()
        headers = {"Authorization": f"Bearer {site.token}"}
        self._http = httpx.Client(base_url=site.url, headers=headers, trust_env=False, timeout=3)
        self._upcoming, self._open = enumerate(specs()), set()
        self._next = next(self._upcoming)

    def tend(self, submit=True):
        """Gives the number of finished tasks."""
        with suppress(httpx.TransportError):
            for job_id in sorted(self._open):
                job = self._http.get(f"/v1/jobs/{job_id}").raise_for_status().json()
                assert job["tasks"]["done"] >= self.done[job_id], "a finished task was lost"
                assert not job["failures"], job["failures"]
                self.done[job_id] = job["tasks"]["done"]
                if job["status"] not in UNFINISHED:
                    self._open.remove(job_id)
            while submit and len(self._open) < 3:
                number, spec = self._next
                once = {"Idempotency-Key": f"job-{number}"}
                answer = self._http.post("/v1/jobs", json=spec, headers=once)
                if "Retry-After" in answer.headers:  # Our last try is still being taken in.
                    break
                job = answer.raise_for_status().json()
                self.specs[job["id"]], self._next = spec, next(self._upcoming)
                self._open.add(job["id"])
        time.sleep(0.2)
        return self.done.total()

    def finish_another_task(self):
        before = self.tend()
        until(lambda: self.tend() > before)

    def finish(self):
        until(lambda: self.tend(submit=False) and not self._open, 3 * PATIENCE)


def random_faults(folder, count, seed):
    # These fill the compile cache too, so that the faults hit computations and not the compiler.
    for spec in itertools.islice(specs(), 6):
        undisturbed(spec)
    site, chance, start = Site(folder), random.Random(seed), time.monotonic()
    work, mends, kinds = Workload(site), [], Counter()
    for number, fault in enumerate(faults.schedule(chance, count)):
        # Mostly in the middle of work; sometimes in the middle of the last recovery.
        if not number or chance.random() < 0.7:
            work.finish_another_task()
        time.sleep(chance.uniform(0, 1))
        print(f"{time.strftime('%X')} {number + 1} {fault.__name__}", flush=True)
        # A quarter last until the others have given up on the victim.
        long = chance.random() < 0.25
        seconds = chance.uniform(2 * SILENCE, TCP_TIMEOUT + 5) if long else chance.uniform(0.5, 4)
        if mend := fault(site, chance):
            mends.append(threading.Timer(seconds, mend))
            mends[-1].start()
        kinds[fault.__name__] += 1
    for timer in mends:
        timer.join()
    work.finish()
    site.wait_for_workers()
    for job_id, spec in work.specs.items():
        job = site.client.job(job_id)
        assert (job.status, job.tasks.done) == ("done", job.tasks.total)
        xr.testing.assert_identical(job.result().load(), undisturbed(spec))
    assert not site.stored("damaged")
    print(f"{dict(kinds)}\n{count} faults in {time.monotonic() - start:.0f} s:", end=" ")
    print(f"{len(work.specs)} jobs of {work.done.total()} tasks are as without them")


def late_workers(folder):
    """A frozen worker wakes, unable to hear that its task has moved on, and works to its end."""
    site, toys = Site(folder, DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="600s"), Toys(folder / "toys")
    job = site.client.submit(toys.spec(0.5, seconds=3))
    until(lambda: site.stored("checkpoints"))
    ((_, pid, _),) = toys.starts()
    (node,) = [node for node in NODES if pid in [one.pid for one in site.workers(node)]]
    mend = site.network.cut(node, peer="scheduler")
    thaw = faults.freeze(late := site.workers(node))

    job.wait(PATIENCE, progress=False)
    assert [tick > 0 for _, _, tick in toys.starts()] == [False, True]
    results = site.stored("results")
    assert (len(results), site.stored("checkpoints")) == (1, {})

    # Its result will differ, as another processor's may. It reaches the store but no scheduler.
    toys.tell("warn")
    before = len(site.log("moto"))
    thaw()
    until(lambda: "PUT /results/group/results" in site.log("moto")[before:])
    time.sleep(1)
    assert "PUT /results/group/checkpoints" not in site.log("moto")[before:]
    assert site.stored("results") == results
    mend()
    until(lambda: not late[0].is_running())
    site.wait_for_workers()
    assert job.refresh().result().attrs["warnings"] == []


if __name__ == "__main__":
    KINDS.update(toy.TOYS)
    warnings.simplefilter("ignore", ResultWarning)
    globals()[sys.argv[1]](Path(sys.argv[2]), *map(int, sys.argv[3:]))
