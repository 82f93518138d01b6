"""A job's result from its spec and its points."""

import json
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.jobs import sweeps
from abpmct.jobs.spec import Spec
from abpmct.results.labels import selectable_coordinates


def sweep_coordinates(spec: Spec) -> dict[str, xr.Variable]:
    """The state variables as coordinates: dimensions where swept, scalars otherwise."""
    return sweeps.coordinates(spec.variables()) | spec.derived_coordinates()


@cache
def library_versions() -> str:
    return json.dumps({name: version(name) for name in ("numpy", "scipy", "numba", "xarray")})


def attributes(spec: Spec, warnings: Iterable[str]) -> dict[str, Any]:
    """The attributes of a job's result. Tables are JSON text, which netCDF can hold too."""
    return {
        "kind": spec.kind,
        "spec": spec.model_dump_json(),
        "abpmct_version": results.__version__,
        "library_versions": library_versions(),
        "numerics_version": spec.numerics_version,
        "format_version": results.FORMAT_VERSION,
        "warnings": [*spec.notes(), *warnings],
    }


def stack(spec: Spec, points: Iterable[xr.Dataset]) -> xr.Dataset:
    """A job's result from its points, which come in the order of `spec.points()`."""
    swept, blank = spec.sweep(), spec.blank()
    shape = tuple(map(len, swept.values()))
    like = {name: blank.variables[name] for name in blank.data_vars}
    arrays = {
        name: np.empty(shape + array.shape, object if array.dtype.kind in "UO" else array.dtype)
        for name, array in like.items()
    }
    warnings = []
    for index, point, values in zip(np.ndindex(shape), spec.points(), points, strict=True):
        for name, array in arrays.items():
            array[(*index, ...)] = values.variables[name].values
        warnings += results.named_warnings(spec.describe(point), values.attrs.get("warnings", ()))
    variables = {
        name: ((*swept, *like[name].dims), array, like[name].attrs)
        for name, array in arrays.items()
    }
    coords = sweep_coordinates(spec) | {str(name): blank.variables[name] for name in blank.coords}
    return xr.Dataset(variables, selectable_coordinates(coords), attributes(spec, warnings))
