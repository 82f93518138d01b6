"""The Mori–Zwanzig equation of the host or of a tracer, as the time stepper takes it.

Eq. (4) of the paper,  ∂Φ + ω S⁻¹ Φ + m ∗ (∂ + ω_R) Φ = 0,  becomes, with U(t) = ∫₀ᵗ (∂ + ω_R) Φ,

    P U' + P ω_T S⁻¹ Φ + (P m) ∗ U' = 0,        Φ' + ω_R Φ = U',

where P mixes rows (see `vertices.row_mixing`). A tracer's Eq. (15) is that of one species at S = 1.
"""

from dataclasses import dataclass

import numpy as np

from abpmct.model import Disk
from abpmct.theory.equations.frequency import inverse_frequency, translation_frequency
from abpmct.theory.equations.vertices import row_mixing, term_table
from abpmct.theory.kernel.basis import COSINE, AngularBasis
from abpmct.theory.kernel.evaluation import ModeCouplingKernel
from abpmct.theory.kernel.grid import Grid, Statics
from abpmct.theory.kernel.terms import TermTable
from abpmct.theory.stepping.stepper import MoriZwanzig


@dataclass(frozen=True)
class Equation(MoriZwanzig):
    """A Mori–Zwanzig equation of the theory, with its basis, its grid and its memory kernel."""

    algebra: AngularBasis
    grid: Grid
    kernel: ModeCouplingKernel
    #: The weight √(x_α x_β) of each pair of species in the total density correlator.
    shares: np.ndarray
    #: The host's mean diameter, against which a wave number is small or large.
    diameter: float

    def total(self, correlator: np.ndarray) -> np.ndarray:
        """Sum a correlator (..., entry, q) to that of the density of all species together."""
        if len(self.shares) == 1:
            return correlator[..., 0, :]
        return self.shares @ correlator[..., self.algebra.density, :]

    def column(self, correlator: np.ndarray) -> np.ndarray:
        """Give the Φ[l, 0] with l ≤ 1, which enter a tracer's kernel, as (..., l, species, k)."""
        basis = self.algebra
        entries = np.flatnonzero((basis.lp == 0) & (basis.l <= 1)).reshape(-1, basis.species)
        return correlator[..., entries, : self.coupled]


def host_equation(statics: Statics, L: int, longitudinal: bool = False) -> Equation:
    """Build Eq. (4) for the collective correlator Φ, with the kernel of Eqs. (6) and (7)."""
    host = statics.host
    disks = tuple(one.disk for one in host.species)
    terms = term_table(disks, L, False, host.active, longitudinal)
    return _equation(terms, statics, statics.S, statics.C, host.fractions)


def tracer_equation(
    statics: Statics, tracer: Disk, C: np.ndarray, L: int, longitudinal: bool = False
) -> Equation:
    """Build Eq. (15), with the kernel of Eqs. (17) and (18). `C` is the tracer's row of c √n."""
    terms = term_table((tracer,), L, True, statics.host.active, longitudinal)
    return _equation(terms, statics, np.ones((1, 1, len(statics.grid.q))), C, np.ones(1))


def _equation(
    terms: TermTable, statics: Statics, S: np.ndarray, C: np.ndarray, fractions: np.ndarray
) -> Equation:
    basis, grid, disks = terms.basis, statics.grid, terms.disks
    q, S = grid.q, S.reshape(-1, len(grid.q))
    initial, mixing = basis.identity(len(q)), basis.identity(len(q))
    initial[basis.density] = S
    mixed = {
        basis.index[COSINE, 1, a, 0, a]: share
        for a, disk in enumerate(disks)
        if (share := row_mixing(disk))
    }
    for entry, share in mixed.items():
        mixing[entry] = share / q
    frequency = basis.multiply(mixing, translation_frequency(disks, basis.L, q, S))
    frequency[list(mixed)] = 0.0  # The mixing cancels these entries, and rounding must not remain.
    return Equation(
        algebra=basis,
        initial=initial,
        mixing=mixing,
        drift=basis.multiply(frequency, basis.invert(initial)),
        rotation=basis.l**2 * np.array([disk.D_r for disk in disks], float)[basis.row_species],
        coupled=grid.nodes,
        leading=basis.density,
        grid=grid,
        kernel=ModeCouplingKernel(terms, statics, C, inverse_frequency(disks, basis.L, q, S)),
        shares=np.sqrt(np.outer(fractions, fractions)).ravel(),
        diameter=statics.host.mean_diameter,
    )
