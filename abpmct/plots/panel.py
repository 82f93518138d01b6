"""One variable of a result on a pair of axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from abpmct.plots.curves import axis_label, draw, palette, real_part
from abpmct.plots.selection import curves, horizontal, with_defaults
from abpmct.results import PAIR

LOGARITHMIC = (
    *("msd", "diffusion", "viscosity", "shear_modulus", "storage_modulus", "loss_modulus"),
    *("tau_tagged", "tau_collective", "tau_theory", "tau_simulation"),
)
#: A spectrum, or a modulus, is drawn over this factor below its largest value.
RANGE = 1e5
_PAIRS = ("l", "lp"), PAIR


def panel(
    ax: Axes, result: xr.Dataset, name: str, x: str | None, select: Mapping[str, Any]
) -> None:
    """Draw one variable, with its standard error if it has one."""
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
    style: dict[str, Any] = {"marker": "o", "ms": 4} if data.sizes[x] <= 20 else {}

    title, found = curves(data[name], x, select)
    anything, parts = False, set()
    # Axes that hold curves already go on with the next colours.
    colours = palette(len(ax.lines) + len(found))[len(ax.lines) :]
    for (where, label), colour in zip(found, colours, strict=True):
        one = data.isel(where).compute()
        curve = real_part(one[name])
        if not np.isfinite(curve.values).any():
            label += " (infinite)" if np.isinf(curve.values).any() else " (no data)"
        elif logarithmic and (curve < -abs(curve).max() / RANGE).any():
            label += " (negative values left out)"
        anything |= draw(ax, curve, one.get(f"{name}_error"), color=colour, label=label, **style)
        parts.add(curve.attrs.get("part", ""))

    ax.set_title(title, fontsize="medium")
    part = f"{'/'.join(sorted(parts, reverse=True))} " if "Im" in parts else ""
    ax.set(xlabel=axis_label(data[x]), ylabel=part + axis_label(data[name]))
    if len(found) > 1 or "negative" in label:
        ax.legend(fontsize="x-small", frameon=False, ncols=1 + (len(found) > 8))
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
