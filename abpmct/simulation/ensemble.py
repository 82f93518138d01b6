"""The result of one seed, and that of a state point from all its seeds."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.measurement import quantities
from abpmct.measurement.correlation import Noise, noise_of_variables
from abpmct.measurement.frames import Box
from abpmct.measurement.shells import find_shells
from abpmct.measurement.standard_errors import SeedAverage
from abpmct.results.findings import with_findings
from abpmct.simulation import checks, format_1
from abpmct.simulation.lengths import PHASES, expected_relaxation_time
from abpmct.simulation.plan import Plan, lag_times, static_steps

#: Each seed measures these variables.
MEASURED = (*quantities.OBSERVED, "compressibility_factor")
#: A seed that keeps frames has these variables too.
FRAMES = ("position", "angle")


def _axes(plan: Plan) -> dict[str, Any]:
    t = lag_times(plan.t_max, plan.time_step)
    return quantities.axes(plan.q, t, plan.L, plan.population.host.names)


def seed_result(plan: Plan, **values: Any) -> xr.Dataset:
    """The result of one task. A measured variable that is not among `values` is NaN.

    Its errors are plain jackknives over its `blocks` of time, which `combine` corrects.
    """
    errors = [f"{name}_error" for name in MEASURED + quantities.DERIVED]
    seed = results.dataset((*MEASURED, *PHASES, *errors), _axes(plan), values)
    # These three serve the errors and the checks alone, and reach no state point's result.
    seed["blocks"] = float(values.get("blocks", 0))
    seed["final_bond_order"] = values["final_bond_order"]
    seed["relaxations"] = "phase", values["relaxations"]
    if plan.frames:
        for name in FRAMES:
            seed[name] = results.variable(name).dims[1:], values[name]
    return seed


def point_result(plan: Plan, values: dict[str, Any], recorded: Sequence[int] = ()) -> xr.Dataset:
    """A state point with all its variables. Those that are not among `values` are NaN.

    `recorded` are the numbers of the seeds that keep frames.
    """
    names = [*results.with_errors(MEASURED + quantities.DERIVED), "q_shell", *PHASES]
    axes = _axes(plan)
    if plan.frames and recorded:
        names += [*FRAMES, "diameter", "particle_species", "is_tracer", "box_length"]
        axes["seed"] = np.array(recorded, np.int64)
        steps = plan.frame_steps * np.arange(plan.frames)
        axes["time"] = quantities.step_times(steps, plan.time_step)
        axes["particle"] = np.arange(plan.population.count)
        axes["axis"] = ["x", "y"]
    return results.dataset(names, axes, values)


def combine(plan: Plan, seeds: Iterable[xr.Dataset], recorded: Sequence[int] = ()) -> xr.Dataset:
    """A state point from the results of its seeds, of which one is in memory at a time."""
    population, average = plan.population, SeedAverage(lag_times(plan.t_max, plan.time_step))
    frames: dict[str, list[np.ndarray]] = {name: [] for name in FRAMES}
    ordered = 0
    for seed in seeds:
        values = _seed_values(plan, seed)
        for name in frames.keys() & values.keys():
            frames[name].append(values.pop(name))
        average.add(values)
        ordered += checks.has_ordered(plan, values)

    values = average.values()
    span = static_steps(plan) * plan.time_step
    if not plan.transient:
        span = float(np.fmax(span, values["duration"]))
    values |= average.errors(_noise(plan, average.t, values), span)
    if checks.not_diffusive(plan, average.t, values["msd"]):
        del values["diffusion"], values["diffusion_error"]
    if population.free:
        values["q_shell"] = np.array(plan.q)
    else:
        values["q_shell"] = find_shells(plan.q, Box.square(population.box)).mean
    if recorded:
        values |= {name: np.array(kept) for name, kept in frames.items()}
        values["diameter"] = population.diameters()
        values["particle_species"] = population.species().astype(float)
        values["is_tracer"] = np.zeros(population.count)
        values["is_tracer"][population.tracer_numbers()] = 1
        values["box_length"] = math.nan if population.free else population.box
    result = point_result(plan, values, recorded)
    found = checks.of_result(plan, result, values["relaxations"], average.count, ordered)
    return with_findings(result, found)


def _noise(plan: Plan, t: np.ndarray, values: dict[str, Any]) -> Callable[[str], Noise]:
    """The noise of each variable, which lasts about as long as the structure does, or longer."""
    population, structure = plan.population, 0.0
    if population.free:
        own = noise_of_variables(t, values, 0.0)
        own |= {"collective": own["tagged"], "tau_collective": own["tau_tagged"]}
    else:
        own = noise_of_variables(t, values, population.box**2 / population.count)
        structure = values["duration"] / max(values["relaxations"][-1], 1)
    if plan.transient:  # Switch-ons share nothing but the slowly changing structure.
        own = {
            name: Noise(0.0 if results.variable(name).of_tracer else one.correlation_time)
            for name, one in own.items()
        }
        structure = expected_relaxation_time(population.host)

    def noise(name: str) -> Noise:
        time, lag = own.get(name, Noise(0.0))
        # Most of a correlator's noise is thermal, and owes nothing to the structure.
        share = 0.5 if "l" in results.variable(name).dims else 1.0
        return Noise(np.fmax(time, share * structure), lag)

    return noise


def _seed_values(plan: Plan, seed: xr.Dataset) -> dict[str, Any]:
    """The arrays of a seed. One that release 0.1.0 stored is given the variables that it lacks."""
    values: dict[str, Any] = {str(name): array.values for name, array in seed.data_vars.items()}
    if "relaxations" in values:
        return values
    values |= {name: np.nan if name in plan.ceilings else getattr(plan, name) for name in PHASES}
    values["relaxations"] = format_1.relaxations(values["memory"])
    values["structure_factor"] = quantities.density_part(values["collective"])[:, 0]
    return _seed_values(plan, seed_result(plan, **values))
