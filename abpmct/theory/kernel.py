"""The memory kernel of the host or of a tracer, for one structure on one grid."""

import numpy as np

from abpmct.theory.blocks import blocks
from abpmct.theory.hankel import HankelKernel, Sums
from abpmct.theory.integrals import Movers
from abpmct.theory.statics import Statics
from abpmct.theory.vertices import Left
from abpmct.theory.wiring import wiring


class ModeCouplingKernel:
    """`C` has a row for each of the movers. The stepper is given `compiled`, or `beside(...)`."""

    def __init__(
        self, movers: Movers, statics: Statics, C: np.ndarray, inverse_frequency: np.ndarray
    ) -> None:
        wires, grid, host = wiring(movers), statics.grid, statics.host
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

        bessel = grid.bessel(2 * movers.blocks.L + 3)
        radii = bessel.shape[2]
        #: For each field of a tracer's host, its order and the weight of each of `host_column`.
        self._of_host = []
        for field, _, _ in wires.fields[len(wires.solved) :]:
            rows = [
                left(field.power, field.left, 0, a) * (l == field.l)
                for l, a in blocks(host.species, 1).rows[0]
            ]
            self._of_host.append((field.order, np.array(rows)[:, None] * C[0]))

        def starts(orders: list[int]) -> np.ndarray:
            return np.searchsorted(orders, np.arange(len(bessel) + 1))

        self.compiled = HankelKernel(
            bessel=bessel,
            right=np.array([C[pair] if pair else np.ones(nodes) for pair in wires.right]),
            elements=Sums(*wires.to_elements, np.empty((len(wires.elements), nodes))),
            left=np.array([left(*key) for key in wires.left]),
            inputs=Sums(*wires.to_inputs, np.empty((len(wires.solved), nodes))),
            field_starts=starts([field.order for field, _, _ in wires.solved]),
            fields=np.empty((len(wires.fields), radii)),
            integrands=Sums(*wires.to_integrands, np.empty((len(wires.integrals), radii))),
            integral_starts=starts([integral.order for integral, _ in wires.integrals]),
            integrals=np.empty((len(wires.integrals), len(q))),
            outer=np.array([q**power * (S[pair] if pair else 1) for power, pair in wires.outer]),
            M=Sums(*wires.to_M, np.empty_like(inverse_frequency)),
            triples=movers.blocks.triples,
            inverse_frequency=inverse_frequency,
            cancelling=wires.cancelling,
            roots=np.sqrt(host.fractions),
            q=q,
            curvature=-bessel[0, -1] * grid.r**2 / 4,
            host_fields=np.empty((1, 0, radii)),
            first=0,
        )

    def beside(self, host_columns: np.ndarray, first: int = 0) -> HankelKernel:
        """A tracer's kernel, given `Equation.column` of its host at the nodes from `first` on."""
        bessel, nodes = self.compiled.bessel, host_columns.shape[-1]
        fields = np.empty((len(host_columns), len(self._of_host), bessel.shape[2]))
        for index, (order, weights) in enumerate(self._of_host):
            inputs = np.einsum("tabk,abk->tk", host_columns, weights)
            fields[:, index] = inputs @ bessel[order, :nodes]
        return self.compiled._replace(host_fields=fields, first=first)

    def __call__(self, correlator: np.ndarray, host_column: np.ndarray | None = None) -> np.ndarray:
        """The kernel at one time, as (entry, q). A tracer's needs its host's column."""
        kernel = self.compiled if host_column is None else self.beside(host_column[None])
        kernel.evaluate(np.ascontiguousarray(correlator), 0, out := np.empty(correlator.shape))
        return out
