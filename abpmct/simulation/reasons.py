"""The warnings of a simulated state point: why a value is NaN, or not to be trusted."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from abpmct.free_particle.particle import Particle
from abpmct.measurement import reasons
from abpmct.measurement.frames import Box
from abpmct.measurement.reasons import are_nan, listed
from abpmct.simulation.plan import PEAK, RELAXATIONS, Plan, long_wave_time

#: The MSD is diffusive after so many persistence times 1/D_r.
PERSISTENCE_TIMES = 6


def not_diffusive(plan: Plan, t: float, msd: float) -> str:
    """Empty if the tracer has left its cage, and all persistent motion is long past."""
    motions = [(plan.tracer_v0, plan.tracer_D_r)] + [(plan.v0, plan.D_r)] * (not plan.free)
    slowest = min((D_r for v0, D_r in motions if v0), default=math.inf)
    if slowest == 0:
        return "diffusion is NaN: swimmers with D_r = 0 never turn."
    if slowest * t < PERSISTENCE_TIMES:
        return (
            f"diffusion is NaN: swimming still shows in the msd at t = {t:g}. Raise t_max to "
            f"{10 ** math.ceil(math.log10(PERSISTENCE_TIMES / slowest)):g}."
        )
    if not plan.free and not msd >= 1:
        return (
            f"diffusion is NaN: with msd = {msd:.2g} at t = {t:g} the tracer has not left its "
            "cage. Raise t_max until msd is over 1."
        )
    return ""


def short_phases(plan: Plan, memory: np.ndarray) -> Iterator[str]:
    for (phase, needed), left in zip(RELAXATIONS.items(), memory, strict=True):
        if left > 1 / math.e:
            yield (
                f"The run was too short for its relaxation time: {phase} = "
                f"{getattr(plan, phase):g} is under {needed} times the τ at q = {PEAK} that it "
                f"showed. Raise numerics.{phase}."
            )


def doubtful(plan: Plan, result: xr.Dataset) -> Iterator[str]:
    """What the system's size and its start do to numbers that are there."""
    if plan.free:
        return
    yield from reasons.separation(result)
    times = np.array([long_wave_time(plan.packing_fraction, k) for k in result["q_shell"].values])
    if (slow := times > plan.equilibration).any():
        yield (
            f"structure_factor at q = {listed(np.array(plan.q), slow)} still remembers the random "
            f"start. Raise numerics.equilibration to {4 * times[slow].max():.2g}."
        )
    share = _drift(plan, result["t"].values[-1]) / result["msd"].values[-1]
    if plan.frame == "box" and share > 0.25:
        yield (
            f"The drift of all {plan.count} disks together makes about {min(share, 1):.0%} of the "
            "last msd, and speeds up the decay. Raise particles.count, or set numerics.frame = "
            '"center-of-mass".'
        )


def _drift(plan: Plan, t: float) -> float:
    """The mean-squared displacement of the centre of mass, which collisions do not change."""
    mass = plan.count + plan.tracers * (1 / plan.tracer_D_t - 1)
    swum = float(Particle(plan.v0, plan.D_r, 0.0).msd(t))
    return 4 * t / mass + swum * (plan.count - plan.tracers * (not plan.like_host)) / mass**2


def unknown(plan: Plan, result: xr.Dataset, seeds: int) -> Iterator[str]:
    """The reason for each NaN."""
    yield from reasons.relaxation(result, "Raise t_max.", "Lower numerics.time_step.", seeds > 1)
    if text := not_diffusive(plan, result["t"].values[-1], result["msd"].values[-1]):
        yield text
    if plan.free:
        names = ["local_density", "density_fluctuation", "bond_order", "local_bond_order"]
        names += [
            name for name in reasons.OF_WAVES if name in result and result[name].isnull().all()
        ]
        yield (
            f"Free particles have no neighbours{'' if plan.like_host else ' and no host'}, so "
            f"{are_nan(result, *names)}."
        )
    yield from reasons.absent_species(result)
    if result["non_gaussian"].isnull().any():
        names = ["non_gaussian", "swim_velocity", "radial_distribution", "local_density"]
        names = [name for name in (*names, "density_fluctuation") if result[name].isnull().any()]
        yield (
            f"{are_nan(result, *names)}: a seed was begun by an earlier release, which did not "
            "measure that. Choose other seeds."
        )
        result = result.drop_vars(names)
    if not plan.free:
        yield from reasons.small_box(result, Box.square(plan.box), "Raise particles.count.")
    if "swim_velocity" in result and result["swim_velocity"].isnull():
        yield "swim_velocity is NaN: " + (
            'it is a stationary value. Set average = "stationary".'
            if plan.transient
            else "the tracers turned too far between its few samples. Raise numerics.duration."
        )
    if seeds == 1:
        yield "One seed gives no standard errors, so every …_error is NaN. Raise seeds."
