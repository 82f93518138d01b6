"""One state point: choose the numerics, solve host and tracer, and label the result."""

import math
from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from abpmct import results
from abpmct.kinds.base import MAX_TASK_BYTES, Context
from abpmct.kinds.solve import SolveSpec
from abpmct.theory import advice
from abpmct.theory.blocks import blocks
from abpmct.theory.equation import equation
from abpmct.theory.grid import MAX_DEFAULT_NODES, Grid, nodes_needed
from abpmct.theory.kernel import Statics
from abpmct.theory.solution import Schedule, Solution, solve_equation
from abpmct.theory.vertices import Motion

DEFAULT_BLOCK_STEPS, MAX_BLOCK_STEPS = 64, 512
#: Time steps are refined until their estimated error in the correlators is below this.
STEP_TOLERANCE = 2e-3


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls)

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which BLAS keeps to one thread: more only slow these small products down."""
    return _thread_pools().limit(limits=1, user_api="blas")


@dataclass(frozen=True)
class Problem:
    """A state point with its grid."""

    L: int
    longitudinal: bool
    host: Motion
    tracer: Motion
    host_statics: Statics
    tracer_statics: Statics
    nodes_needed: int

    @classmethod
    def of(cls, spec: SolveSpec) -> "Problem":
        structure, packing_fraction = spec.structure, spec.host.packing_fraction
        density, q_max = 4 * packing_fraction / math.pi, spec.numerics.q_max

        def structure_factor(q: np.ndarray) -> np.ndarray:
            return 1 / (1 - density * structure.direct_correlation(q, packing_fraction))

        needed = nodes_needed(structure_factor, q_max)
        grid = Grid(
            spec.numerics.nodes or min(needed, MAX_DEFAULT_NODES), q_max, tuple(spec.q or ())
        )
        q = np.maximum(grid.q, 1e-6)  # c(q) is flat there, and its formulas divide by q
        c = structure.direct_correlation(q, packing_fraction)
        statics = Statics(grid, density, 1 / (1 - density * c), c)
        host, tracer = Motion(spec.host.v0, spec.host.D_r), spec.tracer
        return cls(
            spec.numerics.L,
            spec.closure == "longitudinal",
            host,
            Motion(
                host.v0 if tracer.v0 is None else tracer.v0,
                host.D_r if tracer.D_r is None else tracer.D_r,
                tracer.D_t,
            ),
            statics,
            replace(statics, c=structure.tracer_direct_correlation(q, packing_fraction)),
            needed,
        )

    def schedule(self, block_steps: int, t_max: float) -> Schedule:
        """Steps that start where the short-time series, of second order, is still good to 1e-4."""
        q_max = self.host_statics.grid.q_max
        rate = max(
            disk.D_t * q_max**2 + (disk.v0 * q_max + self.L**2 * disk.D_r if disk.v0 else 0)
            for disk in (self.host, self.tracer)
        )
        # Powers of two, so that most tracers get the same steps and can share their host.
        series_end = 2.0 ** math.floor(math.log2(0.1 / rate))
        return Schedule(2 * series_end / block_steps, block_steps, t_max)

    def solve_host(
        self, schedule: Schedule, t: np.ndarray, progress: Callable[[float], None]
    ) -> Solution:
        L = self.L if self.host.v0 else 0
        host = equation(L, self.host_statics, self.host, None, self.longitudinal)
        return solve_equation(host, schedule, t, None, progress)

    def solve_tracer(
        self, schedule: Schedule, t: np.ndarray, host: Solution, progress: Callable[[float], None]
    ) -> Solution:
        L = self.L if self.tracer.v0 else 0
        tracer = equation(L, self.tracer_statics, self.tracer, self.host, self.longitudinal)
        return solve_equation(tracer, schedule, t, host, progress)


def _solve_all(
    problem: Problem, schedule: Schedule, t: np.ndarray, context: Context, key: str
) -> tuple[Solution, Solution | None, Solution]:
    """The host; if it is passive, one of its disks as a tracer; and the tracer."""

    def progress(start: float) -> Callable[[float], None]:
        blocks = math.log(max(schedule.t_max / schedule.first_step, 2.0))
        return lambda step: context.progress(
            start + min(math.log(step / schedule.first_step) / blocks, 1.0) / 2
        )

    typical = replace(problem, tracer=problem.host, tracer_statics=problem.host_statics)
    memo: MutableMapping[str, Any] = context.memo
    last = memo.get("host")
    if last is None or last[0] != (key, schedule):
        host = problem.solve_host(schedule, t, progress(0.0))
        disk = None if problem.host.v0 else typical.solve_tracer(schedule, t, host, progress(0.5))
        last = memo["host"] = (key, schedule), host, disk
    _, host, disk = last
    same_size = np.array_equal(problem.tracer_statics.c, problem.host_statics.c)
    if disk is not None and not problem.tracer.v0 and problem.tracer.D_t == 1 and same_size:
        return host, disk, disk
    return host, disk, problem.solve_tracer(schedule, t, host, progress(0.5))


def _matrices(
    L: int, t: np.ndarray, D_r: float, solution: Solution, disk: Solution | None
) -> tuple[np.ndarray, np.ndarray]:
    """A correlator as (q, t, l, l') and its limit as (q, l, l').

    Without activity only (0, 0) was solved for. The modes l ≠ 0 then decouple, and are those of
    the tagged `disk` times exp(−l² D_r t).
    """
    if disk is None:
        return blocks(L).to_complex(solution.values), blocks(L).to_complex(solution.limit)
    modes = np.arange(-L, L + 1)
    decay = np.exp(-np.outer(t, modes**2 * D_r))
    decay = np.concatenate([decay, [modes**2 * D_r == 0]])
    own, single = (np.vstack([s.values[:, 0], s.limit[:1]]).T for s in (solution, disk))
    out = np.zeros((*own.shape, len(modes), len(modes)), complex)
    out[:, :, modes + L, modes + L] = single[:, :, None] * decay
    out[:, :, L, L] = own
    out[np.isnan(own)] = complex(np.nan, np.nan)
    return out[:, :-1], out[:, -1]


def solve_point(spec: SolveSpec, context: Context) -> xr.Dataset:
    """The result for a spec without sweeps."""
    problem, t = Problem.of(spec), results.time_axis(spec.t_max)
    key = spec.model_dump_json(exclude={"tracer", "name"})
    grid, steps = problem.host_statics.grid, spec.numerics.block_steps or DEFAULT_BLOCK_STEPS
    with one_thread():
        while True:
            host, disk, tracer = _solve_all(
                problem, problem.schedule(steps, spec.t_max), t, context, key
            )
            step_error = np.maximum(host.step_error, tracer.step_error)
            factor = math.sqrt(step_error.max() / STEP_TOLERANCE)
            if factor <= 1 or spec.numerics.block_steps or steps == MAX_BLOCK_STEPS:
                break
            finer = min(steps * 2 ** math.ceil(math.log2(factor)), MAX_BLOCK_STEPS)
            if spec.numerics.working_bytes(len(grid.extra), grid.nodes, finer) > MAX_TASK_BYTES:
                break
            steps = finer

    warnings = advice.on_failures(problem, host, tracer)
    state = {"decayed": "liquid", "arrested": "glass"}.get(host.state, "undecided")
    if warnings:
        state = "unstable"
    elif "undecided" in (host.state, tracer.state):
        state = "undecided"
        warnings.append(advice.on_undecided(spec.t_max))
    if grid.nodes < problem.nodes_needed:
        warnings.append(advice.on_coarse_grid(grid.nodes, problem.nodes_needed))
    if step_error.max() > STEP_TOLERANCE:
        warnings.append(advice.on_coarse_steps(steps, grid.extra, step_error, STEP_TOLERANCE))

    L, passive = problem.L, None if problem.tracer.v0 else tracer
    collective, f_collective = _matrices(L, t, problem.host.D_r, host, disk)
    tagged, f_tagged = _matrices(L, t, problem.tracer.D_r, tracer, passive)
    variables = {
        "collective": (results.CORRELATOR, collective),
        "tagged": (results.CORRELATOR, tagged),
        "msd": ("t", tracer.msd),
        "structure_factor": ("q", problem.host_statics.S[grid.requested]),
        "tau_collective": ("q", host.tau),
        "tau_tagged": ("q", tracer.tau),
        "f_collective": (("q", "l", "lp"), f_collective),
        "f_tagged": (("q", "l", "lp"), f_tagged),
        "diffusion": ((), tracer.diffusion),
        "state": ((), np.array(state, object)),
    }
    return results.dataset(variables, results.axes(grid.extra, t, L), warnings)
