"""Evaluating the memory kernel of the host or of a tracer, in O(M²) steps for M wave numbers.

The kernel is m = M ω_T⁻¹, with M from Eq. (6) of the paper or, for a tracer, Eq. (17). Correlators
times static functions are transformed to fields in real space, multiplied in pairs there, and
transformed back to the integrals of which M is a sum. `terms` says which meets which.
"""

from typing import NamedTuple

import numpy as np

from abpmct.runtime.compiling import jit, jitable
from abpmct.theory.kernel.basis import angular_basis
from abpmct.theory.kernel.grid import Statics
from abpmct.theory.kernel.hankel import Transform, transform
from abpmct.theory.kernel.terms import Left, TermTable, index_tables
from abpmct.theory.stepping.matrices import add_product, clear

#: Below this q, two terms of the series of J0(q r) are better than its rounded values.
SERIES_BELOW = 1e-4


class Sums(NamedTuple):
    """The sums out[i] += Σ weight · a[j] · b[k] over the rows (i, j, k) of `places`."""

    places: np.ndarray
    weight: np.ndarray
    out: np.ndarray


class CompiledKernel(NamedTuple):
    """The arrays from which compiled code evaluates P M ω_T⁻¹, where P mixes the rows."""

    right: np.ndarray  # the functions of k that multiply the correlator from the right
    elements: Sums
    left: np.ndarray  # those that multiply it from the left
    inputs: Sums
    #: A tracer's host's correlators from the block's node `first` on. The last holds from then on.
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
    #: The sum of each row of these integrals, weighted with `roots`, vanishes as q → 0.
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


@jitable
def _add_up(sums: Sums, a: np.ndarray, b: np.ndarray) -> None:
    places, weight, out = sums
    for t in range(len(places)):
        w, z, x, y = weight[t], out[places[t, 0]], a[places[t, 1]], b[places[t, 2]]
        for n in range(len(z)):
            z[n] += w * x[n] * y[n]


@jitable
def _conserve_momentum(kernel: CompiledKernel) -> None:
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
                elif q[n] < q[0]:  # The correction fades towards the grid, and has no q² term.
                    z[row[b], n] -= (1 - (q[n] / q[0]) ** 4) ** 2 * roots[b] * left_over


class ModeCouplingKernel:
    """The kernel of a table of terms for one structure. `C` has a row for each of its disks."""

    def __init__(
        self, terms: TermTable, statics: Statics, C: np.ndarray, inverse_frequency: np.ndarray
    ) -> None:
        indices, grid, host = index_tables(terms), statics.grid, statics.host
        q, k, nodes = grid.q, grid.q[: grid.nodes], grid.nodes
        speeds = np.array([one.v0 for one in host.species])[:, None]
        C, S = C[..., :nodes], statics.S
        fronts: dict[Left, np.ndarray] = {
            "": np.ones((1, 1, nodes)),
            "C": C,
            "C S v": np.einsum("abk,bck->ack", C, S[..., :nodes]) * speeds,
        }

        def left(power: int, front: Left, a: int, b: int) -> np.ndarray:
            return k**power * grid.weights * fronts[front][a, b]

        L, radii = terms.basis.L, len(grid.r)
        # A tracer's host enters as its `Equation.column`, which is laid out as (row, species).
        places: list[tuple[int, int, int]] = []
        weights: list[np.ndarray] = []
        for index, (field, _, _) in enumerate(indices.fields):
            for row, (l, a) in enumerate(angular_basis(host.species, 1).rows[0]):
                for b in range(len(speeds)) if field.of_host and l == field.l else ():
                    places.append((index, row * len(speeds) + b, len(weights)))
                    weights.append(left(field.power, field.left, 0, a) * C[0, b])
        inputs = np.empty((len(indices.fields), nodes))

        forth = Transform.of(grid, L, [field.order for field, _, _ in indices.fields], to_q=False)
        back = Transform.of(grid, L, [one.order for one, _ in indices.integrals], to_q=True)
        self._compiled = CompiledKernel(
            right=np.array([C[pair] if pair else np.ones(nodes) for pair in indices.right]),
            elements=Sums(*indices.to_elements, np.empty((len(indices.elements), nodes))),
            left=np.array([left(*key) for key in indices.left]),
            inputs=Sums(*indices.to_inputs, inputs),
            host_columns=np.empty((1, 0, nodes)),
            first=0,
            host_weights=np.reshape(weights, (-1, nodes)),
            host_inputs=Sums(np.array(places, int).reshape(-1, 3), np.ones(len(places)), inputs),
            to_fields=forth,
            integrands=Sums(*indices.to_integrands, np.empty((len(indices.integrals), radii))),
            to_integrals=back,
            outer=np.array([q**power * (S[pair] if pair else 1) for power, pair in indices.outer]),
            M=Sums(*indices.to_M, np.empty_like(inverse_frequency)),
            triples=terms.basis.triples,
            inverse_frequency=inverse_frequency,
            cancelling=indices.cancelling,
            roots=np.sqrt(host.fractions),
            q=q,
            curvature=-back.bessel[0, -1] * grid.r**2 / 4,
        )

    def for_block(self, host_columns: np.ndarray | None = None, first: int = 0) -> CompiledKernel:
        """Give the stepper's kernel for a new block of time steps.

        A tracer needs `Equation.column` of its host at the block's nodes from `first` on.
        """
        kernel = self._compiled
        kernel.to_fields.begun[0] = kernel.to_integrals.begun[0] = False
        if host_columns is None:
            return kernel
        flat = host_columns.reshape(len(host_columns), -1, host_columns.shape[-1])
        return kernel._replace(host_columns=np.ascontiguousarray(flat), first=first)

    def __call__(self, correlator: np.ndarray, host_column: np.ndarray | None = None) -> np.ndarray:
        """Evaluate the kernel at one time, as (entry, q). A tracer's needs its host's column."""
        kernel = self.for_block(None if host_column is None else host_column[None])
        kernel.evaluate(np.ascontiguousarray(correlator), 0, out := np.empty(correlator.shape))
        return out
