"""One state point, from its spec to its labelled result."""

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.kinds.solve import SolveSpec
from abpmct.progress import Context
from abpmct.theory import advice
from abpmct.theory.blocks import blocks
from abpmct.theory.grid import MAX_DEFAULT_NODES, Grid
from abpmct.theory.problem import Fluid, Problem, one_thread
from abpmct.theory.refinement import DEFAULT_BLOCK_STEPS, Refinement
from abpmct.theory.solution import Solution
from abpmct.theory.vertices import Motion


def problem_of(spec: SolveSpec) -> Problem:
    """The problem of a spec without sweeps, on the default discretization where it names none."""
    (point,) = spec.points()
    fluid, numerics = Fluid(spec.structure.build(), point["packing_fraction"]), spec.numerics
    nodes = numerics.nodes or min(fluid.nodes_needed(numerics.q_max), MAX_DEFAULT_NODES)
    return Problem(
        fluid,
        Motion(point["v0"], point["D_r"]),
        Motion(point["tracer_v0"], point["tracer_D_r"], point["tracer_D_t"]),
        numerics.L,
        spec.closure == "longitudinal",
        Grid(nodes, numerics.q_max, tuple(spec.q or ())),
        numerics.block_steps or DEFAULT_BLOCK_STEPS,
        spec.t_max,
    )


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
    rates = modes**2 * D_r
    decay = np.vstack([np.exp(-np.outer(t, rates)), rates == 0])
    own, single = (np.vstack([s.values[:, 0], s.limit[:1]]).T for s in (solution, disk))
    out = np.zeros((*own.shape, len(modes), len(modes)), complex)
    out[:, :, modes + L, modes + L] = single[:, :, None] * decay
    out[:, :, L, L] = own
    out[np.isnan(own)] = complex(np.nan, np.nan)
    return out[:, :-1], out[:, -1]


def solve_point(spec: SolveSpec, context: Context) -> xr.Dataset:
    """The result of a spec without sweeps."""
    t = results.time_axis(spec.t_max)
    host_key = spec.model_dump_json(exclude={"tracer", "name"})
    with one_thread():
        solved = Refinement(spec.numerics, t, context, host_key).solve(problem_of(spec))
    problem, host, tracer = solved.problem, solved.host.collective, solved.tracer

    if host.failures or tracer.failures:
        state = "unstable"
    elif "undecided" in (host.state, tracer.state):
        state = "undecided"
    else:
        state = "liquid" if host.state == "decayed" else "glass"

    L, passive = problem.L, None if problem.tracer.v0 else tracer
    collective, f_collective = _matrices(L, t, problem.host.D_r, host, solved.host.disk)
    tagged, f_tagged = _matrices(L, t, problem.tracer.D_r, tracer, passive)
    values = {
        "collective": collective,
        "tagged": tagged,
        "msd": tracer.msd,
        "structure_factor": problem.statics.S[problem.grid.requested],
        "tau_collective": host.tau,
        "tau_tagged": tracer.tau,
        "f_collective": f_collective,
        "f_tagged": f_tagged,
        "diffusion": tracer.diffusion,
        "state": np.array(state, object),
    }
    return spec.result(values, advice.warnings(solved, state))
