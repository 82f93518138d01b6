"""The memory kernel of the host or of a tracer, for one structure on one grid."""

import numpy as np

from abpmct.theory.blocks import blocks
from abpmct.theory.hankel import HankelKernel, Sums
from abpmct.theory.integrals import Movers
from abpmct.theory.statics import Statics
from abpmct.theory.transforms import Transform
from abpmct.theory.vertices import Left
from abpmct.theory.wiring import wiring


class ModeCouplingKernel:
    """`C` has a row for each of the movers. The stepper is given `for_block(...)`."""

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

        L, radii = movers.blocks.L, len(grid.r)
        # A tracer's host enters as its `Equation.column`, which is laid out as (row, species).
        places: list[tuple[int, int, int]] = []
        weights: list[np.ndarray] = []
        for index, (field, _, _) in enumerate(wires.fields):
            for row, (l, a) in enumerate(blocks(host.species, 1).rows[0]):
                for b in range(len(speeds)) if field.of_host and l == field.l else ():
                    places.append((index, row * len(speeds) + b, len(weights)))
                    weights.append(left(field.power, field.left, 0, a) * C[0, b])
        inputs = np.empty((len(wires.fields), nodes))

        forth = Transform.of(grid, L, [field.order for field, _, _ in wires.fields], to_q=False)
        back = Transform.of(grid, L, [one.order for one, _ in wires.integrals], to_q=True)
        self._compiled = HankelKernel(
            right=np.array([C[pair] if pair else np.ones(nodes) for pair in wires.right]),
            elements=Sums(*wires.to_elements, np.empty((len(wires.elements), nodes))),
            left=np.array([left(*key) for key in wires.left]),
            inputs=Sums(*wires.to_inputs, inputs),
            host_columns=np.empty((1, 0, nodes)),
            first=0,
            host_weights=np.reshape(weights, (-1, nodes)),
            host_inputs=Sums(np.array(places, int).reshape(-1, 3), np.ones(len(places)), inputs),
            to_fields=forth,
            integrands=Sums(*wires.to_integrands, np.empty((len(wires.integrals), radii))),
            to_integrals=back,
            outer=np.array([q**power * (S[pair] if pair else 1) for power, pair in wires.outer]),
            M=Sums(*wires.to_M, np.empty_like(inverse_frequency)),
            triples=movers.blocks.triples,
            inverse_frequency=inverse_frequency,
            cancelling=wires.cancelling,
            roots=np.sqrt(host.fractions),
            q=q,
            curvature=-back.bessel[0, -1] * grid.r**2 / 4,
        )

    def for_block(self, host_columns: np.ndarray | None = None, first: int = 0) -> HankelKernel:
        """Begin anew. A tracer needs `Equation.column` of its host at the nodes from `first` on."""
        kernel = self._compiled
        kernel.to_fields.begun[0] = kernel.to_integrals.begun[0] = False
        if host_columns is None:
            return kernel
        flat = host_columns.reshape(len(host_columns), -1, host_columns.shape[-1])
        return kernel._replace(host_columns=np.ascontiguousarray(flat), first=first)

    def __call__(self, correlator: np.ndarray, host_column: np.ndarray | None = None) -> np.ndarray:
        """The kernel at one time, as (entry, q). A tracer's needs its host's column."""
        kernel = self.for_block(None if host_column is None else host_column[None])
        kernel.evaluate(np.ascontiguousarray(correlator), 0, out := np.empty(correlator.shape))
        return out
