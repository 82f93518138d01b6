"""The warnings of a solve: what happened, and what to try."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from abpmct.theory.solution import Failure, Solution

if TYPE_CHECKING:
    from abpmct.theory.point import Problem


def on_failures(problem: "Problem", host: Solution, tracer: Solution) -> list[str]:
    """One warning for each of the collective correlator, the tagged one and the MSD that failed."""
    warnings = []
    for name, solution, disk in (
        ("collective", host, problem.host),
        ("tagged", tracer, problem.tracer),
    ):
        of_msd = [failure for failure in solution.failures if failure.what == "msd"]
        others = [failure for failure in solution.failures if failure.what != "msd"]
        for failures in (others, of_msd):
            if failures:
                first = min(failures, key=lambda failure: failure.time)
                slow = bool(disk.v0) and first.time * disk.D_r > 30 and not problem.longitudinal
                warnings.append(f"{_account(name, first, solution)} {_remedy(problem, slow)}")
    return warnings


def _account(name: str, failure: Failure, solution: Solution) -> str:
    when = f"near t = {failure.time:.3g}"
    if failure.what == "msd":
        return (
            f"Unstable: the MSD (q → 0) turned negative or began to grow exponentially {when}. "
            f"msd is NaN from t = {min(failure.time / 10, solution.valid_until):.3g} on, "
            "and so is diffusion."
        )
    subject = f"the iteration for the {name}" if failure.q is None else f"the {name}"
    where = "" if failure.q is None else f" at q = {failure.q:.3g}"
    lost = f"It is NaN at that wave number from t = {failure.time / 10:.3g} on"
    if solution.state == "unstable":
        lost = f"It is NaN from t = {solution.valid_until:.3g} on, with all that depends on it"
    return f"Unstable: {subject} correlator {failure.what}{where} {when}. {lost}."


def _remedy(problem: "Problem", slow: bool) -> str:
    if not (problem.host.v0 or problem.tracer.v0):
        return (
            "The passive theory is stable, so the cause is numerical: check the structure factor, "
            "or raise numerics.nodes."
        )
    if slow:
        return (
            "The published equations have a growing mode when activity meets slow relaxation: "
            'try closure = "longitudinal", which removes it, or a lower packing_fraction.'
        )
    return (
        "The equations themselves fail under strong driving and just above the active glass line, "
        "and finer numerics do not help: try a smaller v0, a larger D_r or another "
        "packing_fraction."
    )


def on_undecided(t_max: float) -> str:
    return (
        f"The solution had neither decayed nor arrested by t_max = {t_max:g}, so its long-time "
        "limits, diffusion and any later τ are NaN. Raise t_max to get them."
    )


def on_coarse_grid(nodes: int, needed: int) -> str:
    remedy = f"Set numerics.nodes = {needed}" if needed <= 2048 else "Lower the packing_fraction"
    return (
        f"The grid is not converged: the peak of S(q) calls for {needed} wave numbers and {nodes} "
        f"were used, so the numbers may be off by more than the usual 0.5%. {remedy}."
    )


def on_coarse_steps(steps: int, q: Sequence[float], error: np.ndarray, tolerance: float) -> str:
    affected = np.array(q)[error > tolerance]
    span = f"{affected.min():g}" + (f" to {affected.max():g}" if len(affected) > 1 else "")
    remedy = (
        "Raise numerics.block_steps" if steps < 512 else "Do not rely on their late oscillations"
    )
    return (
        f"The time steps ({steps} a block) are too coarse for the correlators at q = {span}, "
        f"which may be off by about {error.max():.1g}. {remedy}."
    )
