"""Solve a state point, on a finer discretization wherever the default one is not good enough."""

import math
from dataclasses import dataclass

import numpy as np

from abpmct.kinds.base import MAX_TASK_BYTES
from abpmct.kinds.solve import Numerics
from abpmct.progress import Context
from abpmct.theory.equation import Equation
from abpmct.theory.grid import MAX_DEFAULT_NODES
from abpmct.theory.problem import Problem
from abpmct.theory.solution import Solution, solve_equation

DEFAULT_BLOCK_STEPS, MAX_BLOCK_STEPS = 64, 512
#: Time steps are refined until their estimated error in the correlators is below this.
STEP_TOLERANCE = 2e-3
#: Near the transition τ magnifies every error. A host that outlives this (τ at the peak of S(q)
#: above about 8) is solved again until a refinement changes its lifetime by less than the
#: tolerance; what is left is then about a quarter of that.
LONG_LIFETIME, LIFETIME_TOLERANCE, MAX_REFINEMENTS = 0.25, 5e-3, 3


@dataclass(frozen=True)
class SolvedHost:
    nodes: int
    block_steps: int
    collective: Solution
    #: A tagged disk, if the host is passive: it gives the modes l ≠ 0.
    disk: Solution | None
    #: By how much the last refinement changed the lifetime; 0 if none was called for.
    change: float


@dataclass(frozen=True)
class Solved:
    problem: Problem
    host: SolvedHost
    tracer: Solution

    @property
    def step_error(self) -> np.ndarray:
        return np.maximum(self.host.collective.step_error, self.tracer.step_error)


class Refinement:
    """Changes only what `numerics` leaves open. `host_key` names all that the host depends on."""

    def __init__(self, numerics: Numerics, t: np.ndarray, context: Context, host_key: str) -> None:
        self.numerics, self.t, self.context, self.host_key = numerics, t, context, host_key
        self.done = 0.0

    def solve(self, problem: Problem) -> Solved:
        while True:
            host = self._shared_host(problem)
            problem = problem.discretized(host.nodes, host.block_steps)
            if host.disk is not None and problem.tracer_is_passive_disk():
                tracer = host.disk
            else:
                tracer = self._solve(problem, problem.tracer_equation(), host.collective)
            solved = Solved(problem, host, tracer)
            excess = solved.step_error.max() / STEP_TOLERANCE
            if not excess > 1:
                return solved
            finer = self._finer(problem, 0, 2 ** math.ceil(math.log2(min(excess, 1e3)) / 2))
            if finer == problem:
                return solved
            problem = finer

    def _finer(self, problem: Problem, more_nodes: int, step_factor: int) -> Problem:
        numerics, grid = self.numerics, problem.grid
        nodes = numerics.nodes or max(min(grid.nodes + more_nodes, MAX_DEFAULT_NODES), grid.nodes)
        steps = numerics.block_steps or min(problem.block_steps * step_factor, MAX_BLOCK_STEPS)
        fits = numerics.working_bytes(len(grid.extra), nodes, steps) <= MAX_TASK_BYTES
        return problem.discretized(nodes, steps) if fits else problem

    def _solve(self, problem: Problem, equation: Equation, host: Solution | None) -> Solution:
        schedule, start = problem.schedule, self.done
        span = math.log(max(schedule.t_max / schedule.first_step, 2.0))

        def progress(step: float) -> None:
            # How many solves there will be is not known: each gets half of what is left.
            share = min(math.log(step / schedule.first_step) / span, 1.0)
            self.context.progress(start + (1 - start) * share / 2)

        self.done = (1 + start) / 2
        return solve_equation(equation, schedule, self.t, host, progress)

    def _shared_host(self, problem: Problem) -> SolvedHost:
        """The tracers of a job follow each other, so the last hosts are kept for the next task."""
        memo, key = self.context.memo, (problem.grid.nodes, problem.schedule)
        if memo.get("host_key") != self.host_key:
            memo.update(host_key=self.host_key, hosts={})
        if key not in memo["hosts"]:
            memo["hosts"][key] = self._host(problem)
        return memo["hosts"][key]

    def _host(self, problem: Problem) -> SolvedHost:
        host, change = self._solve(problem, problem.host_equation(), None), 0.0
        for _ in range(MAX_REFINEMENTS):
            if host.state == "unstable" or not abs(host.lifetime) > LONG_LIFETIME:
                break
            # The steps do not move the passive transition, only the active one.
            more_nodes = 32 * math.ceil(problem.grid.q_max / 40)
            finer = self._finer(problem, more_nodes, 2 if problem.host.v0 else 1)
            if finer == problem:
                break
            problem, coarse = finer, host
            host = self._solve(problem, problem.host_equation(), None)
            change = abs(coarse.lifetime / host.lifetime - 1) if host.state != "unstable" else 0.0
            if change < LIFETIME_TOLERANCE:
                break
        disk = None if problem.host.v0 else self._solve(problem, problem.disk_equation(), host)
        return SolvedHost(problem.grid.nodes, problem.block_steps, host, disk, change)
