"""A state point on a grid: what the equations of host and tracer are built from."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from abpmct.model import Host
from abpmct.structure.base import Structure
from abpmct.theory.equation import Equation, equation
from abpmct.theory.grid import Grid, nodes_needed
from abpmct.theory.kernel import Statics
from abpmct.theory.solution import Schedule
from abpmct.theory.vertices import Motion


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls)

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which BLAS keeps to one thread: more only slow these small products down."""
    return _thread_pools().limit(limits=1, user_api="blas")


@dataclass(frozen=True)
class Fluid:
    """The host's equilibrium structure at one density."""

    structure: Structure
    packing_fraction: float

    @property
    def density(self) -> float:
        return 4 * self.packing_fraction / math.pi

    def _c(self, q: np.ndarray) -> np.ndarray:
        return self.structure.direct_correlation(q, Host(self.packing_fraction))[0, 0]

    def structure_factor(self, q: np.ndarray) -> np.ndarray:
        return 1 / (1 - self.density * self._c(q))

    def nodes_needed(self, q_max: float) -> int:
        return nodes_needed(self.structure_factor, q_max)

    def statics(self, grid: Grid) -> Statics:
        c = self._c(grid.q)
        return Statics(grid, self.density, 1 / (1 - self.density * c), c)

    def tracer_c(self, grid: Grid) -> np.ndarray:
        return self.structure.tracer_direct_correlation(grid.q, Host(self.packing_fraction), 1.0)[0]


@dataclass(frozen=True)
class Problem:
    """A tracer in a host, with a discretization. A passive disk needs the mode l = 0 alone."""

    fluid: Fluid
    host: Motion
    tracer: Motion
    L: int
    longitudinal: bool
    grid: Grid
    block_steps: int
    t_max: float

    @cached_property
    def statics(self) -> Statics:
        return self.fluid.statics(self.grid)

    @cached_property
    def schedule(self) -> Schedule:
        """Steps that start where the short-time series, of second order, is still good to 1e-4."""
        q_max = self.grid.q_max
        rate = max(
            disk.D_t * q_max**2 + (disk.v0 * q_max + self.L**2 * disk.D_r if disk.v0 else 0)
            for disk in (self.host, self.tracer)
        )
        # Powers of two, so that most tracers get the same steps and can share their host.
        series_end = 2.0 ** math.floor(math.log2(0.1 / rate))
        return Schedule(2 * series_end / self.block_steps, self.block_steps, self.t_max)

    def discretized(self, nodes: int, block_steps: int) -> "Problem":
        return replace(self, grid=replace(self.grid, nodes=nodes), block_steps=block_steps)

    def host_equation(self) -> Equation:
        L = self.L if self.host.v0 else 0
        return equation(L, self.statics, self.host, None, self.longitudinal)

    def disk_equation(self) -> Equation:
        """Of a tagged disk of a passive host."""
        return equation(0, self.statics, self.host, self.host)

    def tracer_equation(self) -> Equation:
        statics = replace(self.statics, c=self.fluid.tracer_c(self.grid))
        L = self.L if self.tracer.v0 else 0
        return equation(L, statics, self.tracer, self.host, self.longitudinal)

    def tracer_is_passive_disk(self) -> bool:
        """Whether `tracer_equation` is `disk_equation`."""
        passive = not (self.host.v0 or self.tracer.v0) and self.tracer.D_t == self.host.D_t
        return passive and np.array_equal(self.fluid.tracer_c(self.grid), self.statics.c)
