"""Time doubling: blocks of equal steps, each block with twice the step of the last."""

from collections.abc import Callable

import numpy as np

from abpmct.theory import compiled
from abpmct.theory.equation import Equation

#: Multiplications between two reports of progress: about a tenth of a second.
WORK_PER_CALL = 3e8


class NotConverged(ArithmeticError):
    """The iteration of a step failed; `node` had been changing most abruptly."""

    def __init__(self, step: int, node: int, residual: float) -> None:
        self.step, self.node, self.residual = step, node, residual


class Stepper:
    """Holds one block of a solution. Its first half is known; `advance` computes the second."""

    def __init__(
        self, equation: Equation, step: float, steps: int, host_column: np.ndarray | None
    ) -> None:
        """Start from the short-time series. A tracer needs the host's Φ[l, 0] at those times."""
        self.equation, self.step, self.half = equation, step, steps // 2
        shape = equation.initial.shape
        self.correlator = np.zeros((steps + 1, *shape))
        self.U, self.m = (
            compiled.History(
                *np.zeros((2, steps + 1, *shape)), *np.zeros((3, self.half + 1, *shape))
            )
            for _ in range(2)
        )
        self._secants = compiled.Secants(
            np.zeros((compiled.SECANTS, shape[0] * equation.grid.nodes)),
            np.zeros((compiled.SECANTS, *shape)),
            np.zeros((compiled.SECANTS, compiled.SECANTS)),
            np.zeros(1, int),
        )
        self._start(host_column)

    @property
    def times(self) -> np.ndarray:
        return self.step * np.arange(2 * self.half + 1)

    def _start(self, host_column: np.ndarray | None) -> None:
        eq, half = self.equation, self.half
        multiply, rotation = eq.blocks.multiply, eq.rotation[:, None]

        def kernel(i: int) -> np.ndarray:
            return eq.kernel(self.correlator[i], None if host_column is None else host_column[i])

        self.correlator[0] = eq.initial
        unmix, m0 = -eq.blocks.invert(eq.mixing), kernel(0)
        U1 = multiply(unmix, multiply(eq.drift, eq.initial))
        slope = U1 - rotation * eq.initial
        U2 = multiply(unmix, multiply(eq.drift, slope) + multiply(m0, U1))
        t = self.times[: half + 1, None, None]
        self.U.value[: half + 1] = t * (U1 + t / 2 * U2)
        self.correlator[: half + 1] = eq.initial + t * (slope + t / 2 * (U2 - rotation * slope))
        middle, end, x = kernel(half // 2) - m0, kernel(half) - m0, t / t[-1]
        self.m.value[: half + 1] = m0 + x * (4 * middle - end + x * (2 * end - 4 * middle))
        compiled.prepare(self.U, False)
        compiled.prepare(self.m, False)

    def double(self) -> None:
        self.step *= 2
        self.correlator[: self.half + 1] = self.correlator[::2]
        compiled.prepare(self.U, True)
        compiled.prepare(self.m, True)

    def advance(
        self, host_column: np.ndarray | None, frozen: np.ndarray | None, tick: Callable[[], None]
    ) -> None:
        """Compute the block's second half, with the kernel held at `frozen` if that is given."""
        eq, plan, half = self.equation, self.equation.kernel.plan, self.half
        damping = 1 / (1.5 + self.step * eq.rotation)
        by_column = (
            1.5
            * damping[np.searchsorted(eq.blocks.row[: (eq.blocks.L + 1) ** 2], eq.blocks.column)]
        )
        mixing = eq.mixing / self.step
        matrix = 1.5 * mixing + eq.drift * by_column[:, None] + self.m.weight[1]
        step = compiled.Step(-eq.blocks.invert(matrix), mixing, eq.drift, damping)
        if host_column is None or frozen is not None:
            given = np.empty((half, 0, 0))
        else:
            given = eq.kernel.given_fields(host_column)
        frozen = np.empty((0, 0)) if frozen is None else frozen
        count = eq.initial.shape[1]
        work = count * (2 * half * len(plan.triples) + 2 * plan.integrands.size)
        chunk = max(1, int(WORK_PER_CALL / work))
        for start in range(half + 1, 2 * half + 1, chunk):
            tick()
            stop = min(start + chunk, 2 * half + 1)
            reached, residual = compiled.advance(
                plan, step, self.correlator, self.U, self.m, self._secants,
                given[start - half - 1 :], frozen, start, stop,
            )  # fmt: skip
            if reached < stop:
                recent = self.correlator[reached - 3 : reached, :, : eq.grid.nodes]
                node = np.abs(np.diff(recent, 2, axis=0)).max(axis=(0, 1)).argmax()
                raise NotConverged(reached, int(node), residual)
