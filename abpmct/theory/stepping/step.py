"""One time step of the Mori–Zwanzig equation, in the form

    P U' + Ω Φ + m ∗ U' = 0,        Φ' + R Φ = U',

with constant matrices P and Ω, a diagonal R, and a kernel m that is a function of Φ.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from abpmct.runtime.compiling import jit, part
from abpmct.theory.stepping.anderson import Secants, mix, remember
from abpmct.theory.stepping.history import History, known_convolution
from abpmct.theory.stepping.matrices import add_product, clear, copy, subtract

MAX_ITERATIONS = 200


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
    """Backward differences of one order."""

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
    """What is the same in all steps of a block, and work space."""

    scheme: Scheme
    triples: np.ndarray
    inverse: np.ndarray  # minus the inverse of the matrix in front of the change of U
    mixing: np.ndarray  # P / h
    drift: np.ndarray  # Ω
    damping: np.ndarray  # 1 / (derivative[0] + h R), for each entry
    leading: np.ndarray  # the entries that set the iteration's tolerance
    known: np.ndarray  # the terms of the first equation that hold nothing of the new step
    carried: np.ndarray  # and those of the new Φ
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


@part
def _collect_the_past(fixed: Coefficients, block: Block, i: int) -> None:
    """The terms of both equations that earlier nodes settle."""
    (a, b, c), f, dU, change = fixed.scheme.derivative, block.correlator, block.U.change, fixed.work
    for e in range(len(change)):
        for q in range(change.shape[1]):
            change[e, q] = b * dU[i - 1, e, q] + c * dU[i - 2, e, q]
            past = (a - b) * f[i - 1, e, q] + (b - c) * f[i - 2, e, q] + c * f[i - 3, e, q]
            fixed.carried[e, q] = (change[e, q] + past) * fixed.damping[e]
    known_convolution(fixed.triples, block.m, block.U, i, fixed.known)
    add_product(fixed.triples, fixed.mixing, change, fixed.known)
    add_product(fixed.triples, fixed.drift, fixed.carried, fixed.known)


@part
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


@part
def _extrapolate(scheme: Scheme, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
    clear(out)
    for back, weight in enumerate(scheme.guess):
        for e in range(len(out)):
            for q in range(out.shape[1]):
                out[e, q] += weight * correlator[i - 1 - back, e, q]


@part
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


@part
def _difference(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> float:
    """a − b as far as `out` reaches. Returns its largest magnitude, infinite if there is a NaN."""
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
    """Returns the first node that was not reached and, if it did not converge, its residual."""
    for i in range(start, stop):
        residual = mori_zwanzig_step(kernel, fixed, block, secants, i)
        if residual > 0:
            return i, residual
    return stop, 0.0


@jit
def take_linear_steps(
    m: np.ndarray, fixed: Coefficients, block: Block, start: int, stop: int
) -> None:
    """The same for a kernel that has become the constant `m`."""
    for i in range(start, stop):
        _collect_the_past(fixed, block, i)
        copy(m, block.m.value[i])
        _solve_for_correlator(fixed, block, i)
