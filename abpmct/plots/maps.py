"""A number against two variables of a sweep, as colours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from abpmct.errors import InputError
from abpmct.plots.curves import axis_label, describe, literal, real_part
from abpmct.plots.panel import LOGARITHMIC
from abpmct.plots.selection import horizontal, with_defaults
from abpmct.results import MISSING, sweep_dimensions

#: Up to this many points, curves against q say more than a map at one q.
FEW = 4
MARKS = {"glass": "s", "unstable": "X", "undecided": "o", MISSING: "."}


def map_axes(
    array: xr.DataArray, x: str | None, y: str | None, select: Mapping[str, Any]
) -> tuple[str, str] | None:
    """The horizontal and the vertical dimension, if this is to be a map."""
    long = [str(dim) for dim, size in array.sizes.items() if size > 1]
    swept = [dim for dim in sweep_dimensions(array) if dim in long]
    if y is not None and y in array.dims:
        others = [dim for dim in (*swept, *long) if dim != y]
        if x == y or not (x in array.dims or others):
            raise InputError(f"a map needs a second dimension beside {y}; give x, or leave y out")
        return x if x is not None and x in array.dims else others[0], y
    rest = set(long) - {*swept, "l", "lp"} - ({"q"} - select.keys())
    if x is not None or len(swept) != 2 or rest or any(array[d].dtype.kind != "f" for d in swept):
        return None
    if horizontal(array, select) == "q" and array.sizes[swept[0]] * array.sizes[swept[1]] <= FEW:
        return None
    return swept[0], swept[1]


def draw_map(
    ax: Axes, result: xr.Dataset, name: str, x: str, y: str, select: Mapping[str, Any]
) -> None:
    data = result[[key for key in (name, "state") if key in result]]
    data = with_defaults(data, x, {**select, y: None})
    others = {str(dim): size for dim, size in data[name].sizes.items() if dim not in (x, y)}
    if several := [dim for dim, size in others.items() if size > 1]:
        raise InputError(f"a map of {name} against {x} and {y} needs one {several[0]}; select it")
    ax.set_title(describe({dim: data[dim].item() for dim in others}), fontsize="medium")
    data = data.isel(dict.fromkeys(others, 0)).compute()
    data = data.sortby([dim for dim in (x, y) if data[dim].dtype.kind in "fiu"])
    (xs, x_edges), (ys, y_edges) = _cells(ax, "x", data[x]), _cells(ax, "y", data[y])
    values = real_part(data[name].transpose(y, x))
    logarithmic = name in LOGARITHMIC
    known = np.isfinite(values.values) & ((values.values > 0) | (not logarithmic))
    norm = LogNorm() if logarithmic and known.any() else Normalize()
    mesh = ax.pcolormesh(x_edges, y_edges, np.ma.masked_array(values.values, ~known), norm=norm)
    part = "Im " * (values.attrs.get("part") == "Im")
    ax.figure.colorbar(mesh, ax=ax, label=part + axis_label(data[name]))
    ax.set_facecolor("0.9")

    if "state" in data:
        state = data["state"].broadcast_like(values).transpose(y, x).values
        size = min(30, 12000 / max(values.shape) ** 2)
        for text, marker in MARKS.items():
            if len((cells := np.nonzero(state == text))[0]):
                style: dict[str, Any] = {"c": "w", "edgecolors": "k", "linewidths": 0.5}
                ax.scatter(xs[cells[1]], ys[cells[0]], size, marker=marker, label=text, **style)
        if len(ax.collections) > 1:
            below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14)}
            ax.legend(fontsize="small", frameon=False, ncols=len(MARKS), **below)


def _cells(ax: Axes, axis: str, labels: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The middles and the edges of the cells along an axis, which it also labels."""
    middles = labels.values
    ax.set(**{f"{axis}label": axis_label(labels)})
    if middles.dtype.kind not in "fiu" or len(middles) == 1:
        getattr(ax, f"set_{axis}ticks")(range(len(middles)), list(map(literal, middles)))
        return np.arange(len(middles)), np.arange(len(middles) + 1) - 0.5
    positive, steps = middles[middles > 0], np.diff(middles)
    if len(positive) < len(middles) - (labels.name == "t") or steps[-1] < 8 * steps[0]:
        return middles, _edges(middles)
    ax.set(**{f"{axis}scale": "log"})
    middles = np.where(middles > 0, middles, positive[0] ** 2 / positive[1])  # for t = 0
    return middles, np.exp(_edges(np.log(middles)))


def _edges(middles: np.ndarray) -> np.ndarray:
    between = (middles[1:] + middles[:-1]) / 2
    return np.r_[2 * middles[0] - between[0], between, 2 * middles[-1] - between[-1]]
