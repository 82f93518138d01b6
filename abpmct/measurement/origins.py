"""Which pairs of frames an observable takes. Times are step numbers."""

import heapq
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

#: Thinned origins of one lag are at least its length over this apart, which bounds the memory.
OVERLAP = 16
#: However costly its origins are, a lag gets this many.
FEWEST_ORIGINS = 8
NEVER = int(np.iinfo(np.int64).max)
#: The pairs of so many listed frames are found at a time.
_BLOCK = 256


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


class Due(NamedTuple):
    """What there is to do at a step."""

    #: Of the pairs that end here: the indices of their lags, and the steps of their origins.
    lags: list[int]
    origins: list[int]
    #: The origins that no later pair needs.
    done: list[int]
    #: Whether a later pair starts here.
    starts: bool


class Origins:
    """Among frames at any step that is asked for, step n starts lag k if `strides[k]` divides n."""

    first = 0

    def __init__(self, lags: np.ndarray, strides: np.ndarray):
        self.lags, self.strides = lags, strides
        self._interval = int(np.gcd.reduce(strides))
        self.resume(NEVER, ())

    @staticmethod
    def every(interval: int, steps: np.ndarray | None = None) -> "Origins":
        """For an observable of single frames, at any step or at these `steps`."""
        lags, strides = np.zeros(1, np.int64), np.array([interval])
        return Origins(lags, strides) if steps is None else ListedOrigins(lags, strides, steps)

    def resume(self, step: int, kept: Iterable[int]) -> None:
        """Go on at `step`, with the earlier origins that were kept."""
        #: For each step to come, the lags and origins of its pairs, and the origins that it ends.
        self._waiting: dict[int, tuple[list[int], list[int], list[int]]] = {}
        self._queue: list[int] = []
        for origin in kept:
            self._open(origin, step)
        self._look_ahead(step)

    def advance(self) -> Due:
        """Pass `next_due`."""
        step = self.next_due
        starts = step == self._next_origin and self._open(step, step)
        lags, origins, done = self._waiting.pop(step, ([], [], []))
        if lags:
            heapq.heappop(self._queue)
        self._look_ahead(step + 1)
        return Due(lags, origins, done, starts)

    def _open(self, origin: int, earliest: int) -> bool:
        """Note the pairs that start at `origin`. True if one of them ends later."""
        ends = origin + self.lags
        lags, last = np.flatnonzero((origin % self.strides == 0) & (ends >= earliest)), None
        for lag, last in zip(lags.tolist(), ends[lags].tolist(), strict=True):
            if last not in self._waiting:
                self._waiting[last] = [], [], []
                heapq.heappush(self._queue, last)
            self._waiting[last][0].append(lag)
            self._waiting[last][1].append(origin)
        if last is not None:
            self._waiting[last][2].append(origin)
        return last is not None and last > origin

    def _look_ahead(self, step: int) -> None:
        self._next_origin = min(step + -step % self._interval, NEVER)
        #: The step of the next frame that is needed.
        self.next_due: int = min([self._next_origin, *self._queue[:1]])


class ListedOrigins(Origins):
    """Of frames at these `steps`. Frame number n starts lag k if `strides[k]` divides n.

    As all is known beforehand, the pairs of many frames are found at once.
    """

    def __init__(self, lags: np.ndarray, strides: np.ndarray, steps: np.ndarray):
        self.steps, self.first, self._block = steps, int(steps[0]), -1
        #: For each frame, the last one that is paired with it; −1 if it is no origin.
        self._last = np.full(len(steps), -1)
        self._pairs, needed = np.zeros(len(lags), int), np.zeros(len(steps), bool)
        for k, (lag, stride) in enumerate(zip(lags, strides, strict=True)):
            ends = partners(steps, steps[::stride] + lag)
            starts, ends = np.flatnonzero(ends >= 0) * stride, ends[ends >= 0]
            self._last[starts], self._pairs[k] = ends, len(ends)
            needed[starts] = needed[ends] = True
        self._needed = np.flatnonzero(needed)
        super().__init__(lags, strides)

    def pairs(self) -> np.ndarray:
        """How many each lag takes."""
        return self._pairs

    def places(self) -> np.ndarray:
        """For each frame, a small number that no other has while it is kept."""
        places = np.zeros(len(self.steps), np.int64)
        free: list[int] = []
        ending: dict[int, list[int]] = {}
        fresh = itertools.count()
        for number, last in enumerate(self._last.tolist()):
            places[number] = place = free.pop() if free else next(fresh)
            ending.setdefault(max(last, number), []).append(place)
            free += ending.pop(number, ())
        return places

    def resume(self, step: int, kept: Iterable[int]) -> None:
        self._go_to(int(self.steps[self._needed].searchsorted(step)))

    def _go_to(self, index: int) -> None:
        self._index = index
        self.next_due = int(self.steps[self._needed[index]]) if index < len(self._needed) else NEVER

    def advance(self) -> Due:
        block, row = divmod(self._index, _BLOCK)
        if block != self._block:
            self._block, self._due = block, self._find(self._needed[block * _BLOCK :][:_BLOCK])
        self._go_to(self._index + 1)
        return self._due[row]

    def _find(self, numbers: np.ndarray) -> list[Due]:
        starts = partners(self.steps, self.steps[numbers, None] - self.lags)
        rows, lags = np.nonzero((starts >= 0) & (starts % self.strides == 0))
        starts = starts[rows, lags]
        origins, ends = self.steps[starts], self._last[starts] == numbers[rows]
        done: list[list[int]] = [[] for _ in numbers]
        for row, origin in zip(rows[ends].tolist(), origins[ends].tolist(), strict=True):
            done[row].append(origin)
        edges = itertools.pairwise(rows.searchsorted(np.arange(len(numbers) + 1)).tolist())
        which, whence = lags.tolist(), origins.tolist()
        later = (self._last[numbers] > numbers).tolist()
        return [Due(which[a:b], whence[a:b], done[n], later[n]) for n, (a, b) in enumerate(edges)]
