"""A host with a discretization: what its equation and those of its tracers are built from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from abpmct.model import Disk, Host
from abpmct.theory.equation import Equation, host_equation, tracer_equation
from abpmct.theory.grid import Grid
from abpmct.theory.settings import Settings
from abpmct.theory.solution import HostSolution, Schedule
from abpmct.theory.statics import Statics


def series_end(disks: Iterable[Disk], settings: Settings) -> float:
    """The time up to which the short-time series, of second order, is good to 1e-4."""
    q_max, L = settings.q_max, settings.L
    rate = max(
        disk.D_t * q_max**2 + (disk.v0 * q_max + L**2 * disk.D_r if disk.v0 else 0)
        for disk in disks
    )
    # A power of two, so that most tracers get the same steps and can share their host.
    return 2.0 ** math.floor(math.log2(0.1 / rate))


@dataclass(frozen=True)
class Setup:
    """`host` has a species for each class of sizes."""

    host: Host
    settings: Settings
    grid: Grid
    series_end: float
    block_steps: int
    t_max: float

    @cached_property
    def statics(self) -> Statics:
        return Statics(self.settings.structure, self.host, self.grid)

    @property
    def longitudinal(self) -> bool:
        return self.settings.closure == "longitudinal"

    def discretized(self, nodes: int, block_steps: int) -> "Setup":
        return replace(self, grid=replace(self.grid, nodes=nodes), block_steps=block_steps)

    def host_solution(self, t: np.ndarray) -> HostSolution:
        """Ready to be run, and to be sampled at the times `t`."""
        equation = host_equation(self.statics, self.settings.L, self.longitudinal)
        steps = self.block_steps
        schedule = Schedule(2 * self.series_end / steps, steps, self.settings.order, self.t_max)
        return HostSolution(equation, self.statics.slope, schedule, t)

    def tracer_equation(self, tracer: Disk, C: np.ndarray) -> Equation:
        return tracer_equation(self.statics, tracer, C, self.settings.L, self.longitudinal)
