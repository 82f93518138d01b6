"""Solve one equation to its end: decay, arrest, `t_max` or an instability."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.equations.transport import Displacement, Stress
from abpmct.theory.kernel.evaluation import CompiledKernel
from abpmct.theory.solving import stability
from abpmct.theory.solving.relaxation import Relaxation
from abpmct.theory.solving.stability import Instability, StabilityCheck
from abpmct.theory.stepping.sampling import Segment
from abpmct.theory.stepping.stepper import NotConverged, Stepper

#: With a constant kernel steps are cheap, so slow wave numbers are followed beyond `t_max`.
LAST_TIME = 1e32


@dataclass(frozen=True)
class Schedule:
    """The time steps, which a tracer shares with its host."""

    first_step: float
    block_steps: int
    order: int
    t_max: float


class Solution:
    """One run through the blocks of an equation. The host's and a tracer's are its subclasses."""

    def __init__(self, equation: Equation, schedule: Schedule, t: np.ndarray, tagged: bool) -> None:
        self.equation, self.schedule = equation, schedule
        self.relaxation = Relaxation(equation, t, schedule.order, of_host=not tagged)
        self.state: stability.State = "undecided"
        #: The time up to which the grid as a whole can be trusted.
        self.valid_until = math.inf
        self._check = StabilityCheck(equation, tagged)
        self.instabilities = self._check.instabilities
        #: The kernel, once the grid has decayed or arrested.
        self._constant: np.ndarray | None = None

    @property
    def instability(self) -> Instability | None:
        """Give the first instability of the correlator, at any wave number."""
        found = (one for one in self.instabilities if one.what != "msd")
        return min(found, key=lambda one: one.time, default=None)

    def run(self, progress: Callable[[float], None]) -> None:
        """Solve the equation, and call `progress` with the current time step now and then."""
        schedule = self.schedule
        with np.errstate(all="ignore"):  # A q that blew up is reported as an instability.
            stepper = Stepper(
                self.equation,
                self._kernel(0),
                schedule.first_step,
                schedule.block_steps,
                schedule.order,
            )
            for block in itertools.count(1):
                segment = self._advance(stepper, block, lambda: progress(stepper.step))
                if segment is None or segment.times[-1] >= self.valid_until:
                    break
                if self._constant is None:
                    self._constant = self._constant_kernel(segment, block)
                if self._constant is None:
                    if segment.times[-1] >= schedule.t_max:
                        break
                elif self._close(segment):
                    break
                stepper.double()
            # What lies after a tenth of an instability's time is blanked, if it depends on that.
            self._withhold(np.minimum(self._check.unstable_at / 10, self.valid_until))
        if math.isfinite(self.valid_until):
            self.state = "unstable"

    def _advance(self, stepper: Stepper, block: int, report: Callable[[], None]) -> Segment | None:
        """Compute and record a block. Return None if the grid became unstable in it."""
        last, stuck = 2 * stepper.half, None
        try:
            stepper.advance(
                self._kernel(block) if self._constant is None else self._constant, report
            )
        except NotConverged as error:
            last, q = error.step - 1, float(self.equation.grid.q[error.place])
            stuck = Instability(error.step * stepper.step, "iteration", q, error.residual)
        segment = Segment.of(stepper, block == 1, last)
        self._take(segment)
        until = self.schedule.t_max if self._constant is None else math.inf
        if not (found := self._check.check(segment, until) or stuck):
            return segment
        if found.time <= until:
            self.instabilities.append(found)
            self.valid_until = min(self.valid_until, found.time / 10)
        return None

    def _close(self, segment: Segment) -> bool:
        """If all q have reached their long-time form, go on with that and return True."""
        decayed = self.state == "decayed"
        settled = (
            stability.has_decayed(segment)
            if decayed
            else stability.is_constant(self.equation, segment)
        )
        settled[-1] = self._limit_settled(segment)
        settled |= np.isfinite(self._check.unstable_at)
        if not settled.all() and segment.times[-1] < LAST_TIME:
            return False
        self._finish(segment, settled)
        return True

    def _kernel(self, block: int) -> CompiledKernel:
        """Give the kernel for the new nodes of a block. Block 0 is the short-time series."""
        raise NotImplementedError

    def _constant_kernel(self, segment: Segment, block: int) -> np.ndarray | None:
        """If the grid has decayed or arrested, set the state and return the kernel's limit."""
        raise NotImplementedError

    def _limit_settled(self, segment: Segment) -> bool:
        """Tell whether what is read at q → 0 has reached its long-time form."""
        return True

    def _take(self, segment: Segment) -> None:
        self.relaxation.take(segment)

    def _finish(self, segment: Segment, settled: np.ndarray) -> None:
        self.relaxation.close(segment.correlator[-1], self.state == "decayed", settled)

    def _withhold(self, since: np.ndarray) -> None:
        self.relaxation.withhold(since, self.schedule.t_max)


