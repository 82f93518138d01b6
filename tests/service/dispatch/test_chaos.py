"""SIGKILL for workers, the scheduler and the service at seeded random moments."""

import itertools
import random
import time
from collections import Counter
from contextlib import ExitStack, suppress

import psutil
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

from abpmct_api.schemas import UNFINISHED
from abpmct_workers.cluster import tls
from tests.service.support import Server, compute, environment, until
from tests.workers.cluster.support import free_port, scheduler, worker

VICTIMS = ("worker", "scheduler", "service")


def specs():
    """Solves and simulations in turn, each about two seconds of work and unlike the others."""
    for number in itertools.count():
        v0 = 1 + number / 8
        yield {
            "kind": "solve",
            "host": {"packing_fraction": [0.5, 0.6, 0.65], "v0": [v0, v0 + 0.01]},
            "q": [7.5],
        }
        yield {
            "kind": "simulate",
            "host": {"packing_fraction": 0.6, "v0": v0},
            "particles": {"count": 100},
            "q": [7.5],
            "t_max": 0.1,
            "seeds": 2,
            "numerics": {"equilibration": 1, "preparation": 1, "duration": 6},
        }


def is_warm(process):
    return any("llvmlite" in mapped.path for mapped in process.memory_maps())


def undisturbed(spec):
    with threadpool_limits(1):
        return compute(spec["kind"], spec)


@pytest.mark.long
@pytest.mark.parametrize("rounds", [1, 12])
def test_every_job_ends_with_the_results_of_an_undisturbed_run(tmp_path, rounds):
    chance, port, tls_dir = random.Random(rounds), free_port(), tmp_path / "tls"
    tls.write_certificates(tls_dir)
    victims = list(VICTIMS * rounds)
    chance.shuffle(victims)
    # These fill the compile cache too, so that the kills hit computations and not the compiler.
    expected = [undisturbed(spec) for spec in itertools.islice(specs(), 2)]
    upcoming, jobs, done, kills = specs(), [], Counter(), Counter()

    def unfinished():
        for job in jobs:
            assert job.refresh().tasks.done >= done[job.id], "a finished task was lost"
            done[job.id] = job.tasks.done
        return [job for job in jobs if job.status in UNFINISHED]

    def keep_busy():
        while len(unfinished()) < 2:
            jobs.append(service.client.submit(next(upcoming)))

    def finish_another_task():
        keep_busy()
        before = done.total()
        until(lambda: keep_busy() or done.total() > before)

    with ExitStack() as stack:
        head = stack.enter_context(scheduler(tls_dir, port))
        node = stack.enter_context(worker(tls_dir, port, "--processes", 2, env=environment()))
        options = "--scheduler", f"tls://127.0.0.1:{port}", "--tls-dir", tls_dir
        settings = {"ABPMCT_CHECKPOINT_SECONDS": "0.2", "ABPMCT_WARM_UP": "1"}
        service = stack.enter_context(Server(tmp_path / "data", *options, env=settings))
        service.wait_for_workers(2)
        until(lambda: all(map(is_warm, psutil.Process(node.pid).children())))
        for victim in victims:
            # Mostly in the middle of work; sometimes in the middle of the last recovery.
            if not kills or chance.random() < 0.75:
                finish_another_task()
            time.sleep(chance.uniform(0, 1))
            keep_busy()
            if victim == "worker":
                with suppress(psutil.NoSuchProcess):
                    chance.choice(until(psutil.Process(node.pid).children)).kill()
            elif victim == "scheduler":
                head.kill()
                head.wait()
                head = stack.enter_context(scheduler(tls_dir, port))
            else:
                service.kill()
                service.start()
            kills[victim] += 1

        until(lambda: not unfinished(), 900)
        expected += map(undisturbed, itertools.islice(specs(), 2, len(jobs)))
        for job, result in zip(jobs, expected, strict=True):
            assert (job.status, job.tasks.done) == ("done", job.tasks.total)
            xr.testing.assert_identical(job.result().load(), result)
    print(f"{dict(kills)} kills over {len(jobs)} jobs, {done.total()} tasks")
