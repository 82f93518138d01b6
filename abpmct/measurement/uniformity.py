"""Checks that a trajectory's motion is the same at all times, places and directions."""

import math
from collections.abc import Iterator

import numpy as np

from abpmct.measurement.artefacts import NOTICEABLE, OF_MOTION
from abpmct.measurement.frames import Box, Frame
from abpmct.results.findings import Finding, finding

#: About so many moves are kept, of at most so many particles, and at least so many are judged.
_SAMPLE, _PARTICLES, _FEWEST = 3 * 2**14, 2**10, 100
#: Squared moves are unlike if they differ by this factor, and by so many times their noise.
_UNLIKE, _SURE = 1.25, 6.0
#: A squared move counts as at most so many mean ones, so that rare hops decide nothing.
_LONGEST = 10.0
#: A flow is sought in so many cells each way, and must be the same in so many blocks of time.
_CELLS, _BLOCKS = 4, 8
#: Its square must be so many times its noise's.
_SURE_FLOW = 4.0
#: A preferred axis counts at so many times its noise. Chance does that once in ten million.
_SURE_AXIS = 4.0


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
        frames = min(len(starts), _SAMPLE * every // max(min(present, len(chosen)), 1))
        self.starts = set(starts[np.arange(frames) * len(starts) // max(frames, 1)].tolist())
        self.is_chosen = np.isin(np.arange(count), chosen[::every])
        self.last: tuple[np.ndarray, ...] | None = None
        self.steps: list[int] = []
        self.parts: list[tuple[np.ndarray, ...]] = []

    def take(self, frame: Frame) -> None:
        if self.last is None and frame.step not in self.starts:
            return
        columns = np.flatnonzero(frame.present(self.is_chosen))
        ids = columns if frame.ids is None else frame.ids[columns]
        position, place = (x[columns] + 1j * y[columns] for x, y in (frame.position, frame.places))
        if self.last is not None:
            both, then, now = np.intersect1d(self.last[0], ids, True, return_indices=True)
            if (count := len(both)) > 1:
                moves = position[now] - self.last[1][then]
                moves = (moves - moves.mean()) * math.sqrt(count / (count - 1))
                index = np.full(count, len(self.steps))
                self.parts.append((index, both, moves, self.last[2][then]))
                self.steps.append(frame.step - self.gap)
        self.last = (ids, position, place) if frame.step in self.starts else None

    def findings(
        self, box: Box | None, lags: np.ndarray, msd: np.ndarray, wander: float, caged: bool
    ) -> Iterator[Finding]:
        """`wander` is the mean squared velocity over the run of a free particle, in σ per step.

        A flow does not count if the `msd` is `caged`, that is, relative to the neighbours.
        """
        if sum(len(part[0]) for part in self.parts) < _FEWEST:
            return
        frames, particles, moves, places = map(np.concatenate, zip(*self.parts, strict=True))
        squares = np.abs(moves) ** 2
        if squares.mean() < 1e-18:  # That is the rounding of particles that move as one.
            return
        moves = moves / np.sqrt(np.maximum(squares / (_LONGEST * squares.mean()), 1))
        yield from self._change_of_pace(frames, particles, np.abs(moves) ** 2)
        # Sorted by their starts, moves lead away from walls, and by their middles, down a gradient
        # of the density. Only a flow shows in both.
        blocks, chance = frames * _BLOCKS // len(self.steps), wander * self.gap**2
        flow = min(
            _squared_flow(_cells(at, box), blocks, particles, _around(at, moves, box), chance)
            for at in (places, places + moves / 2)
        )
        if not flow:
            yield from _anisotropy(particles, moves)
        elif not caged:
            carried = flow * (lags[1:] / self.gap) ** 2
            share = (carried / np.maximum(msd[1:], carried)).max()
            if share > NOTICEABLE:
                yield finding("flow", *OF_MOTION, speed=math.sqrt(flow), share=share)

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


def _cells(places: np.ndarray, box: Box | None) -> np.ndarray:
    """Number the cells of a grid whose rows, and whose columns, are equally well filled."""
    xy = np.array([places.real, places.imag])
    if box and box.periodic:
        xy = box.fractions(xy) % 1
    column, row = (np.quantile(one, np.arange(1, _CELLS) / _CELLS).searchsorted(one) for one in xy)
    return np.asarray(column * _CELLS + row)


def _around(places: np.ndarray, moves: np.ndarray, box: Box | None) -> np.ndarray:
    """Without a periodic box, take out the part of each move that spreads the cloud."""
    if box and box.periodic:
        return moves
    xy = np.array([places.real, places.imag])
    x, y = np.linalg.pinv(np.cov(xy)) @ (xy - xy.mean(axis=1, keepdims=True))
    outwards = np.exp(1j * np.arctan2(y, x))
    return moves - outwards * (moves / outwards).real


def _squared_flow(
    cells: np.ndarray, blocks: np.ndarray, particles: np.ndarray, moves: np.ndarray, chance: float
) -> float:
    """The mean square of the cells' mean moves, or 0 if that is noise or does not last.

    Swimmers push their neighbours along, which can give a cell `chance` over its particles.
    """
    totals, sizes = _sums(cells, moves), np.bincount(cells).clip(1)
    power = float(np.linalg.norm(totals)) ** 2
    in_time = _noise(blocks * _CELLS**2 + cells, moves) ** 2
    visits = np.unique(particles * _CELLS**2 + cells, return_inverse=True)[1]
    pushed = chance * float((np.bincount(visits) ** 2).sum())
    if power <= _SURE_FLOW * max(in_time, _noise(visits, moves) ** 2, pushed):
        return 0.0
    return float((np.abs(totals) ** 2 / sizes).sum() / len(moves) * (1 - in_time / power))


def _anisotropy(particles: np.ndarray, moves: np.ndarray) -> Iterator[Finding]:
    """The squares of moves, as complex numbers, cancel unless one axis is preferred."""
    total = (moves**2).sum()
    order = min(abs(total) / (np.abs(moves) ** 2).sum(), 1)
    ratio = (1 - order) / (1 + order)
    if ratio < 1 / _UNLIKE and abs(total) > _SURE_AXIS * _noise(particles, moves**2):
        degrees = round(np.angle(total, deg=True) / 2) % 180
        yield finding("anisotropic_moves", *OF_MOTION, share=math.sqrt(ratio), degrees=degrees)
