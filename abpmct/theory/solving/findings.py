"""What is missing or doubtful in a solve, and which of its variables that concerns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abpmct.model import Disk
from abpmct.results.findings import Finding, finding
from abpmct.theory.solving.accuracy import (
    LIFETIME_TOLERANCE,
    STEP_TOLERANCE,
    Discretization,
    SolvedTracer,
)
from abpmct.theory.solving.settings import MAX_BLOCK_STEPS, MAX_NODES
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


def findings_of(solved: SolvedTracer, values: Mapping[str, Any], needed: int) -> Iterator[Finding]:
    """`needed` is the number of wave numbers that the structure calls for."""
    discretization, change = solved.host.discretization, solved.host.change
    nodes, steps = discretization.grid.nodes, discretization.block_steps
    yield from _instabilities(solved)
    if solved.state == "undecided":
        unknown = [name for name in LONG_TIME if np.isnan(values[name]).any()]
        yield finding("undecided", *unknown, t_max=discretization.t_max)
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
        variables = DYNAMICS if q is None else COLLECTIVE
        yield unstable("collective", host, first, discretization.host.species, variables, q)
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
    """`disks` are those whose correlator it is."""
    if not (discretization.host.active or any(disk.v0 for disk in disks)):
        return "passive"
    if discretization.settings.order > 2:
        return "third_order"
    turned = any(disk.v0 and instability.time * disk.D_r > 30 for disk in disks)
    return "slow_relaxation" if turned and not discretization.longitudinal else "strong_driving"
