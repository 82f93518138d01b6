"""What a block keeps of a function of time, and the convolution of two such functions."""

from typing import NamedTuple, Self

import numpy as np

from abpmct.runtime.compiling import jit, jitable
from abpmct.theory.stepping.matrices import add_product, clear, copy, subtract


class History(NamedTuple):
    """One function of time over a block of N steps. Interval j runs from node j − 1 to node j."""

    value: np.ndarray  # (N + 1, entry, q)
    change: np.ndarray  # over each interval
    mean: np.ndarray  # over each interval up to N/2
    moment: np.ndarray  # the mean of (x − ½) f, with x from 0 to 1 across the interval
    weight: np.ndarray  # of the other factor's changes in a convolution

    @classmethod
    def empty(cls, steps: int, shape: tuple[int, ...]) -> Self:
        return cls(*np.zeros((2, steps + 1, *shape)), *np.zeros((3, steps // 2 + 1, *shape)))


@jitable
def _moments(value: np.ndarray, j: int, n: int) -> tuple[float, float]:
    """Give the mean and first moment over interval j, from a parabola through three nodes."""
    centre = max(j - 1, 1)
    curvature = value[centre + 1, n] - 2 * value[centre, n] + value[centre - 1, n]
    mean = (value[j, n] + value[j - 1, n]) / 2 - curvature / 12
    return mean, (value[j, n] - value[j - 1, n]) / 12


@jit
def prepare(history: History, double: bool) -> None:
    """Make the first half of a block, from its values or by doubling the step of the last one."""
    half = len(history.mean) - 1
    value = history.value.reshape(2 * half + 1, -1)
    change = history.change.reshape(2 * half + 1, -1)
    mean, moment = history.mean.reshape(half + 1, -1), history.moment.reshape(half + 1, -1)
    weight, size = history.weight.reshape(half + 1, -1), value.shape[1]
    for j in range(1, half + 1):
        if not double:
            for n in range(size):
                mean[j, n], moment[j, n] = _moments(value, j, n)
        elif 2 * j <= half:
            for n in range(size):
                a, b = mean[2 * j - 1, n], mean[2 * j, n]
                moment[j, n] = (moment[2 * j - 1, n] + moment[2 * j, n]) / 4 + (b - a) / 8
                mean[j, n] = (a + b) / 2
        else:  # Simpson's rule
            for n in range(size):
                a, b, c = value[2 * j - 2, n], value[2 * j - 1, n], value[2 * j, n]
                mean[j, n], moment[j, n] = (a + 4 * b + c) / 6, (c - a) / 12
    for j in range(1, half + 1):
        if double:
            copy(value[2 * j], value[j])
        subtract(value[j], value[j - 1], change[j])
        for n in range(size):
            weight[j, n] = mean[j, n] - moment[j, n] + moment[j - 1, n]


@jitable
def known_convolution(triples: np.ndarray, m: History, U: History, i: int, out: np.ndarray) -> None:
    """Sum m ∗ U' at node i, without the terms that hold the changes of m and U in this step.

    The integral is split in the middle. In each half the factor at the later time is smooth and is
    taken as piecewise quadratic; the other enters through its means and first moments, exactly.
    """
    early, late = i // 2, i - i // 2
    clear(out)
    add_product(triples, m.value[late], U.value[early], out)
    add_product(triples, m.change[late], U.moment[early], out)
    add_product(triples, m.moment[late], U.change[early], out)
    if late > early:
        add_product(triples, m.weight[late], U.change[early + 1], out)
    for j in range(2, early + 1):
        dm, wU, wm, dU = m.change[i - j + 1], U.weight[j], m.weight[j], U.change[i - j + 1]
        for t in range(len(triples)):
            z, a, b = out[triples[t, 0]], triples[t, 1], triples[t, 2]
            for q in range(len(z)):
                z[q] += dm[a, q] * wU[b, q] + wm[a, q] * dU[b, q]
