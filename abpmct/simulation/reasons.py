"""The warnings of a simulated state point: why a value is NaN, or not to be trusted."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import j1

from abpmct.measurement import reasons
from abpmct.measurement.frames import Box
from abpmct.measurement.reasons import are_nan, listed
from abpmct.simulation.lengths import (
    LOOKS,
    PEAK,
    PHASES,
    WIDEST_GAP,
    expected_relaxation_time,
    long_wave_time,
)
from abpmct.simulation.plan import Plan
from abpmct.simulation.population import Population

#: The MSD is diffusive after so many persistence times 1/D_r.
PERSISTENCE_TIMES = 6


def not_diffusive(plan: Plan, t: float, msd: float) -> str:
    """Empty if the tracer has left its cage, and all persistent motion is long past."""
    population = plan.population
    slowest = min((disk.D_r for disk, _ in population.kinds if disk.v0), default=math.inf)
    if slowest == 0:
        return "diffusion is NaN: swimmers with D_r = 0 never turn."
    if slowest * t < PERSISTENCE_TIMES:
        return (
            f"diffusion is NaN: swimming still shows in the msd at t = {t:g}. Raise t_max to "
            f"{10 ** math.ceil(math.log10(PERSISTENCE_TIMES / slowest)):g}."
        )
    if not population.free and not msd >= (cage := population.moment(1) ** 2):
        return (
            f"diffusion is NaN: with msd = {msd:.2g} at t = {t:g} the tracer has not left its "
            f"cage. Raise t_max until msd is over {cage:.2g}."
        )
    return ""


def short_phases(plan: Plan, result: xr.Dataset, relaxations: np.ndarray) -> Iterator[str]:
    """`relaxations` are the whole ones that each phase counted, averaged over the seeds."""
    for (phase, (needed, wanted)), count in zip(PHASES.items(), relaxations, strict=True):
        length = result[phase].item()
        if phase in plan.ceilings and not math.isnan(length):
            if count < 0.9 * wanted:
                yield (
                    f"The run was too short for its relaxation time: {phase} stopped at its "
                    f"ceiling of {plan.ceilings[phase]:g} after {count:.2g} of the {wanted} "
                    "relaxation times that it aims at. Raise numerics.ceiling."
                )
        elif count + 0.5 < needed:
            yield (
                f"The run was too short for its relaxation time: {phase} = "
                f"{getattr(plan, phase):g} is under {needed} times the τ that it showed. Raise "
                f"numerics.{phase}. Left out, it goes on until it is long enough."
            )


def unmixed(plan: Plan, result: xr.Dataset, relaxations: float) -> Iterator[str]:
    """Species that cannot trade places mix by diffusion, in a time that grows as 1/q².

    They start as an ideal mixture, which is nearly right unless their sizes are far apart.
    """
    sizes = [one.diameter for one, _ in plan.population.present]
    length, q = result["equilibration"].item(), np.array(plan.q)
    if not length > 0 or max(sizes) <= WIDEST_GAP * min(sizes):
        return
    if relaxations > LOOKS / 2:  # They came too fast to be counted.
        relaxations = max(relaxations, length / expected_relaxation_time(plan.population.host))
    decays = 2 * max(relaxations, 1) * (result["q_shell"].values * max(sizes) / PEAK) ** 2
    if (slow := decays < 1).any():
        yield (
            f"structure_factor at q = {listed(q, slow)} still remembers how the species were mixed "
            f"at the start. Raise numerics.equilibration to {2 * length / decays[slow].min():.2g}."
        )


def doubtful(plan: Plan, result: xr.Dataset) -> Iterator[str]:
    """What the system's size and its start do to numbers that are there."""
    population, q = plan.population, np.array(plan.q)
    if population.free:
        return
    yield from reasons.separation(result)
    if plan.frame == "cage":
        yield from reasons.relative_diffusion(result)
    times = np.array([long_wave_time(population, k) for k in result["q_shell"].values])
    if (slow := times > result["equilibration"].item()).any():
        yield (
            f"structure_factor at q = {listed(q, slow)} still remembers the random start. Raise "
            f"numerics.equilibration to {4 * times[slow].max():.2g}."
        )
    holes = _holes(population, q) / result["structure_factor"].values
    if (marked := holes > 0.05).any():
        yield (
            f"The tracers' holes in the host make up to {min(holes[marked].max(), 1):.0%} of "
            f"structure_factor at q = {listed(q, marked)}, and show in collective there. Raise "
            "particles.count, or take the host's correlators from a run without such tracers."
        )
    share = _drift(population, result["t"].values[-1]) / result["msd"].values[-1]
    if plan.frame == "box" and share > 0.25:
        yield (
            f"The drift of all {population.count} disks together makes about {min(share, 1):.0%} "
            "of the last msd, and speeds up the decay. Raise particles.count, or set "
            'numerics.frame = "center-of-mass".'
        )


def _holes(population: Population, q: np.ndarray) -> np.ndarray:
    """What round holes of the guests' area add to the host's S(q)."""
    if not population.guests:
        return np.zeros(len(q))
    area = (population.box**2 - population.host_area) / population.guests
    count, x = sum(population.counts), np.maximum(q * math.sqrt(area / math.pi), 1e-9)
    missing = count * area / population.host_area * 2 * j1(x) / x
    return population.guests * missing**2 / count


def _drift(population: Population, t: float) -> float:
    """The mean-squared displacement of the centre of mass, which collisions do not change."""
    mass = swum = 0.0
    for disk, count in population.kinds:
        turn = max(disk.D_r * t, 1e-6)
        mass += count / disk.D_t
        swum += count * 2 * (disk.v0 * t / disk.D_t / turn) ** 2 * (turn + math.expm1(-turn))
    return 4 * t / mass + swum / mass**2


def unknown(plan: Plan, result: xr.Dataset, seeds: int) -> Iterator[str]:
    """The reason for each NaN."""
    yield from reasons.relaxation(result, "Raise t_max.", "Lower numerics.time_step.", seeds > 1)
    if text := not_diffusive(plan, result["t"].values[-1], result["msd"].values[-1]):
        yield text
    population = plan.population
    if population.free:
        names = ["local_density", "density_fluctuation", "bond_order", "local_bond_order"]
        names += [n for n in reasons.OF_WAVES if n in result and result[n].isnull().all()]
        lacking = "no neighbours" if population.like_host else "no neighbours and no host"
        yield f"Free particles have {lacking}, so {are_nan(result, *names, 'box_length')}."
    yield from reasons.absent_species(result)
    if result["non_gaussian"].isnull().any():
        names = ["non_gaussian", "swim_velocity", "radial_distribution", "local_density"]
        names += ["density_fluctuation", *PHASES]
        names = [name for name in names if result[name].isnull().any()]
        yield (
            f"{are_nan(result, *names)}: a seed was begun by an earlier release, which did not "
            "measure that. Choose other seeds."
        )
        result = result.drop_vars(names)
    if not population.free:
        yield from reasons.small_box(result, Box.square(population.box), "Raise particles.count.")
    if "swim_velocity" in result and result["swim_velocity"].isnull():
        yield "swim_velocity is NaN: " + (
            'it is a stationary value. Set average = "stationary".'
            if plan.transient
            else "the tracers turned too far between its few samples. Raise numerics.duration."
        )
    if seeds == 1:
        yield "One seed gives no standard errors, so every …_error is NaN. Raise seeds."
