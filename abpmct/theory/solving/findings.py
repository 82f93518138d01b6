"""The warnings of a solve: what happened, and what to try."""

from collections.abc import Iterator, Sequence

import numpy as np

from abpmct.model import Disk
from abpmct.theory.solving.accuracy import LIFETIME_TOLERANCE, STEP_TOLERANCE, Setup, Solved
from abpmct.theory.solving.settings import MAX_BLOCK_STEPS, MAX_NODES
from abpmct.theory.solving.solution import Solution
from abpmct.theory.solving.stability import Breakdown
from abpmct.theory.stepping.stepper import MAX_ITERATIONS


def broken_species(solved: Solved) -> list[tuple[Solution, list[Breakdown]]]:
    """The host's passive disks whose own correlator broke down, as it can among swimmers."""
    found = (
        (disk, [one for one in disk.breakdowns if one.what != "msd"])
        for disk in solved.host.passive.values()
    )
    return [(disk, breakdowns) for disk, breakdowns in found if breakdowns]


def warnings(solved: Solved, tracer: Disk, state: str, needed: int) -> Iterator[str]:
    """`needed` is the number of wave numbers that the structure calls for."""
    setup, host = solved.host.setup, solved.host.collective
    for name, solution, breakdowns, disks in (
        ("collective", host, host.breakdowns, setup.host.species),
        ("tagged", solved.tracer, solved.tracer.breakdowns, [tracer]),
        *(("collective (l ≠ 0)", *broken, []) for broken in broken_species(solved)[:1]),
    ):
        # The first breakdown of the correlator, and that of the MSD.
        for of_msd in (False, True):
            if some := [one for one in breakdowns if (one.what == "msd") == of_msd]:
                first = min(some, key=lambda one: one.time)
                yield f"Unstable: {_account(name, first, solution)} {_remedy(setup, disks, first)}"
    if state == "undecided":
        yield (
            f"The solution had neither decayed nor arrested by t_max = {setup.t_max:g}, so its "
            "long-time limits, diffusion, swim_velocity, viscosity and any later τ are NaN. Raise "
            "t_max to get them."
        )
    if (nodes := setup.grid.nodes) < needed:
        remedy = f"Set numerics.nodes = {needed}" if needed <= MAX_NODES else "Lower the density"
        yield (
            f"The grid is not converged: S(q) and the disks call for {needed} wave numbers "
            f"and {nodes} were used, so the numbers may be off by more than 0.5%. {remedy}."
        )
    if not solved.host.change < LIFETIME_TOLERANCE:
        yield (
            "This point is so close to the glass transition that it is not converged: the last "
            f"refinement, to {nodes} wave numbers and {setup.block_steps} steps a block, changed "
            f"the relaxation time by {solved.host.change:.1%}. Move away from the transition."
        )
    if (error := solved.step_error).max() > STEP_TOLERANCE:
        q = np.array(setup.grid.extra)[error > STEP_TOLERANCE]
        span = f"{q.min():g}" + (f" to {q.max():g}" if len(q) > 1 else "")
        finest = setup.block_steps == MAX_BLOCK_STEPS
        yield (
            f"The time steps ({setup.block_steps} a block) are too coarse for the correlators at "
            f"q = {span}, which may be off by about {error.max():.1g}. "
            + ("Do not rely on late oscillations." if finest else "Raise numerics.block_steps.")
        )


def _account(name: str, breakdown: Breakdown, solution: Solution) -> str:
    when, since = f"near t = {breakdown.time:.3g}", min(breakdown.time / 10, solution.valid_until)
    if breakdown.what == "msd":
        return (
            f"the MSD (q → 0) turned negative or began to grow exponentially {when}. "
            f"msd is NaN from t = {since:.3g} on, and so are diffusion and swim_velocity."
        )
    if breakdown.what == "iteration":
        event = f"the iteration for the {name} correlator stopped converging"
        if np.isfinite(breakdown.residual):
            event += f" (residual {breakdown.residual:.1g} after {MAX_ITERATIONS} iterations)"
    else:
        event = f"the {name} correlator left its bounds"
    scope = "with all that depends on it" if solution.state == "unstable" else "at that q"
    return f"{event} at q = {breakdown.q:.3g} {when}. It is NaN from t = {since:.3g} on, {scope}."


def _remedy(setup: Setup, disks: Sequence[Disk], breakdown: Breakdown) -> str:
    if not (setup.host.active or any(disk.v0 for disk in disks)):
        return (
            "The passive theory is stable, so the cause is numerical: check the structure factor, "
            "or raise numerics.nodes."
        )
    if setup.settings.order > 2:
        return (
            "Steps of third order can cause this themselves where correlators oscillate for long: "
            "solve it with numerics.order = 2, which tells whether the equations are at fault."
        )
    turned = any(disk.v0 and breakdown.time * disk.D_r > 30 for disk in disks)
    if turned and not setup.longitudinal:
        return (
            "The published equations have a growing mode when activity meets slow relaxation: "
            'try closure = "longitudinal", which removes it, or a lower packing_fraction.'
        )
    return (
        "The equations themselves fail under strong driving and just above the active glass line, "
        "and finer numerics do not help: try a smaller v0, a larger D_r or another "
        "packing_fraction."
    )
