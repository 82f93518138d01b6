"""Sending tasks to the workers, and following their reports and their deaths."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import Any

from distributed import Future, KilledWorker

from abpmct_service.dispatch.queues import Attempt, WorkerQueue
from abpmct_service.metrics import Metrics
from abpmct_service.settings import ServiceSettings
from abpmct_workers.cluster.session import Departure, Session
from abpmct_workers.task import Outcome, WorkItem, execute, load_solver

log = logging.getLogger(__name__)

#: A long task's time is booked in pieces, so that little is lost if the service ends.
BOOKING_SECONDS = 30.0


class CrashCounts:
    """The tasks that have lost their worker or the store. Each then runs alone on a worker."""

    def __init__(self) -> None:
        #: By a task's key: how often in a row it broke off, and the fraction that was saved.
        self._counts: dict[str, tuple[int, float]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._counts

    def suspect(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._counts.setdefault(key, (0, 0.0))

    def count(self, attempt: Attempt) -> int:
        """Note that an attempt broke off, and give how often in a row its task has."""
        count, saved = self._counts.get(attempt.key, (0, 0.0))
        # A long run that gets further each time is the victim of time limits, not the culprit.
        count = 1 if attempt.saved > saved else count + 1
        self._counts[attempt.key] = count, max(saved, attempt.saved)
        return count

    def clear(self, key: str) -> None:
        self._counts.pop(key, None)


@dataclass
class PendingWrites:
    """Finished tasks and workers' time, waiting to be written to the ledger."""

    outcomes: list[tuple[Attempt, Outcome]] = field(default_factory=list)
    #: The workers' time, by user.
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    #: Whether any attempt is over, with or without an outcome.
    changed: bool = False


