"""Jobs in a batch system that come and go with the ledger's queue.

Dask's own adaptive scaling follows Dask's queue, which is always short here, and does not notice a
job that ends while it waits. So the count comes from the ledger, and the jobs from the system.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from pydantic import Field, model_validator

from abpmct.jobs.fields import Section
from abpmct_workers.cluster.settings import MAX_PROCESSES, ClusterError

LONGEST_PAUSE = 300.0

log = logging.getLogger("abpmct.cluster")


class Scaling(Section):
    """How many jobs to keep. docs/cluster.md describes the fields."""

    cores: int = Field(1, ge=1, le=MAX_PROCESSES)
    min_jobs: int = Field(0, ge=0)
    max_jobs: int = Field(10, ge=1, le=10_000)
    idle_seconds: float = Field(120, ge=0)
    poll_seconds: float = Field(10, ge=0.1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_jobs < self.min_jobs:
            raise ClusterError(f"max_jobs = {self.max_jobs} is below min_jobs; raise it")
        return self

    def jobs_for(self, tasks: int) -> int:
        return max(self.min_jobs, min(self.max_jobs, math.ceil(tasks / self.cores)))


class BatchJob(NamedTuple):
    running: bool
    #: Why it does not run, if the system says so.
    reason: str | None = None
    #: Whether waiting will not help.
    stuck: bool = False
    ended: bool = False


class BatchSystem(Protocol):
    """Runs jobs that start workers. A method that fails raises the system's own words."""

    name: str
    logs: Path

    def jobs(self) -> dict[str, BatchJob]:
        """The batch jobs of this service by their ids, with those that have just ended."""

    def submit(self) -> str:
        """Submit one batch job, and give its id."""

    def cancel(self, jobs: Collection[str] | None = None) -> None:
        """Cancel these batch jobs, or by default all of this service."""

    def job_of(self, worker: str) -> str:
        """The job of the worker with that name."""


class Scaler:
    """Keeps as many batch jobs as `demand()` tasks can use. `busy()` tells which workers work."""

    def __init__(
        self,
        system: BatchSystem,
        scaling: Scaling,
        demand: Callable[[], int],
        busy: Callable[[], dict[str, Any]],
    ) -> None:
        #: Why no workers come, if that is known.
        self.problem: str | None = None
        self._system, self._scaling, self._demand, self._busy = system, scaling, demand, busy
        #: Jobs whose workers have not joined yet.
        self._awaited: set[str] = set()
        #: Jobs that were submitted and are not known to have ended, and those of them that the
        #: system has never listed. They count all the same, or each poll would submit more.
        self._submitted: set[str] = set()
        self._unlisted: set[str] = set()
        self._failure: str | None = None
        self._delay = self._failed_at = 0.0
        self._surplus_since: float | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="scaler", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        try:
            self._system.cancel()
            if self._submitted & self._unlisted:
                self._system.cancel(self._submitted & self._unlisted)
        except RuntimeError as error:
            log.warning("The workers' jobs are left to end by themselves: %s", error)

    def _run(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            try:
                problem, pause = self._poll(), self._scaling.poll_seconds
            except Exception as error:  # The system's controller may be down for a while.
                problem = f"{self._system.name}: {' '.join(str(error).split())}"
                pause = self._longer(pause)
            if problem and problem != self.problem:
                log.warning("%s", problem)
            self.problem = problem

    def _poll(self) -> str | None:
        """Submit or release batch jobs, and give the problem that there is, if any."""
        listed, workers = self._system.jobs(), self._busy()
        joined = set(map(self._system.job_of, workers))
        self._unlisted -= listed.keys()
        # A job that is not listed has ended once its workers have come and gone.
        unseen = (self._unlisted & self._awaited) | ((self._submitted & joined) - listed.keys())
        jobs = {job: about for job, about in listed.items() if not about.ended}
        jobs |= {job: BatchJob(running=job in joined) for job in unseen}
        self._submitted &= jobs.keys()
        self._watch_new_jobs(set(jobs), joined)
        self._scale(jobs, workers)
        if missing := sorted(unseen & self._unlisted):
            return (
                f"{self._system.name} does not list job {', '.join(missing)}, which it accepted. "
                "No job is submitted in place of these; check directives and the cluster they name"
            )
        return self._failure or self._why_waiting(jobs)

    def _longer(self, pause: float) -> float:
        return min(2 * pause + self._scaling.poll_seconds, LONGEST_PAUSE)

    def _why_waiting(self, jobs: dict[str, BatchJob]) -> str | None:
        """Why batch jobs are pending, if they are stuck or if none of them runs."""
        told = [job for job in jobs.values() if job.stuck]
        if not told and not any(job.running for job in jobs.values()):
            told = list(jobs.values())
        reasons = sorted({job.reason for job in told if job.reason})
        return f"{self._system.name} jobs are pending: {'; '.join(reasons)}" if reasons else None

    def _scale(self, jobs: dict[str, BatchJob], workers: dict[str, Any]) -> None:
        surplus = len(jobs) - self._scaling.jobs_for(self._demand())
        if surplus <= 0:
            self._surplus_since = None
            self._submit(-surplus)
            return
        self._surplus_since = self._surplus_since or time.monotonic()
        if time.monotonic() - self._surplus_since >= self._scaling.idle_seconds:
            working = {self._system.job_of(name) for name, busy in workers.items() if busy}
            if idle := sorted(jobs.keys() - working, key=lambda job: jobs[job].running)[:surplus]:
                self._system.cancel(idle)
                self._awaited.difference_update(idle)
                self._submitted.difference_update(idle)
                log.info("Released %s job %s", self._system.name, ", ".join(idle))

    def _watch_new_jobs(self, active: set[str], joined: set[str]) -> None:
        """Report jobs that end without bringing a worker, and replace them ever more slowly."""
        if self._awaited & joined:
            self._failure, self._delay = None, 0.0
        if ended := self._awaited - joined - active:
            self._failure = (
                f"{self._system.name} job {max(ended)} ended before its workers joined; see "
                f"its log in {self._system.logs}, and check scheduler_host, python and log_dir"
            )
            self._delay, self._failed_at = self._longer(self._delay), time.monotonic()
        self._awaited &= active - joined

    def _submit(self, count: int) -> None:
        for _ in range(count):
            if self._closing.is_set() or time.monotonic() < self._failed_at + self._delay:
                return
            job = self._system.submit()
            for group in (self._awaited, self._submitted, self._unlisted):
                group.add(job)
            log.info("Submitted %s job %s", self._system.name, job)
