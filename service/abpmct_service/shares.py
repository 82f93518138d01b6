"""Whose step goes to which worker next."""

import heapq
import itertools
from collections import Counter
from collections.abc import Collection, Container, Iterator, Sequence

from sqlalchemy import Connection, Row

from abpmct_service.ledger import queue
from abpmct_service.lines import AHEAD_SECONDS, Line


class Shares:
    """A worker goes to the user who holds the fewest others, and then to who has waited longest."""

    def __init__(self, max_running: int) -> None:
        self._max_running = max_running
        self._jobs: dict[str, list[Row]] = {}
        self._last_turn: dict[str, int] = {}
        self._turns = itertools.count(1)
        #: Set it back when a step may have become ready.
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

    def deal(
        self, db: Connection, lines: Collection[Line], sent: Container[str]
    ) -> Iterator[tuple[Line, Row, Row]]:
        """A line with room, a job and its step. Add the step to the line and to `sent`, or stop."""
        steps = {owner: _unsent(db, jobs, sent) for owner, jobs in self._jobs.items()}
        held = Counter(owner for line in lines for owner in line.owners())
        soonest = sorted((line.seconds_left(), index, line) for index, line in enumerate(lines))
        while steps and soonest and soonest[0][0] < AHEAD_SECONDS:
            _, index, line = heapq.heappop(soonest)
            here = line.owners()
            elsewhere = {owner: held[owner] - (owner in here) for owner in steps}
            allowed = (owner for owner in steps if elsewhere[owner] < self._limit(owner))
            for owner in sorted(allowed, key=lambda o: (elsewhere[o], self._last_turn.get(o, 0))):
                if found := next(steps[owner], None):
                    yield line, *found
                    held[owner] += owner not in here
                    self._last_turn[owner] = next(self._turns)
                    heapq.heappush(soonest, (line.seconds_left(), index, line))
                    break
                del steps[owner]
        self.all_sent = not steps


def _unsent(db: Connection, jobs: list[Row], sent: Container[str]) -> Iterator[tuple[Row, Row]]:
    for job in jobs:
        start, count = 0, 128
        while count:
            page = queue.ready_steps(db, job.number, count, start)
            yield from ((job, step) for step in page if step.key not in sent)
            start, count = start + count, 2 * count if len(page) == count else 0
