"""Where a solution leaves what a correlator or a displacement can be."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from abpmct.theory.equation import Equation
from abpmct.theory.sampling import Stretch
from abpmct.theory.transport import mean_squared_displacement

#: A solution may exceed its bounds by this factor before it counts as unstable.
SLACK = 1.05
#: Ballistic motion has 2. Exponential growth passes 3 after three e-foldings.
STEEPEST_MSD = 3.0


@dataclass(frozen=True)
class Breakdown:
    """What went wrong, when and where."""

    time: float
    what: Literal["bounds", "msd", "iteration"]
    q: float
    residual: float = 0.0


class Bounds:
    """Watches each q. The last one, q → 0, stands for a tracer's MSD."""

    def __init__(self, equation: Equation, tagged: bool) -> None:
        self._equation, self._tagged = equation, tagged
        self._bound = SLACK * np.maximum(equation.initial.max(axis=0), 1.0)
        #: For each q beyond the grid proper, when it broke down.
        self.broken_at = np.full(len(self._bound), np.inf)
        #: Those breakdowns. Nothing else depends on such a q, so the others go on.
        self.breakdowns: list[Breakdown] = []

    def _exceeded(self, stretch: Stretch) -> np.ndarray:
        """As (new node, q)."""
        values = stretch.correlator[stretch.new :]
        bad = ~(np.abs(values).max(axis=1, initial=0) <= self._bound)
        bad[:, -1] = False
        # Only the rare candidates are turned into elements: entries are up to twice as large.
        if len(places := np.flatnonzero(bad.any(axis=0))):
            sizes = np.abs(self._equation.algebra.to_complex(values[:, :, places]))
            bad[:, places] = ~(self._bound[places] >= sizes.max(axis=(2, 3, 4, 5)).T)
        if self._tagged:
            msd = mean_squared_displacement(stretch)[stretch.new - 1 :]
            times = stretch.times[stretch.new - 1 :]
            steepest = msd[:-1] * (times[1:] / times[:-1]) ** STEEPEST_MSD
            bad[:, -1] = ~((msd[1:] > 0) & (msd[1:] <= steepest))
        return bad

    def check(self, stretch: Stretch, until: float) -> Breakdown | None:
        """Note what broke down up to the time `until`; returns a breakdown that affects all q."""
        bad, q = self._exceeded(stretch), self._equation.grid.q
        if not len(fresh := np.flatnonzero(bad.any(axis=0) & np.isinf(self.broken_at))):
            return None
        times, on_grid = stretch.times[stretch.new + bad[:, fresh].argmax(axis=0)], None
        for time, place in sorted(zip(times.tolist(), fresh.tolist(), strict=True), reverse=True):
            breakdown = Breakdown(time, "msd" if place == len(q) - 1 else "bounds", float(q[place]))
            if place < self._equation.coupled:
                on_grid = breakdown
            elif time <= until:
                self.broken_at[place] = time
                self.breakdowns.append(breakdown)
        return on_grid
