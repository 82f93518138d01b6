"""An observable of frames: it takes them one by one, can be saved, and gives a result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.origins import Due, Origins

#: What an observable needs of a frame.
Seen = tuple[np.ndarray, ...]
Arrays = Mapping[str, np.ndarray]


class Observable(ABC):
    """Sums over pairs of frames, for each lag. One of single frames has the lag 0 alone.

    A subclass says what it needs of a frame, what a pair adds to `sums`, and what follows from
    them. All that it learns is in `sums`, which are (lag, group of particles, ...), so that
    checkpoints, and errors from blocks of time or of particles, need no code of its own.
    """

    #: The variables that `result` gives.
    gives: ClassVar[tuple[str, ...]]
    #: Whether it reads the angles, which a simulation may have to bring up to date.
    reads_angles: ClassVar[bool] = False

    def __init__(self, origins: Origins, groups: int = 1, **shapes: tuple[int, ...]) -> None:
        self.origins, self.groups = origins, groups
        lags = len(origins.lags)
        self.sums = {name: np.zeros((lags, groups, *shape)) for name, shape in shapes.items()}
        self.kept: dict[int, Seen] = {}
        #: Whether it is one of single frames.
        self.static = not origins.lags[-1]

    @abstractmethod
    def look(self, frame: Frame, origin: bool) -> Seen:
        """What is needed of a frame. That of an `origin` is kept, so it is no view of the frame."""

    @abstractmethod
    def add(self, then: Seen, now: Seen, lag: int) -> None:
        """Add a pair of frames to `sums[...][lag]`."""

    @abstractmethod
    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        """Variables from sums over some or all groups, and from earlier observables' results."""

    @property
    def name(self) -> str:
        return self.gives[0]

    @property
    def next_due(self) -> int:
        return self.origins.next_due

    def begin(self) -> None:
        """Switch on for a stretch of frames, which are not paired with earlier ones."""
        self.origins.resume(self.origins.first, ())
        self.kept = {}

    def take(self, frame: Frame) -> None:
        """Frames come in order, and none is left out that is `next_due`."""
        if frame.step != self.origins.next_due:
            return
        due = self.origins.advance()
        if len(due.lags) or due.starts:
            self.kept[frame.step] = self.look(frame, due.starts)
            self.add_all(due, frame.step)
            for origin in due.done if due.starts else {*due.done, frame.step}:
                del self.kept[origin]

    def add_all(self, due: Due, step: int) -> None:
        """Add the pairs that end at `step`."""
        now = self.kept[step]
        for lag, origin in zip(due.lags, due.origins, strict=True):
            self.add(self.kept[origin], now, lag)

    def totals(self) -> dict[str, np.ndarray]:
        return {name: sums.sum(axis=1) for name, sums in self.sums.items()}

    def state(self) -> dict[str, Any]:
        """Plain arrays for a checkpoint. The frames must all have the same particles."""
        state = {"next_due": self.next_due, "origins": np.array(list(self.kept), np.int64)}
        for number, parts in enumerate(zip(*self.kept.values(), strict=True)):
            state[f"kept.{number}"] = np.array(parts)
        return state | self.sums

    def restore(self, state: Arrays) -> None:
        self.sums = {name: state[name] for name in self.sums}
        parts = [state[f"kept.{k}"] for k in range(sum(key.startswith("kept.") for key in state))]
        self.kept = dict(zip(state["origins"].tolist(), zip(*parts, strict=True), strict=True))
        self.origins.resume(int(state["next_due"]), self.kept)


def evaluate(
    observables: Iterable[Observable], sums: Iterable[Arrays] | None = None
) -> dict[str, Any]:
    """The results of all, in order: from all that they took, or else from other `sums`."""
    observables = list(observables)
    values: dict[str, Any] = {}
    for one, totals in zip(observables, sums or map(Observable.totals, observables), strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):  # A mean of nothing is NaN.
            values |= one.result(totals, values)
    return values
