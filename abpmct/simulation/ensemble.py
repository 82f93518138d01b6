"""A state point from its seeds: means, standard errors, relaxation times and warnings."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.free_particle.particle import Particle
from abpmct.simulation.plan import PEAK, RELAXATIONS, Plan, lag_times, long_wave_time
from abpmct.simulation.shells import HALF_WIDTH, find_shells

#: What each seed measures.
MEASURED: dict[str, tuple[str, ...]] = {
    "collective": results.CORRELATOR,
    "tagged": results.CORRELATOR,
    "msd": ("t",),
    "compressibility_factor": (),
    "bond_order": (),
    "local_bond_order": (),
}
#: What follows from that. All of these have a standard error.
ESTIMATED = MEASURED | {
    "structure_factor": ("q",),
    "tau_collective": ("q",),
    "tau_tagged": ("q",),
    "diffusion": (),
}
#: What the plan settles.
PLANNED: dict[str, tuple[str, ...]] = {"q_shell": ("q",)} | dict.fromkeys(RELAXATIONS, ())
_CHECKS = {"final_bond_order": (), "memory": ("phase",)}
#: The jackknife leaves out one of at most this many groups of seeds, to bound its memory.
GROUPS = 64
#: A run has ordered above either of these bond orders.
ORDERED, LOCALLY_ORDERED = 0.25, 0.75


def seed_result(plan: Plan, **values: Any) -> xr.Dataset:
    """The result of one task."""
    dims = MEASURED | _CHECKS
    return xr.Dataset(
        {name: (dims[name], value) for name, value in values.items()},
        _axes(plan),
        {"warnings": []},
    )


def _axes(plan: Plan) -> dict[str, np.ndarray]:
    return results.axes(plan.q, lag_times(plan.t_max, plan.time_step), plan.L)


def point_result(plan: Plan, values: dict[str, Any], warnings: Iterable[str] = ()) -> xr.Dataset:
    """A state point with all its variables; those not among `values` are NaN."""
    errors = {f"{name}_error": dims for name, dims in ESTIMATED.items()}
    return results.partly_known(ESTIMATED | errors | PLANNED, _axes(plan), values, warnings)


class _Mean:
    """A running mean and its standard error (Welford). For complex numbers that is a distance."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0
        self.squares: Any = 0.0

    def add(self, value: Any) -> None:
        self.count += 1
        change = value - self.mean
        self.mean = self.mean + change / self.count
        self.squares += (change.real**2 + change.imag**2) * (1 - 1 / self.count)

    def error(self) -> Any:
        return np.sqrt(self.squares / (self.count * (self.count - 1) or np.nan))


