"""Where a solution leaves what a correlator or a displacement can be."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.equations.transport import mean_squared_displacement
from abpmct.theory.stepping.sampling import Stretch

#: Below this a correlator has decayed, and a relative change over a block is no change.
NEGLIGIBLE = 1e-6

State = Literal["decayed", "arrested", "undecided", "unstable"]


def still(equation: Equation, stretch: Stretch) -> np.ndarray:
    """For each q: did nothing change in this block, and has rotation run its course?"""
    U, half = stretch.U, len(stretch.times) - stretch.new
    change = np.maximum(np.abs(U[-1] - U[-1 - half]), np.abs(U[-1] - U[-half // 2])).max(axis=0)
    rotating = np.abs(stretch.correlator[-1, equation.rotation > 0]).max(axis=0, initial=0)
    return (change <= NEGLIGIBLE * np.abs(U[-1]).max(axis=0)) & (rotating < NEGLIGIBLE)


def gone(stretch: Stretch) -> np.ndarray:
    """For each q: has the correlator decayed?"""
    return np.abs(stretch.correlator[-4:]).max(axis=(0, 1)) < NEGLIGIBLE


def state_of_grid(equation: Equation, stretch: Stretch, tagged: bool) -> State:
    """Of the correlators on which the kernel depends."""
    # Each term of the host's kernel has a factor Φ[l, 0].
    feeding = slice(None) if tagged else equation.algebra.lp == 0
    recent = stretch.correlator[(stretch.new - len(stretch.times)) // 4 :]
    if np.abs(recent[:, feeding, : equation.coupled]).max() < NEGLIGIBLE:
        return "decayed"
    return "arrested" if still(equation, stretch)[: equation.coupled].all() else "undecided"


def final_correlator(equation: Equation, stretch: Stretch, state: State) -> np.ndarray:
    """The limit of a grid that has decayed or arrested."""
    lasts = (equation.rotation == 0)[:, None] & (state == "arrested")
    return np.where(lasts, stretch.correlator[-1], 0.0)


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
