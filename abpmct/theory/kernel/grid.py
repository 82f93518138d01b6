"""The wave numbers and radii on which the kernel is integrated, and the structure on them.

Both lie on the zeros z_j of J0: ∫ x f(x) dx ≈ Σ w_j f(z_j / B) with w_j = 2 / (B J1(z_j))².
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import j0, j1, jn_zeros, jv

from abpmct.model import Host
from abpmct.structure.base import Structure, inverse_structure_factor

#: This wave number stands for q → 0. There the tracer's equation turns into those of the MSD, which
#: `equations/transport.py` states and reads. q² MSD stays below rounding for every allowed input.
VANISHING_Q = 1e-24
#: There are so many radii for each wave number. A product of two fields and a Bessel function holds
#: wave numbers up to 3 q_max, and the rule is exact up to 2 B.
OVERSAMPLING = 1.5
#: The range in r must be this many decay lengths of g(r) − 1, and this many large diameters.
DECAY_LENGTHS, SHORTEST_RANGE = 5.0, 7.5


@dataclass(frozen=True)
class Grid:
    """The wave numbers: `nodes` that carry the integrals, the `extra` ones, and `VANISHING_Q`.

    The extra ones are those that a user asked for. They have no weight in the integrals.
    """

    nodes: int
    q_max: float
    extra: tuple[float, ...] = ()

    @property
    def range(self) -> float:
        return math.pi * (self.nodes + 0.25) / self.q_max

    @property
    def requested(self) -> slice:
        return slice(self.nodes, -1)

    @cached_property
    def q(self) -> np.ndarray:
        return np.concatenate([_zeros(self.nodes) / self.range, self.extra, [VANISHING_Q]])

    @cached_property
    def r(self) -> np.ndarray:
        return _zeros(int(OVERSAMPLING * self.nodes)) / (OVERSAMPLING * self.q_max)

    @cached_property
    def weights(self) -> np.ndarray:
        """Give the quadrature weights of ∫ k dk over the first `nodes` wave numbers."""
        return _weights(self.nodes, self.range)

    def bessel(self, orders: int) -> np.ndarray:
        """Tabulate J_m(q r) w(r)^⅓ as (m, q, r), for m < `orders`.

        Two forward transforms and a back transform then bring in the weight w(r) between them,
        and one table serves both directions.
        """
        return _bessel(self, orders)


@lru_cache(maxsize=32)
def _zeros(count: int) -> np.ndarray:
    return jn_zeros(0, count)


def _weights(count: int, bandwidth: float) -> np.ndarray:
    return 2 / (bandwidth * j1(_zeros(count))) ** 2


@lru_cache(maxsize=4)
def _bessel(grid: Grid, orders: int) -> np.ndarray:
    x = np.outer(grid.q, grid.r)
    table = np.empty((max(orders, 2), *x.shape))
    table[0], table[1] = j0(x), j1(x)
    for m in range(2, orders):
        table[m] = 2 * (m - 1) / x * table[m - 1] - table[m - 2]
        # The recurrence is fast, but loses its digits below the turning point.
        below = x < m
        table[m][below] = jv(m, x[below])
    table[np.abs(table) < 1e-100] = 0.0  # Subnormal products are slow.
    table *= np.cbrt(_weights(len(grid.r), OVERSAMPLING * grid.q_max))
    return table


def nodes_needed(structure: Structure, host: Host, q_max: float, tracer_diameter: float = 0) -> int:
    """Count the wave numbers that resolve the peak of S(q) and give the largest disk room.

    The peak's half width is the decay rate of g(r). Of a mixture, det S has the peaks of all S_αβ.
    """
    smallest, largest = host.diameters.min(), host.diameters.max()
    q = np.linspace(0.5 / largest, min(q_max, 15 / smallest), round(1500 * largest / smallest))
    c = structure.direct_correlation(q, host)
    S = 1 / np.linalg.det(inverse_structure_factor(c, host.densities))
    peak = int(S.argmax())
    low = np.flatnonzero(S / S[peak] < 0.5)
    sides = np.concatenate([low[low < peak][-1:], low[low > peak][:1]])
    half_width = np.abs(q[sides] - q[peak]).mean() if len(sides) else math.inf
    # A larger tracer's fields begin where its two contacts with the host end.
    beyond = max(tracer_diameter - largest, 0)
    reach = max(SHORTEST_RANGE * largest, DECAY_LENGTHS / half_width) + beyond
    return 32 * math.ceil(reach * q_max / math.pi / 32)


@dataclass(frozen=True)
class Statics:
    """The equilibrium structure on a grid. Matrices over species are arrays (α, β, q)."""

    structure: Structure
    host: Host
    grid: Grid

    @cached_property
    def _c(self) -> np.ndarray:
        return self.structure.direct_correlation(self.grid.q, self.host)

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.sqrt(self.host.densities)[:, None]

    @cached_property
    def S(self) -> np.ndarray:
        inverse = inverse_structure_factor(self._c, self.host.densities)
        return np.moveaxis(np.linalg.inv(inverse), 0, -1)

    @cached_property
    def C(self) -> np.ndarray:
        """Give c_αβ √n_β, which is how the vertices hold the direct correlation function."""
        return self._c * self._roots

    def tracer_C(self, diameter: float) -> np.ndarray:
        """Give c_β √n_β of a tracer, as a matrix with one row."""
        c = self.structure.tracer_direct_correlation(self.grid.q, self.host, diameter)
        return (c * self._roots)[None]

    @cached_property
    def slope(self) -> np.ndarray:
        """Give d/dq of √(n_α n_β) c_αβ at the nodes that carry the integrals."""
        q, step = self.grid.q[: self.grid.nodes], 1e-4
        above, below = (self.structure.direct_correlation(q + x, self.host) for x in (step, -step))
        return (above - below) / (2 * step) * self._roots * self._roots[:, None]
