"""The particles that are followed one by one, and their moves between two frames."""

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.observable import Seen
from abpmct.runtime.compiling import jit

_NO_CAGES = np.zeros((0, 0), np.int64)


class Tracers:
    """The `chosen` ones of `count` particles, dealt out to `groups` for the sake of errors.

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
        self._last: tuple[Frame, bool, Seen] | None = None

    def look(self, frame: Frame, origin: bool) -> Seen:
        """(x, y, angle) × particle, their ranks, and for each tracer its neighbours among them."""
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

    def moves(self, then: Seen, now: Seen) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
