"""The Mori–Zwanzig equation of the host or of a tracer, as the time stepper takes it.

The paper's  ∂Φ + ω S⁻¹ Φ + m ∗ (∂ + ω_R) Φ = 0  becomes, with U(t) = ∫₀ᵗ (∂ + ω_R) Φ,

    P U' + P ω_T S⁻¹ Φ + (P m) ∗ U' = 0,        Φ' + ω_R Φ = U',

where P mixes rows (see `vertices.row_mixing`). A tracer is one species with S = 1.
"""

from dataclasses import dataclass

import numpy as np

from abpmct.model import Disk
from abpmct.theory.equations.frequency import inverse_frequency, translation_frequency
from abpmct.theory.equations.vertices import row_mixing
from abpmct.theory.kernel.basis import COSINE, Blocks
from abpmct.theory.kernel.evaluation import ModeCouplingKernel
from abpmct.theory.kernel.grid import Grid, Statics
from abpmct.theory.kernel.terms import Movers
from abpmct.theory.stepping.stepper import MoriZwanzig


@dataclass(frozen=True)
class Equation(MoriZwanzig):
    """With its kernel, and with what its entries and its q stand for."""

    algebra: Blocks
    grid: Grid
    kernel: ModeCouplingKernel
    #: √(x_α x_β) for each pair of species.
    shares: np.ndarray

    def total(self, correlator: np.ndarray) -> np.ndarray:
        """The correlator of the density of all species together, from (..., entry, q)."""
        if len(self.shares) == 1:
            return correlator[..., 0, :]
        return self.shares @ correlator[..., self.algebra.density, :]

    def column(self, correlator: np.ndarray) -> np.ndarray:
        """What a tracer feels of its host: Φ[l, 0] for l ≤ 1, as (..., row, species, k)."""
        layout = self.algebra
        entries = np.flatnonzero((layout.lp == 0) & (layout.l <= 1)).reshape(-1, layout.species)
        return correlator[..., entries, : self.coupled]


def host_equation(statics: Statics, L: int, longitudinal: bool = False) -> Equation:
    host = statics.host
    movers = Movers(tuple(one.disk for one in host.species), L, False, host.active, longitudinal)
    return _equation(movers, statics, statics.S, statics.C, host.fractions)


def tracer_equation(
    statics: Statics, tracer: Disk, C: np.ndarray, L: int, longitudinal: bool = False
) -> Equation:
    """`C` is the tracer's one row of c √n."""
    movers = Movers((tracer,), L, True, statics.host.active, longitudinal)
    return _equation(movers, statics, np.ones((1, 1, len(statics.grid.q))), C, np.ones(1))


def _equation(
    movers: Movers, statics: Statics, S: np.ndarray, C: np.ndarray, fractions: np.ndarray
) -> Equation:
    layout, grid, disks = movers.blocks, statics.grid, movers.disks
    q, S = grid.q, S.reshape(-1, len(grid.q))
    initial, mixing = layout.identity(len(q)), layout.identity(len(q))
    initial[layout.density] = S
    mixed = {
        layout.index[COSINE, 1, a, 0, a]: share
        for a, disk in enumerate(disks)
        if (share := row_mixing(disk))
    }
    for entry, share in mixed.items():
        mixing[entry] = share / q
    frequency = layout.multiply(mixing, translation_frequency(disks, movers.L, q, S))
    frequency[list(mixed)] = 0.0  # exactly, not to rounding
    return Equation(
        algebra=layout,
        initial=initial,
        mixing=mixing,
        drift=layout.multiply(frequency, layout.invert(initial)),
        rotation=layout.l**2 * np.array([disk.D_r for disk in disks], float)[layout.row_species],
        coupled=grid.nodes,
        leading=layout.density,
        grid=grid,
        kernel=ModeCouplingKernel(movers, statics, C, inverse_frequency(disks, movers.L, q, S)),
        shares=np.sqrt(np.outer(fractions, fractions)).ravel(),
    )
