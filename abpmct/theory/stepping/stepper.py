"""Time doubling: blocks of equal steps, each block with twice the step of the last."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abpmct.theory.stepping.anderson import Secants
from abpmct.theory.stepping.history import History, prepare
from abpmct.theory.stepping.matrices import BlockDiagonal
from abpmct.theory.stepping.step import (
    SCHEMES,
    Block,
    Coefficients,
    Kernel,
    take_linear_steps,
    take_steps,
)

#: Between two reports of progress.
SECONDS_PER_CALL = 0.1


@dataclass(frozen=True)
class MoriZwanzig:
    """The constants of the equation in `step`. Matrices are (entry, q) arrays of `algebra`."""

    algebra: BlockDiagonal
    initial: np.ndarray  # Φ(0)
    mixing: np.ndarray  # P
    drift: np.ndarray  # Ω
    rotation: np.ndarray  # R of each entry's row
    #: The kernel depends on Φ at the first so many q. The others only follow.
    coupled: int
    #: The entries whose rate of change sets the tolerance of the iteration.
    leading: np.ndarray


class NotConverged(ArithmeticError):
    """The iteration of a step failed; the q with the number `place` had changed most abruptly."""

    def __init__(self, step: int, place: int, residual: float) -> None:
        self.step, self.place, self.residual = step, place, residual


class Stepper:
    """Holds one block of a solution. Its first half is known; `advance` computes the second."""

    def __init__(
        self, equation: MoriZwanzig, kernel: Kernel, step: float, steps: int, order: int = 2
    ) -> None:
        self._scheme = SCHEMES[order]
        self.equation, self.step, self.half = equation, step, steps // 2
        entries, _ = shape = equation.initial.shape
        self.correlator = np.zeros((steps + 1, *shape))
        self.U, self.m = History.empty(steps, shape), History.empty(steps, shape)
        self._block = Block(self.correlator, self.U, self.m)
        self._secants = Secants.empty(entries * equation.coupled, equation.initial.size)
        self._work = *np.zeros((4, *shape)), np.zeros((entries, equation.coupled))
        self._steps_per_call = 4
        self._start(kernel)

    def _start(self, kernel: Kernel) -> None:
        """The first half of the first block is the short-time series, of second order."""
        eq, half = self.equation, self.half
        multiply, rotation = eq.algebra.multiply, eq.rotation[:, None]

        def m(i: int) -> np.ndarray:
            kernel.evaluate(self.correlator[i], i, out := np.empty_like(eq.initial))
            return out

        self.correlator[0] = eq.initial
        unmix, m0 = -eq.algebra.invert(eq.mixing), m(0)
        U1 = multiply(unmix, multiply(eq.drift, eq.initial))
        slope = U1 - rotation * eq.initial
        U2 = multiply(unmix, multiply(eq.drift, slope) + multiply(m0, U1))
        t = self.step * np.arange(half + 1)[:, None, None]
        self.U.value[: half + 1] = t * (U1 + t / 2 * U2)
        self.correlator[: half + 1] = eq.initial + t * (slope + t / 2 * (U2 - rotation * slope))
        middle, end, x = m(half // 2) - m0, m(half) - m0, t / t[-1]
        self.m.value[: half + 1] = m0 + x * (4 * middle - end + x * (2 * end - 4 * middle))
        prepare(self.U, False)
        prepare(self.m, False)

    def double(self) -> None:
        """Make the whole block the first half of the next."""
        self.step *= 2
        self.correlator[: self.half + 1] = self.correlator[::2]
        prepare(self.U, True)
        prepare(self.m, True)

    def _coefficients(self) -> Coefficients:
        eq, algebra = self.equation, self.equation.algebra
        first = self._scheme.derivative[0]
        damping, mixing = 1 / (first + self.step * eq.rotation), eq.mixing / self.step
        matrix = first * (mixing + eq.drift * damping[algebra.diagonal_in_column, None])
        matrix += self.m.weight[1]
        constants = -algebra.invert(matrix), mixing, eq.drift, damping, eq.leading
        return Coefficients(self._scheme, algebra.triples, *constants, *self._work)

    def advance(self, kernel: Kernel | np.ndarray, tick: Callable[[], None] = lambda: None) -> None:
        """Compute the block's second half. An array stands for a constant kernel."""
        fixed, start, end = self._coefficients(), self.half + 1, 2 * self.half + 1
        while start < end:
            tick()
            stop, began = min(start + self._steps_per_call, end), time.monotonic()
            if isinstance(kernel, np.ndarray):
                take_linear_steps(kernel, fixed, self._block, start, stop)
            else:
                reached, residual = take_steps(
                    kernel, fixed, self._block, self._secants, start, stop
                )
                if reached < stop:
                    recent = self.correlator[reached - 3 : reached, :, : self.equation.coupled]
                    place = np.abs(np.diff(recent, 2, axis=0)).max(axis=(0, 1)).argmax()
                    raise NotConverged(reached, int(place), residual)
            # The clock decides only where progress is reported, and changes no number.
            pace = (time.monotonic() - began) / (stop - start) + 1e-9
            self._steps_per_call, start = max(1, int(SECONDS_PER_CALL / pace)), stop
