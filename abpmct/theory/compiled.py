"""The solver's inner loops: one evaluation of the kernel, and the time steps of a block.

Matrices are (entry, q) arrays, as `blocks` lays them out.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from abpmct import compiling

# Not "nnan" or "ninf": a solution that blows up must be seen to.
jit = partial(compiling.jit, fastmath={"contract", "reassoc", "nsz"})

MAX_ITERATIONS = 200
SECANTS = 8
#: Below this q, two terms of the series of J0(q r) are better than its rounded values.
SERIES_BELOW = 1e-4


class KernelPlan(NamedTuple):
    """What `kernel.Kernel` has merged, in the order of use, and work space."""

    table: np.ndarray  # (order, q, r)
    input_index: np.ndarray  # rows of (field, entry)
    input_weight: np.ndarray
    field_starts: np.ndarray
    product_index: np.ndarray  # rows of (integral, field, field)
    product_weight: np.ndarray
    integral_starts: np.ndarray
    cancelling: np.ndarray  # integrals that vanish as q → 0
    q: np.ndarray
    curvature: np.ndarray  # the q² term of the table of order 0
    output_index: np.ndarray  # rows of (entry, integral)
    output_weight: np.ndarray
    inverse_frequency: np.ndarray
    triples: np.ndarray
    inputs: np.ndarray
    fields: np.ndarray
    integrands: np.ndarray
    integrals: np.ndarray
    M: np.ndarray


class History(NamedTuple):
    """One function of time over a block of N steps. Interval j runs from node j − 1 to node j."""

    value: np.ndarray  # (N + 1, entry, q)
    change: np.ndarray  # over each interval
    mean: np.ndarray  # over each interval up to N/2
    moment: np.ndarray  # the mean of (x − ½) f, with x from 0 to 1 across the interval
    weight: np.ndarray  # of the other factor's changes in a convolution


class Step(NamedTuple):
    """The constant parts of a block's implicit step."""

    inverse: np.ndarray  # of the matrix in front of the change of U
    mixing: np.ndarray  # P / h
    drift: np.ndarray
    damping: np.ndarray  # 1 / (3/2 + h ω_R), for each entry


class Secants(NamedTuple):
    """Recent changes of the iteration's residual and kernel, kept from step to step."""

    residual: np.ndarray
    kernel: np.ndarray
    gram: np.ndarray
    seen: np.ndarray  # how many there have been


@jit
def add_product(triples: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(triples)):
        x, y, z = a[triples[t, 1]], b[triples[t, 2]], out[triples[t, 0]]
        for q in range(len(z)):
            z[q] += x[q] * y[q]


