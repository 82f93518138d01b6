"""Checks that a trajectory's motion is uniform, as its averages and the theory assume."""

import math
from collections.abc import Iterator

import numpy as np

from abpmct.measurement.artefacts import NOTICEABLE, OF_MOTION
from abpmct.measurement.frames import Frame
from abpmct.results.findings import Finding, finding

#: About so many moves are kept, of at most so many particles, and at least so many are judged.
_SAMPLE, _PARTICLES, _FEWEST = 2**18, 2**13, 100
#: Squared moves are unlike if they differ by this factor, and by so many times their noise.
_UNLIKE, _SURE = 1.25, 6.0
#: A squared move counts as at most so many mean ones, so that rare hops decide nothing.
_LONGEST = 10.0


def _sums(groups: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.bincount(groups, terms.real) + 1j * np.bincount(groups, terms.imag)


def _noise(groups: np.ndarray, terms: np.ndarray) -> float:
    """The noise of a sum whose terms are independent only from group to group."""
    return float(np.linalg.norm(_sums(groups, terms)))


class MoveSample:
    """Keeps moves between frames of the commonest spacing, less their mean, as complex numbers."""

    def __init__(self, steps: np.ndarray, count: int, chosen: np.ndarray, present: int) -> None:
        """Follow the `chosen` of `count` particles, of which a frame holds about `present`."""
        gaps = np.diff(steps)
        values, numbers = np.unique(gaps, return_counts=True)
        self.gap = values[numbers.argmax()] if len(gaps) else 1
        every = math.ceil(min(present, len(chosen)) / _PARTICLES) or 1
        starts = steps[:-1][gaps == self.gap]
        stride = math.ceil(len(starts) * min(present, len(chosen)) / every / _SAMPLE) or 1
        self.starts = set(starts[::stride].tolist())
        self.is_chosen = np.isin(np.arange(count), chosen[::every])
        self.last: tuple[np.ndarray, np.ndarray] | None = None
        self.steps: list[int] = []
        self.parts: list[tuple[np.ndarray, ...]] = []

    def take(self, frame: Frame) -> None:
        if self.last is None and frame.step not in self.starts:
            return
        columns = np.flatnonzero(frame.present(self.is_chosen))
        ids = columns if frame.ids is None else frame.ids[columns]
        position = frame.position[0, columns] + 1j * frame.position[1, columns]
        if self.last is not None:
            both, then, now = np.intersect1d(self.last[0], ids, True, return_indices=True)
            if (count := len(both)) > 1:
                moves = position[now] - self.last[1][then]
                moves = (moves - moves.mean()) * math.sqrt(count / (count - 1))
                self.parts.append((np.full(count, len(self.steps)), both, moves))
                self.steps.append(frame.step - self.gap)
        self.last = (ids, position) if frame.step in self.starts else None

    def findings(self) -> Iterator[Finding]:
        if sum(len(part[0]) for part in self.parts) < _FEWEST:
            return
        frames, particles, moves = map(np.concatenate, zip(*self.parts, strict=True))
        squares = np.abs(moves) ** 2
        if squares.mean() > 1e-18:  # Less is the rounding of particles that move as one.
            squares = np.minimum(squares, _LONGEST * squares.mean())
            yield from self._change_of_pace(frames, particles, squares)

    def _change_of_pace(
        self, frames: np.ndarray, particles: np.ndarray, squares: np.ndarray
    ) -> Iterator[Finding]:
        """Split the run where the squared moves before and after differ most surely."""
        count, mean = len(squares), squares.mean()
        before = np.bincount(frames).cumsum()[:-1]
        excess = np.bincount(frames, squares - mean).cumsum()[:-1]
        allowed = np.minimum(before, count - before) >= max(_FEWEST, count / 32)
        if not allowed.any():
            return
        split = int((allowed * excess**2 / before / (count - before)).argmax()) + 1
        late = (frames >= split).astype(int)
        sizes = np.bincount(late)
        levels = np.bincount(late, squares) / sizes
        if not levels.all():
            levels = np.maximum(levels, 1e-6 * mean)
        # These terms add up to the noise of the logarithm of the levels' ratio.
        residuals = squares / levels[late] - 1
        terms = residuals * (np.array([-1, 1]) / sizes)[late]
        blocks = frames * 16 // len(self.steps)
        in_time = _noise(blocks, residuals) * math.sqrt((1 / sizes).sum() / count)
        noise = max(_noise(particles, terms), in_time, math.sqrt((1 / sizes).sum()))
        ratio = levels[1] / levels[0]
        matters = np.abs(mean / levels - 1).min() > NOTICEABLE / 2
        if matters and abs(math.log(ratio)) > max(math.log(_UNLIKE), _SURE * noise):
            yield finding("pace_changes", *OF_MOTION, step=self.steps[split], ratio=ratio)
