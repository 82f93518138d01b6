"""A solve beside a simulation, or beside a measured trajectory."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis.alignment import align
from abpmct.analysis.makeup import same_spread
from abpmct.errors import InputError
from abpmct.measurement.quantities import relaxation_times
from abpmct.results import labels, points

CORRELATORS = ("tagged", "collective", "partial")


def compare(
    theory: xr.Dataset,
    simulation: xr.Dataset,
    correlator: str = "tagged",
    *,
    ignore: Sequence[str] = (),
) -> xr.Dataset:
    """The relaxation times of a solve and a simulation, and their ratio, theory over simulation.

    The simulation may also be a result of `measure`. `correlator` is "tagged", "collective", or
    "partial" for each species' own. The table covers the state points and wave numbers that both
    have; a calibrated solve is labelled in the simulation's terms. `ignore` names state variables
    that may differ, or "species" for all of theirs. `.to_dataframe()` makes a table of it, and
    `abpmct.plots.plot_comparison` draws the curves.
    """
    if correlator not in CORRELATORS:
        raise InputError(f"correlator is {correlator!r}; choose from {', '.join(CORRELATORS)}")
    theory, simulation = results.as_result(theory), results.as_result(simulation)
    name = f"tau_{correlator}"
    if correlator == "partial":
        points.require(theory, "the theory", points.SOLVED, correlator)
        points.require(simulation, "the simulation", points.OBSERVED, correlator)
        theory, simulation = _with_species_times(theory), _with_species_times(simulation)
    solved, simulated = align(theory, simulation, [name], ignore)
    warnings = [*_other_disks(theory, simulation), *solved.attrs["warnings"]]
    for role, whole, part in (("theory", theory, solved), ("simulation", simulation, simulated)):
        own = points.warnings_of(whole, correlator, name, f"{name}_error")
        if part[name].isnull().all():
            raise InputError(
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
    found = xr.Dataset(variables, tau.coords, {"kind": "comparison"})
    return labels.selectable(found).assign_attrs(warnings=[*warnings, *_reasons(found, solved)])


def _with_species_times(result: xr.Dataset) -> xr.Dataset:
    """With `tau_partial`: where each species' own (0, 0) element has fallen to 1/e."""
    names = [name for name in ("partial", "partial_error") if name in result]
    if not {*results.PAIR, "t"} <= set(result["partial"].dims):
        raise InputError("partial is needed with all its species and times; select afterwards")
    part = result[names].sel({dim: 0 for dim in ("l", "lp") if dim in result.dims}, drop=True)
    own = part.sel(species_p=part["species"]).drop_vars("species_p").compute().real

    def tau(curves: xr.DataArray) -> xr.DataArray:
        t = own["t"].values
        return xr.apply_ufunc(lambda y: relaxation_times(t, y), curves, input_core_dims=[["t"]])

    found = {"tau_partial": tau(own["partial"])}
    if "partial_error" in own:
        # Most of the error is that of S(q), which the normalization takes out, so this is ample.
        shift = own["partial_error"].where(own["t"] > 0, 0)
        found["tau_partial_error"] = (tau(own["partial"] + shift) - tau(own["partial"] - shift)) / 2
    return result.assign(found)


def _reasons(table: xr.Dataset, solved: xr.Dataset) -> Iterator[str]:
    if (table["tau_theory"].isnull() & solved["matched"]).any():
        yield "tau_theory is NaN where the theory failed, or did not fall to 1/e before t_max."
    if table["tau_simulation"].isnull().any():
        yield "tau_simulation is NaN where the simulation's times do not cover the fall to 1/e."
    if (table["tau_simulation_error"].isnull() & table["tau_simulation"].notnull()).any():
        yield (
            "tau_simulation_error and tau_ratio_error are NaN where the simulation has one seed, "
            "or a τ close to its longest lag."
        )


def _other_disks(theory: xr.Dataset, simulation: xr.Dataset) -> Iterator[str]:
    fitted = points.recorded(theory, "calibration", "scope", "size_std")
    solved, spread = points.size_spread(theory), points.size_spread(simulation)
    if not same_spread(fitted, spread):
        yield f"The calibration is for size_std = {fitted:g}, and the simulation has {spread:g}."
    elif fitted is None and solved and not same_spread(solved, spread):
        yield f"The theory has size_std = {solved:g}, and the simulation {spread:g}."
