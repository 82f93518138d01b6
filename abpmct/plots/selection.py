"""Which curves of a result are drawn, and along which axis."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.plots.curves import describe
from abpmct.results import PAIR, labels

MAX_CURVES = 16
DEFAULT_Q = 7.5
#: The axes along which a variable is a curve, if it has one of them.
_ABSCISSAS = ("t", "omega", "r", "local_packing_fraction", "time")


def label_positions(result: xr.Dataset, select: Mapping[str, Any]) -> dict[str, list[int]]:
    """The positions of the labels asked for."""
    indices = {}
    for name, wanted in select.items():
        if name not in result.coords:
            known = ", ".join(map(str, result.dims))
            raise InputError(f"cannot select by {name!r}; this result has {known}")
        if len(dims := result[name].dims) > 1:
            raise InputError(f"{name} follows from {' and '.join(map(str, dims))}; select by those")
        known_labels = np.atleast_1d(result[name].values)
        values = np.ma.atleast_1d(np.asanyarray(wanted)).compressed().tolist()
        if not (found := [_position(name, known_labels, value) for value in values]):
            raise InputError(f"no {name} is selected; give one or more")
        if dims:
            indices[str(dims[0])] = list(dict.fromkeys(found))
    return indices


def _position(name: str, known: np.ndarray, value: Any) -> int:
    try:
        if known.dtype.kind not in "fiu":
            return known.tolist().index(str(value))
        if (found := labels.positions(known, float(value)).item()) >= 0:
            return found
        # As typed from a table or a legend.
        return int(np.flatnonzero(np.isclose(known, float(value), rtol=5e-6, atol=0))[0])
    except (IndexError, TypeError, ValueError):
        shown = ", ".join(map(str, known[:12].tolist())) + (", ..." if len(known) > 12 else "")
        raise InputError(f"the result has no {name} = {value}; it has {shown}") from None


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
    return title + f" ({len(found)} of {count} curves)" * (len(found) < count), found
