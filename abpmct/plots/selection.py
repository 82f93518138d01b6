"""Which curves of a result are drawn, and along which axis."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from abpmct.model import Disk
from abpmct.plots.curves import describe
from abpmct.results import PAIR, points, sweep_dimensions
from abpmct.results.variables import VARIABLES
from abpmct.state_variables import TRACER

MAX_CURVES = 16
DEFAULT_Q = 7.5
#: The axes along which a variable is a curve, if it has one of them.
_ABSCISSAS = ("t", "omega", "r", "local_packing_fraction", "time")


def without_repeats(result: xr.Dataset, name: str, keep: Collection[str | None]) -> xr.Dataset:
    """Keep one tracer for a variable that is the same for all of them, as a solve's host is."""
    if name not in VARIABLES or VARIABLES[name].of_tracer:
        return result
    repeats = [dim for dim in sweep_dimensions(result[name]) if dim.startswith(f"{TRACER}_")]
    if (kind := points.recorded(result, "kind")) not in ("solve", "glass-line", "simulate"):
        return result
    if kind == "simulate":
        # Simulated tracers change their host, unless they are just one of its species.
        tracer = points.recorded(result, TRACER)
        plain = all(tracer.get(field) is None for field in vars(Disk()))
        repeats = [dim for dim in repeats if dim == "tracer_like" and plain]
    repeats = [dim for dim in repeats if dim not in keep]
    # A tracer may be unstable in a sound host, and `state` would then mark the wrong points.
    return result.drop_vars(["state"] if repeats else [], errors="ignore").isel(
        dict.fromkeys(repeats, 0)
    )


def horizontal(array: xr.DataArray, select: Mapping[str, Any]) -> str | None:
    """Time, frequency or distance if there is one, else q, else the longest sweep."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    if array.name == "theory_v0":
        return "v0"
    if own := [dim for dim in _ABSCISSAS if sizes.get(dim, 0) > 1]:
        return own[0]
    if "q" not in select and sizes.get("q", 0) > 3:
        return "q"
    numeric = [dim for dim in sizes if array[dim].dtype.kind == "f"]
    longest = max(numeric, key=lambda dim: sizes[dim] - (dim == "q") / 2, default=None)
    texts = [dim for dim in sizes if array[dim].dtype.kind in "OUT" and sizes[dim] > 1]
    return texts[0] if texts and sizes.get(longest or "", 1) == 1 else longest


def with_defaults(data: xr.Dataset, x: str, select: Mapping[str, Any]) -> xr.Dataset:
    """Narrowed to l = lp = 0 and, in a sweep or among many, to one q, unless asked for."""
    swept = any(size > 1 for dim, size in data.sizes.items() if dim not in (x, "q", "t", "l", "lp"))
    for dim, default in (("l", 0), ("lp", 0), ("q", DEFAULT_Q)):
        if dim not in data.dims or dim == x or dim in select:
            continue
        if dim != "q" or swept or data.q.size > 3:
            data = data.isel({dim: [int(abs(data[dim].values - default).argmin())]})
    return data


def curves(
    array: xr.DataArray, x: str, select: Mapping[str, Any]
) -> tuple[str, list[tuple[dict[str, int], str]]]:
    """A title of what all curves along `x` share, and the position and label of each.

    Unless species are selected, each pair of them comes once.
    """
    sizes = {str(dim): size for dim, size in array.sizes.items() if dim != x}
    pair = [dim for dim in PAIR if dim in sizes]
    pairs = list(itertools.product(*(range(sizes[dim]) for dim in pair)))
    if len(pair) == 2 and not select.keys() & PAIR and len(set(map(sizes.get, pair))) == 1:
        pairs = [(a, b) for a, b in pairs if a == b or (a < b and sizes[pair[0]] <= 3)]
    others = {dim: size for dim, size in sizes.items() if dim not in pair}
    count = math.prod(others.values())
    shown = np.linspace(0, count - 1, max(MAX_CURVES // len(pairs), 1)).round().astype(int)
    found = []
    for flat, chosen in itertools.product(np.unique(shown), pairs[:MAX_CURVES]):
        index = (*map(int, np.unravel_index(flat, [*others.values()])), *chosen)
        where = dict(zip([*others, *pair], index, strict=True))
        varying = [dim for dim in where if sizes[dim] > 1 or (dim in pair and len(pairs) > 1)]
        found.append((where, describe({dim: array[dim].values[where[dim]] for dim in varying})))
    title = describe({dim: array[dim].item() for dim in sizes if dim not in varying})
    count *= len(pairs)
    if len(found) < count:
        title += f" ({len(found)} of {count} curves)"
    return title, found