def relaxation_times(t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The first time at which each curve, along the last axis, falls to 1/e of its start.

    Decay between two times is taken as exponential. NaN where the curve has not fallen so far.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        decay = -np.log(np.maximum(curves / curves[..., :1], 0.01))
        after = (decay >= 1).argmax(axis=-1)
        low, high = (
            np.take_along_axis(decay, k[..., None], -1)[..., 0] for k in (after - 1, after)
        )
        tau = t[after - 1] + (t[after] - t[after - 1]) * (1 - low) / (high - low)
    return np.where(after > 0, tau, np.nan)


class _Relaxation:
    """τ of the mean curve, which is less biased than the seeds' mean τ, and its jackknife error."""

    def __init__(self) -> None:
        self.groups: list[_Mean] = []
        self.count = 0

    def add(self, curves: np.ndarray) -> None:
        if self.count < GROUPS:
            self.groups.append(_Mean())
        self.groups[self.count % GROUPS].add(curves)
        self.count += 1

    def estimate(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.array([group.mean * group.count for group in self.groups])
        total = sums.sum(axis=0)
        variance = relaxation_times(t, total - sums).var(axis=0) * (len(sums) - 1)
        return relaxation_times(t, total), np.sqrt(variance)


def _late_slope(t: np.ndarray, msd: np.ndarray) -> float:
    """A quarter of the slope over the last factor of two in time."""
    middle = np.searchsorted(t, 0.51 * t[-1], side="right") - 1
    return (msd[-1] - msd[middle]) / (4 * (t[-1] - t[middle]))


def _diffusive(plan: Plan, t: float, msd: float) -> bool:
    """Whether the tracer has left its cage, and all persistent motion is long past."""
    motions = [(plan.tracer_v0, plan.tracer_D_r)] + [(plan.v0, plan.D_r)] * (not plan.free)
    return (plan.free or msd >= 1) and all(v0 == 0 or D_r * t >= 6 for v0, D_r in motions)


def combine(plan: Plan, seeds: Iterable[xr.Dataset]) -> xr.Dataset:
    """A state point from the results of its seeds, of which one is in memory at a time."""
    t, L = lag_times(plan.t_max, plan.time_step), plan.L
    means = {name: _Mean() for name in (*MEASURED, "diffusion", "memory")}
    relaxations = {"collective": _Relaxation(), "tagged": _Relaxation()}
    ordered = 0
    for seed in seeds:
        one: dict[str, Any] = {name: seed[name].values for name in MEASURED | _CHECKS}
        one["diffusion"] = _late_slope(t, one["msd"])
        for name, mean in means.items():
            mean.add(one[name])
        for name, relaxation in relaxations.items():
            relaxation.add(one[name][:, :, L, L].real)
        ordered += _has_ordered(plan, one)

    memory = means.pop("memory").mean
    values = {name: mean.mean for name, mean in means.items()}
    values |= {f"{name}_error": mean.error() for name, mean in means.items()}
    for name, relaxation in relaxations.items():
        values[f"tau_{name}"], values[f"tau_{name}_error"] = relaxation.estimate(t)
    for suffix in "", "_error":
        values[f"structure_factor{suffix}"] = values[f"collective{suffix}"][:, 0, L, L].real.copy()
        if not _diffusive(plan, t[-1], values["msd"][-1]):
            del values[f"diffusion{suffix}"]
    values["q_shell"] = np.array(plan.q) if plan.free else find_shells(plan.q, plan.box).mean
    values |= {phase: getattr(plan, phase) for phase in RELAXATIONS}

    warnings = [*_short_phases(plan, memory), *_unresolved(plan, values)]
    if ordered:
        warnings.append(
            f"{ordered} of {means['msd'].count} seeds have ordered or crystallized (bond_order "
            f"{values['bond_order']:.2f}, local_bond_order {values['local_bond_order']:.2f}), so "
            "this is no amorphous fluid. Raise particles.size_std or lower packing_fraction."
        )
    return point_result(plan, values, warnings)


def _has_ordered(plan: Plan, seed: dict[str, Any]) -> bool:
    # Few disks give a bond order of about 1/√count by chance.
    limit = max(ORDERED, 2.5 / math.sqrt(plan.count))
    whole = max(seed["bond_order"], seed["final_bond_order"])
    return bool(whole > limit or seed["local_bond_order"] > LOCALLY_ORDERED)


def _short_phases(plan: Plan, memory: np.ndarray) -> Iterator[str]:
    for (phase, needed), left in zip(RELAXATIONS.items(), memory, strict=True):
        if left > 1 / math.e:
            yield (
                f"The run was too short for its relaxation time: {phase} = "
                f"{getattr(plan, phase):g} is under {needed} times the τ at q = {PEAK} that it "
                f"showed. Raise numerics.{phase}."
            )


def _unresolved(plan: Plan, values: dict[str, Any]) -> Iterator[str]:
    if np.isnan(values["tau_tagged"]).all():
        yield (
            f"t_max = {plan.t_max:g} is too short for the relaxation time: tagged stays above 1/e "
            "at every q, so tau_tagged is NaN."
        )
    if plan.free:
        return
    q, shell = np.array(plan.q), values["q_shell"]
    if (missing := q[np.isnan(shell)]).size:
        yield (
            f"The box (side {plan.box:.3g}) has no wave vector near q = {_listed(missing)}, so "
            "collective and structure_factor are NaN there. Raise particles.count."
        )
    if (off := q[np.abs(shell - q) > 2 * HALF_WIDTH]).size:
        yield (
            f"The box's wave vectors miss q = {_listed(off)} by over {2 * HALF_WIDTH}: collective "
            "and structure_factor belong to q_shell there. Raise particles.count."
        )
    times = np.array([long_wave_time(plan.packing_fraction, k) for k in shell])
    if (slow := times > plan.equilibration).any():
        yield (
            f"structure_factor at q = {_listed(q[slow])} still remembers the random start. "
            f"Raise numerics.equilibration to {4 * times[slow].max():.2g}."
        )
    share = _drift(plan) / values["msd"][-1]
    if plan.frame == "box" and share > 0.25:
        yield (
            f"The drift of all {plan.count} disks together makes about {min(share, 1):.0%} of the "
            "last msd, and speeds up the decay. Raise particles.count, or set numerics.frame = "
            '"center-of-mass".'
        )


def _drift(plan: Plan) -> float:
    """The last mean-squared displacement of the centre of mass, which collisions do not change."""
    t = lag_times(plan.t_max, plan.time_step)[-1]
    mass = plan.count + plan.tracers * (1 / plan.tracer_D_t - 1)
    swum = float(Particle(plan.v0, plan.D_r, 0.0).msd(t))
    return 4 * t / mass + swum * (plan.count - plan.tracers * (not plan.like_host)) / mass**2


def _listed(q: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in q[:5]) + ", ..." * (len(q) > 5)