@jit
def _scatter(index: np.ndarray, weight: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Σ weight · source[j] over the rows (i, j) of `index`."""
    out[:] = 0.0
    for t in range(len(index)):
        w, x, z = weight[t], source[index[t, 1]], out[index[t, 0]]
        for q in range(len(z)):
            z[q] += w[q] * x[q]


@jit
def _back_transform(integrands: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """integrands @ table.T, in pieces that OpenBLAS multiplies without first copying the table."""
    count = len(integrands)
    rows = 8 * max(1, 150 // count)
    for start in range(0, len(table), rows):
        piece = np.dot(integrands, table[start : start + rows].T)
        for index in range(count):
            _copy(piece[index], out[index][start : start + rows])


@jit
def evaluate_kernel(
    plan: KernelPlan, correlator: np.ndarray, given: np.ndarray, out: np.ndarray
) -> None:
    """The kernel of `correlator`, with a tracer's `given` fields of the host."""
    solved, nodes = plan.inputs.shape
    _scatter(plan.input_index, plan.input_weight, correlator, plan.inputs)
    for order in range(len(plan.table)):
        a, b = plan.field_starts[order], plan.field_starts[order + 1]
        if b > a:
            np.dot(plan.inputs[a:b], plan.table[order][:nodes], plan.fields[a:b])
    _copy(given, plan.fields[solved:])

    plan.integrands[:] = 0.0
    for t in range(len(plan.product_weight)):
        w, z = plan.product_weight[t], plan.integrands[plan.product_index[t, 0]]
        f, g = plan.fields[plan.product_index[t, 1]], plan.fields[plan.product_index[t, 2]]
        for r in range(len(z)):
            z[r] += w * f[r] * g[r]

    for order in range(len(plan.table)):
        a, b = plan.integral_starts[order], plan.integral_starts[order + 1]
        if b > a:
            _back_transform(plan.integrands[a:b], plan.table[order], plan.integrals[a:b])
    # What quadrature and rounding leave of these at q = 0 would swamp the kernel at small q.
    for index in plan.cancelling:
        z, curvature = plan.integrals[index], np.dot(plan.integrands[index], plan.curvature)
        for q in range(nodes, len(z)):
            if plan.q[q] < SERIES_BELOW:
                z[q] = curvature * plan.q[q] ** 2
            elif plan.q[q] < plan.q[0]:
                z[q] -= (1 - (plan.q[q] / plan.q[0]) ** 2) ** 2 * z[-1]
    _scatter(plan.output_index, plan.output_weight, plan.integrals, plan.M)
    out[:] = 0.0
    add_product(plan.triples, plan.M, plan.inverse_frequency, out)


@jit
def _copy(source: np.ndarray, out: np.ndarray) -> None:
    # A plain loop is several times faster than numba's slice assignment, and compiles faster.
    x, z = source.ravel(), out.ravel()
    for n in range(len(z)):
        z[n] = x[n]


@jit
def _subtract(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    x, y, z = a.ravel(), b.ravel(), out.ravel()
    for n in range(len(z)):
        z[n] = x[n] - y[n]


@jit
def _moments(value: np.ndarray, j: int, n: int) -> tuple[float, float]:
    """Mean and first moment over interval j, of the parabola through it and the node before."""
    centre = max(j - 1, 1)
    curvature = value[centre + 1, n] - 2 * value[centre, n] + value[centre - 1, n]
    return (value[j, n] + value[j - 1, n]) / 2 - curvature / 12, (
        value[j, n] - value[j - 1, n]
    ) / 12


@jit
def prepare(history: History, double: bool) -> None:
    """Make the first half of a block, from its values or by doubling the step of the last one."""
    half = len(history.mean) - 1
    value, change = (
        history.value.reshape(2 * half + 1, -1),
        history.change.reshape(2 * half + 1, -1),
    )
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
            _copy(value[2 * j], value[j])
        _subtract(value[j], value[j - 1], change[j])
        for n in range(size):
            weight[j, n] = mean[j, n] - moment[j, n] + moment[j - 1, n]


@jit
def _past(triples: np.ndarray, m: History, U: History, i: int, out: np.ndarray) -> None:
    """m ∗ U' at node i, without the terms that hold the changes of m and U in this step.

    The integral is split in the middle. In each half the factor at the later time is smooth and is
    taken as piecewise quadratic; the other enters through its means and first moments, exactly.
    """
    early, late = i // 2, i - i // 2
    out[:] = 0.0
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


@jit
def _largest(x: np.ndarray, nodes: int) -> float:
    """The largest magnitude on the grid proper; infinite if there is a NaN."""
    largest, total = 0.0, 0.0
    for e in range(len(x)):
        for q in range(nodes):
            largest = max(largest, abs(x[e, q]))
            total += x[e, q]
    return largest if np.isfinite(total) else np.inf


@jit
def _remember(secants: Secants, residual: np.ndarray, kernel: np.ndarray, last: np.ndarray) -> None:
    """Store the changes from `last` (its residual and its kernel), in place of the oldest."""
    slot = secants.seen[0] % SECANTS
    secants.seen[0] += 1
    new = secants.residual[slot]
    _subtract(residual, last[0].ravel()[: len(new)], new)
    _subtract(kernel, last[1], secants.kernel[slot])
    for other in range(min(secants.seen[0], SECANTS)):
        secants.gram[slot, other] = secants.gram[other, slot] = np.dot(new, secants.residual[other])


@jit
def _mix(secants: Secants, residual: np.ndarray, kernel: np.ndarray) -> None:
    """Anderson mixing: correct `kernel` by the secants that together best cancel `residual`."""
    used = min(secants.seen[0], SECANTS)
    system = np.empty((used, used + 1))
    for a in range(used):
        for b in range(used):
            system[a, b] = secants.gram[a, b]
        system[a, a] = system[a, a] * (1 + 1e-8) + 1e-300
        system[a, used] = np.dot(secants.residual[a], residual)
    for a in range(used):
        for b in range(used):
            if b != a:
                factor = system[b, a] / system[a, a]
                for c in range(used + 1):
                    system[b, c] -= factor * system[a, c]
    z = kernel.ravel()
    for a in range(used):
        share, x = system[a, used] / system[a, a], secants.kernel[a].ravel()
        for n in range(len(z)):
            z[n] -= share * x[n]


@jit
def advance(
    plan: KernelPlan,
    step: Step,
    correlator: np.ndarray,
    U: History,
    m: History,
    secants: Secants,
    given: np.ndarray,
    frozen: np.ndarray,
    start: int,
    stop: int,
) -> tuple[int, float]:
    """Take the steps from `start` up to `stop`, by BDF2, iterating kernel and correlator.

    `given[i - start]` are the host's fields. A non-empty `frozen` is the kernel for all steps.
    Returns the first step that was not completed and, if it did not converge, its residual.
    """
    triples, nodes = plan.triples, plan.inputs.shape[1]
    entries, count = correlator.shape[1:]
    work = np.empty((7, entries, count))
    known, carried, guess, total, difference, last = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5:],
    )
    residual = np.empty((entries, nodes))

    for i in range(start, stop):
        for e in range(entries):
            a, b, c, d = (
                correlator[i - 1, e],
                correlator[i - 2, e],
                correlator[i - 3, e],
                correlator[i - 4, e],
            )
            for q in range(count):
                total[e, q] = -0.5 * U.change[i - 1, e, q]
                carried[e, q] = (total[e, q] + 2 * a[q] - 0.5 * b[q]) * step.damping[e]
                guess[e, q] = 4 * (a[q] + c[q]) - 6 * b[q] - d[q]
        _past(triples, m, U, i, known)
        add_product(triples, step.mixing, total, known)
        add_product(triples, step.drift, carried, known)

        # A residual acts like a shift of the density, and on a plateau the distance from the
        # transition goes as the square of the rate of change.
        _subtract(correlator[i - 1], correlator[i - 2], difference)
        change, size = _largest(difference[:1], nodes), _largest(correlator[i - 1][:1], nodes)
        tolerance = max(2e-4 * change * min(1.0, 5e3 * change / size), 1e-10)

        def solve(i=i):  # type: ignore[no-untyped-def]
            """The correlator that follows from the kernel at this step."""
            _subtract(m.value[i], m.value[i - 1], m.change[i])
            _copy(known, total)
            add_product(triples, m.change[i], U.weight[1], total)
            U.change[i][:] = 0.0
            add_product(triples, step.inverse, total, U.change[i])
            for e in range(entries):
                for q in range(count):
                    correlator[i, e, q] = carried[e, q] + 1.5 * step.damping[e] * U.change[i, e, q]

        if frozen.size:
            _copy(frozen, m.value[i])
            solve(i)
        else:
            for iteration in range(MAX_ITERATIONS + 1):
                evaluate_kernel(plan, guess, given[i - start], m.value[i])
                solve(i)
                for e in range(entries):
                    _subtract(correlator[i, e][:nodes], guess[e][:nodes], residual[e])
                error = _largest(residual, nodes)
                if error == np.inf or iteration == MAX_ITERATIONS:
                    return i, error
                if iteration:
                    _remember(secants, residual.ravel(), m.value[i], last)
                _copy(residual, last[0].ravel()[: residual.size])
                _copy(m.value[i], last[1])
                _mix(secants, residual.ravel(), m.value[i])
                solve(i)
                if error <= tolerance:
                    break
                _copy(correlator[i], guess)
        for e in range(entries):
            for q in range(count):
                U.value[i, e, q] = U.value[i - 1, e, q] + U.change[i, e, q]
    return stop, 0.0
