"""A look at any result."""

import json
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abpmct.analysis.points import warnings_of
from abpmct.plots.curves import axis_label, describe, draw, palette, real_part

MAX_CURVES = 16
OVERVIEW = (
    "tagged",
    "collective",
    "msd",
    "tau_tagged",
    "critical_packing_fraction",
    "theory_packing_fraction",
    "theory_v0",
    "tau_ratio",
)
LOGARITHMIC = ("msd", "tau_tagged", "tau_collective", "tau_theory", "tau_simulation", "diffusion")
DEFAULT_Q = 7.5


def plot(
    result: xr.Dataset, variable: str | None = None, *, x: str | None = None, **select: Any
) -> Figure:
    """Draw one variable of a result or, by default, its correlators, MSD and τ.

    `select` picks labels, one or a list, such as `q=2.5, l=0, lp=1, v0=[0, 4]`; the defaults are
    l = lp = 0 and, in a sweep or among more than three, the q nearest 7.5. `x` names the horizontal
    axis. Each remaining combination of labels is a curve, up to 16 of them. Only what is drawn is
    read from a lazy result.

    >>> plot(result, "tau_tagged", x="packing_fraction", q=7.5).savefig("tau.png")
    """
    numeric = [str(name) for name in result.data_vars if result[name].dtype.kind in "fciu"]
    if variable is not None and variable not in numeric:
        raise ValueError(f"cannot plot {variable!r}; this result has {', '.join(numeric)}")
    names = [variable] if variable else [name for name in OVERVIEW if name in numeric]
    if not names:
        raise ValueError(f"name the variable to plot; this result has {', '.join(numeric)}")
    if x is not None and not any(x in result[name].dims for name in names):
        dims = dict.fromkeys(str(dim) for name in names for dim in result[name].dims)
        raise ValueError(f"x = {x!r} is not a dimension here; choose from {', '.join(dims)}")
    result = result.isel(label_positions(result, select))

    columns = min(len(names), 2)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(0.8 + 5.2 * columns, 0.4 + 3.9 * rows), dpi=110, layout="constrained")
    for index, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, columns, index)
        panel(ax, result, name, x, select)
        if name in ("theory_packing_fraction", "theory_v0") and x is None:
            _fitted_line(ax, result, name.removeprefix("theory_"))
        if name == "tagged" and x is None and (last := ax.get_xlim()[1]) > 1:
            result = result.isel(t=result["t"].values <= 10 * last)
    # The name is the user's text, and matplotlib's own wrapping would read it as a formula.
    figure.suptitle(textwrap.fill(_title(result), 55 * columns), parse_math=False)
    return figure


def _fitted_line(ax: Axes, calibration: xr.Dataset, name: str) -> None:
    x = calibration[name]
    if name == "packing_fraction":
        draw(ax, calibration["intercept"] + calibration["slope"] * x, color="0.5", lw=1)
    else:
        draw(ax, calibration["velocity_factor"] * x, color="0.5", lw=1)
    ax.lines[0].set_linestyle("none")


def label_positions(result: xr.Dataset, select: Mapping[str, Any]) -> dict[str, list[int]]:
    """The positions of the labels asked for."""
    indices = {}
    for name, wanted in select.items():
        if name not in result.coords:
            known = ", ".join(map(str, result.dims))
            raise ValueError(f"cannot select by {name!r}; this result has {known}")
        labels = np.atleast_1d(result[name].values)
        found = [_position(name, labels, value) for value in np.atleast_1d(wanted).tolist()]
        if result[name].dims:
            indices[str(result[name].dims[0])] = found
    return indices


def _position(name: str, labels: np.ndarray, value: Any) -> int:
    try:
        numeric = labels.dtype.kind in "fiu"
        same = np.isclose(labels, float(value), rtol=1e-6, atol=0) if numeric else labels == value
        return int(np.flatnonzero(same)[0])
    except (IndexError, ValueError):
        shown = ", ".join(map(str, labels[:12].tolist())) + (", ..." if len(labels) > 12 else "")
        raise ValueError(f"the result has no {name} = {value}; it has {shown}") from None


def _horizontal(array: xr.DataArray, select: Mapping[str, Any]) -> str | None:
    """Time if there is time, else q, else the longest sweep."""
    numeric = [str(dim) for dim in array.dims if array[dim].dtype.kind == "f"]
    if array.name == "theory_v0":
        return "v0"
    if "t" in numeric and array.sizes["t"] > 1:
        return "t"
    if "q" in numeric and "q" not in select and array.sizes["q"] > 3:
        return "q"
    return max(numeric, key=lambda dim: array.sizes[dim] - (dim == "q") / 2, default=None)


