"""The runs that are refused before they start, and the memory and time that the others need."""

import math

from abpmct.errors import InputError
from abpmct.measurement import shells
from abpmct.measurement.standard_errors import TIME_BLOCKS
from abpmct.simulation.plan import Plan, lag_steps, stages, switch_ons

MAX_DISKS = 200_000
MAX_PACKING_FRACTION = 0.83
MAX_WAVE_NUMBER = 1000.0
MAX_STEPS = 1e10
MAX_DISK_STEPS = 1e13
MAX_SWITCH_ONS = 100_000
#: The bytes of the frames of one state point, and of a job.
MAX_POINT_FRAMES, MAX_JOB_FRAMES = 200e6, 4e9
FEWEST_DISKS = 16
#: Bounds on v0·dt/d, D_t·dt/d² and, for active disks, D_r·dt.
MAX_DRIFT, MAX_DIFFUSION, MAX_ROTATION = 0.1, 0.01, 1.0


def check_packing_fraction(value: float) -> None:
    if value > MAX_PACKING_FRACTION:
        raise InputError(
            f"host.packing_fraction = {value:g} cannot be packed: random disks jam near 0.84. "
            f"Use at most {MAX_PACKING_FRACTION}"
        )


def most_steps(count: int) -> float:
    return min(MAX_STEPS, MAX_DISK_STEPS / count)


def check(plan: Plan) -> None:
    """Raise `InputError` for a run that would be wrong or would not end."""
    dt, population = plan.time_step, plan.population
    for disk, _ in population.kinds:
        d = population.finest_length(disk)
        bounds = {"v0": MAX_DRIFT * d, "D_t": MAX_DIFFUSION * d * d}
        if disk.v0:
            bounds["D_r"] = MAX_ROTATION
        for name, most in bounds.items():
            if (rate := getattr(disk, name)) * dt > most * (1 + 1e-9):
                raise InputError(
                    f"numerics.time_step = {dt:g} is too long for {name} = {rate:g}: their product "
                    f"may be at most {most:.2g}. Use a step of {most / rate:.2g} or, better, less"
                )
    if max(plan.q) > MAX_WAVE_NUMBER:
        raise InputError(f"q = {max(plan.q):g} is above the limit of {MAX_WAVE_NUMBER:g}; lower it")
    _check_lengths(plan)
    if not population.free:
        _check_box(plan)


def _check_lengths(plan: Plan) -> None:
    if plan.t_max < plan.time_step:
        raise InputError(
            f"t_max = {plan.t_max:g} is under one step of {plan.time_step:g}; raise it, "
            "or lower numerics.time_step"
        )
    if plan.duration < plan.t_max:
        raise InputError(
            f"numerics.duration = {plan.duration:g} is shorter than the longest lag, "
            f"t_max = {plan.t_max:g}; raise it, or lower t_max"
        )
    time, count = plan.equilibration + plan.preparation + plan.duration, plan.population.count
    if plan.transient:
        starts = switch_ons(plan)
        if starts > MAX_SWITCH_ONS:
            raise InputError(
                f"numerics.duration / t_max makes {starts} switch-ons and the limit is "
                f"{MAX_SWITCH_ONS}; lower numerics.duration and use more seeds"
            )
        time += (starts - 1) * (plan.origin_interval or 0)
    if (steps := time / plan.time_step) > most_steps(count):
        raise InputError(
            f"a seed would take {steps:.2g} steps, and the limit for {count} disks is "
            f"{most_steps(count):.2g}. Lower t_max, the lengths in numerics or particles.count"
        )


def _check_box(plan: Plan) -> None:
    """Within a step, a disk must be able to hit only one image of another."""
    dt, population = plan.time_step, plan.population
    density, box = population.host.packing_fraction, population.box
    move = max(8 * math.sqrt(2 * d.D_t * dt) + 2 * d.v0 * dt for d, _ in population.kinds)
    side = 2 * (population.largest + 4 * move)
    if population.count < FEWEST_DISKS or box < side:
        needed = max(FEWEST_DISKS, population.count_to_fill(side))
        raise InputError(
            f"the box is too small: particles.count = {population.count} at packing_fraction = "
            f"{density:g}. Use at least {needed} disks, "
            "or 1 for a free particle"
        )
    if max(plan.q) * box > 1e6:
        raise InputError(
            f"host.packing_fraction = {density:g} makes a box of side {box:.2g}, too large for "
            f"q = {max(plan.q):g}; use 0 for free particles"
        )


def check_frames(plan: Plan, seeds: int, points: int) -> None:
    """Refuse frames that are too large, if so many seeds keep them at so many state points."""
    size = plan.frame_bytes * seeds
    for what, bytes_, most in (
        ("a state point", size, MAX_POINT_FRAMES),
        ("the job", size * points, MAX_JOB_FRAMES),
    ):
        if bytes_ > most:
            raise InputError(
                f"the frames of {what} would take {bytes_ / 1e6:.0f} MB and the limit is "
                f"{most / 1e6:.0f}: each seed keeps {plan.frames} frames of "
                f"{plan.population.count} disks. Raise trajectory.interval, or lower "
                "trajectory.duration or trajectory.seeds"
            )


def memory_needed(plan: Plan, recorded: int = 0) -> int:
    """Estimate from above the bytes for a run, and for combining its seeds."""
    lags, modes = lag_steps(plan.t_max, plan.time_step), 2 * plan.L + 1
    population, species = plan.population, len(plan.population.host.names)
    correlator = 16 * len(plan.q) * len(lags) * modes * modes
    vectors = max(shells.VECTORS, shells.FEWEST * len(plan.q))
    followed = population.count if plan.frame == "cage" else population.tracers
    origin = 32 * followed + 16 * vectors * modes * max(species, 1)
    origins = 3 * 16 * int(lags[-1]).bit_length() * origin  # A checkpoint copies them twice.
    disks = 12 * modes * modes * population.tracers + 2000 * population.count
    frames = 4 * plan.frame_bytes * recorded
    # The three correlators' sums are kept for up to 16 blocks, and a checkpoint copies them twice.
    sums = correlator // 3 * (1 + 2 * max(species, 1) ** 2)
    blocks = 3 * 2 * TIME_BLOCKS * sums
    return (16 + 12 * species * species) * correlator + origins + blocks + disks + frames


def run_seconds(plan: Plan) -> float:
    """Estimate a seed's time on a recent core, by a fit to measured runs.

    A phase that is left open counts with its first guess.
    """
    population = plan.population
    # The collisions in a step grow with the pressure, and with the length of a flight.
    eta = 0.0 if population.free else population.host.packing_fraction
    collisions = eta / (1 - eta) ** 2 * math.sqrt(plan.time_step / 1e-4)
    step = population.count * (2.6e-8 + 3.4e-9 * collisions) + 2e-6
    return 0.1 + step * sum(stage.steps * stage.step_cost for stage in stages(plan))
