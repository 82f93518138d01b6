"""Time origins decide which pairs of frames an observable takes. Times are step numbers."""

import heapq
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

#: At most so many thinned origins fall within the length of a lag, which bounds the memory.
OVERLAP = 16
#: However costly its origins are, a lag gets this many.
FEWEST_ORIGINS = 8
NEVER = int(np.iinfo(np.int64).max)
#: The pairs of so many listed frames are found at a time.
_BLOCK = 256


def thinned_strides(spans: np.ndarray, interval: int, overlap: int = OVERLAP) -> np.ndarray:
    """The number of frames between the origins of each lag, given the frames that it spans.

    Longer lags use every second, fourth, ... origin, so that the number kept grows only with the
    logarithm of the longest lag.
    """
    return interval << np.array([int(span // (overlap * interval)).bit_length() for span in spans])


def indices_of(steps: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted step among the ascending `steps`, or −1."""
    index = np.minimum(steps.searchsorted(wanted), len(steps) - 1)
    return np.where(steps[index] == wanted, index, -1)


class PairsAtStep(NamedTuple):
    """The pairs of frames that end at one step, and the frames that must be kept after it."""

    #: Each pair has the index of its lag, and the step of its origin.
    lags: list[int]
    origins: list[int]
    #: The origins that no later pair needs.
    finished: list[int]
    #: Whether a later pair starts here.
    starts: bool


class Origins:
    """The origins of a running simulation, which can give a frame at any step.

    Step n is an origin of lag k if `strides[k]` divides n.
    """

    first = 0

    def __init__(self, lags: np.ndarray, strides: np.ndarray):
        self.lags, self.strides = lags, strides
        self._interval = int(np.gcd.reduce(strides))
        self.resume(NEVER, ())

    @staticmethod
    def every(interval: int, steps: np.ndarray | None = None) -> "Origins":
        """Single frames: every `interval` steps, or every `interval`-th of the given `steps`."""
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

    def advance(self) -> PairsAtStep:
        """Give the pairs that end at `next_step`, and move on to the next frame that is needed."""
        step = self.next_step
        starts = step == self._next_origin and self._open(step, step)
        lags, origins, done = self._waiting.pop(step, ([], [], []))
        if lags:
            heapq.heappop(self._queue)
        self._look_ahead(step + 1)
        return PairsAtStep(lags, origins, done, starts)

    def _open(self, origin: int, earliest: int) -> bool:
        """Note the pairs that start at `origin`, and tell whether one of them ends later."""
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
        self.next_step: int = min([self._next_origin, *self._queue[:1]])


class ListedOrigins(Origins):
    """The origins of a finished trajectory, whose frames are at these `steps`.

    Frame number n is an origin of lag k if `strides[k]` divides n. As all steps are known
    beforehand, the pairs of many frames are found at once.
    """

    def __init__(self, lags: np.ndarray, strides: np.ndarray, steps: np.ndarray):
        self.steps, self.first, self._block = steps, int(steps[0]), -1
        #: For each frame, the last one that is paired with it; −1 if it is no origin.
        self._last = np.full(len(steps), -1)
        #: The number of pairs that each lag takes.
        self.pairs = np.zeros(len(lags), int)
        needed = np.zeros(len(steps), bool)
        for k, (lag, stride) in enumerate(zip(lags, strides, strict=True)):
            ends = indices_of(steps, steps[::stride] + lag)
            starts, ends = np.flatnonzero(ends >= 0) * stride, ends[ends >= 0]
            self._last[starts], self.pairs[k] = ends, len(ends)
            needed[starts] = needed[ends] = True
        self._needed = np.flatnonzero(needed)
        super().__init__(lags, strides)

    def slots(self) -> np.ndarray:
        """Give each frame a place in a small array, which is its own for as long as it is kept."""
        slots = np.zeros(len(self.steps), np.int64)
        free: list[int] = []
        ending: dict[int, list[int]] = {}
        fresh = itertools.count()
        for number, last in enumerate(self._last.tolist()):
            slots[number] = slot = free.pop() if free else next(fresh)
            ending.setdefault(max(last, number), []).append(slot)
            free += ending.pop(number, ())
        return slots

    def resume(self, step: int, kept: Iterable[int]) -> None:
        self._go_to(int(self.steps[self._needed].searchsorted(step)))

    def _go_to(self, index: int) -> None:
        self._index = index
        self.next_step = (
            int(self.steps[self._needed[index]]) if index < len(self._needed) else NEVER
        )

    def advance(self) -> PairsAtStep:
        block, row = divmod(self._index, _BLOCK)
        if block != self._block:
            self._block, self._found = block, self._find(self._needed[block * _BLOCK :][:_BLOCK])
        self._go_to(self._index + 1)
        return self._found[row]

    def _find(self, numbers: np.ndarray) -> list[PairsAtStep]:
        starts = indices_of(self.steps, self.steps[numbers, None] - self.lags)
        rows, lags = np.nonzero((starts >= 0) & (starts % self.strides == 0))
        starts = starts[rows, lags]
        origins, ends = self.steps[starts], self._last[starts] == numbers[rows]
        done: list[list[int]] = [[] for _ in numbers]
        for row, origin in zip(rows[ends].tolist(), origins[ends].tolist(), strict=True):
            done[row].append(origin)
        edges = itertools.pairwise(rows.searchsorted(np.arange(len(numbers) + 1)).tolist())
        which, whence = lags.tolist(), origins.tolist()
        later = (self._last[numbers] > numbers).tolist()
        return [
            PairsAtStep(which[a:b], whence[a:b], done[n], later[n])
            for n, (a, b) in enumerate(edges)
        ]
