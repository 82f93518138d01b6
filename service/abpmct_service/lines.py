"""What each worker has been sent, and how long that will keep it busy."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from abpmct_service.attempts import Attempt

#: A worker holds about this much work beyond the present, so that it never waits for the service.
AHEAD_SECONDS = 0.25
LONGEST_LINE = 64
#: A task that has waited this long behind others was misjudged, and is taken back.
STALE_SECONDS = 1.0


class Durations:
    """How long the last few steps of one sort took."""

    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=16)

    def add(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def expected(self) -> float:
        return fmean(self._seconds) if len(self._seconds) >= 4 else math.inf


@dataclass(eq=False)
class Line:
    """One worker's attempts. The first is running or about to, and the others wait behind it."""

    address: str
    name: str
    attempts: list[Attempt] = field(default_factory=list)
    #: Dask's key of a call that nobody waits for, but that has not stopped yet.
    stray: Any = None

    def running(self) -> Attempt | None:
        return self.attempts[0] if self.attempts and not self.stray else None

    def waiting(self) -> list[Attempt]:
        return self.attempts[0 if self.stray else 1 :]

    def owners(self) -> set[str]:
        return {attempt.owner for attempt in self.attempts}

    def find(self, call: Any) -> Attempt | None:
        return next((attempt for attempt in self.attempts if attempt.call == call), None)

    def begin(self, attempt: Attempt) -> None:
        """The worker says that it has started this one."""
        self.attempts.remove(attempt)
        self.attempts.insert(0, attempt)
        self.stray, attempt.started = None, time.monotonic()

    def seconds_left(self) -> float:
        """Until the worker has nothing to do: negative if it is idle, infinite if not known."""
        if self.stray or len(self.attempts) >= LONGEST_LINE:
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
