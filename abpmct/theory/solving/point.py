"""The theory of one tracer in one host: model objects in, arrays out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abpmct import results
from abpmct.model import Disk, Host
from abpmct.results.findings import Finding
from abpmct.runtime.progress import Context
from abpmct.runtime.threads import one_thread
from abpmct.theory.kernel.grid import Grid, nodes_needed
from abpmct.theory.solving.accuracy import Discretization, Refinement, SolvedTracer, series_end
from abpmct.theory.solving.findings import findings_of
from abpmct.theory.solving.settings import Settings, merged, total
from abpmct.theory.solving.solution import Solution


def solve_point(
    host: Host,
    tracer: Disk,
    settings: Settings,
    q: Sequence[float],
    t_max: float,
    context: Context,
) -> tuple[dict[str, Any], list[Finding]]:
    """Give the variables of a solve by name, at the times `time_axis(t_max)`, and its findings."""
    t, classes = results.time_axis(t_max), settings.in_classes(host)
    with one_thread():
        needed = nodes_needed(settings.structure, classes, settings.q_max, tracer.diameter)
        discretization = Discretization(
            classes,
            settings,
            Grid(settings.first_nodes(needed), settings.q_max, tuple(q)),
            series_end([*classes.species, tracer], settings),
            settings.first_block_steps,
            t_max,
        )
        solved = Refinement(t, context).solve(discretization, tracer)
        values = _variables(solved, host, t)
    return values, list(findings_of(solved, values, needed))


def _variables(solved: SolvedTracer, host: Host, t: np.ndarray) -> dict[str, Any]:
    discretization, tracer = solved.host.discretization, solved.tracer
    collective, own = solved.host.collective, solved.tagged
    L, classes = discretization.settings.L, discretization.host
    passive = {a: (classes.species[a], one) for a, one in solved.host.passive.items()}
    partial = merged(_matrices(collective, passive, L, t), classes, host, axis=2)
    together = total(partial, host, axis=2)
    tagged = _matrices(own, {} if tracer.v0 else {0: (tracer, own)}, L, t)[:, :, 0, 0]
    S = merged(discretization.statics.S[..., discretization.grid.requested], classes, host, axis=0)
    return {
        "partial": np.moveaxis(partial[:, :-1], (2, 3), (0, 1)),
        "partial_structure_factor": S,
        "collective": together[:, :-1],
        "tagged": tagged[:, :-1],
        "msd": own.displacement.msd.values,
        "structure_factor": total(S, host, axis=0),
        "tau_collective": collective.relaxation.tau,
        "tau_tagged": own.relaxation.tau,
        "f_collective": together[:, -1],
        "f_tagged": tagged[:, -1],
        "diffusion": own.displacement.diffusion,
        "swim_velocity": own.displacement.swim_velocity,
        "shear_modulus": collective.stress.shear_modulus.values,
        "viscosity": collective.stress.viscosity,
        "state": np.array(solved.state, object),
    }


def _with_limit(solution: Solution) -> np.ndarray:
    return np.concatenate([solution.relaxation.correlator.values, [solution.relaxation.limit]])


def _matrices(
    solution: Solution, passive: Mapping[int, tuple[Disk, Solution]], L: int, t: np.ndarray
) -> np.ndarray:
    """Give a correlator as (q, t, species, species', l, l'), with its limit as one more time.

    Of a passive species only l = 0 was solved for. Its other modes decouple, and are the correlator
    of one of its disks times exp(−l² D_r t). `passive` holds that disk and its solution.
    """
    basis, modes = solution.equation.algebra, np.arange(-L, L + 1)
    solved = basis.to_complex(_with_limit(solution))
    if basis.L == L:
        out = solved
    else:
        out = np.zeros((*solved.shape[:4], len(modes), len(modes)), complex)
        out[..., L, L] = solved[..., 0, 0]
    turning = np.flatnonzero(modes)
    for a, (disk, single) in passive.items():
        rates = modes[turning] ** 2 * disk.D_r
        decay = np.vstack([np.exp(-np.outer(t, rates)), rates == 0])
        out[:, :, a, a, turning, turning] = _with_limit(single)[:, 0].T[:, :, None] * decay
    out[np.isnan(solved[:, :, 0, 0, basis.L, basis.L])] = complex(np.nan, np.nan)
    return out
