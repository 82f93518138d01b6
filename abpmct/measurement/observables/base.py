"""An observable of frames: it takes them one by one, can be saved, and gives a result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.origins import Origins, PairsAtStep

#: The arrays that an observable extracts from a frame.
FrameData = tuple[np.ndarray, ...]
Arrays = Mapping[str, np.ndarray]


class Observable(ABC):
    """Sums over pairs of frames, for each lag. A static observable has the lag 0 alone.

    A subclass says what it needs of a frame, what a pair adds to `sums`, and what follows from
    them. All that it learns is in `sums`, which are (lag, group of particles, ...), so that
    checkpoints, and errors from blocks of time or of particles, need no code of its own.
    """

    #: The variables that `result` gives.
    variables: ClassVar[tuple[str, ...]]
    #: Whether it reads the angles, which a simulation may have to bring up to date.
    reads_angles: ClassVar[bool] = False

    def __init__(self, origins: Origins, groups: int = 1, **shapes: tuple[int, ...]) -> None:
        self.origins, self.groups = origins, groups
        lags = len(origins.lags)
        self.sums = {name: np.zeros((lags, groups, *shape)) for name, shape in shapes.items()}
        self.kept: dict[int, FrameData] = {}
        #: Whether it takes single frames, and not pairs.
        self.static = not origins.lags[-1]

    @abstractmethod
    def extract(self, frame: Frame, origin: bool) -> FrameData:
        """Take what is needed from a frame. If it is an `origin`, that is kept, so copy it."""

    @abstractmethod
    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        """Add a pair of frames to `sums[...][lag]`."""

    @abstractmethod
    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        """Compute the variables from sums over some or all groups, and from `earlier` results."""

    @property
    def name(self) -> str:
        return self.variables[0]

    @property
    def next_step(self) -> int:
        return self.origins.next_step

    def begin(self) -> None:
        """Start a sequence of frames, which are not paired with any earlier ones."""
        self.origins.resume(self.origins.first, ())
        self.kept = {}

    def take(self, frame: Frame) -> None:
        """Frames must come in order, and the one at `next_step` must not be left out."""
        if frame.step != self.origins.next_step:
            return
        pairs = self.origins.advance()
        if len(pairs.lags) or pairs.starts:
            self.kept[frame.step] = self.extract(frame, pairs.starts)
            self.add_all(pairs, frame.step)
            for origin in pairs.finished if pairs.starts else {*pairs.finished, frame.step}:
                del self.kept[origin]

    def add_all(self, pairs: PairsAtStep, step: int) -> None:
        """Add the pairs that end at `step`."""
        now = self.kept[step]
        for lag, origin in zip(pairs.lags, pairs.origins, strict=True):
            self.add(self.kept[origin], now, lag)

    def totals(self) -> dict[str, np.ndarray]:
        return {name: sums.sum(axis=1) for name, sums in self.sums.items()}

    def state(self) -> dict[str, Any]:
        """Give plain arrays for a checkpoint. The frames must all have the same particles."""
        state = {"next_due": self.next_step, "origins": np.array(list(self.kept), np.int64)}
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
    """Compute the observables' variables in order, from their own totals or from other `sums`."""
    observables = list(observables)
    values: dict[str, Any] = {}
    for one, totals in zip(observables, sums or map(Observable.totals, observables), strict=True):
        with np.errstate(invalid="ignore", divide="ignore"):  # A mean of nothing is NaN.
            values |= one.result(totals, values)
    return values
