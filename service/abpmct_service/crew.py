"""The workers of one connection to the scheduler: what they were sent, and what came of it."""

import json
import logging
import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

from distributed import Future, KilledWorker

from abpmct_service.attempts import Attempt
from abpmct_service.blame import Blame
from abpmct_service.lines import Line
from abpmct_service.metrics import Metrics
from abpmct_service.settings import Settings
from abpmct_workers.cluster.session import Departure, Session
from abpmct_workers.task import Order, Outcome, execute
from abpmct_workers.warm_up import load_solver

log = logging.getLogger(__name__)

#: A long task's time is booked in pieces, so that little is lost if the service ends.
BOOKING_SECONDS = 30.0


@dataclass
class Harvest:
    """What the ledger does not know yet."""

    outcomes: list[tuple[Attempt, Outcome]] = field(default_factory=list)
    #: The workers' time, by user.
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    #: Whether any attempt is over, with or without an outcome.
    changed: bool = False


class Crew:
    """Each admitted worker has a line. A task that leaves it without an outcome is sent again."""

    def __init__(self, store_url: str, settings: Settings, metrics: Metrics) -> None:
        self.lines: dict[str, Line] = {}
        #: The keys of the tasks in those lines.
        self.sent: set[str] = set()
        self.blame = Blame()
        self._store_url, self._settings, self._metrics = store_url, settings, metrics
        self._session: Session | None = None
        self._warming: dict[str, Future] = {}
        self._unsent: list[tuple[str, Attempt, Order]] = []
        self._harvest = Harvest()

    def follow(self, session: Session | None) -> None:
        """Take on the admitted workers; after a reconnection, afresh."""
        if session is not self._session:
            for address in list(self.lines):
                self._dismiss(address)
            self._session = session
        for worker in session.workers() if session else ():
            if session and worker.admitted and worker.address not in self.lines:
                line = self.lines[worker.address] = Line(worker.address, worker.name)
                if self._settings.warm_up:
                    call = session.submit(line.address, load_solver)
                    line.stray, self._warming[line.address] = call.key, call

    def at_work(self) -> bool:
        return any(line.attempts or line.stray for line in self.lines.values())

    def place(self, line: Line, attempt: Attempt, order: Order) -> None:
        """It goes out with the next `flush`."""
        if attempt.key in self.blame:
            attempt.expected = math.inf  # So nothing is put behind it.
        line.attempts.append(attempt)
        self.sent.add(attempt.key)
        self._unsent.append((line.address, attempt, order))

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if not (unsent and self._session):
            return
        workers, attempts, orders = zip(*unsent, strict=True)
        shared = self._store_url, self._settings.checkpoint_seconds
        try:
            calls = [(order.to_json(), *shared) for order in orders]
            futures = self._session.send(execute, calls, workers)
        except BaseException:
            for address, attempt, _ in unsent:
                self._remove(self.lines[address], attempt)
            raise
        for attempt, future in zip(attempts, futures, strict=True):
            attempt.future = future

    def listen(self, draining: bool) -> Harvest:
        """Take in the workers' reports, and take back the tasks that should not wait in a line."""
        for news in self._session.news() if self._session else ():
            if isinstance(news, Departure):
                self._on_departure(news)
            elif line := self.lines.get(news["worker"]):
                self._on_report(line, news)
        for address in [address for address, call in self._warming.items() if call.done()]:
            del self._warming[address]
            self.lines[address].stray = None
        for line in self.lines.values():
            if draining or line.is_stale():
                for attempt in reversed(line.waiting()):
                    self._remove(line, attempt)
            if (first := line.running()) and first.seconds() > first.booked + BOOKING_SECONDS:
                self._book(first, first.seconds())
        harvest, self._harvest = self._harvest, Harvest()
        return harvest

    def keep_only(self, wanted: Container[str]) -> None:
        """Stop the tasks with other keys."""
        for line in self.lines.values():
            # From the back, so that the worker does not go on to one that is about to be stopped.
            for attempt in reversed(line.attempts.copy()):
                if attempt.key not in wanted:
                    self.blame.clear(attempt.key)
                    self._remove(line, attempt, "cancelled")
                    if attempt.started:
                        line.stray = attempt.call

    def check_calls(self) -> None:
        """Find the calls that ended without a report, as when a worker cannot import their code."""
        for line in self.lines.values():
            attempt = line.running()
            if not (attempt and attempt.future and attempt.future.status in ("error", "cancelled")):
                continue
            if attempt.future.cancelled():
                self._remove(line, attempt, "interrupted")
            elif not isinstance(error := attempt.future.exception(), KilledWorker):
                text = f"the worker cannot run it ({type(error).__name__}: {error})"
                self._finish(line, attempt, Outcome(error=text))

    def _on_report(self, line: Line, report: dict[str, Any]) -> None:
        assert self._session
        call = tuple(report["attempt"])
        if (attempt := line.find(call)) is None:
            line.stray = None if "outcome" in report else call
            if line.stray:
                self._session.withdraw(call)
        elif "outcome" not in report:
            if not attempt.started:
                line.begin(attempt)
            attempt.report(report["fraction"], report["saved"])
        elif report["outcome"] is None:
            self._remove(line, attempt, "interrupted")
        elif not (outcome := Outcome(**json.loads(report["outcome"]))).store_away:
            self._finish(line, attempt, outcome)
        else:
            # The worker gets tasks again once it has the store. If it has it all along, the fault
            # is in this task's own files.
            if self.blame.count(attempt) >= self._settings.max_crashes:
                self._finish(line, attempt, outcome)
            self._session.judge(line.address, f"it has lost the store ({outcome.error})")
            self._dismiss(line.address)

    def _on_departure(self, departure: Departure) -> None:
        line = self.lines.get(departure.worker)
        if line and not departure.expected and (attempt := line.running()):
            # With more in the line, the report that the worker had gone on may have died with it.
            certain, count = len(line.attempts) == 1, self.blame.count(attempt)
            self.blame.suspect(other.key for other in line.attempts)
            self._remove(line, attempt, "crashed")
            text = "Worker %s died during task %s (%d in a row)"
            log.warning(text, line.name, attempt.key[:12], count)
            if certain and count >= self._settings.max_crashes:
                error = (
                    f"it killed its worker {count} times in a row (last {line.name}). It may need "
                    "more memory than a worker has; see that worker's log, then retry the job"
                )
                self._harvest.outcomes.append((attempt, Outcome(error=error)))
        if line:
            self._dismiss(line.address)

    def _dismiss(self, address: str) -> None:
        line = self.lines.pop(address)
        self._warming.pop(address, None)
        for attempt in reversed(line.attempts.copy()):
            self._remove(line, attempt, "interrupted")

    def _finish(self, line: Line, attempt: Attempt, outcome: Outcome) -> None:
        self._remove(line, attempt, seconds=outcome.seconds)
        self._harvest.outcomes.append((attempt, outcome))

    def _book(self, attempt: Attempt, seconds: float) -> None:
        self._harvest.seconds[attempt.owner] += seconds - attempt.booked
        attempt.booked = seconds

    def _remove(
        self, line: Line, attempt: Attempt, end: str | None = None, seconds: float | None = None
    ) -> None:
        """`end` is counted if the attempt had begun. `seconds` are by the worker's own clock."""
        if end and (attempt.started or attempt is line.running()):
            self._metrics.attempts.labels(end).inc()
        if attempt.started:
            self._book(attempt, seconds or attempt.seconds())
        line.attempts.remove(attempt)
        self.sent.remove(attempt.key)
        self._harvest.changed = True
        if attempt.future:
            attempt.future.release()
