"""Time steps of the Mori–Zwanzig equation, in the form

    P U' + Ω Φ + m ∗ U' = 0,        Φ' + R Φ = U',

with constant matrices P and Ω, a diagonal R, and a kernel m that is a function of Φ. The steps are
equal within a block, and each block has twice the step of the last.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from abpmct.runtime.compiling import jit, jitable
from abpmct.theory.stepping.anderson import Secants, mix, remember
from abpmct.theory.stepping.history import History, known_convolution, prepare
from abpmct.theory.stepping.matrices import BlockDiagonal, add_product, clear, copy, subtract

MAX_ITERATIONS = 200
#: Compiled code returns about this often, so that progress can be reported.
SECONDS_PER_CALL = 0.1


class Kernel(Protocol):
    """A memory kernel: a named tuple of arrays and numbers, with one jitted method."""

    def evaluate(self, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
        """Write m into `out`, given Φ at node i of the current block."""


def _evaluate(kernel: Kernel, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
    kernel.evaluate(correlator, i, out)


@overload(_evaluate, inline="always")
def _evaluate_compiled(kernel, correlator, i, out):  # type: ignore[no-untyped-def]
    # numba knows no methods of named tuples, so they are looked up while it compiles.
    method = kernel.instance_class.evaluate
    return lambda kernel, correlator, i, out: method(kernel, correlator, i, out)


class Scheme(NamedTuple):
    """The backward-difference formula of one order."""

    #: h f'[i] is this combination of the last changes of f, starting with f[i] − f[i−1].
    derivative: tuple[float, float, float]
    #: Φ[i] is first guessed as this combination of the nodes before it.
    guess: tuple[float, ...]
    #: The iteration ends at this share of a step's change.
    tolerance: float


SCHEMES = {
    2: Scheme((3 / 2, -1 / 2, 0.0), (4.0, -6.0, 4.0, -1.0, 0.0), 2e-4),
    3: Scheme((11 / 6, -7 / 6, 1 / 3), (5.0, -10.0, 10.0, -5.0, 1.0), 1e-3),
}


class Block(NamedTuple):
    """The solution at the nodes 0 … N of a block."""

    correlator: np.ndarray
    U: History
    m: History


class Coefficients(NamedTuple):
    """The constants of all steps of a block, and their work space."""

    scheme: Scheme
    triples: np.ndarray
    inverse: np.ndarray  # minus the inverse of the matrix in front of the change of U
    mixing: np.ndarray  # P / h
    drift: np.ndarray  # Ω
    damping: np.ndarray  # 1 / (derivative[0] + h R), for each entry
    leading: np.ndarray  # the entries that set the iteration's tolerance
    known: np.ndarray  # the terms of the first equation that hold nothing of the new step
    carried: np.ndarray  # the terms of the new Φ that hold nothing of the new step
    guess: np.ndarray
    work: np.ndarray
    residual: np.ndarray  # at those q on which the kernel depends


@partial(jit, inline="always")  # Each level of calls optimizes all below it once more.
def mori_zwanzig_step(
    kernel: Any, fixed: Coefficients, block: Block, secants: Secants, i: int
) -> float:
    """Find Φ and m at node i so that each follows from the other.

    Returns 0, or the residual if the iteration does not converge.
    """
    correlator, m, residual = block.correlator[i], block.m.value[i], fixed.residual
    _collect_the_past(fixed, block, i)
    _extrapolate(fixed.scheme, block.correlator, i, fixed.guess)
    tolerance = _tolerance(fixed, block.correlator, i)
    for iteration in range(MAX_ITERATIONS + 1):
        _evaluate(kernel, fixed.guess, i, m)
        _solve_for_correlator(fixed, block, i)
        error = _difference(correlator, fixed.guess, residual)
        if error == np.inf or iteration == MAX_ITERATIONS:
            break
        remember(secants, residual.ravel(), m.ravel(), iteration > 0)
        mix(secants, residual.ravel(), m.ravel())
        _solve_for_correlator(fixed, block, i)
        if error <= tolerance:
            return 0.0
        copy(correlator, fixed.guess)
    return error


@jitable
def _collect_the_past(fixed: Coefficients, block: Block, i: int) -> None:
    """Sum the terms of both equations that depend on earlier nodes alone."""
    (a, b, c), f, dU, change = fixed.scheme.derivative, block.correlator, block.U.change, fixed.work
    for e in range(len(change)):
        for q in range(change.shape[1]):
            change[e, q] = b * dU[i - 1, e, q] + c * dU[i - 2, e, q]
            past = (a - b) * f[i - 1, e, q] + (b - c) * f[i - 2, e, q] + c * f[i - 3, e, q]
            fixed.carried[e, q] = (change[e, q] + past) * fixed.damping[e]
    known_convolution(fixed.triples, block.m, block.U, i, fixed.known)
    add_product(fixed.triples, fixed.mixing, change, fixed.known)
    add_product(fixed.triples, fixed.drift, fixed.carried, fixed.known)


@jitable
def _solve_for_correlator(fixed: Coefficients, block: Block, i: int) -> None:
    """With m at node i given, the equations are linear in the change of U."""
    correlator, U, m = block
    subtract(m.value[i], m.value[i - 1], m.change[i])
    copy(fixed.known, fixed.work)
    add_product(fixed.triples, m.change[i], U.weight[1], fixed.work)
    clear(U.change[i])
    add_product(fixed.triples, fixed.inverse, fixed.work, U.change[i])
    for e in range(len(fixed.damping)):
        response = fixed.scheme.derivative[0] * fixed.damping[e]
        for q in range(correlator.shape[2]):
            correlator[i, e, q] = fixed.carried[e, q] + response * U.change[i, e, q]
            U.value[i, e, q] = U.value[i - 1, e, q] + U.change[i, e, q]


@jitable
def _extrapolate(scheme: Scheme, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
    clear(out)
    for back, weight in enumerate(scheme.guess):
        for e in range(len(out)):
            for q in range(out.shape[1]):
                out[e, q] += weight * correlator[i - 1 - back, e, q]


@jitable
def _tolerance(fixed: Coefficients, correlator: np.ndarray, i: int) -> float:
    # A residual acts like a shift of the density, and on a plateau the distance from the
    # transition goes as the square of the rate of change.
    change = size = 0.0
    for e in fixed.leading:
        for q in range(fixed.residual.shape[1]):
            change = max(change, abs(correlator[i - 1, e, q] - correlator[i - 2, e, q]))
            size = max(size, abs(correlator[i - 1, e, q]))
    # The tail of a decay is far from any plateau, and hardly feels the kernel.
    least = 1e-6 if change > 0.02 * size else 1e-10
    return max(fixed.scheme.tolerance * change * min(1.0, 5e3 * change / size), least)


@jitable
def _difference(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> float:
    """Fill `out` with a − b, and return its largest magnitude, or infinity for a NaN."""
    largest = total = 0.0
    for e in range(len(out)):
        for q in range(out.shape[1]):
            out[e, q] = a[e, q] - b[e, q]
            largest, total = max(largest, abs(out[e, q])), total + out[e, q]
    return largest if np.isfinite(total) else np.inf


@jit
def take_steps(
    kernel: Any, fixed: Coefficients, block: Block, secants: Secants, start: int, stop: int
) -> tuple[int, float]:
    """Step up to `stop`. Return the first node not reached and, if that failed, its residual."""
    for i in range(start, stop):
        residual = mori_zwanzig_step(kernel, fixed, block, secants, i)
        if residual > 0:
            return i, residual
    return stop, 0.0


@jit
def take_linear_steps(
    m: np.ndarray, fixed: Coefficients, block: Block, start: int, stop: int
) -> None:
    """Step up to `stop` with a kernel that has become the constant `m`."""
    for i in range(start, stop):
        _collect_the_past(fixed, block, i)
        copy(m, block.m.value[i])
        _solve_for_correlator(fixed, block, i)


@dataclass(frozen=True)
class MoriZwanzig:
    """The constants of the equation above. Matrices are (entry, q) arrays of `algebra`."""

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
    """The iteration of a step failed; the q with the index `place` had changed most abruptly."""

    def __init__(self, step: int, place: int, residual: float) -> None:
        self.step, self.place, self.residual = step, place, residual


class Stepper:
    """One block of a solution, whose first half is known. `advance` computes the second."""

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
        """Fill the first half of the first block with the short-time series, of second order."""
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

    def advance(
        self, kernel: Kernel | np.ndarray, report: Callable[[], None] = lambda: None
    ) -> None:
        """Compute the block's second half. An array stands for a constant kernel."""
        fixed, start, end = self._coefficients(), self.half + 1, 2 * self.half + 1
        while start < end:
            report()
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
