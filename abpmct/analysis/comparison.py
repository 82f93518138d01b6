"""A solve beside a simulation."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis import points

CORRELATORS = ("tagged", "collective")


def align(
    theory: xr.Dataset, simulation: xr.Dataset, variables: Sequence[str], ignore: Sequence[str] = ()
) -> tuple[xr.Dataset, xr.Dataset]:
    """These variables of both, at their common wave numbers and on the simulation's sweep.

    Labels of the simulation that the theory has nowhere are dropped, and other gaps are NaN.
    """
    for name in variables:
        points.require(theory, "the theory", ["solve", "free"], name)
        points.require(simulation, "the simulation", ["simulate"], name)
    ignore = [ignore] if isinstance(ignore, str) else ignore
    if unknown := set(ignore) - set(points.STATE):
        raise ValueError(f"cannot ignore {min(unknown)!r}; choose from {', '.join(points.STATE)}")
    if not np.isclose(theory.attrs.get("angle", 0), simulation.attrs.get("angle", 0)):
        raise ValueError("only one of the two was rotated; rotate both by the same angle")
    errors = [f"{name}_error" for name in variables if f"{name}_error" in simulation]
    theory, simulation = theory[list(variables)], simulation[[*variables, *errors]]
    if "q" in theory.coords:
        theory, simulation = _common_wave_numbers(theory, simulation)

    names = [name for name in points.STATE if name not in ignore]
    solved: dict[tuple[float, ...], dict[str, int]] = {}
    for where, state in points.states(theory):
        if solved.setdefault(_key(state, names), where) != where and ignore:
            raise ValueError(f"the theory has several values of {', '.join(ignore)}; select one")
    dims = points.sweep_dimensions(simulation)
    shape = [simulation.sizes[dim] for dim in dims]
    found = [solved.get(_key(state, names)) for _, state in points.states(simulation)]
    if all(where is None for where in found):
        raise ValueError(_mismatch(theory, simulation, names))

    def over_sweep(values: list[int]) -> xr.Variable:
        return xr.Variable(dims, np.reshape(values, shape))

    indices = {
        dim: over_sweep([(where or {}).get(dim, 0) for where in found])
        for dim in points.sweep_dimensions(theory)
    }
    matched = over_sweep([where is not None for where in found])
    theory = theory.drop_vars(set(theory.coords) - set(results.CORRELATOR)).compute()
    theory = theory.isel(indices).where(matched).assign_coords(simulation[dims].coords)
    kept = {dim: matched.any([other for other in dims if other != dim]).values for dim in dims}
    return theory.isel(kept), simulation.isel(kept).compute()


def _key(state: dict[str, float], names: Sequence[str]) -> tuple[float, ...]:
    # Without a density there is no host, so its motion does not matter.
    absent = ("v0", "D_r") if state["packing_fraction"] == 0 else ()
    return tuple(float(f"{state[name]:.10g}") for name in names if name not in absent)


def _common_wave_numbers(
    theory: xr.Dataset, simulation: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    theory, simulation = (r if "q" in r.dims else r.expand_dims("q") for r in (theory, simulation))
    same = np.isclose(simulation["q"].values[:, None], theory["q"].values, rtol=1e-9, atol=0)
    if not same.any():
        raise ValueError(
            f"the two have no wave number in common: the theory has q = "
            f"{points.listed(theory['q'])} and the simulation {points.listed(simulation['q'])}; "
            "solve with q=simulation.q"
        )
    simulation = simulation.isel(q=same.any(axis=1))
    theory = theory.isel(q=same.argmax(axis=1)[same.any(axis=1)])
    return theory.assign_coords(q=simulation["q"].variable), simulation


def _mismatch(theory: xr.Dataset, simulation: xr.Dataset, names: Sequence[str]) -> str:
    for name in names:
        one, other = (np.atleast_1d(r.coords.get(name, 0.0)) for r in (theory, simulation))
        if not np.isclose(one[:, None], other, rtol=1e-9, atol=0).any():
            return (
                f"the two have no state point in common: {name} is {points.listed(one)} in the "
                f"theory and {points.listed(other)} in the simulation. Solve at the simulation's "
                f"values with a calibration, or compare with ignore=[{name!r}]"
            )
    return "the two have no state point in common: their sweeps combine the values differently"


def _other_disks(theory: xr.Dataset, simulation: xr.Dataset) -> list[str]:
    solved, simulated = (json.loads(one.attrs.get("spec", "{}")) for one in (theory, simulation))
    fitted = ((solved.get("calibration") or {}).get("scope") or {}).get("size_std")
    spread = simulated.get("particles", {}).get("size_std")
    if None in (fitted, spread) or fitted == spread:
        return []
    return [f"The calibration is for size_std = {fitted:g}, and the simulation has {spread:g}."]


def compare(
    theory: xr.Dataset,
    simulation: xr.Dataset,
    correlator: str = "tagged",
    *,
    ignore: Sequence[str] = (),
) -> xr.Dataset:
    """The relaxation times of a solve and a simulation, and their ratio, theory over simulation.

    It covers the state points and wave numbers that both have; a calibrated solve is labelled in
    the simulation's terms. `ignore` names state variables that may differ. `.to_dataframe()` makes
    a table of it, and `abpmct.plots.plot_comparison` draws the curves.
    """
    if correlator not in CORRELATORS:
        raise ValueError(f"correlator is {correlator!r}; choose from {', '.join(CORRELATORS)}")
    name = f"tau_{correlator}"
    solved, simulated = align(theory, simulation, [name], ignore)
    warnings = _other_disks(theory, simulation)
    for role, whole, part in (("theory", theory, solved), ("simulation", simulation, simulated)):
        own = points.warnings_of(whole, correlator, name, f"{name}_error")
        if part[name].isnull().all():
            raise ValueError(
                f"the {role} has no {name} at the common points: it failed, has not finished, or "
                f"ended before the decay. {' '.join(own[:3])}".strip()
            )
        warnings += [f"In the {role}: {text}" for text in own]
    tau = simulated[name]
    error = simulated.get(f"{name}_error", tau * np.nan)
    ratio = (solved[name] / tau).transpose(*tau.dims)
    table = {
        "tau_theory": solved[name].broadcast_like(tau),
        "tau_simulation": tau,
        "tau_simulation_error": error,
        "tau_ratio": ratio,
        "tau_ratio_error": ratio * error / tau,
    }
    variables = {key: (tau.dims, part.values, results.label(key)) for key, part in table.items()}
    return xr.Dataset(variables, tau.coords, {"kind": "comparison", "warnings": warnings})
