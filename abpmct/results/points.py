"""The state points of results, whatever their sweep and whoever made them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.model import Disk, Host, Species
from abpmct.results import labels
from abpmct.results.labels import listed
from abpmct.results.storage import recorded
from abpmct.results.variables import sweep_dimensions
from abpmct.state_variables import (
    SPECIES,
    STATE_VARIABLES,
    TRACER,
    StateVariable,
    owned_by,
    state_variable,
)

#: The kinds of result that come from the theory, and those that come from particles' paths.
SOLVED, OBSERVED = ("solve", "free"), ("simulate", "measure")

#: The state variables of one point, by their names in a result.
State = Mapping[str, Any]

#: Every release has recorded these. A result may be older than any other state variable.
_ALWAYS_THERE = ("v0", "D_r", "tracer_v0", "tracer_D_r", "tracer_D_t")


def require(result: Any, role: str, kinds: Sequence[str], variable: str) -> None:
    """Raise `InputError` unless this is a result of one of these kinds, with points in it."""
    wanted = " or ".join(map(repr, kinds))
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"{role} is a {type(result).__name__}; give the whole result of a {wanted} job, such "
            "as job.result()"
        )
    if (kind := result.attrs.get("kind", kinds[0])) not in kinds:
        raise InputError(f"{role} is the result of a {kind!r} job; give one of {wanted}")
    if variable not in result:
        has = ", ".join(map(str, result.data_vars)) or "no variables at all"
        raise InputError(f"{role} has no {variable!r}; it has {has}")
    if empty := [str(dim) for dim, size in result[variable].sizes.items() if size == 0]:
        raise InputError(f"{role} is empty: it has no {empty[0]}")
    spec = recorded(result)
    known = {"fraction", *spec, *(spec.get("host") or ()), *(spec.get(TRACER) or ())}
    needed = [name for name, row in _numbers(result).items() if row.field in known]
    needed += _ALWAYS_THERE if variable == "msd" else (*_ALWAYS_THERE, "q")
    if missing := [name for name in needed if name not in result.coords]:
        raise InputError(f"{role} lacks the coordinate {missing[0]}; select without drop=True")


def at_wave_number(result: xr.Dataset, q: float, role: str) -> xr.Dataset:
    if (position := labels.positions(result["q"], q).item()) < 0:
        raise InputError(
            f"{role} has no q = {q:g}, only {listed(result['q'])}; compute it with that q"
        )
    return result.isel(q=position, missing_dims="ignore")


def states(result: xr.Dataset) -> Iterator[tuple[dict[str, int], State]]:
    """Each point's position in the sweep, and its state.

    A state variable that is newer than the result has its default.
    """
    dims = sweep_dimensions(result)
    coords = {name: result[name].variable.compute() for name in results.state_names(result)}
    for name, values in coords.items():
        if other := set(values.dims) - set(dims):
            raise InputError(f"{name} varies along {other.pop()!r}; select one point of that")
    # A free particle has no density.
    defaults = {"packing_fraction": 0.0} | {
        name: row.default for name, row in _numbers(result).items()
    }
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        where = dict(zip(dims, index, strict=True))
        state = {
            name: values.values.item(*(where[str(dim)] for dim in values.dims))
            for name, values in coords.items()
        }
        yield where, defaults | state


def _numbers(result: xr.Dataset) -> dict[str, StateVariable]:
    """The state variables that describe the disks of this result, by their names."""
    rows = {name: row for name, row in STATE_VARIABLES.items() if row.default is not None}
    for species in species_of(result):
        rows |= {f"{species}_{field}": row for field, row in owned_by(SPECIES).items()}
    return rows


def species_of(source: xr.Dataset | State) -> list[str]:
    """The names of the host's species; empty if it has none."""
    names = results.state_names(source) if isinstance(source, xr.Dataset) else source
    rows = filter(None, map(state_variable, names))
    return list(dict.fromkeys(row.species for row in rows if row.species))


def system(state: State) -> tuple[Host, Disk]:
    """The host and the tracer of a point."""
    fields = Disk.__dataclass_fields__
    tracer = Disk(**{field: state[f"{TRACER}_{field}"] for field in fields})
    names = species_of(state)
    total = sum(state[f"{name}_fraction"] for name in names)
    species = tuple(
        Species(
            name=name,
            fraction=state[f"{name}_fraction"] / total,
            **{field: state[f"{name}_{field}"] for field in fields},
        )
        for name in names
    )
    plain = Species(**{field: state[field] for field in fields if field in state})
    return Host(state["packing_fraction"], species or (plain,)), tracer


def size_spread(result: xr.Dataset) -> float | None:
    """The relative spread of the diameters within each species, if the result says."""
    spread = result.attrs.get("size_std", recorded(result, "particles", "size_std"))
    return None if spread is None else float(spread)
