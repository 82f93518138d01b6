"""Hands ready steps to the workers, and records what comes of them.

Each step is one Dask task on a named worker. A worker holds only its next moment's work, so the
choice of whose task runs is always fresh. Steps go out, and outcomes into the ledger, in batches.
"""

import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

from sqlalchemy import Row

from abpmct.jobs.registry import parse_spec
from abpmct_service.attempts import Attempt
from abpmct_service.breakdown import Breakdown
from abpmct_service.crew import Crew, Harvest
from abpmct_service.ledger import intake, people, queries, queue, states
from abpmct_service.ledger.database import Database, LedgerError
from abpmct_service.lines import AHEAD_SECONDS, Durations
from abpmct_service.metrics import Metrics
from abpmct_service.settings import Settings
from abpmct_service.shares import Shares
from abpmct_workers.cluster import Cluster
from abpmct_workers.task import Order

log = logging.getLogger(__name__)

#: The time between batches, unless a worker is idle.
BATCH_SECONDS = AHEAD_SECONDS / 5
#: The time between looks at the ledger, which another process may have changed.
REVIEW_SECONDS = 2.0


class Dispatcher:
    """One thread does all the work; other threads `wake` it and look at `running`."""

    def __init__(
        self,
        database: Database,
        cluster: Cluster,
        store_url: str,
        settings: Settings,
        metrics: Metrics,
        on_job_end: Callable[[], None],
    ) -> None:
        #: While it is set, no task is started.
        self.draining = False
        self._database, self._cluster = database, cluster
        self._metrics, self._on_job_end = metrics, on_job_end
        self._crew = Crew(store_url, settings, metrics)
        self._shares = Shares(settings.max_running_tasks)
        self._running: dict[str, Attempt] = {}
        #: By job, and by whether the steps are reductions.
        self._durations: dict[tuple[int, bool], Durations] = defaultdict(Durations)
        self._queued_jobs: set[int] = set()
        self._replanned: set[int] = set()
        self._breakdown = lru_cache(32)(self._load_breakdown)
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
        """By the key of their task."""
        return self._running

    def _run(self) -> None:
        crew = self._crew
        while not self._closing.is_set():
            self._wake.clear()
            try:
                self._record(crew.listen(self.draining))
                if self._review.is_set() or time.monotonic() >= self._next_review:
                    self._look_around()
                self._fill()
            except Exception as error:
                # Whatever was lost is still `ready` in the ledger, and its file is in the store.
                known = isinstance(error, LedgerError | ConnectionError)
                log.error("Dispatching is held up: %s", error, exc_info=not known)
                self._closing.wait(REVIEW_SECONDS)
                self.wake()
            firsts = (line.running() for line in crew.lines.values())
            self._running = {attempt.key: attempt for attempt in firsts if attempt}
            self._wake.wait(BATCH_SECONDS if crew.at_work() else REVIEW_SECONDS)

    def _look_around(self) -> None:
        """Follow the workers and the jobs, and stop the tasks that no job waits for any more."""
        self._review.clear()
        self._next_review = time.monotonic() + REVIEW_SECONDS
        self._crew.follow(self._cluster.session)
        self._crew.check_calls()
        with self._database.read() as db:
            jobs = queue.unfinished_jobs(db)
            self._crew.keep_only({step.key for step in queue.waiting_for(db, self._crew.sent)})
        self._shares.follow(jobs)
        self._cluster.demand(0 if self.draining else self._shares.demand())
        self._queued_jobs = {job.number for job in jobs if job.status == "queued"}
        unfinished = {job.number for job in jobs}
        for sort in [sort for sort in self._durations if sort[0] not in unfinished]:
            del self._durations[sort]

    def _record(self, harvest: Harvest) -> None:
        self._shares.all_sent &= not harvest.changed
        if not (harvest.outcomes or harvest.seconds):
            return
        with self._database.write() as db:
            endings = {one.key: (outcome, one.job) for one, outcome in harvest.outcomes}
            ended = states.settle(db, endings)
            people.charge(db, harvest.seconds)
        for attempt, outcome in harvest.outcomes:
            self._crew.blame.clear(attempt.key)
            self._metrics.attempts.labels("done" if outcome.error is None else "failed").inc()
            if outcome.error is None:
                self._metrics.task_seconds.observe(outcome.seconds)
                self._durations[attempt.job, attempt.reduces].add(outcome.seconds)
            else:
                log.warning("Task %s failed: %s", attempt.key[:12], outcome.error)
        if ended:
            self._review.set()
            self._on_job_end()

    def _fill(self) -> None:
        crew, lines = self._crew, self._crew.lines.values()
        if self.draining or self._shares.all_sent or not any(line.has_room() for line in lines):
            return
        try:
            with self._database.read() as db:
                for line, job, step in self._shares.deal(db, lines, crew.sent):
                    # A suspect waits for a worker with an empty line, which is a moment away.
                    if step.key in crew.blame and line.attempts:
                        break
                    if (order := self._order(job, step)) is None:
                        break
                    self._mark_started(job)
                    reduces = order.point is not None
                    expected = self._durations[job.number, reduces].expected()
                    attempt = Attempt(step.key, job.number, job.owner, reduces, expected)
                    crew.place(line, attempt, order)
        finally:
            crew.flush()

    def _mark_started(self, job: Row) -> None:
        if job.number in self._queued_jobs:
            with self._database.write() as db:
                states.start(db, job.number)
            self._queued_jobs.remove(job.number)

    def _load_breakdown(self, job: int) -> Breakdown:
        with self._database.read() as db:
            _, layout = queries.layout(db, job)
        return Breakdown(parse_spec(json.loads(layout.attrs["spec"])))

    def _order(self, job: Row, step: Row) -> Order | None:
        """None if an upgrade has changed what the job's spec means; it is then planned anew."""
        try:
            breakdown = self._breakdown(job.number)
            order = breakdown.order(step.point, step.part)
            if order and order.key == step.key:
                return order
            if job.number in self._replanned:
                raise ValueError("its tasks change each time they are made")
            log.info("Job %s is planned anew for this release's numerics", job.id)
            intake.replan(self._database, job.number, breakdown)
            self._replanned.add(job.number)
        except LedgerError:
            raise
        except Exception as error:  # One job that cannot be read must not hold up the others.
            with self._database.write() as db:
                states.give_up(db, job.number, f"this release cannot run the job: {error}")
        self._on_job_end()
        self.wake()
        return None
