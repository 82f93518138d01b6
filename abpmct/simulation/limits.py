"""What is refused before a run starts, and what is allowed with a warning."""

import math
from collections.abc import Iterator

from abpmct.measurement import shells
from abpmct.simulation import schedule
from abpmct.simulation.plan import SIZE_WINDOW, Plan, diameters, lag_steps

MAX_DISKS = 200_000
MAX_PACKING_FRACTION = 0.83
MAX_WAVE_NUMBER = 1000.0
MAX_STEPS = 1e10
MAX_DISK_STEPS = 1e13
MAX_SWITCH_ONS = 100_000
FEWEST_DISKS = 16
#: Bounds on v0·dt, D_t·dt and, for active disks, D_r·dt.
MAX_DRIFT, MAX_DIFFUSION, MAX_ROTATION = 0.1, 0.01, 1.0


def check_packing_fraction(value: float) -> None:
    if value > MAX_PACKING_FRACTION:
        raise ValueError(
            f"host.packing_fraction = {value:g} cannot be packed: random disks jam near 0.84. "
            f"Use at most {MAX_PACKING_FRACTION}"
        )


def _motions(plan: Plan) -> list[tuple[float, float, float]]:
    """v0, D_r and D_t of each kind of disk present."""
    tracer = (plan.tracer_v0, plan.tracer_D_r, plan.tracer_D_t)
    return [tracer, (plan.v0, plan.D_r, 1.0)] if plan.tracers < plan.count else [tracer]


def check(plan: Plan) -> None:
    """Raise `ValueError` for a run that would be wrong or would not end."""
    dt = plan.time_step
    for v0, D_r, D_t in _motions(plan):
        rates = [("v0", v0, MAX_DRIFT), ("D_t", D_t, MAX_DIFFUSION), ("D_r", D_r, MAX_ROTATION)]
        for name, rate, most in rates[: 3 if v0 else 2]:
            if rate * dt > most * (1 + 1e-9):
                raise ValueError(
                    f"numerics.time_step = {dt:g} is too long for {name} = {rate:g}: their product "
                    f"may be at most {most:g}. Use a step of {most / rate:.2g} or, better, less"
                )
    if max(plan.q) > MAX_WAVE_NUMBER:
        raise ValueError(f"q = {max(plan.q):g} is above the limit of {MAX_WAVE_NUMBER:g}; lower it")
    _check_lengths(plan)
    if not plan.free:
        _check_box(plan)


def _check_lengths(plan: Plan) -> None:
    if plan.t_max < plan.time_step:
        raise ValueError(
            f"t_max = {plan.t_max:g} is under one step of {plan.time_step:g}; raise it, "
            "or lower numerics.time_step"
        )
    if plan.duration < plan.t_max:
        raise ValueError(
            f"numerics.duration = {plan.duration:g} is shorter than the longest lag, "
            f"t_max = {plan.t_max:g}; raise it, or lower t_max"
        )
    time = plan.equilibration + plan.preparation + plan.duration
    if plan.transient:
        starts = schedule.switch_ons(plan)
        if starts > MAX_SWITCH_ONS:
            raise ValueError(
                f"numerics.duration / t_max makes {starts} switch-ons and the limit is "
                f"{MAX_SWITCH_ONS}; lower numerics.duration and use more seeds"
            )
        time += (starts - 1) * (plan.origin_interval or 0)
    steps, most = time / plan.time_step, min(MAX_STEPS, MAX_DISK_STEPS / plan.count)
    if steps > most:
        raise ValueError(
            f"a seed would take {steps:.2g} steps, and the limit for {plan.count} disks is "
            f"{most:.2g}. Lower t_max, the lengths in numerics or particles.count"
        )


def _check_box(plan: Plan) -> None:
    """Within a step, a disk must be able to hit only one image of another."""
    dt = plan.time_step
    move = max(8 * math.sqrt(2 * D_t * dt) + 2 * v0 * dt for v0, _, D_t in _motions(plan))
    side = 2 * (1 + math.sqrt(3) * plan.size_std + 4 * move)
    fewest = max(FEWEST_DISKS, math.ceil(plan.count * (side / plan.box) ** 2))
    if plan.count < fewest:
        raise ValueError(
            f"the box is too small: particles.count = {plan.count} at packing_fraction = "
            f"{plan.packing_fraction:g}. Use at least {fewest} disks, or 1 for a free particle"
        )
    if max(plan.q) * plan.box > 1e6:
        raise ValueError(
            f"host.packing_fraction = {plan.packing_fraction:g} makes a box of side "
            f"{plan.box:.2g}, too large for q = {max(plan.q):g}; use 0 for free particles"
        )


def doubts(plan: Plan) -> Iterator[str]:
    """Warnings that need no run. They name no state point, so that a sweep says each once."""
    dt = plan.time_step
    for v0, D_r, D_t in _motions(plan):
        if (
            v0 * v0 * dt > 0.1 * D_t
            or (v0 and D_r * dt > 0.1)
            or (D_t * dt > 1e-3 and not plan.free)
        ):
            yield (
                f"numerics.time_step = {dt:g} is coarse (v0²·dt/D_t or D_r·dt over 0.1, or D_t·dt "
                "over 0.001), so results depend on it. Compare with a shorter step."
            )
    if plan.count == 1 and plan.packing_fraction > 0:
        yield "particles.count = 1 is a free particle: packing_fraction has no effect."
    if plan.free or plan.like_host:
        return
    spread = abs(diameters(plan.count, plan.size_std)[plan.tracers - 1] - 1)
    if plan.tracers > 0.05 * plan.count:
        yield (
            f"{plan.tracers} of {plan.count} disks are tracers: a mixture, not the dilute limit."
            + f" Their diameters range over 1 ± {spread:.2f}." * bool(spread > SIZE_WINDOW)
        )


def memory_needed(plan: Plan) -> int:
    """An upper estimate in bytes, for a run and for combining its seeds."""
    lags, modes = lag_steps(plan.t_max, plan.time_step), 2 * plan.L + 1
    correlator = 16 * len(plan.q) * len(lags) * modes * modes
    vectors = max(shells.VECTORS, shells.FEWEST * len(plan.q))
    origin = 24 * plan.tracers + 16 * vectors * modes
    origins = 3 * 16 * int(lags[-1]).bit_length() * origin  # A checkpoint copies them twice.
    return 12 * correlator + origins + 12 * modes * modes * plan.tracers + 2000 * plan.count
