"""The findings of a simulation: those that follow from its plan, and those from its result."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.special import j1

from abpmct.measurement import checks
from abpmct.measurement.checks import ranges
from abpmct.measurement.frames import Box
from abpmct.measurement.quantities import NEED_WAVE_VECTORS, OF_DENSITY_MODES
from abpmct.measurement.shells import find_shells
from abpmct.results.findings import Finding, finding
from abpmct.simulation import lengths
from abpmct.simulation.lengths import PHASES
from abpmct.simulation.plan import Plan
from abpmct.simulation.preparation.population import LARGEST_SWAP_RATIO, SIZE_WINDOW, Population

#: A species with fewer disks is hardly sampled.
FEW_OF_A_SPECIES = 10
#: A seed has ordered above either of these bond orders.
ORDERED, LOCALLY_ORDERED = 0.25, 0.75
_OF_MOTION = ("tagged", "collective", "partial", "msd")


def of_plan(plan: Plan) -> Iterator[Finding]:
    """The findings that need no run. They name no state point, so that a sweep says each once."""
    dt, population = plan.time_step, plan.population
    if any(
        disk.v0 * disk.v0 * dt > 0.1 * disk.D_t
        or (disk.v0 and disk.D_r * dt > 0.1)
        or (disk.D_t * dt > 1e-3 * population.finest_length(disk) ** 2 and not population.free)
        for disk, _ in population.kinds
    ):
        if population.active and not plan.transient:
            yield finding("coarse_time_step", time_step=dt)
        else:  # The structure is that of the passive equilibrium, which is exact at any step.
            yield finding("coarse_time_step", *_OF_MOTION, time_step=dt)
    if population.count == 1 and population.host.packing_fraction > 0:
        yield finding("single_particle")
    if not population.free:
        yield from _too_few_disks(population)
        yield from _unfit_tracers(population)


def _too_few_disks(population: Population) -> Iterator[Finding]:
    total = sum(population.counts)
    for one, count in zip(population.host.species, population.counts, strict=True):
        if one.name and one.fraction and count < FEW_OF_A_SPECIES:
            yield finding(
                "rare_species",
                species=one.name,
                fraction=one.fraction,
                count=count or "none",
                total=total,
                actual=count / total,
                needed=FEW_OF_A_SPECIES / one.fraction,
            )
        elif abs(count - one.fraction * total) > 0.02 * count:
            yield finding(
                "rounded_fraction",
                species=one.name,
                fraction=one.fraction,
                count=count,
                total=total,
            )
    largest = max(disk.diameter for disk, _ in population.kinds)
    if population.box < 4 * largest:
        yield finding("narrow_box", diameter=largest, needed=population.count_to_fill(4 * largest))


def _unfit_tracers(population: Population) -> Iterator[Finding]:
    tracers, count = population.tracers, population.count
    if not population.like_host:
        area = 1 - population.host_area / population.box**2
        if tracers > 0.05 * count:
            yield finding("tracers_not_dilute", cause="number", tracers=tracers, count=count)
        elif area > 0.05:
            yield finding("tracers_not_dilute", cause="area", share=area)
    # A wide spread is what the user asked for, if it is `size_window` that chose the tracers.
    by_window = population.like_host and tracers > 2
    if (spread := population.tracer_spread()) > SIZE_WINDOW and not by_window:
        yield finding("tracer_diameters_off", "tagged", "msd", "swim_velocity", spread=spread)


def not_diffusive(plan: Plan, t: np.ndarray, msd: np.ndarray) -> Finding | None:
    """Apply the rule for diffusive motion, with all that the plan tells of the disks."""
    population = plan.population
    D_r = min((disk.D_r for disk, _ in population.kinds if disk.v0), default=math.inf)
    cage = 0.0 if population.free else population.moment(1) ** 2
    return checks.not_diffusive(t, msd, "simulation", D_r, cage)


def has_ordered(plan: Plan, seed: dict[str, np.ndarray]) -> bool:
    # Few disks give a bond order of about 1/√count by chance.
    limit = max(ORDERED, 2.5 / math.sqrt(plan.population.count))
    whole = max(float(seed["bond_order"]), float(seed["final_bond_order"]))
    return bool(whole > limit or seed["local_bond_order"] > LOCALLY_ORDERED)


def of_result(
    plan: Plan, result: xr.Dataset, relaxations: np.ndarray, seeds: int, ordered: int
) -> Iterator[Finding]:
    """The findings of a state point, of whose `seeds` so many have `ordered`.

    `relaxations` holds the mean number of relaxation times that each phase counted.
    """
    yield from _short_phases(plan, result, relaxations)
    if not plan.population.free:
        yield from checks.phase_separation(result)
        if plan.frame == "cage":
            yield from checks.cage_relative_diffusion(result)
        yield from _finite_size(plan, result)
        yield from _unmixed_species(plan, result, relaxations[0])
    if ordered:
        whole, local = result["bond_order"].item(), result["local_bond_order"].item()
        yield finding(
            "crystallized", ordered=ordered, seeds=seeds, bond_order=whole, local_bond_order=local
        )
    yield from checks.unknown_relaxation_times(result, "simulation")
    if not plan.population.free and not plan.transient:
        vectors = seeds * find_shells(plan.q, Box.square(plan.population.box)).size
        yield from checks.short_run(result, result["duration"].item(), vectors, "simulation")
    yield from _unknown_values(plan, result)
    yield from _unknown_errors(result, seeds)


def _short_phases(plan: Plan, result: xr.Dataset, relaxations: np.ndarray) -> Iterator[Finding]:
    for (phase, (needed, wanted)), count in zip(PHASES.items(), relaxations, strict=True):
        if phase in plan.ceilings and result[phase].notnull():
            if count < 0.9 * wanted:
                ceiling = plan.ceilings[phase]
                yield finding(
                    "ceiling_reached", phase=phase, ceiling=ceiling, count=count, wanted=wanted
                )
        elif count + 0.5 < needed:
            yield finding(
                "phase_too_short", phase=phase, length=getattr(plan, phase), needed=needed
            )


def _long_waves(q: np.ndarray, slow: np.ndarray, cause: str, needed: float) -> Finding:
    return finding(
        "long_waves_not_equilibrated",
        *OF_DENSITY_MODES,
        only_q=q[slow],
        q=ranges(q, slow),
        cause=cause,
        needed=needed,
    )


def _unmixed_species(plan: Plan, result: xr.Dataset, relaxations: float) -> Iterator[Finding]:
    """Species that cannot trade places mix by diffusion, in a time that grows as 1/q².

    They start as an ideal mixture, which is nearly right unless their sizes are far apart.
    """
    sizes = [one.diameter for one, _ in plan.population.present]
    length = result["equilibration"].item()
    if not length > 0 or max(sizes) <= LARGEST_SWAP_RATIO * min(sizes):
        return
    if relaxations > lengths.CHECKS_PER_PHASE / 2:  # They came too fast to be counted.
        tau = lengths.expected_relaxation_time(plan.population.host)
        relaxations = max(relaxations, length / tau)
    decays = 2 * max(relaxations, 1) * (result["q_shell"].values * max(sizes) / lengths.PEAK) ** 2
    if (slow := decays < 1).any():
        yield _long_waves(result["q"].values, slow, "composition", 2 * length / decays[slow].min())


def _finite_size(plan: Plan, result: xr.Dataset) -> Iterator[Finding]:
    """Report what the box's longest waves, the guests' holes and the common drift falsify."""
    population, q = plan.population, result["q"].values
    times = np.array([lengths.long_wave_time(population, k) for k in result["q_shell"].values])
    if (slow := times > result["equilibration"].item()).any():
        yield _long_waves(q, slow, "density", 4 * times[slow].max())
    holes = _holes(population, q) / result["structure_factor"].values
    if (marked := holes > 0.05).any():
        share, at = min(holes[marked].max(), 1), ranges(q, marked)
        yield finding("tracer_holes", *OF_DENSITY_MODES, only_q=q[marked], q=at, share=share)
    share = min(_drift(population, result["t"].values[-1]) / result["msd"].values[-1], 1)
    if plan.frame == "box" and share > 0.25:
        yield finding("center_of_mass_drift", *_OF_MOTION, count=population.count, share=share)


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


def _unknown_values(plan: Plan, result: xr.Dataset) -> Iterator[Finding]:
    """Explain each value that is NaN, other than a relaxation time."""
    population, local = plan.population, ("local_density", "density_fluctuation")
    if reason := not_diffusive(plan, result["t"].values, result["msd"].values):
        yield reason
    if population.free:
        waves = [n for n in checks.present(result, *NEED_WAVE_VECTORS) if result[n].isnull().all()]
        names = checks.present(
            result, *local, "bond_order", "local_bond_order", *waves, "box_length"
        )
        cause = "like_host" if population.like_host else "unlike_host"
        yield finding("free_particles", *names, cause=cause)
    yield from checks.absent_species(result)
    if checks.with_nan(result, "non_gaussian"):
        newer = "non_gaussian", "swim_velocity", "radial_distribution", *local, *PHASES
        names = checks.with_nan(result, *newer)
        yield finding("seed_of_earlier_release", *names)
        result = result.drop_vars(names)
    if not population.free:
        yield from checks.small_box(result, Box.square(population.box), "simulation")
    if checks.with_nan(result, "swim_velocity"):
        if plan.transient:
            yield finding("transient_swim_velocity", "swim_velocity")
        else:
            yield finding("orientations_decorrelated", "swim_velocity", cause="simulation")


def _unknown_errors(result: xr.Dataset, seeds: int) -> Iterator[Finding]:
    lost = {
        name: result[name].notnull() & result[f"{name}_error"].isnull()
        for name in map(str, result)
        if f"{name}_error" in result
    }
    q = result["q"].values
    for tau in "tau_tagged", "tau_collective":
        if (seeds > 1 or not lost["msd"].all()) and (where := lost.pop(tau).values).any():
            yield finding("tau_near_last_lag", f"{tau}_error", only_q=q[where], q=ranges(q, where))
    if names := [f"{name}_error" for name, where in lost.items() if where.any()]:
        yield finding("one_seed", *names, cause="all" if lost["msd"].all() else "some")
