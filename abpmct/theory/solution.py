"""Solve one equation to its end: decay, arrest, `t_max` or failure."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from abpmct.theory.equation import Equation
from abpmct.theory.grid import VANISHING_Q
from abpmct.theory.stepper import NotConverged, Stepper

#: Below this a correlator has decayed, and a relative change over a block is no change.
NEGLIGIBLE = 1e-6
#: A solution may exceed its bounds by this factor before it counts as unstable.
SLACK = 1.05
#: Ballistic motion has 2. Exponential growth passes 3 after three e-foldings.
STEEPEST_MSD = 3.0
#: With a constant kernel steps are cheap, so slow wave numbers are followed beyond `t_max`.
LAST_TIME = 1e32

State = Literal["decayed", "arrested", "undecided", "unstable"]


@dataclass(frozen=True)
class Schedule:
    """The time steps, which a tracer shares with its host."""

    first_step: float
    block_steps: int
    t_max: float


@dataclass(frozen=True)
class Failure:
    """What went wrong, when and where."""

    time: float
    what: Literal["bounds", "msd", "iteration"]
    q: float
    residual: float = 0.0


@dataclass
class Solution:
    """A correlator at the requested wave numbers. What is not known is NaN."""

    values: np.ndarray  # (t, entry, q)
    msd: np.ndarray
    tau: np.ndarray
    limit: np.ndarray  # (entry, q)
    diffusion: float = math.nan
    state: State = "undecided"
    failures: list[Failure] = field(default_factory=list)
    #: Times up to which the grid as a whole can be trusted.
    valid_until: float = math.inf
    #: An estimate of the error from the time steps: the largest over the blocks, for each q.
    step_error: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: ∫ (Φ[0, 0] − its last value) / S dt, averaged over the grid: it diverges at the transition.
    lifetime: float = 0.0
    #: For tracers: Φ[l, 0] on the grid for the start and each block, and its constant end.
    columns: list[np.ndarray] = field(default_factory=list)
    last_column: np.ndarray | None = None


def solve_equation(
    equation: Equation,
    schedule: Schedule,
    t: np.ndarray,
    host: Solution | None = None,
    progress: Callable[[float], None] = lambda time: None,
) -> Solution:
    """Solve for a tracer in `host`, or for the host itself, and sample at the times `t`."""
    with np.errstate(all="ignore"):  # a node that blew up is reported as a failure
        return _Run(equation, schedule, t, host).finish(progress)


class _Run:
    def __init__(
        self, equation: Equation, schedule: Schedule, t: np.ndarray, host: Solution | None
    ) -> None:
        self.equation, self.schedule, self.t, self.host = equation, schedule, t, host
        entries, count = equation.blocks.size, len(equation.grid.q)
        wanted = len(equation.grid.extra)
        self.out = Solution(
            values=np.full((len(t), entries, wanted), np.nan),
            msd=np.full(len(t), np.nan),
            tau=np.full(wanted, np.nan),
            limit=np.full((entries, wanted), np.nan),
        )
        self.block = 0
        self.sampled = 0
        self.frozen: np.ndarray | None = None
        self.failed_at = np.full(count, np.inf)
        self.error = np.zeros(wanted)
        self.step_errors: list[tuple[float, np.ndarray]] = []
        self.stepper = Stepper(
            equation, schedule.first_step, schedule.block_steps, self._host_column()
        )
        self._keep_column(0, self.stepper.half)

    def finish(self, progress: Callable[[float], None]) -> Solution:
        stepper, out = self.stepper, self.out
        horizon = math.inf if self.host is None else self.host.valid_until
        while True:
            self.block += 1
            last, broken = 2 * stepper.half, None
            try:
                stepper.advance(self._host_column(), self.frozen, lambda: progress(stepper.step))
            except NotConverged as error:
                last = error.step - 1
                q = float(self.equation.grid.q[error.node])
                broken = Failure(error.step * stepper.step, "iteration", q, error.residual)
            end = last * stepper.step
            self._record(last)
            failure = self._check(last) or broken
            if failure and (failure.time <= self.schedule.t_max or self.frozen is not None):
                out.failures.append(failure)
                horizon = min(horizon, failure.time / 10)
            if failure or end >= horizon:
                break
            self._keep_column(stepper.half + 1, last)
            if self.frozen is None:
                self._freeze()
            if self.frozen is None and end >= self.schedule.t_max:
                break
            if self.frozen is not None and self._settle():
                break
            stepper.double()
        self._withhold(horizon)
        return out

    def _host_column(self) -> np.ndarray | None:
        """The host's Φ[l, 0] at the times to be computed next."""
        if self.host is None:
            return None
        if self.block < len(self.host.columns):
            return self.host.columns[self.block]
        assert self.host.last_column is not None
        return np.repeat(self.host.last_column[None], self.schedule.block_steps // 2, axis=0)

    def _column(self, correlator: np.ndarray) -> np.ndarray:
        layout = self.equation.blocks
        rows = np.flatnonzero((layout.column == 0) & (layout.row <= 1))
        return correlator[..., rows, : self.equation.grid.nodes]

    def _keep_column(self, first: int, last: int) -> None:
        if self.host is None and self.frozen is None:
            self.out.columns.append(self._column(self.stepper.correlator[first : last + 1]))

    def _msd(self) -> np.ndarray:
        return -4 / VANISHING_Q**2 * self.stepper.U.value[:, 0, -1]

    def _record(self, last: int) -> None:
        """Take the output times, τ and the error estimate from the block."""
        stepper, out = self.stepper, self.out
        values = stepper.correlator[: last + 1, :, self.equation.grid.requested]
        new = slice(self.sampled, int(np.searchsorted(self.t, last * stepper.step, "right")))
        self.sampled = new.stop
        nodes, weights = _cubic(self.t[new] / stepper.step, last)
        out.values[new] = np.einsum("tn,tneq->teq", weights, values[nodes])
        out.msd[new] = (weights * self._msd()[nodes]).sum(axis=1)

        excess = values[:, 0] - values[0, 0] / math.e
        for q in np.flatnonzero(np.isnan(out.tau) & (excess < 0).any(axis=0)):
            out.tau[q] = _first_zero(excess[:, q]) * stepper.step
        # Part of the last block's error has not decayed yet.
        self.error = self.error / 2 + _step_error(values[stepper.half - 2 :]).max(axis=0)
        error = self.error.copy()
        self.step_errors.append((stepper.half * stepper.step, error))
        if self.host is None:
            # The host's errors spread from the grid to all q; small q have no weight in the kernel.
            grid = self.equation.grid
            start = int(np.searchsorted(grid.q[: grid.nodes], 1.0))
            weights = grid.weights / grid.weights.sum() / self.equation.initial[0, : grid.nodes]
            mean = stepper.correlator[stepper.half : last + 1, 0, : grid.nodes] @ weights
            on_grid = stepper.correlator[stepper.half - 2 : last + 1, 0, start : grid.nodes]
            np.maximum(error, _step_error(on_grid).max(), out=error)
            times = stepper.times[stepper.half : last + 1]
            out.lifetime -= float(np.diff(mean) @ (times[1:] + times[:-1])) / 2

    def _check(self, last: int) -> Failure | None:
        """Note where the block left the bounds; returns a failure that affects all q."""
        eq, stepper = self.equation, self.stepper
        first, q = stepper.half + 1, eq.grid.q
        values = stepper.correlator[first : last + 1]
        bound = SLACK * np.maximum(eq.initial[0], 1.0)
        # Only the rare candidates are turned into elements: entries are up to twice as large.
        bad = ~(np.abs(values).max(axis=1, initial=0) <= bound)
        for node in np.flatnonzero(bad.any(axis=0)).tolist():
            elements = values[:, :, node] @ eq.blocks.to_elements.T
            bad[:, node] = ~(np.abs(elements).max(axis=1) <= bound[node])
        bad[:, -1] = False
        if self.host is not None:
            msd, i = self._msd()[first - 1 : last + 1], np.arange(first, last + 1)
            bad[:, -1] = ~((msd[1:] > 0) & (msd[1:] <= msd[:-1] * (i / (i - 1)) ** STEEPEST_MSD))
        fresh = np.flatnonzero(bad.any(axis=0) & np.isinf(self.failed_at))
        if not len(fresh):
            return None
        times = (first + bad[:, fresh].argmax(axis=0)) * stepper.step
        on_grid = None
        for time, node in sorted(zip(times.tolist(), fresh.tolist(), strict=True), reverse=True):
            failure = Failure(time, "msd" if node == len(q) - 1 else "bounds", float(q[node]))
            if node < eq.grid.nodes:
                on_grid = failure
            elif time <= self.schedule.t_max or self.frozen is not None:
                self.failed_at[node] = time
                self.out.failures.append(failure)
        return on_grid

    def _still(self) -> np.ndarray:
        """For each node: did nothing change in this block, and has rotation run its course?"""
        U, last = self.stepper.U.value, self.stepper.correlator[-1]
        half = self.stepper.half
        change = np.maximum(np.abs(U[-1] - U[half]), np.abs(U[-1] - U[-half // 2])).max(axis=0)
        rotating = np.abs(last[self.equation.rotation > 0]).max(axis=0, initial=0)
        return (change <= NEGLIGIBLE * np.abs(U[-1]).max(axis=0)) & (rotating < NEGLIGIBLE)

    def _freeze(self) -> None:
        """Hold the kernel constant from here on, if the grid has decayed or arrested."""
        eq, host, nodes = self.equation, self.host, self.equation.grid.nodes
        if host is not None and (host.last_column is None or self.block + 1 < len(host.columns)):
            return
        # Each term of the host's kernel, and of a tracer's, has a factor Φ[l, 0].
        feeding = eq.blocks.column == 0 if host is None else slice(None)
        recent = self.stepper.correlator[-self.stepper.half // 4 :, feeding, :nodes]
        final = self.stepper.correlator[-1].copy()
        if (host is not None and host.state == "decayed") or np.abs(recent).max() < NEGLIGIBLE:
            self.out.state, final[:] = "decayed", 0.0
        elif self._still()[:nodes].all():
            self.out.state, final[eq.rotation > 0] = "arrested", 0.0
        else:
            return
        self.out.last_column = self._column(final)
        self.frozen = eq.kernel(final, None if host is None else host.last_column)

    def _settle(self) -> bool:
        """If all nodes have reached their long-time form, continue that and return True."""
        stepper, out, wanted = self.stepper, self.out, self.equation.grid.requested
        decayed, end = out.state == "decayed", stepper.times[-1]
        gone = np.abs(stepper.correlator[-4:]).max(axis=(0, 1)) < NEGLIGIBLE
        settled = (gone if decayed else self._still()) | np.isfinite(self.failed_at)
        msd, half = self._msd(), stepper.half
        before, slope = (
            (msd[half] - msd[half - 1]) / stepper.step,
            (msd[-1] - msd[-2]) / stepper.step,
        )
        rotation = self.equation.rotation.max()
        steady = abs(slope - before) * end <= NEGLIGIBLE * msd[-1]
        # Without rotation an active tracer ends ballistic, and is followed to t_max.
        ballistic = bool(self.equation.blocks.L and not rotation and decayed)
        if self.host is not None and np.isinf(self.failed_at[-1]):
            settled[-1] = (
                end >= self.schedule.t_max if ballistic else steady and not 0 < rotation * end < 20
            )
        else:
            settled[-1] = True
        if not settled.all() and end < LAST_TIME:
            return False
        last = stepper.correlator[-1][:, wanted]
        limit = np.where((self.equation.rotation > 0)[:, None] | decayed, 0.0, last)
        out.limit[:] = limit if decayed else np.where(settled[wanted], limit, np.nan)
        if not decayed:
            out.tau[np.isnan(out.tau) & settled[wanted]] = np.inf
        slope = slope if decayed else 0.0
        out.values[self.sampled :] = out.limit
        out.msd[self.sampled :] = msd[-1] + slope * (self.t[self.sampled :] - end)
        if settled[-1]:
            out.diffusion = math.inf if ballistic else slope / 4
        return True

    def _withhold(self, horizon: float) -> None:
        """Blank all that lies after a tenth of the time of a failure on which it depends."""
        out = self.out
        until = np.minimum(self.failed_at / 10, horizon)
        wanted = until[self.equation.grid.requested]
        out.values[np.broadcast_to(self.t[:, None, None] >= wanted, out.values.shape)] = np.nan
        out.msd[self.t >= until[-1]] = np.nan
        out.tau[np.isfinite(wanted) & ~(out.tau < wanted)] = np.nan
        out.limit[:, np.isfinite(wanted)] = np.nan
        if np.isfinite(until[-1]):
            out.diffusion = math.nan
        if math.isfinite(horizon):
            out.state = "unstable"
        out.valid_until = horizon
        shown = np.minimum(wanted, self.schedule.t_max)
        errors = [np.where(time < shown, error, 0.0) for time, error in self.step_errors]
        out.step_error = np.max(errors, axis=0)


def _step_error(values: np.ndarray) -> np.ndarray:
    """BDF2 errs by a third of the third difference in each step; at worst these add up."""
    return np.abs(np.diff(values, 3, axis=0)).sum(axis=0) / 3


def _cubic(x: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that interpolate equally spaced values 0 … `last` at the positions `x`."""
    first = np.clip(x.astype(int) - 1, 0, last - 3)
    a = x - first
    b, c, d = a - 1, a - 2, a - 3
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
    return first[:, None] + np.arange(4), weights


def _first_zero(y: np.ndarray) -> float:
    """Where equally spaced values first turn negative, by a parabola through three of them."""
    i = int((y < 0).argmax())
    centre = max(i - 1, 1)
    curvature, slope = y[centre + 1] - 2 * y[centre] + y[centre - 1], y[i] - y[i - 1]
    x = -y[i - 1] / slope
    return i - 1 + min(max(x + curvature * x * (1 - x) / (2 * slope), 0.0), 1.0)
