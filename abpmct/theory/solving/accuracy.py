"""The discretization of a solve, and its refinement wherever the default one falls short."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from abpmct.model import Disk, Host
from abpmct.runtime.progress import Context
from abpmct.theory.equations.mori_zwanzig import Equation, host_equation, tracer_equation
from abpmct.theory.equations.transport import Displacement
from abpmct.theory.kernel.grid import Grid, Statics
from abpmct.theory.solving.settings import (
    MAX_BLOCK_STEPS,
    MAX_BYTES,
    MAX_DEFAULT_NODES,
    Settings,
    working_bytes,
)
from abpmct.theory.solving.solution import HostSolution, Schedule, Solution, TracerSolution

#: Time steps are refined until their estimated error in the correlators is below this.
STEP_TOLERANCE = 2e-3
#: Near the transition τ magnifies every error. A host that outlives so many of its diffusion
#: times (τ at the peak of S(q) above about 8 of them) is solved again until a refinement changes
#: its lifetime by less than the tolerance; what is left is then about a quarter of that.
LONG_LIFETIME, LIFETIME_TOLERANCE, MAX_REFINEMENTS = 0.25, 5e-3, 3

AnySolution = TypeVar("AnySolution", bound=Solution)


def series_end(disks: Iterable[Disk], settings: Settings) -> float:
    """Give the time up to which the short-time series, of second order, is good to 1e-4."""
    q_max, L = settings.q_max, settings.L
    rate = max(
        disk.D_t * q_max**2 + (disk.v0 * q_max + L**2 * disk.D_r if disk.v0 else 0)
        for disk in disks
    )
    # A power of two, so that most tracers get the same steps and can share their host.
    return 2.0 ** math.floor(math.log2(0.1 / rate))


@dataclass(frozen=True)
class Discretization:
    """A host with its grid and time steps. `host` has a species for each class of sizes."""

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

    def finer(self, more_nodes: int, step_factor: int) -> Self:
        """Refine what the settings leave open, within the limits on size and memory."""
        settings, grid = self.settings, self.grid
        nodes = settings.nodes or max(min(grid.nodes + more_nodes, MAX_DEFAULT_NODES), grid.nodes)
        steps = settings.block_steps or min(self.block_steps * step_factor, MAX_BLOCK_STEPS)
        size = working_bytes(len(self.host.species), settings.L, len(grid.extra), nodes, steps)
        if size > MAX_BYTES:
            return self
        return replace(self, grid=replace(grid, nodes=nodes), block_steps=steps)

    def host_solution(self, t: np.ndarray) -> HostSolution:
        """Prepare the host's solution, which will be sampled at the times `t` when it is run."""
        equation = host_equation(self.statics, self.settings.L, self.longitudinal)
        steps = self.block_steps
        schedule = Schedule(2 * self.series_end / steps, steps, self.settings.order, self.t_max)
        return HostSolution(equation, self.statics.slope, schedule, t)

    def tracer_equation(self, tracer: Disk, C: np.ndarray) -> Equation:
        return tracer_equation(self.statics, tracer, C, self.settings.L, self.longitudinal)


@dataclass(frozen=True)
class SolvedHost:
    """The solutions that all tracers in a host share."""

    discretization: Discretization
    collective: HostSolution
    #: A tagged disk of each passive species, by the species' index, gives its modes l ≠ 0.
    passive: dict[int, TracerSolution]
    #: By how much the last refinement changed the lifetime; 0 if none was called for.
    change: float

    @property
    def unstable_species(self) -> list[TracerSolution]:
        """List the passive species whose own correlator is unstable, as happens in active hosts."""
        return [one for one in self.passive.values() if one.instability]


@dataclass(frozen=True)
class SolvedTracer:
    """The solution of a tracer, together with that of its host."""

    host: SolvedHost
    tracer: Disk
    tagged: TracerSolution

    @property
    def step_error(self) -> np.ndarray:
        host = self.host.collective
        return np.maximum(host.relaxation.step_error, self.tagged.relaxation.step_error)

    @property
    def state(self) -> str:
        host, tagged = self.host.collective, self.tagged
        if host.instabilities or tagged.instabilities or self.host.unstable_species:
            return "unstable"
        if "undecided" in (host.state, tagged.state):
            return "undecided"
        return "liquid" if host.state == "decayed" else "glass"


