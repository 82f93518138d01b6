"""What is kept of a solution's correlators: their values, τ, limits and estimated errors."""

import math

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.stepping.sampling import Segment, TimeSeries, first_zero, step_error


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
        if equation.algebra.species > 1:
            # Species mix in a time 1/(D q²), which would make it depend on the grid's first q.
            self._weights *= -np.expm1(-((grid.q[: grid.nodes] / 2) ** 4))
        self._first_weighty = int(grid.q[: grid.nodes].searchsorted(1.0))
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
