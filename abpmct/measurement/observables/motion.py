"""The tagged correlator, the MSD and the swim velocity, from the displacements of the tracers."""

import math
from functools import partial
from typing import Any

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.observables import fourier
from abpmct.measurement.observables.base import Arrays, FrameData, Observable
from abpmct.measurement.origins import ListedOrigins, Origins, PairsAtStep
from abpmct.measurement.quantities import LEAST_PERSISTENCE
from abpmct.runtime.compiling import inlined, jit
from abpmct.runtime.series import cos_sin, logarithm

_POOL_BYTES = 32e6
_NO_CAGES = np.zeros((0, 0), np.int64)


class Tracers:
    """The `chosen` ones of `count` particles, divided into `groups` for a jackknife.

    With `cage`, a move is relative to the mean move of the neighbours at its start. Particles are
    held by rank: the groups one after another, and then the others if cages need them.
    """

    def __init__(self, count: int, chosen: np.ndarray, groups: int = 1, cage: bool = False) -> None:
        self.count, self.groups, self.cage = len(chosen), groups, cage
        dealt = [chosen[group::groups] for group in range(groups)]
        #: The first rank of each group, and of the others.
        self.edges = np.cumsum([0, *map(len, dealt)])
        others = np.setdiff1d(np.arange(count), chosen) if cage else chosen[:0]
        self._order = np.concatenate([*dealt, others])
        self._all = np.arange(len(self._order))
        self._rank = np.full(count, -1)
        self._rank[self._order] = self._all
        self._last: tuple[Frame, bool, FrameData] | None = None

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        """Give the particles' x, y and angle, their ranks, and each tracer's neighbours."""
        origin &= self.cage
        # Observables of the same tracers share this, and so the memory of their origins.
        if self._last is None or self._last[0] is not frame or origin > self._last[1]:
            columns, ranks = self._order, self._all
            if frame.ids is not None:
                ranks = self._rank[frame.ids]
                columns = np.argsort(ranks)[(ranks < 0).sum() :]
                ranks = ranks[columns]
            cages = _NO_CAGES
            if origin:
                nearest = frame.neighbours(columns[: ranks.searchsorted(self.count)])[0]
                cages = np.argsort(columns)[nearest]
            self._last = frame, origin, (frame.rows(frame.position, columns), ranks, cages)
        return self._last[2]

    def moves(self, then: FrameData, now: FrameData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The tracers of both frames, before and after, and where each group starts among them."""
        if not self.cage and len(then[1]) == len(now[1]) == self.count:
            return then[0], now[0], self.edges
        return _matched(*then, now[0], now[1], self.edges, self.cage and then is not now)


@jit
def _matched(
    then: np.ndarray,
    then_ranks: np.ndarray,
    cages: np.ndarray,
    now: np.ndarray,
    now_ranks: np.ndarray,
    edges: np.ndarray,
    relative: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair up the tracers of two frames by rank. If `relative`, subtract each cage's move."""
    later, j = np.empty(len(then_ranks), np.int64), 0
    for i in range(len(then_ranks)):
        while j < len(now_ranks) and now_ranks[j] < then_ranks[i]:
            j += 1
        later[i] = j if j < len(now_ranks) and now_ranks[j] == then_ranks[i] else -1

    # Columns past the last group's end are left unused.
    before, after = np.empty((3, len(later))), np.empty((3, len(later)))
    starts, i, found = np.zeros(len(edges), np.int64), 0, 0
    for group in range(1, len(edges)):
        while i < len(later) and then_ranks[i] < edges[group]:
            dx, dy, left = 0.0, 0.0, 0
            for k in range(cages.shape[1] if relative else 0):
                other = cages[i, k]
                if later[other] >= 0:
                    dx += now[0, later[other]] - then[0, other]
                    dy += now[1, later[other]] - then[1, other]
                    left += 1
            if later[i] >= 0 and (left or not relative):
                for row in range(3):
                    before[row, found], after[row, found] = then[row, i], now[row, later[i]]
                if relative:
                    after[0, found] -= dx / left
                    after[1, found] -= dy / left
                found += 1
            i += 1
        starts[group] = found
    return before, after, starts


class _TracerObservable(Observable):
    def __init__(self, origins: Origins, tracers: Tracers, **shapes: tuple[int, ...]) -> None:
        super().__init__(origins, tracers.groups, **shapes)
        self.tracers = tracers

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        return self.tracers.extract(frame, origin)


class Tagged(_TracerObservable):
    """The tagged-particle correlator, Eq. (8) of the paper.

    It is ⟨exp(i q·Δr + i l' angle(t) − i l angle(0))⟩, averaged over the directions of q. For
    frames that are known to be `isotropic`, six directions stand for all.
    """

    variables = ("tagged",)
    reads_angles = True

    def __init__(
        self, origins: Origins, tracers: Tracers, q: list[float], L: int, isotropic: bool = False
    ) -> None:
        super().__init__(origins, tracers, terms=(fourier.element_count(L), len(q)), samples=())
        self.q, self.L = np.array(q, float), L
        self.table = None if isotropic else fourier.bessel_table(2 * L)

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        sums = self.sums["terms"][lag], self.sums["samples"][lag]
        if self.table is None:
            fourier.add_tagged(*self.tracers.moves(then, now), self.q, self.L, *sums)
        else:
            fourier.add_tagged_exactly(*self.tracers.moves(then, now), self.q, self.table, *sums)

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        return {"tagged": fourier.matrices(sums["terms"] / sums["samples"][:, None, None])}


class Displacements(_TracerObservable):
    """The MSD ⟨Δr²⟩, and the non-Gaussian parameter ⟨Δr⁴⟩/(2⟨Δr²⟩²) − 1, which starts at 0."""

    variables = ("msd", "non_gaussian")

    def __init__(self, origins: Origins, tracers: Tracers) -> None:
        super().__init__(origins, tracers, moments=(3,))
        # For few tracers, a call for each pair costs more than its sums. So the origins of a file
        # are copied into one array, and one call adds all pairs of a frame.
        self._pool = None
        if isinstance(origins, ListedOrigins) and not tracers.cage:
            self._steps, self._slots = origins.steps, origins.slots()
            shape = self._slots.max() + 1, 2, tracers.count
            self._pool = np.empty(shape) if 8 * math.prod(shape) <= _POOL_BYTES else None

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self._pool = None

    def add_all(self, pairs: PairsAtStep, step: int) -> None:
        now = self.kept[step][0]
        if self._pool is None or now.shape[1] < self.tracers.count:
            self._pool = None
            return super().add_all(pairs, step)
        lags, pool = np.array(pairs.lags, np.int64), (self._pool, self._slots, self._steps)
        _add_pooled(
            *pool, step, now, self.origins.lags, lags, self.tracers.edges, self.sums["moments"]
        )

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        _add_moments(*self.tracers.moves(then, now), self.sums["moments"], lag)

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        count, squares, fourths = sums["moments"].T
        msd = squares / count
        excess = np.where(msd == 0, 0, fourths / count / (2 * msd * msd) - 1)
        return {"msd": msd, "non_gaussian": excess}


# `_add_pooled` gets a copy of its own. If it called this function, that would inherit its
# `fastmath`, and a simulation's last bits would depend on which of the two was compiled first.
@partial(jit, inline="always", _nrt=False)
def _add_moments(
    then: np.ndarray, now: np.ndarray, edges: np.ndarray, sums: np.ndarray, lag: int
) -> None:
    for group in range(len(edges) - 1):
        squares = fourths = 0.0
        for i in range(np.uint64(edges[group]), np.uint64(edges[group + 1])):
            dx, dy = now[0, i] - then[0, i], now[1, i] - then[1, i]
            square = dx * dx + dy * dy
            squares += square
            fourths += square * square
        sums[lag, group, 0] += edges[group + 1] - edges[group]
        sums[lag, group, 1] += squares
        sums[lag, group, 2] += fourths


@partial(jit, fastmath={"reassoc", "contract"})
def _add_pooled(
    pool: np.ndarray,
    slots: np.ndarray,
    steps: np.ndarray,
    step: int,
    now: np.ndarray,
    lags: np.ndarray,
    chosen: np.ndarray,
    edges: np.ndarray,
    sums: np.ndarray,
) -> None:
    own = pool[slots[np.searchsorted(steps, step)]]
    for i in range(now.shape[1]):
        own[0, i], own[1, i] = now[0, i], now[1, i]
    for lag in chosen:
        _add_moments(pool[slots[np.searchsorted(steps, step - lags[lag])]], now, edges, sums, lag)


class SwimVelocity(_TracerObservable):
    """The stationary v = ⟨ṙ·n⟩, from one lag that takes the given `time`.

    If angles diffuse freely, ⟨Δr·n(t)⟩ = v (1 − exp(−D_r t))/D_r at any lag t, whatever the
    collisions do, and exp(−D_r t) is ⟨n(0)·n(t)⟩.
    """

    variables = ("swim_velocity",)
    reads_angles = True

    def __init__(self, origins: Origins, tracers: Tracers, time: float) -> None:
        super().__init__(origins, tracers, projections=(3,))
        self.time = time

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        _add_projections(*self.tracers.moves(then, now), self.sums["projections"][lag])

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        count, along, aligned = sums["projections"][0]
        persistence = min(aligned / count, 1 - 1e-7)
        if not persistence >= LEAST_PERSISTENCE:  # Then D_r is at least this.
            return {"swim_velocity": np.nan, "D_r": -logarithm(LEAST_PERSISTENCE) / self.time}
        D_r = -logarithm(persistence) / self.time
        return {"swim_velocity": along / count * D_r / (1 - persistence), "D_r": D_r}


@inlined
def _add_projections(
    then: np.ndarray, now: np.ndarray, edges: np.ndarray, sums: np.ndarray
) -> None:
    for group in range(len(edges) - 1):
        along = aligned = 0.0
        for i in range(edges[group], edges[group + 1]):
            nx, ny = cos_sin(now[2, i])
            along += (now[0, i] - then[0, i]) * nx + (now[1, i] - then[1, i]) * ny
            aligned += cos_sin(now[2, i] - then[2, i])[0]
        sums[group, 0] += edges[group + 1] - edges[group]
        sums[group, 1] += along
        sums[group, 2] += aligned
