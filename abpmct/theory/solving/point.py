"""Solving one tracer in one host, for the variables of a result and the findings about them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abpmct import results
from abpmct.model import Disk, Host
from abpmct.results.findings import Finding, finding
from abpmct.runtime.progress import Context
from abpmct.runtime.threads import one_thread
from abpmct.theory.kernel.grid import Grid, nodes_needed
from abpmct.theory.solving.accuracy import (
    LIFETIME_TOLERANCE,
    STEP_TOLERANCE,
    Discretization,
    Refinement,
    SolvedTracer,
    series_end,
)
from abpmct.theory.solving.settings import MAX_BLOCK_STEPS, MAX_NODES, Settings, merged, total
from abpmct.theory.solving.slow_swimmer import jump_findings
from abpmct.theory.solving.solution import Solution
from abpmct.theory.solving.stability import Instability
from abpmct.theory.stepping.stepper import MAX_ITERATIONS

# `finding` adds what is computed from these variables, such as τ and the diffusion coefficient.
COLLECTIVE = ("collective", "partial")
MOTION = ("msd", "swim_velocity")
TRACER = ("tagged", *MOTION)
DYNAMICS = (*COLLECTIVE, "shear_modulus", *TRACER)
#: These variables may be NaN because a solve ended at `t_max`.
LONG_TIME = (
    *("tau_collective", "f_collective", "viscosity"),
    *("tau_tagged", "f_tagged", "diffusion", "swim_velocity"),
)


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
        refinement = Refinement(t, context)
        solved = refinement.solve(discretization, tracer)
        values = _variables(solved, host, t)
        return values, [*_findings(solved, values, needed), *jump_findings(solved, refinement)]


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


def _undecided(values: Mapping[str, Any], q: np.ndarray, t_max: float) -> Iterator[Finding]:
    """Name what is NaN. A τ that is known at some wave numbers gets a finding for the others."""
    unknown = {name: np.isnan(values[name]) for name in LONG_TIME}
    partly = [name for name in ("tau_collective", "tau_tagged") if 0 < unknown[name].mean() < 1]
    wholly = [name for name in LONG_TIME if unknown[name].any() and name not in partly]
    yield finding("undecided", *wholly, cause="limits", t_max=t_max)
    for name in partly:
        late = q[unknown[name]]
        yield finding("undecided", name, only_q=late, cause="tau", q=late, t_max=t_max)


def _findings(solved: SolvedTracer, values: Mapping[str, Any], needed: int) -> Iterator[Finding]:
    """List what is missing or doubtful. The structure calls for `needed` wave numbers."""
    discretization, change = solved.host.discretization, solved.host.change
    nodes, steps = discretization.grid.nodes, discretization.block_steps
    yield from _instabilities(solved)
    if solved.state == "undecided":
        yield from _undecided(values, np.array(discretization.grid.extra), discretization.t_max)
    if nodes < needed:
        remedy = "set_nodes" if needed <= MAX_NODES else "lower_density"
        yield finding(
            "coarse_grid", *DYNAMICS, cause="solve", remedy=remedy, needed=needed, nodes=nodes
        )
    if not change < LIFETIME_TOLERANCE:
        yield finding(
            "near_transition", *DYNAMICS, "state", nodes=nodes, steps=steps, change=change
        )
    if solved.step_error.max() > STEP_TOLERANCE:
        yield _coarse_time_steps(solved)


def _coarse_time_steps(solved: SolvedTracer) -> Finding:
    discretization, concerned = solved.host.discretization, list[str]()
    if solved.host.collective.relaxation.step_error.max() > STEP_TOLERANCE:
        concerned += COLLECTIVE
    if solved.tagged.relaxation.step_error.max() > STEP_TOLERANCE:
        concerned.append("tagged")
    q = np.array(discretization.grid.extra)[solved.step_error > STEP_TOLERANCE]
    return finding(
        "coarse_time_steps",
        *concerned,
        only_q=q,
        cause="several_q" if len(q) > 1 else "one_q",
        remedy="at_the_limit" if discretization.block_steps == MAX_BLOCK_STEPS else "more_steps",
        steps=discretization.block_steps,
        q_min=q.min(),
        q_max=q.max(),
        error=solved.step_error.max(),
    )


def _instabilities(solved: SolvedTracer) -> Iterator[Finding]:
    """Report the first instability of each correlator, and that of the MSD."""
    discretization = solved.host.discretization
    host, tagged = solved.host.collective, solved.tagged

    def unstable(
        name: str,
        solution: Solution,
        first: Instability,
        disks: Sequence[Disk],
        variables: Sequence[str],
        only_q: list[float] | None = None,
    ) -> Finding:
        return finding(
            "unstable",
            *variables,
            only_q=only_q,
            cause=_cause(first, solution),
            remedy=_remedy(first, disks, discretization),
            correlator=name,
            q=first.q,
            time=first.time,
            since=min(first.time / 10, solution.valid_until),
            residual=first.residual,
            iterations=MAX_ITERATIONS,
        )

    if first := host.instability:
        q = _unstable_q([host])
        disks = discretization.host.species
        yield unstable("collective", host, first, disks, DYNAMICS if q is None else COLLECTIVE, q)
    if first := tagged.instability:
        q = _unstable_q([tagged])
        variables = TRACER if q is None else ("tagged",)
        yield unstable("tagged", tagged, first, [solved.tracer], variables, q)
    if first := tagged.msd_instability:
        yield unstable("tagged", tagged, first, [solved.tracer], MOTION)
    if species := solved.host.unstable_species:
        first, q = species[0].instability, _unstable_q(species)
        assert first is not None
        found = unstable("collective (l ≠ 0)", species[0], first, [], COLLECTIVE, q)
        # τ is read from the modes l = 0, which do not depend on the others of a passive species.
        yield replace(found, variables=(*COLLECTIVE, "f_collective"))


def _unstable_q(solutions: Sequence[Solution]) -> list[float] | None:
    """List the requested wave numbers that became unstable on their own; None if all are lost."""
    if any(one.state == "unstable" for one in solutions):
        return None
    found = (one for solution in solutions for one in solution.instabilities)
    return sorted({one.q for one in found if one.what != "msd"})


def _cause(instability: Instability, solution: Solution) -> str:
    if instability.what == "iteration" and not math.isfinite(instability.residual):
        return "overflow"
    if instability.what == "bounds" and solution.state != "unstable":
        return "bounds_at_one_q"
    return instability.what


def _remedy(instability: Instability, disks: Sequence[Disk], discretization: Discretization) -> str:
    """Choose the advice for an instability in the correlator of these disks."""
    if not (discretization.host.active or any(disk.v0 for disk in disks)):
        return "passive"
    if discretization.settings.order > 2:
        return "third_order"
    turned = any(disk.v0 and instability.time * disk.D_r > 30 for disk in disks)
    return "slow_relaxation" if turned and not discretization.longitudinal else "strong_driving"
