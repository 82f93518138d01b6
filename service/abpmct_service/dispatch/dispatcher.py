"""Hands ready steps to the workers, and records what comes of them.

Each step is one Dask task on a named worker. A worker holds only its next moment's work, so the
choice of whose task runs is always fresh. Steps go out, and outcomes into the ledger, in batches.
"""

import heapq
import itertools
import json
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Sequence
from functools import lru_cache

from sqlalchemy import Connection, Row

from abpmct.jobs.registry import parse_spec
from abpmct_service.dispatch.queues import AHEAD_SECONDS, Attempt, Durations, WorkerQueue
from abpmct_service.dispatch.workers import PendingWrites, WorkerTracker
from abpmct_service.ledger import intake, people, queries, states
from abpmct_service.ledger.database import Database, LedgerError
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.metrics import Metrics
from abpmct_service.settings import ServiceSettings
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.failures import explain
from abpmct_workers.task import WorkItem

log = logging.getLogger(__name__)

#: The time between batches, unless a worker is idle.
BATCH_SECONDS = AHEAD_SECONDS / 5
#: The time between looks at the ledger, which another process may have changed.
REVIEW_SECONDS = 2.0


class FairShare:
    """Gives a free worker to the user with the fewest, and then to who has waited longest."""

    def __init__(self, max_running: int) -> None:
        self._max_running = max_running
        self._jobs: dict[str, list[Row]] = {}
        self._last_turn: dict[str, int] = {}
        self._turns = itertools.count(1)
        #: Whether every ready step has been sent. Clear it when another may have become ready.
        self.all_sent = False

    def follow(self, jobs: Sequence[Row]) -> None:
        """Take note of the unfinished jobs, in the order in which one user's are served."""
        self._jobs, self.all_sent = {}, False
        for job in jobs:
            self._jobs.setdefault(job.owner, []).append(job)

    def _limit(self, owner: str) -> int:
        return self._jobs[owner][0].max_running or self._max_running

    def demand(self) -> int:
        """How many workers could be used."""
        return sum(
            min(sum(max(job.left, 1) for job in jobs), self._limit(owner))
            for owner, jobs in self._jobs.items()
        )

    def assign(
        self, db: Connection, queues: Collection[WorkerQueue], sent: Container[str]
    ) -> Iterator[tuple[WorkerQueue, Row, Row]]:
        """Yields a queue with room, a job and its step. The caller sends the step, or stops."""
        steps = {owner: _unsent(db, jobs, sent) for owner, jobs in self._jobs.items()}
        held = Counter(owner for queue in queues for owner in queue.owners())
        soonest = sorted((queue.seconds_left(), index, queue) for index, queue in enumerate(queues))
        while steps and soonest and soonest[0][0] < AHEAD_SECONDS:
            _, index, queue = heapq.heappop(soonest)
            here = queue.owners()
            elsewhere = {owner: held[owner] - (owner in here) for owner in steps}
            allowed = (owner for owner in steps if elsewhere[owner] < self._limit(owner))
            for owner in sorted(allowed, key=lambda o: (elsewhere[o], self._last_turn.get(o, 0))):
                if found := next(steps[owner], None):
                    yield queue, *found
                    held[owner] += owner not in here
                    self._last_turn[owner] = next(self._turns)
                    heapq.heappush(soonest, (queue.seconds_left(), index, queue))
                    break
                del steps[owner]
        self.all_sent = not steps


def _unsent(db: Connection, jobs: list[Row], sent: Container[str]) -> Iterator[tuple[Row, Row]]:
    for job in jobs:
        start, count = 0, 128
        while count:
            page = queries.ready_steps(db, job.number, count, start)
            yield from ((job, step) for step in page if step.key not in sent)
            start, count = start + count, 2 * count if len(page) == count else 0


