"""One variable of a result on a pair of axes: as curves, or as a map over two swept variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from abpmct.errors import InputError
from abpmct.plots.curves import axis_label, describe, draw, literal, palette, real_part
from abpmct.plots.selection import curves, horizontal, with_defaults
from abpmct.results import MISSING, PAIR, sweep_dimensions

LOGARITHMIC = (
    *("msd", "diffusion", "viscosity", "shear_modulus", "storage_modulus", "loss_modulus"),
    *("tau_tagged", "tau_collective", "tau_theory", "tau_simulation"),
)
#: A spectrum, or a modulus, is drawn over this factor below its largest value.
RANGE = 1e5
_PAIRS = ("l", "lp"), PAIR
#: Up to this many points, curves against q say more than a map at one q.
FEW = 4
MARKS = {"glass": "s", "unstable": "X", "undecided": "o", MISSING: "."}


def panel(
    ax: Axes,
    result: xr.Dataset,
    name: str,
    x: str | None,
    select: Mapping[str, Any],
    **options: Any,
) -> None:
    """Draw one variable, with its standard error if it has one. `options` are those of lines."""
    data = result[[key for key in (name, f"{name}_error") if key in result]]
    x = x if x in data[name].dims else horizontal(data[name], select)
    if x is None:
        scalars = [key for key in data.coords if data[key].dtype.kind == "f" and not data[key].dims]
        x = next((key for key in ("packing_fraction", "v0") if key in scalars), "point")
        data = data.expand_dims(x)
    data = with_defaults(data, x, select)
    logarithmic = name in LOGARITHMIC
    if name.startswith("susceptibility_"):
        # The others change their sign, or have the wrong one.
        logarithmic = all((data[a] == data[b]).all() for a, b in _PAIRS if {a, b} <= {*data.coords})
    if x in ("t", "omega") or (x == "q" and logarithmic):
        ax.set_xscale("log")
    if logarithmic:
        ax.set_yscale("log")
    style: dict[str, Any] = {"marker": "o", "markersize": 4} if data.sizes[x] <= 20 else {}
    style |= normalize_kwargs(options, Line2D)
    prefix = style.pop("label", "")

    title, found = curves(data[name], x, select)
    anything, parts = False, set()
    # Axes that hold curves already go on with the next colours.
    colours = palette(len(ax.lines) + len(found))[len(ax.lines) :]
    for (where, label), colour in zip(found, colours, strict=True):
        label = ", ".join(filter(None, [prefix, label]))
        one = data.isel(where).compute()
        curve = real_part(one[name])
        if not np.isfinite(curve.values).any():
            label += " (infinite)" if np.isinf(curve.values).any() else " (no data)"
        elif logarithmic and (curve < -abs(curve).max() / RANGE).any():
            label += " (negative values left out)"
        anything |= draw(
            ax, curve, one.get(f"{name}_error"), label=label, **{"color": colour} | style
        )
        parts.add(curve.attrs.get("part", ""))

    ax.set_title(title, fontsize="medium")
    part = f"{'/'.join(sorted(parts, reverse=True))} " if "Im" in parts else ""
    ax.set(xlabel=axis_label(data[x]), ylabel=part + axis_label(data[name]))
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    if not anything:
        ax.set(xscale="linear", yscale="linear", xticks=[], yticks=[])
        text = "No finite values: see the result's state and warnings"
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    elif x in ("t", "omega") and not logarithmic:
        trim_times(ax)
    elif x == "omega" or (x == "t" and name != "msd"):
        _trim_tails(ax)


def _trim_tails(ax: Axes) -> None:
    """Leave out where all curves on a logarithmic axis are negligible."""
    x, y = np.concatenate([np.asarray(line.get_xydata()) for line in ax.lines]).T
    peaks = [np.nanmax(np.asarray(line.get_ydata()), initial=0) for line in ax.lines]
    lowest = max(min(filter(None, peaks)) / RANGE, np.nanmin(y) / 2)
    ax.set_ylim(lowest, 2 * max(peaks))
    ax.set_xlim(x[y > lowest].min() / 1.5, x[y > lowest].max() * 1.5)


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
    part = "Im " if values.attrs.get("part") == "Im" else ""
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
            ax.legend()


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
