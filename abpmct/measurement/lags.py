"""The lags at which a finished trajectory is measured, and the origins that they can afford."""

import numpy as np

from abpmct.measurement.origins import OVERLAP, ListedOrigins, partners, thinned
from abpmct.results import POINTS_PER_DECADE

#: Up to this many lags are all kept; more are thinned out to a logarithmic grid.
FEW_LAGS = 32
#: For each point of that grid, so many of the nearest lags compete by their number of pairs.
_RIVALS = 32
#: Those are counted among about so many origins.
_SAMPLE = 4096
FEWEST_ORIGINS = 8
#: What an observable may spend: nanoseconds in all and for each particle of each frame, and bytes.
#: Costs are estimated and never come from a clock, as a result must not depend on the machine.
TIME, TIME_A_PARTICLE, MEMORY = 4e9, 300.0, 32e6
#: Long lags take fewer origins still if these would fill more bytes than this.
MOST_MEMORY = 256e6


class Lags:
    """Differences of the frames' `steps`, from 0 up to `longest`, about 20 a decade."""

    def __init__(self, steps: np.ndarray, longest: float = np.inf) -> None:
        self.steps = steps
        self.lags = np.array([0, *self._chosen(longest)], np.int64)
        #: For each lag, its pairs of frames, and the most frames that one of them spans.
        self.pairs, self._spans = np.array([self._census(lag) for lag in self.lags]).T

    def _census(self, lag: int) -> tuple[int, int]:
        ends = partners(self.steps, self.steps + lag)
        starts = np.flatnonzero(ends >= 0)
        return len(starts), (ends[starts] - starts).max()

    def _chosen(self, longest: float) -> list[int]:
        steps, middle = self.steps, len(self.steps) // 2
        first = steps - steps[0]
        # The first frames may be out of step with the rest, as a minimizer's are.
        others = np.diff(steps), steps[middle:] - steps[middle], steps[-1] - steps
        lags = np.unique(np.concatenate([first, *others]))
        lags = lags[(lags > 0) & (lags <= longest)]
        from_first = partners(first, lags) >= 0
        if len(lags) <= FEW_LAGS and from_first.all():
            return lags.tolist()
        gaps, counts = np.unique(np.diff(steps), return_counts=True)
        place = POINTS_PER_DECADE * np.log10(lags / gaps[counts.argmax()])
        sample = steps[:: (len(steps) // _SAMPLE + 1) | 1]
        grid, chosen = np.rint(place), set(lags[from_first][-1:].tolist())
        for point in np.unique(grid):
            near = np.flatnonzero(grid == point)
            rivals = near[np.argsort(np.abs(place[near] - point), kind="stable")[:_RIVALS]]
            # Any two frames make a lag. It needs a second pair, or the first frame, to count.
            if len(gaps) == 1:
                pairs = sample.searchsorted(steps[-1] - lags[rivals], "right")
            else:
                pairs = (partners(steps, sample + lags[rivals, None]) >= 0).sum(axis=1)
            votes = pairs + from_first[rivals] / 2
            if votes.max() > 1:
                chosen.add(int(lags[rivals[(votes >= 0.75 * votes.max()).argmax()]]))
        return sorted(chosen)

    def affordable(self, particles: float, pair_cost: float, origin_size: float) -> ListedOrigins:
        """Every origin, or fewer if pairs cost too many nanoseconds or origins too many bytes."""
        budget = TIME + TIME_A_PARTICLE * particles * len(self.steps)
        strides = np.ones_like(self.lags)
        if self.pairs.sum() * pair_cost > budget or self._spans.max() * origin_size > MEMORY:
            kept = OVERLAP * (1 + np.log2(1 + self._spans.max() / OVERLAP) / 2)
            overlap = OVERLAP if kept * origin_size <= MOST_MEMORY else OVERLAP // 4
            # Powers of two, so that the lags share their origins.
            widest = 1 << np.log2(np.maximum(self.pairs // FEWEST_ORIGINS, 1)).astype(int)
            for doublings in range(int(widest.max()).bit_length()):
                strides = np.minimum(thinned(self._spans, 1 << doublings, overlap), widest)
                if (self.pairs / strides).sum() * pair_cost <= budget:
                    break
        return ListedOrigins(self.lags, strides, self.steps)
