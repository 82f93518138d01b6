"""The warnings of a solve: what happened, and what to try."""

from collections.abc import Iterator

import numpy as np

from abpmct.kinds.solve import MAX_NODES
from abpmct.theory.compiled import MAX_ITERATIONS
from abpmct.theory.problem import Problem
from abpmct.theory.refinement import LIFETIME_TOLERANCE, MAX_BLOCK_STEPS, STEP_TOLERANCE, Solved
from abpmct.theory.solution import Failure, Solution
from abpmct.theory.vertices import Motion


def warnings(solved: Solved, state: str) -> Iterator[str]:
    problem = solved.problem
    yield from _failures("collective", solved.host.collective, problem.host, problem)
    yield from _failures("tagged", solved.tracer, problem.tracer, problem)
    if state == "undecided":
        yield (
            f"The solution had neither decayed nor arrested by t_max = {problem.t_max:g}, so its "
            "long-time limits, diffusion and any later τ are NaN. Raise t_max to get them."
        )
    nodes, needed = problem.grid.nodes, problem.fluid.nodes_needed(problem.grid.q_max)
    if nodes < needed:
        remedy = f"Set numerics.nodes = {needed}" if needed <= MAX_NODES else "Lower the density"
        yield (
            f"The grid is not converged: the peak of S(q) calls for {needed} wave numbers and "
            f"{nodes} were used, so the numbers may be off by more than 0.5%. {remedy}."
        )
    if not solved.host.change < LIFETIME_TOLERANCE:
        yield (
            "This point is so close to the glass transition that it is not converged: the last "
            f"refinement, to {nodes} wave numbers and {problem.block_steps} steps a block, changed "
            f"the relaxation time by {solved.host.change:.1%}. Move away from the transition."
        )
    if (error := solved.step_error).max() > STEP_TOLERANCE:
        q = np.array(problem.grid.extra)[error > STEP_TOLERANCE]
        span = f"{q.min():g}" + (f" to {q.max():g}" if len(q) > 1 else "")
        finest = problem.block_steps == MAX_BLOCK_STEPS
        yield (
            f"The time steps ({problem.block_steps} a block) are too coarse for the correlators at "
            f"q = {span}, which may be off by about {error.max():.1g}. "
            + ("Do not rely on late oscillations." if finest else "Raise numerics.block_steps.")
        )


def _failures(name: str, solution: Solution, disk: Motion, problem: Problem) -> Iterator[str]:
    """The first failure of the correlator, and that of the MSD."""
    for of_msd in (False, True):
        failures = [failure for failure in solution.failures if (failure.what == "msd") == of_msd]
        if failures:
            first = min(failures, key=lambda failure: failure.time)
            yield f"Unstable: {_account(name, first, solution)} {_remedy(problem, disk, first)}"


def _account(name: str, failure: Failure, solution: Solution) -> str:
    when, since = f"near t = {failure.time:.3g}", min(failure.time / 10, solution.valid_until)
    if failure.what == "msd":
        return (
            f"the MSD (q → 0) turned negative or began to grow exponentially {when}. "
            f"msd is NaN from t = {since:.3g} on, and so is diffusion."
        )
    if failure.what == "iteration":
        event = f"the iteration for the {name} correlator stopped converging"
        if np.isfinite(failure.residual):
            event += f" (residual {failure.residual:.1g} after {MAX_ITERATIONS} iterations)"
    else:
        event = f"the {name} correlator left its bounds"
    scope = "with all that depends on it" if solution.state == "unstable" else "at that q"
    return f"{event} at q = {failure.q:.3g} {when}. It is NaN from t = {since:.3g} on, {scope}."


def _remedy(problem: Problem, disk: Motion, failure: Failure) -> str:
    if not (problem.host.v0 or problem.tracer.v0):
        return (
            "The passive theory is stable, so the cause is numerical: check the structure factor, "
            "or raise numerics.nodes."
        )
    if disk.v0 and not problem.longitudinal and failure.time * disk.D_r > 30:
        return (
            "The published equations have a growing mode when activity meets slow relaxation: "
            'try closure = "longitudinal", which removes it, or a lower packing_fraction.'
        )
    return (
        "The equations themselves fail under strong driving and just above the active glass line, "
        "and finer numerics do not help: try a smaller v0, a larger D_r or another "
        "packing_fraction."
    )