class HostSolution(Solution):
    """The collective correlators, and what tracers need of them. `slope` is that of `Stress`."""

    def __init__(
        self, equation: Equation, slope: np.ndarray, schedule: Schedule, t: np.ndarray
    ) -> None:
        super().__init__(equation, schedule, t, tagged=False)
        self.stress = Stress(equation, slope, t)
        #: `Equation.column` at the new nodes of each block, and its limit if it has reached one.
        self.columns: list[np.ndarray] = []
        self.last_column: np.ndarray | None = None

    def _kernel(self, block: int) -> CompiledKernel:
        return self.equation.kernel.for_block()

    def _take(self, segment: Segment) -> None:
        super()._take(segment)
        if self._constant is None:
            self.stress.take(segment)
            if not self.columns:
                self.columns.append(self.equation.column(segment.correlator[: segment.new]))
            self.columns.append(self.equation.column(segment.correlator[segment.new :]))

    def _constant_kernel(self, segment: Segment, block: int) -> np.ndarray | None:
        self.state = stability.state_of_grid(self.equation, segment, tagged=False)
        if self.state == "undecided":
            return None
        final = stability.final_correlator(self.equation, segment, self.state)
        self.last_column = self.equation.column(final)
        self.stress.close(segment, self.state == "decayed")
        return self.equation.kernel(final)

    def _withhold(self, since: np.ndarray) -> None:
        super()._withhold(since)
        self.stress.withhold(self.valid_until)


class TracerSolution(Solution):
    """The tagged correlators and the displacement of one disk in a host that has been solved."""

    def __init__(self, equation: Equation, host: HostSolution, t: np.ndarray) -> None:
        super().__init__(equation, host.schedule, t, tagged=True)
        self.displacement, self._host = Displacement(equation, t), host
        self.valid_until = host.valid_until

    @property
    def msd_instability(self) -> Instability | None:
        return next((one for one in self.instabilities if one.what == "msd"), None)

    def _kernel(self, block: int) -> CompiledKernel:
        host = self._host
        if block < len(host.columns):
            first = self.schedule.block_steps // 2 + 1 if block else 0
            return self.equation.kernel.for_block(host.columns[block], first)
        assert host.last_column is not None
        return self.equation.kernel.for_block(host.last_column[None])

    def _take(self, segment: Segment) -> None:
        super()._take(segment)
        self.displacement.take(segment)

    def _constant_kernel(self, segment: Segment, block: int) -> np.ndarray | None:
        host = self._host
        if host.last_column is None or block + 1 < len(host.columns):
            return None
        # Each term of a tracer's kernel has a factor of the host's.
        liquid = host.state == "decayed"
        self.state = "decayed" if liquid else stability.state_of_grid(self.equation, segment, True)
        if self.state == "undecided":
            return None
        final = stability.final_correlator(self.equation, segment, self.state)
        return self.equation.kernel(final, host.last_column)

    def _limit_settled(self, segment: Segment) -> bool:
        decayed, t_max = self.state == "decayed", self.schedule.t_max
        return self.displacement.settled(segment, decayed, t_max, stability.NEGLIGIBLE)

    def _finish(self, segment: Segment, settled: np.ndarray) -> None:
        super()._finish(segment, settled)
        self.displacement.close(segment, self.state == "decayed", settled[-1])

    def _withhold(self, since: np.ndarray) -> None:
        super()._withhold(since)
        self.displacement.withhold(since[-1])
