"""A job's result from its spec and its points."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.jobs import sweeps
from abpmct.jobs.spec import Spec
from abpmct.results.findings import Finding, as_attrs, from_attrs
from abpmct.results.labels import selectable_coordinates


def sweep_coordinates(spec: Spec) -> dict[str, xr.Variable]:
    """The state variables as coordinates: dimensions where swept, scalars otherwise."""
    return sweeps.coordinates(spec.variables()) | spec.derived_coordinates()


def attributes(spec: Spec, blank: xr.Dataset, found: Iterable[Finding] = ()) -> dict[str, Any]:
    """The attributes of a job's result: its origin, its notes and its points' findings."""
    origin = results.attributes(spec.kind, spec.model_dump_json(), spec.numerics_version)
    return origin | as_attrs([*spec.notes(), *found], blank.data_vars)


def stack(spec: Spec, points: Iterable[xr.Dataset]) -> xr.Dataset:
    """A job's result from its points, which come in the order of `spec.points()`."""
    swept, blank = spec.sweep(), spec.blank()
    shape = tuple(map(len, swept.values()))
    like = {name: blank.variables[name] for name in blank.data_vars}
    arrays = {
        name: np.empty(shape + array.shape, object if array.dtype.kind in "UO" else array.dtype)
        for name, array in like.items()
    }
    found = []
    for index, point, values in zip(np.ndindex(shape), spec.points(), points, strict=True):
        for name, array in arrays.items():
            array[(*index, ...)] = values.variables[name].values
        found += [one.at(spec.labels(point)) for one in from_attrs(values.attrs)]
    variables = {
        name: ((*swept, *like[name].dims), array, like[name].attrs)
        for name, array in arrays.items()
    }
    coords = sweep_coordinates(spec) | {str(name): blank.variables[name] for name in blank.coords}
    return xr.Dataset(variables, selectable_coordinates(coords), attributes(spec, blank, found))
