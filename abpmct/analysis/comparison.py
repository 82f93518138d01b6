"""A solve beside a simulation, or beside a measured trajectory."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis.composition import same_spread
from abpmct.errors import InputError
from abpmct.measurement.quantities import relaxation_times
from abpmct.results import labels, points
from abpmct.results.findings import (
    Finding,
    concerning,
    finding,
    inherited,
    located,
    warn,
    wave_numbers,
    with_findings,
)
from abpmct.results.labels import listed
from abpmct.results.points import State
from abpmct.state_variables import HOST, SPECIES, STATE_VARIABLES, TRACER, owned_by, state_variable

CORRELATORS = ("tagged", "collective", "partial")
#: Labels this close, relatively, are of one point. Those of a measured trajectory have six digits.
CLOSE = 6e-6


def compare(
    theory: Any,
    simulation: Any,
    correlator: str = "tagged",
    *,
    ignore: Sequence[str] = (),
) -> xr.Dataset:
    """The relaxation times of a solve and a simulation, and their ratio, theory over simulation.

    The simulation may also be a result of `measure`. `correlator` is "tagged", "collective", or
    "partial" for each species' own. The table covers the state points and wave numbers that both
    have; a calibrated solve is labelled in the simulation's terms. `ignore` names state variables
    that may differ, or "species" for all of theirs. `.to_dataframe()` makes a table of it, and
    `abpmct.plots.plot_comparison` draws the curves. Both results may also be jobs or the paths of
    saved results, and their findings about these times are passed on.
    """
    if correlator not in CORRELATORS:
        raise InputError(f"correlator is {correlator!r}; choose from {', '.join(CORRELATORS)}")
    theory, simulation = results.as_result(theory), results.as_result(simulation)
    name = f"tau_{correlator}"
    if correlator == "partial":
        points.require(theory, "the theory", points.SOLVED, correlator)
        points.require(simulation, "the simulation", points.OBSERVED, correlator)
        theory, simulation = _with_species_times(theory), _with_species_times(simulation)
    solved, simulated = align(theory, simulation, name, ignore)
    of_theory = inherited(solved, {name: "tau_theory"})
    of_simulation = inherited(
        simulated, {name: "tau_simulation", f"{name}_error": "tau_simulation_error"}
    )
    for role, part, own in (
        ("theory", solved, of_theory),
        ("simulation", simulated, of_simulation),
    ):
        if part[name].isnull().all():
            reasons = " ".join(one.message for one in own[:3])
            raise InputError(
                f"the {role} has no {name} at the common points: it failed, has not finished, or "
                f"ended before the decay. {reasons}".strip()
            )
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
    doubts = [*_other_disks(theory, simulation), *of_theory, *of_simulation]
    doubts += _gaps(found, solved["matched"])
    warn(doubts)
    return with_findings(labels.selectable(found), doubts)


def _with_species_times(result: xr.Dataset) -> xr.Dataset:
    """Add `tau_partial`, the time at which each species' own (0, 0) element has fallen to 1/e."""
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
    doubts = inherited(result, {name: name for name in names})
    return with_findings(result.assign(found), doubts)


def _gaps(table: xr.Dataset, matched: xr.DataArray) -> Iterator[Finding]:
    for point, _ in located(~matched):
        yield finding("not_solved", "tau_theory").at(point)
    simulated = table["tau_simulation"].notnull()
    for cause, name, lost in (
        ("theory", "tau_theory", table["tau_theory"].isnull() & matched),
        ("simulation", "tau_simulation", ~simulated),
        ("error", "tau_simulation_error", table["tau_simulation_error"].isnull() & simulated),
    ):
        for point, part in located(lost):
            only_q = wave_numbers(part)
            yield finding("nothing_to_compare", name, only_q=only_q, cause=cause).at(point)


def _other_disks(theory: xr.Dataset, simulation: xr.Dataset) -> Iterator[Finding]:
    fitted = points.recorded(theory, "calibration", "scope", "size_std")
    assumed = (points.size_spread(theory) or None) if fitted is None else fitted
    if not same_spread(assumed, spread := points.size_spread(simulation)):
        cause = "theory" if fitted is None else "calibration"
        yield finding(
            "other_size_spread", "tau_ratio", cause=cause, theory=assumed, simulation=spread
        )


