"""Tasks that are on a worker now, and the time that they and their jobs have left."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from distributed import Future


@dataclass(eq=False)
class Attempt:
    key: str
    job: int
    owner: str
    #: Whether it reduces a point, and so is not one of its job's tasks.
    reduces: bool = False
    #: The seconds that such steps have taken lately.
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
        """Its key in Dask, once it is sent."""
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
        """`typical` is the time that such a task has taken before."""
        if self.rate:
            return (1 - self.fraction) / self.rate
        return None if typical is None else max(typical - self.seconds(), 0.0)


def job_seconds_left(
    running: Sequence[Attempt], queued: int, typical: float | None
) -> float | None:
    """Assumes that the job keeps the share of the workers that it has now."""
    if typical is None and (rates := [attempt.rate for attempt in running if attempt.rate]):
        typical = fmean(1 / rate for rate in rates)
    if typical is None or not running:
        return None
    left = [attempt.seconds_left(typical) or 0.0 for attempt in running]
    return max(*left, (sum(left) + queued * typical) / len(running))
