"""A state point from its seeds: means, standard errors, relaxation times and warnings."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.measurement import quantities
from abpmct.measurement.frames import Box
from abpmct.measurement.quantities import density_part, relaxation_times
from abpmct.measurement.shells import find_shells
from abpmct.simulation import format_1, reasons, recording
from abpmct.simulation.lengths import PHASES
from abpmct.simulation.plan import Plan, lag_times

#: What each seed measures.
MEASURED = quantities.OBSERVED | {"compressibility_factor": ()}
#: What follows from that too. All of these have a standard error.
ESTIMATED = MEASURED | quantities.ESTIMATED
#: What has none.
PLAIN: dict[str, tuple[str, ...]] = {"q_shell": ("q",)} | dict.fromkeys(PHASES, ())
#: What a seed tells of its own course.
_COURSE = dict.fromkeys(PHASES, ()) | {"final_bond_order": (), "relaxations": ("phase",)}
#: The jackknife leaves out one of at most this many groups of seeds, to bound its memory.
GROUPS = 64
#: A run has ordered above either of these bond orders.
ORDERED, LOCALLY_ORDERED = 0.25, 0.75


def seed_result(plan: Plan, **values: Any) -> xr.Dataset:
    """The result of one task. What is not among `values` is NaN."""
    axes = _axes(plan)
    seed = results.dataset(quantities.on_axes(MEASURED, axes), axes, values)
    others = _COURSE | (recording.FRAMES if plan.frames else {})
    return seed.assign({name: (dims, values[name]) for name, dims in others.items()})


def _axes(plan: Plan) -> dict[str, Any]:
    t = lag_times(plan.t_max, plan.time_step)
    return quantities.axes(plan.q, t, plan.L, plan.population.names)


def point_result(plan: Plan, values: dict[str, Any], recorded: Sequence[int] = ()) -> xr.Dataset:
    """A state point with all its variables; those not among `values` are NaN.

    `recorded` are the numbers of the seeds that keep frames.
    """
    axes, frames = _axes(plan), recording.axes(plan, recorded)
    dims = quantities.with_errors(quantities.on_axes(ESTIMATED, axes)) | PLAIN
    return results.dataset(dims | (recording.RECORDED if frames else {}), axes | frames, values)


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
        tau = relaxation_times(t, total)
        return tau, np.where(np.isnan(tau), np.nan, np.sqrt(variance))


def combine(plan: Plan, seeds: Iterable[xr.Dataset], recorded: Sequence[int] = ()) -> xr.Dataset:
    """A state point from the results of its seeds, of which one is in memory at a time."""
    t, measured = lag_times(plan.t_max, plan.time_step), quantities.on_axes(MEASURED, _axes(plan))
    means = {name: _Mean() for name in (*measured, "diffusion", "relaxations", *PHASES)}
    curves = {"collective": _Relaxation(), "tagged": _Relaxation()}
    frames: dict[str, list[np.ndarray]] = {name: [] for name in recording.FRAMES}
    ordered = 0
    for seed in seeds:
        one = _values(plan, seed)
        one["diffusion"] = quantities.late_slope(t, one["msd"])
        for name, mean in means.items():
            mean.add(one[name])
        for name, relaxation in curves.items():
            relaxation.add(density_part(one[name]))
        for name in frames.keys() & one.keys():
            frames[name].append(one[name])
        ordered += _has_ordered(plan, one)

    relaxations, count = means.pop("relaxations").mean, means["msd"].count
    if reasons.not_diffusive(plan, t[-1], means["msd"].mean[-1]):
        del means["diffusion"]
    values = {name: mean.mean for name, mean in means.items()}
    values |= {f"{name}_error": mean.error() for name, mean in means.items()}
    for name, relaxation in curves.items():
        values[f"tau_{name}"], values[f"tau_{name}_error"] = relaxation.estimate(t)
    population = plan.population
    shells = None if population.free else find_shells(plan.q, Box.square(population.box))
    values["q_shell"] = np.array(plan.q) if shells is None else shells.mean
    if recorded:
        values |= recording.disks(plan) | {name: np.array(kept) for name, kept in frames.items()}

    result = point_result(plan, values, recorded)
    warnings = [*reasons.short_phases(plan, result, relaxations), *reasons.doubtful(plan, result)]
    warnings += reasons.unmixed(plan, result, relaxations[0])
    if ordered:
        warnings.append(
            f"{ordered} of {count} seeds have ordered or crystallized (bond_order "
            f"{values['bond_order']:.2f}, local_bond_order {values['local_bond_order']:.2f}), so "
            "this is no amorphous fluid. Raise particles.size_std or lower packing_fraction."
        )
    return result.assign_attrs(warnings=[*warnings, *reasons.unknown(plan, result, count)])


def _values(plan: Plan, seed: xr.Dataset) -> dict[str, Any]:
    """A seed that release 0.1.0 stored lacks some variables."""
    values: dict[str, Any] = {str(name): array.values for name, array in seed.data_vars.items()}
    if "relaxations" in values:
        return values
    values |= {name: np.nan if name in plan.ceilings else getattr(plan, name) for name in PHASES}
    values["relaxations"] = format_1.relaxations(values["memory"])
    values["structure_factor"] = density_part(values["collective"])[:, 0]
    return _values(plan, seed_result(plan, **values))


def _has_ordered(plan: Plan, seed: dict[str, Any]) -> bool:
    # Few disks give a bond order of about 1/√count by chance.
    limit = max(ORDERED, 2.5 / math.sqrt(plan.population.count))
    whole = max(seed["bond_order"], seed["final_bond_order"])
    return bool(whole > limit or seed["local_bond_order"] > LOCALLY_ORDERED)
