"""Which point of a solve belongs to which point of a simulation."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.results import labels, points
from abpmct.results.labels import listed
from abpmct.results.points import State
from abpmct.state_variables import HOST, SPECIES, STATE_VARIABLES, owned_by

#: Relative. The labels of a measured trajectory have six digits.
CLOSE = 6e-6


def align(
    theory: xr.Dataset, simulation: xr.Dataset, variables: Sequence[str], ignore: Sequence[str] = ()
) -> tuple[xr.Dataset, xr.Dataset]:
    """These variables of both, at their common wave numbers and on the simulation's sweep.

    Labels of the simulation that the theory has nowhere are dropped. Other gaps are NaN, and False
    in the theory's variable `matched`.
    """
    for name in variables:
        points.require(theory, "the theory", points.SOLVED, name)
        points.require(simulation, "the simulation", points.OBSERVED, name)
    if not np.isclose(theory.attrs.get("angle", 0), simulation.attrs.get("angle", 0)):
        raise InputError("only one of the two was rotated; rotate both by the same angle")
    ignore = [ignore] if isinstance(ignore, str) else ignore
    errors = [f"{name}_error" for name in variables if f"{name}_error" in simulation]
    theory, simulation = theory[list(variables)], simulation[[*variables, *errors]]
    found = _partners(theory, simulation, ignore)
    if "q" in theory.coords and "q" in simulation.coords:
        theory, simulation = _common_wave_numbers(theory, simulation)
    for dim in results.PAIR:
        if dim in theory.dims and dim in simulation.coords:
            if missing := set(np.atleast_1d(simulation[dim])) - set(theory[dim].values):
                raise InputError(f"the theory has no species {min(missing)!r}; name them alike")
            theory = theory.sel({dim: simulation[dim].values})

    dims = results.sweep_dimensions(simulation)

    def over_sweep(values: list[int]) -> xr.Variable:
        return xr.Variable(dims, np.reshape(values, [simulation.sizes[dim] for dim in dims]))

    indices = {
        dim: over_sweep([(where or {}).get(dim, 0) for where in found])
        for dim in results.sweep_dimensions(theory)
    }
    matched = over_sweep([where is not None for where in found])
    theory = theory.drop_vars(set(theory.coords) - {*results.CORRELATOR, *results.PAIR}).compute()
    theory = theory.isel(indices).where(matched).assign(matched=matched)
    kept = {dim: matched.any([other for other in dims if other != dim]).values for dim in dims}
    theory = theory.assign_coords(simulation[dims].coords).isel(kept)
    gaps = "The theory's values are NaN at the simulation's points at which it was not solved."
    theory.attrs["warnings"] = [] if theory["matched"].all() else [gaps]
    return theory, simulation.isel(kept).compute()


def _compared(theory: xr.Dataset, simulation: xr.Dataset, ignore: Collection[str]) -> list[str]:
    """The state variables in which partners agree."""
    known = [*STATE_VARIABLES, *results.state_names(theory), *results.state_names(simulation)]
    if unknown := set(ignore) - {*known, "species"}:
        choices = ", ".join(dict.fromkeys([*known, "species"]))
        raise InputError(f"cannot ignore {min(unknown)!r}; choose from {choices}")
    # Which species a tracer is like says nothing beyond its numbers.
    names = [name for name, row in STATE_VARIABLES.items() if row.bounds]
    solved, simulated = (sorted(points.species_of(one)) for one in (theory, simulation))
    if "species" not in ignore and solved != simulated:
        one, other = (", ".join(map(repr, each)) or "none" for each in (solved, simulated))
        raise InputError(
            f"the two have other species: the theory {one} and the simulation {other}. Solve "
            "with the simulation's host.species, or compare with ignore=['species']"
        )
    if "species" not in ignore and solved:
        # The host's own v0 and D_r are then only the species' defaults.
        names = [name for name in names if name not in owned_by(HOST).keys() & owned_by(SPECIES)]
        names += [f"{name}_{field}" for name in solved for field in owned_by(SPECIES)]
    return [name for name in names if name not in ignore]


def _partners(
    theory: xr.Dataset, simulation: xr.Dataset, ignore: Collection[str]
) -> list[dict[str, int] | None]:
    """For each point of the simulation, its position in the theory's sweep."""
    names = _compared(theory, simulation, ignore)
    solved, simulated = list(points.states(theory)), list(points.states(simulation))
    values = {name: np.unique([state[name] for _, state in solved]) for name in names}

    def key(state: State) -> tuple[Any, ...]:
        # Without a density there is no host, so only the tracer matters.
        free = state["packing_fraction"] == 0
        return tuple(
            _nearest(values[name], state[name])
            for name in names
            if not free or name.startswith(("tracer_", "packing_"))
        )

    positions: dict[tuple[Any, ...], dict[str, int]] = {}
    for where, state in solved:
        if positions.setdefault(key(state), where) != where and ignore:
            raise InputError(f"the theory has several values of {', '.join(ignore)}; select one")
    found = [positions.get(key(state)) for _, state in simulated]
    if any(where is not None for where in found):
        return found
    for name in names:
        others = np.unique([state[name] for _, state in simulated])
        if name == "packing_fraction" and np.isnan(others).all():
            raise InputError(
                "the trajectory has no packing fraction; give `measure` that or the box, or "
                "compare with ignore=['packing_fraction']"
            )
        if all(_nearest(values[name], other) is None for other in others):
            hint = " with a calibration" * (name == "packing_fraction" or name.endswith("v0"))
            raise InputError(
                f"the two have no state point in common: {name} is {listed(values[name])} "
                f"in the theory and {listed(others)} in the simulation. Solve at the "
                f"simulation's values{hint}, or compare with ignore=[{name!r}]"
            )
    raise InputError("the two have no state point in common: their sweeps combine other values")


def _nearest(values: np.ndarray, value: float) -> int | None:
    nearest = int(abs(values - value).argmin())
    return nearest if abs(values[nearest] - value) <= CLOSE * abs(value) else None


def _common_wave_numbers(
    theory: xr.Dataset, simulation: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    theory, simulation = (r if "q" in r.dims else r.expand_dims("q") for r in (theory, simulation))
    found = labels.positions(theory["q"], simulation["q"])
    if (found < 0).all():
        raise InputError(
            f"the two have no wave number in common: the theory has q = "
            f"{listed(theory['q'])} and the simulation {listed(simulation['q'])}; "
            "solve with q=simulation.q"
        )
    simulation = simulation.isel(q=found >= 0)
    return theory.isel(q=found[found >= 0]).assign_coords(q=simulation["q"].variable), simulation