def align(
    theory: xr.Dataset, simulation: xr.Dataset, variable: str, ignore: Sequence[str] = ()
) -> tuple[xr.Dataset, xr.Dataset]:
    """A variable of both, at their common wave numbers and on the simulation's sweep.

    Labels of the simulation that the theory has nowhere are dropped. Other gaps are NaN, and False
    in the theory's variable `matched`. Each keeps the findings that concern what is left of it.
    """
    points.require(theory, "the theory", points.SOLVED, variable)
    points.require(simulation, "the simulation", points.OBSERVED, variable)
    if not np.isclose(theory.attrs.get("angle", 0), simulation.attrs.get("angle", 0)):
        raise InputError("only one of the two was rotated; rotate both by the same angle")
    ignore = [ignore] if isinstance(ignore, str) else ignore
    observed = [name for name in results.with_errors([variable]) if name in simulation]
    theory, simulation = theory[[variable]], simulation[observed]
    found = _partners(theory, simulation, ignore)
    if "q" in theory.coords and "q" in simulation.coords:
        theory, simulation = _common_wave_numbers(theory, simulation)
    for dim in results.PAIR:
        if dim in theory.dims and dim in simulation.coords:
            if missing := set(np.atleast_1d(simulation[dim])) - set(theory[dim].values):
                raise InputError(f"the theory has no species {min(missing)!r}; name them alike")
            theory = theory.sel({dim: simulation[dim].values})

    of_theory = list(_at_partners(concerning(theory, variable), theory, simulation, found))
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
    simulation = simulation.isel(kept).compute()
    of_simulation = [one.within("In the simulation") for one in concerning(simulation, *observed)]
    return with_findings(theory, of_theory), with_findings(simulation, of_simulation)


def _at_partners(
    found: Sequence[Finding],
    theory: xr.Dataset,
    simulation: xr.Dataset,
    partners: Sequence[dict[str, int] | None],
) -> Iterator[Finding]:
    """The theory's findings at its points that have partners, with the labels of those."""
    pairs = [
        (_labels(theory, partner), _labels(simulation, where))
        for partner, (where, _) in zip(partners, points.states(simulation), strict=True)
        if partner is not None
    ]
    for one in found:
        reached = [
            simulated
            for solved, simulated in pairs
            if all(one.point.get(dim, label) == label for dim, label in solved.items())
        ]
        if reached:
            shared = set.intersection(*(set(point.items()) for point in reached))
            point = {dim: label for dim, label in reached[0].items() if (dim, label) in shared}
            yield replace(one.within("In the theory"), point=point if one.point else {})


def _labels(result: xr.Dataset, where: dict[str, int]) -> dict[str, Any]:
    return {dim: result[dim].values.item(index) for dim, index in where.items()}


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
    return [
        name
        for name in names
        if not any(_follows(name, other, (theory, simulation)) for other in ignore)
    ]


def _follows(name: str, other: str, both: Sequence[xr.Dataset]) -> bool:
    """Whether a state variable is `other`, or has its value throughout, as a tracer's D_r may."""
    if name == other:
        return True
    rows = state_variable(name), state_variable(other)
    if not (rows[0] and rows[1] and rows[0].field == rows[1].field) or other.startswith(TRACER):
        return False
    if rows[1].species and not name.startswith(TRACER):
        return False
    return all({name, other} <= {*one.coords} and (one[name] == one[other]).all() for one in both)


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
    others = {name: np.unique([state[name] for _, state in simulated]) for name in names}
    apart = [n for n in names if all(_nearest(values[n], other) is None for other in others[n])]
    if apart:
        name, advice = apart[0], f"compare with ignore={[*ignore, *apart]}"
        if name == "packing_fraction" and np.isnan(others[name]).all():
            raise InputError(
                "the trajectory has no packing fraction; give `measure` that or the box, "
                f"or {advice}"
            )
        hint = " with a calibration" if name.endswith(("packing_fraction", "v0")) else ""
        raise InputError(
            f"the two have no state point in common: {name} is {listed(values[name])} in the "
            f"theory and {listed(others[name])} in the simulation. Solve at the simulation's "
            f"values{hint}, or {advice}"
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
