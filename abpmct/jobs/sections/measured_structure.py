"""The table of a `[structure]` that names a simulation, or a measured trajectory."""

from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.model import Host, Species
from abpmct.readers.structure.sources import Reader, with_warnings
from abpmct.results.findings import Finding, concerning, finding
from abpmct.results.labels import listed
from abpmct.results.points import size_spread
from abpmct.structure.base import by_size
from abpmct.structure.table import MIN_ROWS, StructureFactorTable
from abpmct.structure.tabulated import SAME_COMPOSITION, composition, same_composition

#: How far the packing fraction may be off the host's: a trajectory's is itself measured.
SAME_DENSITY = {"simulate": 1e-7, "measure": 0.01}
#: A table takes over so many findings of its result. Its `warnings` hold at most 50.
MAX_INHERITED = 40


def measured_table(result: xr.Dataset, host: Host, source: str) -> dict[str, Any]:
    """The raw `table` or `partial_table` for the structure that was found for this host."""
    if (kind := result.attrs.get("kind", "unknown")) not in SAME_DENSITY:
        raise InputError(
            f"this is the result of a job of kind {kind!r}; give one of 'simulate', or one of "
            "abpmct.measure"
        )
    mixture = len(set(host.diameters)) > 1
    variable = "partial_structure_factor" if mixture else "structure_factor"
    needed = {
        "packing_fraction": "measure it with a box, and select without drop=True",
        "q_shell": "give the whole result, measured with a box",
        variable: "it needs the host's species" if mixture else "give the whole result",
    }
    for name, advice in needed.items():
        if name not in result:
            raise InputError(f"the result has no {name}; {advice}")
    if result.sizes.get("q", 1) < MIN_ROWS:
        raise InputError(
            f"it has S(q) at {result.sizes.get('q', 1)} wave numbers only; compute it with the "
            "default q, or with steps of at most 0.5"
        )
    point = _point(result[[variable, "q_shell"]], host)
    if not np.isfinite(point[variable].values).any():
        raise InputError("it has no S(q) at this point; see its status and warnings")

    # S belongs to the box's own wave vectors, which lie a little off the q that was asked for.
    q, first = np.unique(point["q_shell"].values, return_index=True)
    S = point[variable].isel(q=first)
    if mixture:
        name, fields = "partial_table", _partial_fields(q, S, _species(point, host))
    else:
        name, fields = "table", Reader(StructureFactorTable).arrays(q, S.values)
    found = _doubts(point, mixture) + _inherited(point, variable)
    return {name: with_warnings(fields | {"source": source}, found)}


def _names(point: xr.Dataset) -> list[str]:
    """Of the species, also where the variable at hand has no axis of them."""
    names = (name for name in results.state_names(point) if name != "packing_fraction")
    return [name.removesuffix("_fraction") for name in names if name.endswith("_fraction")]


def _species(point: xr.Dataset, host: Host) -> list[Species]:
    """Those that are present, each with the host's diameter that it stands for, if there is one."""
    names, sizes = _names(point), np.unique(host.diameters)
    diameters = [float(point[f"{name}_diameter"]) for name in names]
    given = {one.name: one.diameter for one in host.species}
    if point.attrs["kind"] == "measure" and {*diameters} == {1.0} and {*names} == {*given}:
        diameters = [given[name] for name in names]  # many files tell types and no sizes
    found = []
    for name, diameter in zip(names, diameters, strict=True):
        nearest = sizes[abs(sizes - diameter).argmin()]
        size = nearest if abs(diameter / nearest - 1) < SAME_COMPOSITION else diameter
        found.append(Species(name=name, diameter=size, fraction=float(point[f"{name}_fraction"])))
    return [one for one in found if one.fraction > 0] or [Species()]


def _point(result: xr.Dataset, host: Host) -> xr.Dataset:
    """Of a sweep, the point with the host's density and composition that is least active."""
    density, tolerance = result["packing_fraction"], SAME_DENSITY[result.attrs["kind"]]
    same = abs(density / host.packing_fraction - 1) < tolerance
    if not same.any():
        raise InputError(
            f"it has packing_fraction {listed(density.values)} and the host has "
            f"{host.packing_fraction}; a structure factor belongs to its own density"
        )
    result = result.isel(dict.fromkeys(same.dims, same.values.argmax()))
    dims = [str(dim) for dim in result["q_shell"].dims if dim != "q"]
    shaping = [
        dim
        for dim in dims
        if dim.removesuffix("_fraction").removesuffix("_diameter") in _names(result)
    ]
    # The theory wants the equilibrium structure, which the other variables do not change.
    calmest = {dim: result[dim].values.argmin() for dim in dims if dim not in shaping}
    if "average" in calmest:
        calmest["average"] = result["average"].values.argmax()  # "transient" starts in equilibrium
    result = result.isel(calmest)

    points = (
        result.isel(dict(zip(shaping, index, strict=True)))
        for index in np.ndindex(*(result.sizes[dim] for dim in shaping))
    )
    for point in points:
        sizes = by_size(Host(0, tuple(_species(point, host))))[0]
        if same_composition(host, sizes.diameters, sizes.fractions):
            return point.compute()
    wanted = by_size(host)[0]
    if len(wanted.species) == 1 and not shaping and len(sizes.species) > 1:
        return point.compute()  # its total S(q) stands in for one size, with a warning
    others = ", among others" * bool(shaping)
    raise InputError(
        f"it has {composition(sizes.diameters, sizes.fractions)}{others}, "
        f"and the host has {composition(wanted.diameters, wanted.fractions)}; give both the same "
        "host.species"
    )


def _partial_fields(q: np.ndarray, S: xr.DataArray, species: list[Species]) -> dict[str, Any]:
    names = [one.name for one in species]
    values = S.sel(dict.fromkeys(results.PAIR, names)).transpose(*results.PAIR, "q").values
    known = np.isfinite(values).all(axis=(0, 1)) & np.isfinite(q)
    fields = {
        "q": q[known].tolist(),
        "S": values[..., known].tolist(),
        "diameters": [float(one.diameter) for one in species],
        "fractions": [one.fraction for one in species],
    }
    if known.all():
        return fields
    rows = f"q = {listed(q[~known])}"
    return with_warnings(fields, [finding("table_rows_left_out", cause="no_value", rows=rows)])


def _doubts(point: xr.Dataset, mixture: bool) -> list[Finding]:
    """Find the ways in which the measured system is not the one that the theory assumes."""
    found, names = [], _names(point)
    speeds = [float(point[f"{name}_v0"]) for name in names] or [float(point["v0"])]
    if any(v0 > 0 for v0 in speeds) and point.coords.get("average", "stationary") == "stationary":
        found.append(finding("structure_active"))
    if (spread := size_spread(point) or 0) > 0.01:
        found.append(finding("structure_polydisperse", size_std=spread))
    diameters = [float(point[f"{name}_diameter"]) for name in names] or [1.0]
    if not mixture and max(diameters) > (1 + SAME_COMPOSITION) * min(diameters):
        found.append(finding("structure_of_mixture"))
    return found


def _inherited(point: xr.Dataset, variable: str) -> list[Finding]:
    """Return the result's own findings about the structure factor at this point."""
    found = concerning(point, variable)
    if (count := len(found) - MAX_INHERITED) > 0:
        return [*found[:MAX_INHERITED], finding("structure_more_findings", count=count)]
    return found
