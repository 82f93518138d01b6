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
from abpmct.theory.solving.stability import Instability, StabilityCheck
from abpmct.theory.stepping.sampling import Segment, TimeSeries, first_zero, step_error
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


class Relaxation:
    """A solution's correlators at the requested wave numbers. What is not known is NaN."""

    def __init__(self, equation: Equation, t: np.ndarray, order: int, of_host: bool) -> None:
        self._order = order
        self._equation, self._of_host, grid = equation, of_host, equation.grid
        shape = equation.algebra.size, len(grid.extra)
        self.correlator = TimeSeries(t, shape)
        self.tau, self.limit = np.full(shape[1], np.nan), np.full(shape, np.nan)
        #: For each q, the largest error from the time steps that was estimated in any block.
        self.step_error = np.zeros(shape[1])
        #: The grid's mean of ∫ (Φ[0, 0] − its last value) / S dt, which diverges at the transition.
        self.lifetime = 0.0
        S = equation.total(equation.initial)
        self._threshold = S[grid.requested] / math.e
        self._weights = grid.weights / grid.weights.sum() / S[: grid.nodes]
        qd = grid.q[: grid.nodes] * equation.diameter
        if equation.algebra.species > 1:
            # Species mix in a time 1/(D q²), which would make it depend on the grid's first q.
            self._weights *= -np.expm1(-((qd / 2) ** 4))
        self._first_weighty = int(qd.searchsorted(1.0))
        self._error = np.zeros(shape[1])
        self._errors: list[tuple[float, np.ndarray]] = []

    def take(self, segment: Segment) -> None:
        grid, total = self._equation.grid, self._equation.total(segment.correlator)
        values = np.ascontiguousarray(segment.correlator[:, :, grid.requested])
        self.correlator.take(segment, values)

        excess = total[:, grid.requested] - self._threshold
        for q in np.flatnonzero(np.isnan(self.tau) & (excess.min(axis=0) < 0)):
            self.tau[q] = segment.times[0] + first_zero(excess[:, q]) * segment.step
        # Part of the last block's error has not decayed yet.
        own = step_error(values, segment.new, self._order).max(axis=0)
        error = self._error = self._error / 2 + own
        if self._of_host:
            # The host's errors spread from the grid to all q; small q have no weight in the kernel.
            weighty = total[:, self._first_weighty : grid.nodes]
            error = np.maximum(error, step_error(weighty, segment.new, self._order).max())
            mean = total[segment.new - 1 :, : grid.nodes] @ self._weights
            times = segment.times[segment.new - 1 :]
            self.lifetime -= float((mean[1:] - mean[:-1]) @ (times[1:] + times[:-1])) / 2
        self._errors.append((segment.times[segment.new - 1], error))

    def close(self, last: np.ndarray, decayed: bool, settled: np.ndarray) -> None:
        """Go on with the long-time limit, at those q that have `settled` to their `last` value."""
        wanted = self._equation.grid.requested
        limit = np.where((self._equation.rotation > 0)[:, None], 0.0, last[:, wanted])
        self.limit[:] = 0.0 if decayed else np.where(settled[wanted], limit, np.nan)
        if not decayed:
            self.tau[np.isnan(self.tau) & settled[wanted]] = np.inf
        self.correlator.continue_with(self.limit)

    def withhold(self, since: np.ndarray, t_max: float) -> None:
        """Blank what lies after `since`, which is given for all q and is mostly infinite."""
        since = since[self._equation.grid.requested]
        self.correlator.withhold(since)
        self.tau[np.isfinite(since) & ~(self.tau < since)] = np.nan
        self.limit[:, np.isfinite(since)] = np.nan
        times, errors = map(np.array, zip(*self._errors, strict=True))
        self.step_error = np.where(times[:, None] < np.minimum(since, t_max), errors, 0).max(axis=0)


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
