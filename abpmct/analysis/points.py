"""The state points of results, whatever their sweep."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

STATE = ("packing_fraction", "v0", "D_r", "tracer_v0", "tracer_D_r", "tracer_D_t")


def require(result: Any, role: str, kinds: Sequence[str], variable: str) -> None:
    """Raise `ValueError` unless this is a result of one of these kinds, with points in it."""
    wanted = " or ".join(map(repr, kinds))
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"{role} is a {type(result).__name__}; give the whole result of a {wanted} job, such "
            "as job.result()"
        )
    if (kind := result.attrs.get("kind", kinds[0])) not in kinds:
        raise ValueError(f"{role} is the result of a {kind!r} job; give one of {wanted}")
    if variable not in result:
        has = ", ".join(map(str, result.data_vars)) or "no variables at all"
        raise ValueError(f"{role} has no {variable!r}; it has {has}")
    if empty := [str(dim) for dim, size in result[variable].sizes.items() if size == 0]:
        raise ValueError(f"{role} is empty: it has no {empty[0]}")
    if missing := [name for name in (*STATE[1:], "q") if name not in result.coords]:
        raise ValueError(f"{role} lacks the coordinate {missing[0]}; select without drop=True")


def at_wave_number(result: xr.Dataset, q: float, role: str) -> xr.Dataset:
    labels = np.atleast_1d(result["q"].values)
    if not (same := np.isclose(labels, q, rtol=1e-9, atol=0)).any():
        raise ValueError(f"{role} has no q = {q:g}, only {listed(labels)}; compute it with that q")
    return result.isel(q=same.argmax(), missing_dims="ignore")


def sweep_dimensions(result: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in result.dims if dim in (*STATE, "average")]


def states(result: xr.Dataset) -> Iterator[tuple[dict[str, int], dict[str, float]]]:
    """Each point's position in the sweep, and its state. A free particle's density is 0."""
    dims = sweep_dimensions(result)
    coords = {name: result[name].variable.compute() for name in STATE if name in result.coords}
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        where = dict(zip(dims, index, strict=True))
        state = {
            name: float(values.values[tuple(where[str(dim)] for dim in values.dims)])
            for name, values in coords.items()
        }
        yield where, {"packing_fraction": 0.0} | state


def warnings_of(result: xr.Dataset, *used: str) -> list[str]:
    """Given the variables that are `used`, without the reasons why others are NaN or sparse."""
    # netCDF gives a list of one text back as that text.
    texts = [str(text) for text in np.atleast_1d(result.attrs.get("warnings", []))]

    def concerns(text: str) -> bool:
        named = set(re.findall(r"\w+", text)) & set(result.data_vars)
        if "…_error" in text:
            named |= {name for name in result.data_vars if str(name).endswith("_error")}
        return not (re.search("(is|are) NaN|too costly", text) and named and named.isdisjoint(used))

    return list(filter(concerns, texts)) if used else texts


def listed(values: Any) -> str:
    distinct = np.unique(values)
    return ", ".join(f"{value:g}" for value in distinct[:8]) + ", ..." * (len(distinct) > 8)
