"""Which pairs of frames an observable takes. Times are step numbers."""

import heapq
from collections.abc import Iterable
from typing import Self

import numpy as np

#: Thinned origins of one lag are at least its length over this apart, which bounds the memory.
OVERLAP = 16
NEVER = int(np.iinfo(np.int64).max)


def thinned(spans: np.ndarray, interval: int, overlap: int = OVERLAP) -> np.ndarray:
    """The frames between the origins of lags that span so many frames.

    Longer lags use every second, fourth, ... origin, so that the number kept grows only with the
    logarithm of the longest lag.
    """
    return interval << np.array([int(span // (overlap * interval)).bit_length() for span in spans])


def partners(steps: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted step among the ascending `steps`, or −1."""
    index = np.minimum(steps.searchsorted(wanted), len(steps) - 1)
    return np.where(steps[index] == wanted, index, -1)


class Origins:
    """Frame number n is an origin of lag k if `strides[k]` divides n, and a frame ends the lag.

    `steps` are those of all frames. Without them there is a frame at any step that is asked for.
    """

    def __init__(self, lags: np.ndarray, strides: np.ndarray, steps: np.ndarray | None = None):
        self.lags, self.strides, self.steps = lags, strides, steps
        self._interval = int(np.gcd.reduce(strides))
        self.resume(NEVER, ())

    @classmethod
    def every(cls, interval: int, steps: np.ndarray | None = None) -> Self:
        """For an observable of single frames."""
        return cls(np.zeros(1, np.int64), np.array([interval]), steps)

    def pairs(self) -> np.ndarray:
        """How many pairs of the given frames each lag takes."""
        assert self.steps is not None
        ends = (
            self.steps[::stride] + lag for lag, stride in zip(self.lags, self.strides, strict=True)
        )
        return np.array([(partners(self.steps, one) >= 0).sum() for one in ends])

    def resume(self, step: int, kept: Iterable[int]) -> None:
        """Go on at `step`, with the earlier origins that were kept."""
        #: For each step to come, its pairs as (index of the lag, origin), and the origins it ends.
        self._waiting: dict[int, tuple[list[tuple[int, int]], list[int]]] = {}
        self._queue: list[int] = []
        for origin in kept:
            self._open(origin, step)
        self._look_ahead(step)

    def advance(self) -> tuple[list[tuple[int, int]], list[int], bool]:
        """Pass `next_due`. Gives its pairs, the origins done with, and whether it starts a lag."""
        step = self.next_due
        starts = step == self._next_origin and self._open(step, step)
        pairs, done = self._waiting.pop(step, ([], []))
        if pairs:
            heapq.heappop(self._queue)
        self._look_ahead(step + 1)
        return pairs, done, starts

    def _open(self, origin: int, earliest: int) -> bool:
        """Note the pairs that start at `origin`. True if one of them ends later."""
        number = origin if self.steps is None else self.steps.searchsorted(origin)
        ends = origin + self.lags
        served = (number % self.strides == 0) & (ends >= earliest)
        if self.steps is not None:
            served &= partners(self.steps, ends) >= 0
        lags, last = np.flatnonzero(served), None
        for lag, last in zip(lags.tolist(), ends[lags].tolist(), strict=True):
            if last not in self._waiting:
                self._waiting[last] = [], []
                heapq.heappush(self._queue, last)
            self._waiting[last][0].append((lag, origin))
        if last is not None:
            self._waiting[last][1].append(origin)
        return last is not None and last > origin

    def _look_ahead(self, step: int) -> None:
        number = step if self.steps is None else int(self.steps.searchsorted(step))
        number += -number % self._interval
        if self.steps is not None:
            number = int(self.steps[number]) if number < len(self.steps) else NEVER
        self._next_origin = min(number, NEVER)
        #: The step of the next frame that is needed.
        self.next_due: int = min([self._next_origin, *self._queue[:1]])
