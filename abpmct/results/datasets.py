"""Making a result from the names of its variables, and the attributes that say where it is from."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from abpmct.results.findings import Finding, with_findings
from abpmct.results.labels import label_array
from abpmct.results.storage import FORMAT_VERSION
from abpmct.results.variables import MISSING, label, variable

__version__ = version("abpmct")
_UNKNOWN: dict[type, Any] = {
    float: np.nan,
    complex: complex(np.nan, np.nan),
    object: np.array(MISSING, object),
}


def dataset(
    names: Iterable[str],
    coords: Mapping[str, Any],
    values: Mapping[str, Any] | None = None,
    findings: Iterable[Finding] = (),
) -> xr.Dataset:
    """One state point with these variables. Those not among `values` are NaN, and take no memory.

    A variable is left out if `coords` lacks one of its axes, as a partial one is without species.
    """
    variables = {}
    for name in names:
        row = variable(name)
        if coords.keys() >= set(row.dims):
            unknown = np.broadcast_to(_UNKNOWN[row.dtype], [len(coords[dim]) for dim in row.dims])
            variables[name] = row.dims, (values or {}).get(name, unknown), label(name)
    axes = {name: (name, label_array(labels), label(name)) for name, labels in coords.items()}
    return with_findings(xr.Dataset(variables, axes), findings)


@cache
def library_versions() -> str:
    return json.dumps({name: version(name) for name in ("numpy", "scipy", "numba", "xarray")})


def attributes(kind: str, spec: str, numerics_version: int) -> dict[str, Any]:
    """What a result records of how it was made. Tables are JSON text, which netCDF can hold too."""
    return {
        "kind": kind,
        "spec": spec,
        "abpmct_version": __version__,
        "library_versions": library_versions(),
        "numerics_version": numerics_version,
        "format_version": FORMAT_VERSION,
    }
