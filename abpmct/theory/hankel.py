"""The kernel as the time stepper takes it: O(M²) operations for M wave numbers."""

from typing import NamedTuple

import numpy as np

from abpmct.theory.stepping.matrices import add_product, copy, jit
from abpmct.theory.thin_products import times_table, times_transposed

#: Below this q, two terms of the series of J0(q r) are better than its rounded values.
SERIES_BELOW = 1e-4


class Sums(NamedTuple):
    """out[i] = Σ weight · a[j] · b[k] over the rows (i, j, k) of `places`."""

    places: np.ndarray
    weight: np.ndarray
    out: np.ndarray


class HankelKernel(NamedTuple):
    """m = P M ω_T⁻¹ as a function of the correlator, with P the mixing of rows."""

    bessel: np.ndarray  # (order, q, r)
    right: np.ndarray  # the functions of k that multiply the correlator from the right
    elements: Sums
    left: np.ndarray  # and from the left
    inputs: Sums
    field_starts: np.ndarray  # where each order begins
    fields: np.ndarray
    integrands: Sums
    integral_starts: np.ndarray
    integrals: np.ndarray
    outer: np.ndarray  # the functions of q that multiply the integrals
    M: Sums
    triples: np.ndarray
    inverse_frequency: np.ndarray
    #: Integrals as (row, column's species), whose sums with `roots` vanish as q → 0.
    cancelling: np.ndarray
    roots: np.ndarray  # √x of the species
    q: np.ndarray
    curvature: np.ndarray  # the q² term of the table of order 0
    #: For a tracer, the host's fields from the block's node `first` on. The last ones go on.
    host_fields: np.ndarray
    first: int

    @jit
    def evaluate(self, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
        elements = _add_up(self.elements, correlator, self.right)
        inputs = _add_up(self.inputs, elements, self.left)
        for order in range(len(self.bessel)):
            some = slice(self.field_starts[order], self.field_starts[order + 1])
            times_table(inputs[some], self.bessel[order], self.fields[some])
        now = min(i - self.first, len(self.host_fields) - 1)
        copy(self.host_fields[now], self.fields[len(inputs) :])

        integrands = _add_up(self.integrands, self.fields, self.fields)
        for order in range(len(self.bessel)):
            some = slice(self.integral_starts[order], self.integral_starts[order + 1])
            times_transposed(integrands[some], self.bessel[order], self.integrals[some])
        _conserve_momentum(self)

        out[:] = 0.0
        M = _add_up(self.M, self.integrals, self.outer)
        add_product(self.triples, M, self.inverse_frequency, out)


@jit
def _add_up(sums: Sums, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    places, weight, out = sums
    out[:] = 0.0
    for t in range(len(places)):
        w, z, x, y = weight[t], out[places[t, 0]], a[places[t, 1]], b[places[t, 2]]
        for n in range(len(z)):
            z[n] += w * x[n] * y[n]
    return out


@jit
def _conserve_momentum(kernel: HankelKernel) -> None:
    """The forces on all of the host's disks cancel, so its kernel has one more factor q there.

    What quadrature and rounding leave of that sum at q = 0 would swamp the kernel at small q.
    """
    q, z, roots = kernel.q, kernel.integrals, kernel.roots
    for row in kernel.cancelling:
        left_over = 0.0
        for b in range(len(row)):
            left_over += roots[b] * z[row[b], -1]
        for b in range(len(row)):
            at_zero = z[row[b], -1] - roots[b] * left_over
            curvature = np.dot(kernel.integrands.out[row[b]], kernel.curvature)
            for n in range(kernel.inputs.out.shape[1], len(q)):
                if q[n] < SERIES_BELOW:
                    z[row[b], n] = at_zero + curvature * q[n] ** 2
                elif q[n] < q[0]:  # Fading out towards the grid, and with no q² term of its own.
                    z[row[b], n] -= (1 - (q[n] / q[0]) ** 4) ** 2 * roots[b] * left_over