class Dispatcher:
    """Sends and records steps in one thread. Other threads call `wake` and `running`."""

    def __init__(
        self,
        database: Database,
        cluster: Cluster,
        store_url: str,
        settings: ServiceSettings,
        metrics: Metrics,
        on_job_end: Callable[[], None],
    ) -> None:
        #: While it is set, no task is started.
        self.draining = False
        self._database, self._cluster = database, cluster
        self._metrics, self._on_job_end = metrics, on_job_end
        self._workers = WorkerTracker(store_url, settings, metrics)
        self._fair_share = FairShare(settings.max_running_tasks)
        self._running: dict[str, Attempt] = {}
        #: The recent durations of steps, by job and by whether the steps are reductions.
        self._durations: dict[tuple[int, bool], Durations] = defaultdict(Durations)
        self._queued_jobs: set[int] = set()
        self._replanned: set[int] = set()
        self._plan = lru_cache(32)(self._load_plan)
        self._next_review = 0.0
        self._wake, self._review, self._closing = (threading.Event() for _ in range(3))
        cluster.on_idle = self._wake.set
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self.wake()
        self._thread.join()

    def wake(self) -> None:
        """Say that the jobs or the workers have changed."""
        self._review.set()
        self._wake.set()

    def running(self) -> dict[str, Attempt]:
        """The attempts that are running now, by the key of their task."""
        return self._running

    def _run(self) -> None:
        workers = self._workers
        while not self._closing.is_set():
            self._wake.clear()
            try:
                self._record(workers.collect(self.draining))
                if self._review.is_set() or time.monotonic() >= self._next_review:
                    self._check_ledger()
                self._send_steps()
            except Exception as error:
                # Whatever was lost is still `ready` in the ledger, and its file is in the store.
                known = isinstance(error, LedgerError | ConnectionError)
                log.error("Dispatching is held up: %s", error, exc_info=not known)
                self._closing.wait(REVIEW_SECONDS)
                self.wake()
            firsts = (queue.running() for queue in workers.queues.values())
            self._running = {attempt.key: attempt for attempt in firsts if attempt}
            self._wake.wait(BATCH_SECONDS if workers.at_work() else REVIEW_SECONDS)

    def _check_ledger(self) -> None:
        """Follow the workers and the jobs, and stop the tasks that no job waits for any more."""
        self._review.clear()
        self._next_review = time.monotonic() + REVIEW_SECONDS
        self._workers.follow(self._cluster.session)
        self._workers.check_calls()
        with self._database.read() as db:
            jobs = queries.unfinished_jobs(db)
            self._workers.keep_only(
                {step.key for step in queries.waiting_for(db, self._workers.sent)}
            )
        self._fair_share.follow(jobs)
        self._cluster.demand(0 if self.draining else self._fair_share.demand())
        self._queued_jobs = {job.number for job in jobs if job.status == "queued"}
        unfinished = {job.number for job in jobs}
        for sort in [sort for sort in self._durations if sort[0] not in unfinished]:
            del self._durations[sort]

    def _record(self, pending: PendingWrites) -> None:
        self._fair_share.all_sent &= not pending.changed
        if not (pending.outcomes or pending.seconds):
            return
        with self._database.write() as db:
            endings = {one.key: (outcome, one.job) for one, outcome in pending.outcomes}
            ended = states.settle(db, endings)
            people.charge(db, pending.seconds)
        for attempt, outcome in pending.outcomes:
            self._workers.suspects.clear(attempt.key)
            self._metrics.attempts.labels("done" if outcome.error is None else "failed").inc()
            if outcome.error is None:
                self._metrics.task_seconds.observe(outcome.seconds)
                self._durations[attempt.job, attempt.reduces].add(outcome.seconds)
            elif outcome.traceback:
                log.error("Task %s met a bug:\n%s", attempt.key[:12], outcome.traceback)
            else:
                log.warning("Task %s failed: %s", attempt.key[:12], outcome.error)
        if ended:
            self._review.set()
            self._on_job_end()

    def _send_steps(self) -> None:
        workers, queues = self._workers, self._workers.queues.values()
        if (
            self.draining
            or self._fair_share.all_sent
            or not any(queue.has_room() for queue in queues)
        ):
            return
        try:
            with self._database.read() as db:
                for queue, job, step in self._fair_share.assign(db, queues, workers.sent):
                    # A suspect waits for a worker with an empty queue, which is a moment away.
                    if step.key in workers.suspects and queue.attempts:
                        break
                    if (item := self._work_item(job, step)) is None:
                        break
                    self._mark_started(job)
                    reduces = item.point is not None
                    expected = self._durations[job.number, reduces].expected()
                    attempt = Attempt(step.key, job.number, job.owner, reduces, expected)
                    workers.place(queue, attempt, item)
        finally:
            workers.flush()

    def _mark_started(self, job: Row) -> None:
        if job.number in self._queued_jobs:
            with self._database.write() as db:
                states.start(db, job.number)
            self._queued_jobs.remove(job.number)

    def _load_plan(self, job: int) -> JobPlan:
        with self._database.read() as db:
            _, layout = queries.layout(db, job)
        return JobPlan(parse_spec(json.loads(layout.attrs["spec"])))

    def _work_item(self, job: Row, step: Row) -> WorkItem | None:
        """What to send for a step. If an upgrade has changed it, replan the job and give None."""
        try:
            plan = self._plan(job.number)
            item = plan.work_item(step.point, step.part)
            if item and item.key == step.key:
                return item
            if job.number in self._replanned:
                raise AssertionError("its tasks change each time they are made")
            log.info("Job %s is planned anew for this release's numerics", job.id)
            intake.replan(self._database, job.number, plan)
            self._replanned.add(job.number)
        except LedgerError:
            raise
        except Exception as error:  # One job that cannot be read must not hold up the others.
            message, traceback = explain(error)
            if traceback:
                log.error("Job %s met a bug:\n%s", job.id, traceback)
            with self._database.write() as db:
                states.give_up(db, job.number, f"this release cannot run the job: {message}")
        self._on_job_end()
        self.wake()
        return None
