"""The kernel as the time stepper takes it: O(M²) operations for M wave numbers."""

from typing import NamedTuple

import numpy as np

from abpmct.runtime.compiling import jit, part
from abpmct.theory.stepping.matrices import add_product, clear
from abpmct.theory.transforms import Transform, transform

#: Below this q, two terms of the series of J0(q r) are better than its rounded values.
SERIES_BELOW = 1e-4


class Sums(NamedTuple):
    """out[i] += Σ weight · a[j] · b[k] over the rows (i, j, k) of `places`."""

    places: np.ndarray
    weight: np.ndarray
    out: np.ndarray


class HankelKernel(NamedTuple):
    """m = P M ω_T⁻¹ as a function of the correlator, with P the mixing of rows."""

    right: np.ndarray  # the functions of k that multiply the correlator from the right
    elements: Sums
    left: np.ndarray  # and from the left
    inputs: Sums
    #: For a tracer, its host's correlators from the block's node `first` on. The last ones go on.
    host_columns: np.ndarray
    first: int
    host_weights: np.ndarray
    host_inputs: Sums  # further rows of the inputs
    to_fields: Transform
    integrands: Sums
    to_integrals: Transform
    outer: np.ndarray  # the functions of q that multiply the integrals
    M: Sums
    triples: np.ndarray
    inverse_frequency: np.ndarray
    #: Integrals as (row, column's species), whose sums with `roots` vanish as q → 0.
    cancelling: np.ndarray
    roots: np.ndarray  # √x of the species
    q: np.ndarray
    curvature: np.ndarray  # the q² term of the table of order 0

    @jit
    def evaluate(self, correlator: np.ndarray, i: int, out: np.ndarray) -> None:
        for sums in (self.elements, self.inputs, self.integrands, self.M):
            clear(sums.out)
        now = min(i - self.first, len(self.host_columns) - 1)
        _add_up(self.elements, correlator, self.right)
        _add_up(self.inputs, self.elements.out, self.left)
        _add_up(self.host_inputs, self.host_columns[now], self.host_weights)
        transform(self.to_fields, self.inputs.out)

        _add_up(self.integrands, self.to_fields.out, self.to_fields.out)
        transform(self.to_integrals, self.integrands.out)
        _conserve_momentum(self)

        clear(out)
        _add_up(self.M, self.to_integrals.out, self.outer)
        add_product(self.triples, self.M.out, self.inverse_frequency, out)


@part
def _add_up(sums: Sums, a: np.ndarray, b: np.ndarray) -> None:
    places, weight, out = sums
    for t in range(len(places)):
        w, z, x, y = weight[t], out[places[t, 0]], a[places[t, 1]], b[places[t, 2]]
        for n in range(len(z)):
            z[n] += w * x[n] * y[n]


@part
def _conserve_momentum(kernel: HankelKernel) -> None:
    """The forces on all of the host's disks cancel, so its kernel has one more factor q there.

    What quadrature and rounding leave of that sum at q = 0 would swamp the kernel at small q.
    """
    q, z, roots = kernel.q, kernel.to_integrals.out, kernel.roots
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
