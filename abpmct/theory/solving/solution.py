"""Solve one equation to its end: decay, arrest, `t_max` or a breakdown."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.equations.transport import Displacement, Stress
from abpmct.theory.kernel.evaluation import HankelKernel
from abpmct.theory.solving import stability as arrest
from abpmct.theory.solving.relaxation import Relaxation
from abpmct.theory.solving.stability import Bounds, Breakdown
from abpmct.theory.stepping.sampling import Stretch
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
    """Runs through the blocks of an equation. `HostSolution` and `TracerSolution` say what for."""

    def __init__(self, equation: Equation, schedule: Schedule, t: np.ndarray, tagged: bool) -> None:
        self.equation, self.schedule = equation, schedule
        self.relaxation = Relaxation(equation, t, schedule.order, of_host=not tagged)
        self.state: arrest.State = "undecided"
        #: The time up to which the grid as a whole can be trusted.
        self.valid_until = math.inf
        self._bounds = Bounds(equation, tagged)
        #: The kernel, once the grid has decayed or arrested.
        self._constant: np.ndarray | None = None

    @property
    def breakdowns(self) -> list[Breakdown]:
        return self._bounds.breakdowns

    def run(self, progress: Callable[[float], None]) -> None:
        """`progress` gets the current time step."""
        schedule = self.schedule
        with np.errstate(all="ignore"):  # a q that blew up is reported as a breakdown
            stepper = Stepper(
                self.equation,
                self._kernel(0),
                schedule.first_step,
                schedule.block_steps,
                schedule.order,
            )
            for block in itertools.count(1):
                stretch = self._advance(stepper, block, lambda: progress(stepper.step))
                if stretch is None or stretch.times[-1] >= self.valid_until:
                    break
                if self._constant is None:
                    self._constant = self._constant_kernel(stretch, block)
                if self._constant is None:
                    if stretch.times[-1] >= schedule.t_max:
                        break
                elif self._close(stretch):
                    break
                stepper.double()
            # What lies after a tenth of the time of a breakdown is blanked, if it depends on it.
            self._withhold(np.minimum(self._bounds.broken_at / 10, self.valid_until))
        if math.isfinite(self.valid_until):
            self.state = "unstable"

    def _advance(self, stepper: Stepper, block: int, tick: Callable[[], None]) -> Stretch | None:
        """Compute and record a block. None if the grid broke down in it."""
        last, stuck = 2 * stepper.half, None
        try:
            stepper.advance(self._kernel(block) if self._constant is None else self._constant, tick)
        except NotConverged as error:
            last, q = error.step - 1, float(self.equation.grid.q[error.place])
            stuck = Breakdown(error.step * stepper.step, "iteration", q, error.residual)
        stretch = Stretch.of(stepper, block == 1, last)
        self._take(stretch)
        until = self.schedule.t_max if self._constant is None else math.inf
        if not (breakdown := self._bounds.check(stretch, until) or stuck):
            return stretch
        if breakdown.time <= until:
            self.breakdowns.append(breakdown)
            self.valid_until = min(self.valid_until, breakdown.time / 10)
        return None

    def _close(self, stretch: Stretch) -> bool:
        """If all q have reached their long-time form, go on with that and return True."""
        decayed = self.state == "decayed"
        settled = arrest.gone(stretch) if decayed else arrest.still(self.equation, stretch)
        settled[-1] = self._limit_settled(stretch)
        settled |= np.isfinite(self._bounds.broken_at)
        if not settled.all() and stretch.times[-1] < LAST_TIME:
            return False
        self._finish(stretch, settled)
        return True

    def _kernel(self, block: int) -> HankelKernel:
        """For the new nodes of a block; block 0 is the short-time series."""
        raise NotImplementedError

    def _constant_kernel(self, stretch: Stretch, block: int) -> np.ndarray | None:
        """If the grid has decayed or arrested, set the state and return the kernel's limit."""
        raise NotImplementedError

    def _limit_settled(self, stretch: Stretch) -> bool:
        """Whether what is read at q → 0 has reached its long-time form."""
        return True

    def _take(self, stretch: Stretch) -> None:
        self.relaxation.take(stretch)

    def _finish(self, stretch: Stretch, settled: np.ndarray) -> None:
        self.relaxation.close(stretch.correlator[-1], self.state == "decayed", settled)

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

    def _kernel(self, block: int) -> HankelKernel:
        return self.equation.kernel.for_block()

    def _take(self, stretch: Stretch) -> None:
        super()._take(stretch)
        if self._constant is None:
            self.stress.take(stretch)
            if not self.columns:
                self.columns.append(self.equation.column(stretch.correlator[: stretch.new]))
            self.columns.append(self.equation.column(stretch.correlator[stretch.new :]))

    def _constant_kernel(self, stretch: Stretch, block: int) -> np.ndarray | None:
        self.state = arrest.state_of_grid(self.equation, stretch, tagged=False)
        if self.state == "undecided":
            return None
        final = arrest.final_correlator(self.equation, stretch, self.state)
        self.last_column = self.equation.column(final)
        self.stress.close(stretch, self.state == "decayed")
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

    def _kernel(self, block: int) -> HankelKernel:
        host, first = self._host, self.schedule.block_steps // 2 + 1 if block else 0
        if block < len(host.columns):
            return self.equation.kernel.for_block(host.columns[block], first)
        assert host.last_column is not None
        return self.equation.kernel.for_block(host.last_column[None])

    def _take(self, stretch: Stretch) -> None:
        super()._take(stretch)
        self.displacement.take(stretch)

    def _constant_kernel(self, stretch: Stretch, block: int) -> np.ndarray | None:
        host = self._host
        if host.last_column is None or block + 1 < len(host.columns):
            return None
        # Each term of a tracer's kernel has a factor of the host's.
        liquid = host.state == "decayed"
        self.state = "decayed" if liquid else arrest.state_of_grid(self.equation, stretch, True)
        if self.state == "undecided":
            return None
        final = arrest.final_correlator(self.equation, stretch, self.state)
        return self.equation.kernel(final, host.last_column)

    def _limit_settled(self, stretch: Stretch) -> bool:
        decayed, t_max = self.state == "decayed", self.schedule.t_max
        return self.displacement.settled(stretch, decayed, t_max, arrest.NEGLIGIBLE)

    def _finish(self, stretch: Stretch, settled: np.ndarray) -> None:
        super()._finish(stretch, settled)
        self.displacement.close(stretch, self.state == "decayed", settled[-1])

    def _withhold(self, since: np.ndarray) -> None:
        super()._withhold(since)
        self.displacement.withhold(since[-1])