class Refinement:
    """The solves of one point, repeated on finer discretizations until they are accurate."""

    def __init__(self, t: np.ndarray, context: Context) -> None:
        self.t, self.context, self.done = t, context, 0.0

    def solve(self, discretization: Discretization, tracer: Disk) -> SolvedTracer:
        while True:
            host = self._shared_host(discretization)
            solved = SolvedTracer(host, tracer, self._tracer(host, tracer))
            excess = solved.step_error.max() / STEP_TOLERANCE
            if not excess > 1:
                return solved
            doublings = math.ceil(math.log2(min(excess, 1e3)) / discretization.settings.order)
            discretization = host.discretization.finer(0, 2**doublings)
            if discretization == host.discretization:
                return solved

    def displacement(self, host: SolvedHost, tracer: Disk) -> Displacement:
        """Solve one more tracer in a host, for its displacement alone, or reuse the last task's."""
        known, key = self.context.memo["displacements"], (host.discretization, tracer)
        if key not in known:
            known[key] = self._tracer(host, tracer).displacement
        return known[key]

    def _run(self, solution: AnySolution) -> AnySolution:
        schedule, start = solution.schedule, self.done
        span = math.log(max(schedule.t_max / schedule.first_step, 2.0))

        def progress(step: float) -> None:
            # How many solves there will be is not known: each gets half of what is left.
            share = min(math.log(step / schedule.first_step) / span, 1.0)
            self.context.progress(start + (1 - start) * share / 2)

        self.done = (1 + start) / 2
        solution.run(progress)
        return solution

    def _tracer(self, host: SolvedHost, tracer: Disk) -> TracerSolution:
        statics = host.discretization.statics
        C = statics.tracer_C(tracer.diameter)
        for index, solution in host.passive.items():
            moves_alike = not tracer.v0 and tracer.D_t == statics.host.species[index].D_t
            if moves_alike and np.allclose(C[0], statics.C[index], rtol=0, atol=1e-11):
                return solution
        equation = host.discretization.tracer_equation(tracer, C)
        return self._run(TracerSolution(equation, host.collective, self.t))

    def _shared_host(self, discretization: Discretization) -> SolvedHost:
        """Solve a host, or reuse the last task's, as the tracers of a job follow each other."""
        memo, grid = self.context.memo, discretization.grid
        key = discretization.host, discretization.settings, grid.extra, discretization.t_max
        if memo.get("host_key") != key:
            memo.update(host_key=key, hosts={}, displacements={})
        if discretization not in memo["hosts"]:
            memo["hosts"][discretization] = self._host(discretization)
        return memo["hosts"][discretization]

    def _host(self, discretization: Discretization) -> SolvedHost:
        host, change = self._run(discretization.host_solution(self.t)), 0.0
        long = LONG_LIFETIME * discretization.host.diffusion_time
        cutoff = discretization.grid.q_max * discretization.host.mean_diameter
        more_nodes = 32 * math.ceil(max(cutoff / 40 - 0.2, 1))
        for _ in range(MAX_REFINEMENTS):
            lifetime = host.relaxation.lifetime
            if host.state == "unstable" or not abs(lifetime) > long:
                break
            # The steps do not move the passive transition, only the active one.
            finer = discretization.finer(more_nodes, 2 if discretization.host.active else 1)
            if finer == discretization:
                break
            discretization, host = finer, self._run(finer.host_solution(self.t))
            change = 0.0
            if host.state != "unstable":
                change = abs(lifetime / host.relaxation.lifetime - 1)
            if change < LIFETIME_TOLERANCE:
                break
        passive, C = {}, discretization.statics.C
        for index, species in enumerate(discretization.host.species):
            if not species.v0:
                equation = discretization.tracer_equation(species.disk, C[[index]])
                passive[index] = self._run(TracerSolution(equation, host, self.t))
        return SolvedHost(discretization, host, passive, change)