def with_defaults(data: xr.Dataset, x: str, select: Mapping[str, Any]) -> xr.Dataset:
    """Narrowed to l = lp = 0 and, in a sweep or among many, to one q, unless asked for."""
    swept = any(size > 1 for dim, size in data.sizes.items() if dim not in (x, "q", "t", "l", "lp"))
    for dim, default in (("l", 0), ("lp", 0), ("q", DEFAULT_Q)):
        if dim not in data.dims or dim == x or dim in select:
            continue
        if dim != "q" or swept or data.q.size > 3:
            data = data.isel({dim: [int(abs(data[dim].values - default).argmin())]})
    return data


def curves(array: xr.DataArray, x: str) -> tuple[str, list[tuple[dict[str, int], str]]]:
    """A title of what all curves along `x` share, and the position and label of each."""
    sizes = {str(dim): size for dim, size in array.sizes.items() if dim != x}
    count = math.prod(sizes.values())
    found = []
    for flat in np.unique(np.linspace(0, count - 1, MAX_CURVES).round().astype(int)):
        where = dict(zip(sizes, map(int, np.unravel_index(flat, [*sizes.values()])), strict=True))
        labels = {dim: array[dim].values[where[dim]] for dim in sizes if sizes[dim] > 1}
        found.append((where, describe(labels)))
    title = describe({dim: array[dim].item() for dim in sizes if sizes[dim] == 1})
    return title + f" ({len(found)} of {count} curves)" * (len(found) < count), found


def panel(
    ax: Axes, result: xr.Dataset, name: str, x: str | None, select: Mapping[str, Any]
) -> None:
    """Draw one variable, with its standard error if it has one."""
    data = result[[key for key in (name, f"{name}_error") if key in result]]
    x = x if x in data[name].dims else _horizontal(data[name], select)
    if x is None:
        x = next((key for key in ("packing_fraction", "v0") if key in data.coords), "point")
        data = data.expand_dims(x)
    data = with_defaults(data, x, select)
    logarithmic = name in LOGARITHMIC
    if x == "t" or (x == "q" and logarithmic):
        ax.set_xscale("log")
    if logarithmic:
        ax.set_yscale("log")
    style: dict[str, Any] = {"marker": "o", "ms": 4} if data.sizes[x] <= 20 else {}

    title, found = curves(data[name], x)
    anything, parts = False, set()
    for (where, label), colour in zip(found, palette(len(found)), strict=True):
        one = data.isel(where).compute()
        curve = real_part(one[name])
        if not np.isfinite(curve.values).any():
            label += " (infinite)" if np.isinf(curve.values).any() else " (no data)"
        anything |= draw(ax, curve, one.get(f"{name}_error"), color=colour, label=label, **style)
        parts.add(curve.attrs.get("part", ""))

    ax.set_title(title, fontsize="medium")
    part = f"{'/'.join(sorted(parts, reverse=True))} " if "Im" in parts else ""
    ax.set(xlabel=axis_label(data[x]), ylabel=part + axis_label(data[name]))
    if len(found) > 1:
        ax.legend(fontsize="x-small", frameon=False, ncols=1 + (len(found) > 8))
    if not anything:
        ax.set(xscale="linear", yscale="linear", xticks=[], yticks=[])
        text = "No finite values: see the result's state and warnings"
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    elif x == "t" and not logarithmic:
        trim_times(ax)


def trim_times(ax: Axes) -> None:
    """Leave out the decades at either end in which no curve moves."""
    moving = []
    for line in ax.lines:
        t, y = np.asarray(line.get_xydata()).T
        t, y = t[np.isfinite(y)], y[np.isfinite(y)]
        if len(y) and (span := np.ptp(y)) > 0:
            moving += t[np.minimum(abs(y - y[0]), abs(y - y[-1])) > 2e-3 * span].tolist()
    if moving:
        first, last = ax.dataLim.intervalx
        ax.set_xlim(max(first, min(moving) / 3), min(last, max(moving) * 100))


def _title(result: xr.Dataset) -> str:
    name = json.loads(result.attrs.get("spec", "{}")).get("name") or result.attrs.get("kind", "")
    fixed = [
        f"{key} = {result[key].item():g}"
        for key in ("packing_fraction", "v0", "D_r", "tracer_v0")
        if key in result.coords and result[key].size == 1
    ]
    count = len(warnings_of(result))
    notes = [f"{count} warning{'s' * (count > 1)}"] if count else []
    return "; ".join(filter(None, [name, ", ".join(fixed), *notes]))