class WorkerTracker:
    """Keeps a queue for each admitted worker. A task without an outcome is sent again."""

    def __init__(self, store_url: str, settings: ServiceSettings, metrics: Metrics) -> None:
        self.queues: dict[str, WorkerQueue] = {}
        #: The keys of the tasks in those queues.
        self.sent: set[str] = set()
        self.suspects = CrashCounts()
        self._store_url, self._settings, self._metrics = store_url, settings, metrics
        self._session: Session | None = None
        self._warming: dict[str, Future] = {}
        self._unsent: list[tuple[str, Attempt, WorkItem]] = []
        self._pending = PendingWrites()

    def follow(self, session: Session | None) -> None:
        """Give each admitted worker a queue. After a reconnection, all queues start empty."""
        if session is not self._session:
            for address in list(self.queues):
                self._dismiss(address)
            self._session = session
        for worker in session.workers() if session else ():
            if session and worker.admitted and worker.address not in self.queues:
                queue = self.queues[worker.address] = WorkerQueue(worker.address, worker.name)
                if self._settings.warm_up:
                    call = session.submit(queue.address, load_solver)
                    queue.abandoned, self._warming[queue.address] = call.key, call

    def at_work(self) -> bool:
        return any(queue.attempts or queue.abandoned for queue in self.queues.values())

    def place(self, queue: WorkerQueue, attempt: Attempt, item: WorkItem) -> None:
        """Add an attempt to a worker's queue. The next `flush` sends it."""
        if attempt.key in self.suspects:
            attempt.expected = math.inf  # So nothing is put behind it.
        queue.attempts.append(attempt)
        self.sent.add(attempt.key)
        self._unsent.append((queue.address, attempt, item))

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if not (unsent and self._session):
            return
        workers, attempts, items = zip(*unsent, strict=True)
        shared = self._store_url, self._settings.checkpoint_seconds
        try:
            calls = [(item.to_json(), *shared) for item in items]
            futures = self._session.send(execute, calls, workers)
        except BaseException:
            for address, attempt, _ in unsent:
                self._remove(self.queues[address], attempt)
            raise
        for attempt, future in zip(attempts, futures, strict=True):
            attempt.future = future

    def collect(self, draining: bool) -> PendingWrites:
        """Take in the workers' reports, and take back the tasks that should not wait in a queue."""
        for news in self._session.news() if self._session else ():
            if isinstance(news, Departure):
                self._on_departure(news)
            elif queue := self.queues.get(news["worker"]):
                self._on_report(queue, news)
        for address in [address for address, call in self._warming.items() if call.done()]:
            del self._warming[address]
            self.queues[address].abandoned = None
        for queue in self.queues.values():
            if draining or queue.is_stale():
                for attempt in reversed(queue.waiting()):
                    self._remove(queue, attempt)
            if (first := queue.running()) and first.seconds() > first.booked + BOOKING_SECONDS:
                self._book(first, first.seconds())
        pending, self._pending = self._pending, PendingWrites()
        return pending

    def keep_only(self, wanted: Container[str]) -> None:
        """Stop every task whose key is not wanted."""
        for queue in self.queues.values():
            # From the back, so that the worker does not go on to one that is about to be stopped.
            for attempt in reversed(queue.attempts.copy()):
                if attempt.key not in wanted:
                    self.suspects.clear(attempt.key)
                    self._remove(queue, attempt, "cancelled")
                    if attempt.started:
                        queue.abandoned = attempt.call

    def check_calls(self) -> None:
        """Find the calls that ended without a report, as when a worker cannot import their code."""
        for queue in self.queues.values():
            attempt = queue.running()
            if not (attempt and attempt.future and attempt.future.status in ("error", "cancelled")):
                continue
            if attempt.future.cancelled():
                self._remove(queue, attempt, "interrupted")
            elif not isinstance(error := attempt.future.exception(), KilledWorker):
                text = f"the worker cannot run it ({type(error).__name__}: {error})"
                self._finish(queue, attempt, Outcome(error=text))

    def _on_report(self, queue: WorkerQueue, report: dict[str, Any]) -> None:
        assert self._session
        call = tuple(report["attempt"])
        if (attempt := queue.find(call)) is None:
            queue.abandoned = None if "outcome" in report else call
            if queue.abandoned:
                self._session.withdraw(call)
        elif "outcome" not in report:
            if not attempt.started:
                queue.begin(attempt)
            attempt.report(report["fraction"], report["saved"])
        elif report["outcome"] is None:
            self._remove(queue, attempt, "interrupted")
        elif not (outcome := Outcome(**json.loads(report["outcome"]))).store_away:
            self._finish(queue, attempt, outcome)
        else:
            # The worker gets tasks again once it has the store. If it has it all along, the fault
            # is in this task's own files.
            if self.suspects.count(attempt) >= self._settings.max_crashes:
                self._finish(queue, attempt, outcome)
            self._session.judge(queue.address, f"it has lost the store ({outcome.error})")
            self._dismiss(queue.address)

    def _on_departure(self, departure: Departure) -> None:
        queue = self.queues.get(departure.worker)
        if queue and not departure.expected and (attempt := queue.running()):
            # With more in the queue, the report that the worker had gone on may have died with it.
            certain, count = len(queue.attempts) == 1, self.suspects.count(attempt)
            self.suspects.suspect(other.key for other in queue.attempts)
            self._remove(queue, attempt, "crashed")
            text = "Worker %s died during task %s (%d in a row)"
            log.warning(text, queue.name, attempt.key[:12], count)
            if certain and count >= self._settings.max_crashes:
                error = (
                    f"it killed its worker {count} times in a row (last {queue.name}). It may need "
                    "more memory than a worker has; see that worker's log, then retry the job"
                )
                self._pending.outcomes.append((attempt, Outcome(error=error)))
        if queue:
            self._dismiss(queue.address)

    def _dismiss(self, address: str) -> None:
        queue = self.queues.pop(address)
        self._warming.pop(address, None)
        for attempt in reversed(queue.attempts.copy()):
            self._remove(queue, attempt, "interrupted")

    def _finish(self, queue: WorkerQueue, attempt: Attempt, outcome: Outcome) -> None:
        self._remove(queue, attempt, seconds=outcome.seconds)
        self._pending.outcomes.append((attempt, outcome))

    def _book(self, attempt: Attempt, seconds: float) -> None:
        self._pending.seconds[attempt.owner] += seconds - attempt.booked
        attempt.booked = seconds

    def _remove(
        self,
        queue: WorkerQueue,
        attempt: Attempt,
        end: str | None = None,
        seconds: float | None = None,
    ) -> None:
        """Take an attempt off its queue, charge its time, and count its `end` if it had begun."""
        if end and (attempt.started or attempt is queue.running()):
            self._metrics.attempts.labels(end).inc()
        if attempt.started:
            self._book(attempt, seconds or attempt.seconds())
        queue.attempts.remove(attempt)
        self.sent.remove(attempt.key)
        self._pending.changed = True
        if attempt.future:
            attempt.future.release()
