"""The lags at which a finished trajectory is measured, and the time origins that they get."""

import numpy as np

from abpmct.measurement import shells
from abpmct.measurement.observables.selection import MeasurementSetup
from abpmct.measurement.origins import (
    FEWEST_ORIGINS,
    OVERLAP,
    ListedOrigins,
    Origins,
    indices_of,
    thinned_strides,
)
from abpmct.results import POINTS_PER_DECADE

#: Up to this many lags are all kept; more are thinned out to a logarithmic grid.
FEW_LAGS = 32
#: For each point of that grid, so many of the nearest lags are compared by their numbers of pairs.
_CANDIDATES = 32
#: Those pairs are counted among about so many origins.
_SAMPLE = 4096
#: An observable's budget has nanoseconds in all, more for each particle of each frame, and bytes.
#: Costs are estimated and never come from a clock, as a result must not depend on the machine.
TIME, TIME_A_PARTICLE, MEMORY = 4e9, 300.0, 32e6
#: Long lags take fewer origins still if these would fill more bytes than this.
MOST_MEMORY = 256e6
#: These are rough costs in nanoseconds: of a call, a particle's term in a sum, and a product of
#: two density modes.
_CALL, _TERM, _PRODUCT = 8000.0, 1.5, 5.0
#: Observables in real space take about this many positions in all, and at least 16 frames.
_POSITIONS = 2_000_000
TRACER_GROUPS = 16


class Lags:
    """The lags are differences of the frames' `steps`, from 0 to `longest`, about 20 a decade."""

    def __init__(self, steps: np.ndarray, longest: float = np.inf) -> None:
        self.steps = steps
        self.lags = np.array([0, *self._chosen(longest)], np.int64)
        #: For each lag, its pairs of frames, and the most frames that one of them spans.
        self.pairs, self._spans = np.array([self._count_pairs(lag) for lag in self.lags]).T

    def _count_pairs(self, lag: int) -> tuple[int, int]:
        ends = indices_of(self.steps, self.steps + lag)
        starts = np.flatnonzero(ends >= 0)
        return len(starts), (ends[starts] - starts).max()

    def _chosen(self, longest: float) -> list[int]:
        steps, middle = self.steps, len(self.steps) // 2
        first = steps - steps[0]
        # The first frames may be out of step with the rest, as a minimizer's are.
        others = np.diff(steps), steps[middle:] - steps[middle], steps[-1] - steps
        lags = np.unique(np.concatenate([first, *others]))
        lags = lags[(lags > 0) & (lags <= longest)]
        from_first = indices_of(first, lags) >= 0
        if len(lags) <= FEW_LAGS and from_first.all():
            return lags.tolist()
        gaps, counts = np.unique(np.diff(steps), return_counts=True)
        place = POINTS_PER_DECADE * np.log10(lags / gaps[counts.argmax()])
        sample = steps[:: (len(steps) // _SAMPLE + 1) | 1]
        grid, chosen = np.rint(place), set(lags[from_first][-1:].tolist())
        for point in np.unique(grid):
            near = np.flatnonzero(grid == point)
            candidates = near[np.argsort(np.abs(place[near] - point), kind="stable")[:_CANDIDATES]]
            # Any two frames make a lag. It needs a second pair, or the first frame, to count.
            if len(gaps) == 1:
                pairs = sample.searchsorted(steps[-1] - lags[candidates], "right")
            else:
                pairs = (indices_of(steps, sample + lags[candidates, None]) >= 0).sum(axis=1)
            votes = pairs + from_first[candidates] / 2
            if votes.max() > 1:
                chosen.add(int(lags[candidates[(votes >= 0.75 * votes.max()).argmax()]]))
        return sorted(chosen)

    def origins_within_budget(
        self, particles: float, pair_cost: float, origin_size: float
    ) -> ListedOrigins:
        """Take every origin, unless the pairs cost too much time or the origins too much memory."""
        budget = TIME + TIME_A_PARTICLE * particles * len(self.steps)
        strides = np.ones_like(self.lags)
        if self.pairs.sum() * pair_cost > budget or self._spans.max() * origin_size > MEMORY:
            kept = OVERLAP * (1 + np.log2(1 + self._spans.max() / OVERLAP) / 2)
            overlap = OVERLAP if kept * origin_size <= MOST_MEMORY else OVERLAP // 4
            # Strides are powers of two, so that the lags share their origins.
            widest = 1 << np.log2(np.maximum(self.pairs // FEWEST_ORIGINS, 1)).astype(int)
            for doublings in range(int(widest.max()).bit_length()):
                strides = np.minimum(thinned_strides(self._spans, 1 << doublings, overlap), widest)
                if (self.pairs / strides).sum() * pair_cost <= budget:
                    break
        return ListedOrigins(self.lags, strides, self.steps)


class TrajectorySampling:
    """The `Sampling` of a finished trajectory, whose frames hold about `present` particles each.

    `t` holds the times of the `lags`.
    """

    isotropic = False

    def __init__(self, setup: MeasurementSetup, lags: Lags, t: np.ndarray, present: int) -> None:
        self.setup, self.lags, self.t, self.present = setup, lags, t, present
        count, frames = len(setup.diameters), len(lags.steps)
        self.tracer_groups = max(1, min(TRACER_GROUPS, len(setup.tracers)))
        self._frame_stride = max(1, min(present * frames // _POSITIONS, frames // 16))

        self._followed = followed = present * len(setup.tracers) / count
        self._origin_bytes = 24 * present + 48 * followed if setup.cage else 24 * followed
        # Finding cages, and matching the particles of two frames, cost as much as so many terms.
        self._matching = 10 * present if setup.cage else 0
        if present < count:
            self._matching += 3 * present

        # A short trajectory makes up for its few frames with more wave vectors.
        modes = setup.species_count * (2 * setup.L + 1)
        self._vector_cost, self._vector_bytes = _PRODUCT * modes**2, 16 * modes
        cost = _TERM * present * frames + self._vector_cost * lags.pairs.sum()
        affordable = min(TIME / 4 / cost, MEMORY / self._vector_bytes / frames)
        self.wave_vectors = max(shells.VECTORS, int(affordable))

    def for_displacements(self) -> Origins:
        cost = _CALL / 2 + _TERM * (self._followed + self._matching)
        return self.lags.origins_within_budget(self.present, cost, self._origin_bytes)

    def for_tagged(self) -> Origins:
        q, L = self.setup.q, self.setup.L
        terms = (self._followed + 2 * self.tracer_groups) * (len(q) + 2) * (2 + 3 * L + L * L)
        cost = _CALL + _TERM * (terms + self._matching)
        return self.lags.origins_within_budget(self.present, cost, self._origin_bytes)

    def for_swim_velocity(self) -> tuple[Origins, float]:
        """Take the shortest lag of those that have many pairs."""
        pairs = self.lags.pairs[1:]
        lag = 1 + int((pairs >= pairs.max() / 2).argmax())
        return ListedOrigins(self.lags.lags[[lag]], np.ones(1, int), self.lags.steps), self.t[lag]

    def for_structure_factor(self, vectors: int) -> Origins:
        return Origins.every(1, self.lags.steps)

    def for_collective(self, vectors: int) -> Origins:
        cost = _CALL + self._vector_cost * vectors
        return self.lags.origins_within_budget(self.present, cost, self._vector_bytes * vectors)

    def for_single_frames(self) -> Origins:
        return Origins.every(self._frame_stride, self.lags.steps)

    def for_bond_order(self) -> Origins:
        return Origins.every(max(self._frame_stride, len(self.lags.steps) // 64), self.lags.steps)
