"""The tasks that each worker has been sent, and how long they will keep it busy."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from distributed import Future

#: A worker holds about this much work beyond the present, so that it never waits for the service.
AHEAD_SECONDS = 0.25
LONGEST_QUEUE = 64
#: A task that has waited this long behind others was misjudged, and is taken back.
STALE_SECONDS = 1.0


@dataclass(eq=False)
class Attempt:
    """One sending of a step to a worker."""

    key: str
    job: int
    owner: str
    #: Whether it reduces a point, and so is not one of its job's tasks.
    reduces: bool = False
    #: The seconds that steps like this one have taken lately.
    expected: float = math.inf
    future: Future | None = None
    sent: float = field(default_factory=time.monotonic)
    started: float | None = None
    #: The seconds that its owner has been charged for.
    booked: float = 0.0
    fraction: float = 0.0
    #: The fraction at the last checkpoint.
    saved: float = 0.0
    #: The fraction done in a second, once it is known.
    rate: float | None = None
    _first_report: tuple[float, float] | None = None

    @property
    def call(self) -> Any:
        """The attempt's key in Dask, or None until it is sent."""
        return self.future and self.future.key

    def seconds(self) -> float:
        return time.monotonic() - self.started if self.started else 0.0

    def report(self, fraction: float, saved: float) -> None:
        # The rate counts from the first progress: a task may have compiled or resumed before it.
        now = time.monotonic()
        if fraction:
            since, before = self._first_report = self._first_report or (now, fraction)
            # Reports are read in batches, so two of them may seem to be an instant apart.
            if fraction > before and now > since + 0.2:
                self.rate = (fraction - before) / (now - since)
        self.fraction, self.saved = fraction, saved

    def seconds_left(self, typical: float | None) -> float | None:
        """Estimate the remaining time from the rate, or from such tasks' `typical` time."""
        if self.rate:
            return (1 - self.fraction) / self.rate
        return None if typical is None else max(typical - self.seconds(), 0.0)


def job_seconds_left(
    running: Sequence[Attempt], queued: int, typical: float | None
) -> float | None:
    """Estimate a job's remaining time, if it keeps its present share of the workers."""
    if typical is None and (rates := [attempt.rate for attempt in running if attempt.rate]):
        typical = fmean(1 / rate for rate in rates)
    if typical is None or not running:
        return None
    left = [attempt.seconds_left(typical) or 0.0 for attempt in running]
    return max(*left, (sum(left) + queued * typical) / len(running))


class Durations:
    """How long the last few steps of one sort took."""

    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=16)

    def add(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def expected(self) -> float:
        return fmean(self._seconds) if len(self._seconds) >= 4 else math.inf


@dataclass(eq=False)
class WorkerQueue:
    """One worker's attempts. The first is running or about to, and the others wait behind it."""

    address: str
    name: str
    attempts: list[Attempt] = field(default_factory=list)
    #: Dask's key of a call that nobody waits for, but that has not stopped yet.
    abandoned: Any = None

    def running(self) -> Attempt | None:
        return self.attempts[0] if self.attempts and not self.abandoned else None

    def waiting(self) -> list[Attempt]:
        return self.attempts[0 if self.abandoned else 1 :]

    def owners(self) -> set[str]:
        return {attempt.owner for attempt in self.attempts}

    def find(self, call: Any) -> Attempt | None:
        return next((attempt for attempt in self.attempts if attempt.call == call), None)

    def begin(self, attempt: Attempt) -> None:
        """Note that the worker has started this attempt."""
        self.attempts.remove(attempt)
        self.attempts.insert(0, attempt)
        self.abandoned, attempt.started = None, time.monotonic()

    def seconds_left(self) -> float:
        """The time until the worker is idle: negative if it is, infinite if unknown."""
        if self.abandoned or len(self.attempts) >= LONGEST_QUEUE:
            return math.inf
        if (first := self.running()) is None:
            return -1.0
        left = first.expected - (time.monotonic() - (first.started or first.sent))
        if left < -AHEAD_SECONDS:
            return math.inf
        return max(left, 0.0) + sum(attempt.expected for attempt in self.waiting())

    def has_room(self) -> bool:
        return self.seconds_left() < AHEAD_SECONDS

    def is_stale(self) -> bool:
        waiting = self.waiting()
        return bool(waiting) and waiting[0].sent < time.monotonic() - STALE_SECONDS
