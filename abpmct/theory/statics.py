"""The equilibrium structure at the wave numbers of a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abpmct.model import Host
from abpmct.structure.base import Structure, inverse_structure_factor
from abpmct.theory.grid import Grid


@dataclass(frozen=True)
class Statics:
    """Matrices over species are (α, β, q)."""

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
        """c_αβ √n_β, as the vertices have it."""
        return self._c * self._roots

    def tracer_C(self, diameter: float) -> np.ndarray:
        """The same with one row, a tracer's."""
        c = self.structure.tracer_direct_correlation(self.grid.q, self.host, diameter)
        return (c * self._roots)[None]

    @cached_property
    def slope(self) -> np.ndarray:
        """d/dq of √(n_α n_β) c_αβ, on the grid proper."""
        q, step = self.grid.q[: self.grid.nodes], 1e-4
        above, below = (self.structure.direct_correlation(q + x, self.host) for x in (step, -step))
        return (above - below) / (2 * step) * self._roots * self._roots[:, None]
