"""How a solution ends: it decays, it arrests, or it leaves what a correlator can be."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.equations.transport import mean_squared_displacement
from abpmct.theory.stepping.sampling import Segment

#: Below this a correlator has decayed, and a relative change over a block is no change.
NEGLIGIBLE = 1e-6
#: A solution may exceed its bounds by this factor before it counts as unstable.
SLACK = 1.05
#: Ballistic motion has 2. Exponential growth passes 3 after three e-foldings.
STEEPEST_MSD = 3.0

State = Literal["decayed", "arrested", "undecided", "unstable"]


def is_constant(equation: Equation, segment: Segment) -> np.ndarray:
    """Tell for each q whether nothing changed in this block, and rotation has run its course."""
    U, half = segment.U, len(segment.times) - segment.new
    change = np.maximum(np.abs(U[-1] - U[-1 - half]), np.abs(U[-1] - U[-half // 2])).max(axis=0)
    rotating = np.abs(segment.correlator[-1, equation.rotation > 0]).max(axis=0, initial=0)
    return (change <= NEGLIGIBLE * np.abs(U[-1]).max(axis=0)) & (rotating < NEGLIGIBLE)


def has_decayed(segment: Segment) -> np.ndarray:
    """Tell for each q whether the correlator has decayed."""
    return np.abs(segment.correlator[-4:]).max(axis=(0, 1)) < NEGLIGIBLE


def state_of_grid(equation: Equation, segment: Segment, tagged: bool) -> State:
    """Tell whether the correlators on which the kernel depends have decayed or arrested."""
    # Each term of the host's kernel has a factor Φ[l, 0].
    feeding = slice(None) if tagged else equation.algebra.lp == 0
    recent = segment.correlator[(segment.new - len(segment.times)) // 4 :]
    if np.abs(recent[:, feeding, : equation.coupled]).max() < NEGLIGIBLE:
        return "decayed"
    return "arrested" if is_constant(equation, segment)[: equation.coupled].all() else "undecided"


def final_correlator(equation: Equation, segment: Segment, state: State) -> np.ndarray:
    """Give the long-time limit of a grid that has decayed or arrested."""
    lasts = (equation.rotation == 0)[:, None] & (state == "arrested")
    return np.where(lasts, segment.correlator[-1], 0.0)


@dataclass(frozen=True)
class Instability:
    """When, how and at which wave number a solution became unstable."""

    time: float
    what: Literal["bounds", "msd", "iteration"]
    q: float
    residual: float = 0.0


class StabilityCheck:
    """The bounds on a correlator at each q. The last one, q → 0, stands for a tracer's MSD."""

    def __init__(self, equation: Equation, tagged: bool) -> None:
        self._equation, self._tagged = equation, tagged
        self._bound = SLACK * np.maximum(equation.initial.max(axis=0), 1.0)
        #: The time at which each q that carries no weight in the kernel became unstable.
        self.unstable_at = np.full(len(self._bound), np.inf)
        #: Nothing else depends on such a q, so the others go on after these instabilities.
        self.instabilities: list[Instability] = []

    def _exceeded(self, segment: Segment) -> np.ndarray:
        """Tell where the bounds are exceeded, as (new node, q)."""
        values = segment.correlator[segment.new :]
        bad = ~(np.abs(values).max(axis=1, initial=0) <= self._bound)
        bad[:, -1] = False
        # Only the rare candidates are turned into elements: entries are up to twice as large.
        if len(places := np.flatnonzero(bad.any(axis=0))):
            sizes = np.abs(self._equation.algebra.to_complex(values[:, :, places]))
            bad[:, places] = ~(self._bound[places] >= sizes.max(axis=(2, 3, 4, 5)).T)
        if self._tagged:
            msd = mean_squared_displacement(segment)[segment.new - 1 :]
            times = segment.times[segment.new - 1 :]
            steepest = msd[:-1] * (times[1:] / times[:-1]) ** STEEPEST_MSD
            bad[:, -1] = ~((msd[1:] > 0) & (msd[1:] <= steepest))
        return bad

    def check(self, segment: Segment, until: float) -> Instability | None:
        """Record the instabilities up to the time `until`, and return one that affects all q."""
        bad, q = self._exceeded(segment), self._equation.grid.q
        if not len(fresh := np.flatnonzero(bad.any(axis=0) & np.isinf(self.unstable_at))):
            return None
        times, on_grid = segment.times[segment.new + bad[:, fresh].argmax(axis=0)], None
        for time, place in sorted(zip(times.tolist(), fresh.tolist(), strict=True), reverse=True):
            found = Instability(time, "msd" if place == len(q) - 1 else "bounds", float(q[place]))
            if place < self._equation.coupled:
                on_grid = found
            elif time <= until:
                self.unstable_at[place] = time
                self.instabilities.append(found)
        return on_grid
