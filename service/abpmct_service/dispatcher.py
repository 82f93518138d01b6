"""Hands ready steps to free workers, and records what comes of them.

Nothing is queued in Dask: a task is sent only when a slot is free. So the choice of whose task
runs next is always made here and now, and a dead worker implicates exactly one task.
"""

import itertools
import json
import logging
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from distributed import Client, Future, KilledWorker
from sqlalchemy import Row

from abpmct.kinds.registry import parse_spec
from abpmct_service.attempts import Attempt
from abpmct_service.breakdown import Breakdown
from abpmct_service.ledger import intake, queries, queue, states
from abpmct_service.ledger.database import Database, LedgerError
from abpmct_service.metrics import Metrics
from abpmct_service.settings import Settings
from abpmct_workers.cluster import Cluster
from abpmct_workers.supervision import PROGRESS
from abpmct_workers.task import Order, Outcome, execute
from abpmct_workers.warm_up import load_solver

log = logging.getLogger(__name__)

IDLE_SECONDS = 2.0
FETCH_SECONDS = 10.0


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
        self._database, self._cluster, self._store_url = database, cluster, store_url
        self._settings, self._metrics, self._on_job_end = settings, metrics, on_job_end
        #: While it is set, no task is sent.
        self.draining = False
        self._client: Client | None = None
        self._attempts: dict[str, Attempt] = {}
        self._warming: dict[str, Future] = {}
        #: For a task's key: the workers it has killed in a row, and how far it had been saved.
        self._crashes: dict[str, tuple[int, float]] = {}
        self._replanned: set[int] = set()
        self._last_turn: dict[str, int] = {}
        self._turns = itertools.count(1)
        self._plan = lru_cache(32)(self._load_plan)
        self._wake, self._review, self._closing = (threading.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self.wake()
        self._thread.join()

    def wake(self, review: bool = False) -> None:
        """Say that there may be work. With `review`, that running tasks may have lost their job."""
        if review:
            self._review.set()
        self._wake.set()

    def running(self) -> dict[str, Attempt]:
        """By the key of their task."""
        return self._attempts.copy()

    def _run(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            try:
                self._follow_cluster()
                self._collect()
                self._withdraw()
                self._fill()
            except Exception as error:
                # Whatever was lost is still `ready` in the ledger, and its file is in the store.
                known = isinstance(error, LedgerError | ConnectionError)
                log.error("Dispatching is held up: %s", error, exc_info=not known)
                self._review.set()
                self._closing.wait(IDLE_SECONDS)
            else:
                self._wake.wait(IDLE_SECONDS)

    def _follow_cluster(self) -> None:
        if (client := self._cluster.client) is not self._client:
            self._metrics.attempts.labels("interrupted").inc(len(self._attempts))
            self._attempts, self._warming = {}, {}
            if client:
                client.subscribe_topic(PROGRESS, self._on_progress)
            self._client = client
        if client and self._settings.warm_up:
            admitted = [worker.address for worker in self._cluster.workers() if worker.admitted]
            self._warming = {
                address: self._warming.get(address)
                or client.submit(load_solver, workers=[address], pure=False)
                for address in admitted
            }

    def _on_progress(self, event: tuple[float, Any]) -> None:
        report = event[1]
        attempt = self._attempts.get(report["attempt"].split("-")[1])
        if attempt and attempt.future.key == report["attempt"]:
            attempt.report(report["fraction"], report["saved"])

    def _collect(self) -> None:
        over = [attempt for attempt in self._attempts.values() if attempt.future.done()]
        try:
            outcomes = [(one, outcome) for one in over if (outcome := self._outcome(one))]
            if outcomes and self._settle(outcomes):
                self._on_job_end()
        finally:
            for attempt in over:
                # Dask would run a finished task again if its future were held and its worker died.
                self._attempts.pop(attempt.key).future.release()

    def _settle(self, outcomes: Sequence[tuple[Attempt, Outcome]]) -> bool:
        ended = False
        with self._database.write() as db:
            for attempt, outcome in outcomes:
                ended |= states.settle(db, attempt.key, outcome, attempt.job)
                for key in outcome.lost:
                    states.forget(db, key, outcome.error or "")
        for attempt, outcome in outcomes:
            self._crashes.pop(attempt.key, None)
            self._metrics.attempts.labels("done" if outcome.error is None else "failed").inc()
            if outcome.error is None:
                self._metrics.task_seconds.observe(outcome.seconds)
            else:
                log.warning("Task %s failed: %s", attempt.key[:12], outcome.error)
        return ended

    def _outcome(self, attempt: Attempt) -> Outcome | None:
        """None if the task is to be sent again."""
        try:
            if outcome := attempt.future.result(FETCH_SECONDS):
                return outcome
        except KilledWorker as error:
            return self._after_crash(attempt, error.last_worker.name)
        except Exception as error:
            # Otherwise the scheduler or the connection is gone, through no fault of the task.
            if attempt.future.status == "error":
                return Outcome(error=f"the worker cannot run it ({type(error).__name__}: {error})")
        self._metrics.attempts.labels("interrupted").inc()
        return None

    def _after_crash(self, attempt: Attempt, worker: object) -> Outcome | None:
        self._metrics.attempts.labels("crashed").inc()
        count, saved = self._crashes.get(attempt.key, (0, 0.0))
        # A long run that gets further each time is the victim of time limits, not the culprit.
        count = 1 if attempt.saved > saved else count + 1
        self._crashes[attempt.key] = count, max(saved, attempt.saved)
        log.warning("Worker %s died during task %s (%d in a row)", worker, attempt.key[:12], count)
        if count < self._settings.max_crashes:
            return None
        return Outcome(
            error=f"it killed its worker {count} times in a row (last {worker}). It may need more "
            "memory than a worker has; see that worker's log, then retry the job"
        )

    def _withdraw(self) -> None:
        """Stop the tasks that no job waits for any more."""
        if not self._review.is_set():
            return
        self._review.clear()
        with self._database.read() as db:
            wanted = {step.key for step in queue.waiting_for(db, list(self._attempts))}
        for key in self._attempts.keys() - wanted:
            self._attempts.pop(key).future.release()
            self._crashes.pop(key, None)
            self._metrics.attempts.labels("cancelled").inc()

    def _fill(self) -> None:
        with self._database.read() as db:
            jobs = [] if self.draining else queue.unfinished_jobs(db)
        self._cluster.demand(sum(max(job.left, 1) for job in jobs))
        queues: dict[str, list[Row]] = {}
        for job in jobs:
            queues.setdefault(job.owner, []).append(job)
        busy = Counter(attempt.owner for attempt in self._attempts.values())
        while self._client and queues and len(self._attempts) < self._cluster.slots():
            owner = min(queues, key=lambda name: (busy[name], self._last_turn.get(name, 0)))
            if self._send_next(queues[owner][0]):
                busy[owner] += 1
                self._last_turn[owner] = next(self._turns)
            elif len(queues[owner]) > 1:
                del queues[owner][0]
            else:
                del queues[owner]

    def _send_next(self, job: Row) -> bool:
        with self._database.read() as db:
            ready = queue.ready_steps(db, job.number, 2 * len(self._attempts) + 1)
        step = next((step for step in ready if step.key not in self._attempts), None)
        if step is None or (order := self._order(job, step)) is None:
            return False
        if job.status == "queued":
            with self._database.write() as db:
                states.start(db, job.number)
        arguments = order.to_json(), self._store_url, self._settings.checkpoint_seconds
        name = f"task-{order.key}-{secrets.token_hex(4)}"
        future = self._cluster.submit(execute, *arguments, key=name)
        self._attempts[order.key] = Attempt(order.key, job.number, job.owner, future)
        future.add_done_callback(lambda _: self.wake())
        return True

    def _load_plan(self, job: int) -> Breakdown:
        with self._database.read() as db:
            _, layout = queries.layout(db, job)
        return Breakdown(parse_spec(json.loads(layout.attrs["spec"])))

    def _order(self, job: Row, step: Row) -> Order | None:
        """None if an upgrade has changed what the job's spec means; it is then planned anew."""
        try:
            plan = self._plan(job.number)
            order = plan.order(step.point, step.part)
            if order and order.key == step.key:
                return order
            if job.number in self._replanned:
                raise ValueError("its tasks change each time they are made")
            log.info("Job %s is planned anew for this release's numerics", job.id)
            intake.replan(self._database, job.number, plan)
            self._replanned.add(job.number)
        except LedgerError:
            raise
        except Exception as error:  # One job that cannot be read must not hold up the others.
            with self._database.write() as db:
                states.give_up(db, job.number, f"this release cannot run the job: {error}")
        self._on_job_end()
        self.wake(review=True)
        return None
