"""One curve of a result on a pair of axes: lines for the theory, symbols for a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

SYMBOLS = {
    "packing_fraction": "φ",
    "v0": "$v_0$",
    "D_r": "$D_r$",
    "tracer_v0": "$v_0^s$",
    "tracer_D_r": "$D_r^s$",
    "tracer_D_t": "$D_t^s$",
    "lp": "l′",
}


def axis_label(array: xr.DataArray, name: str | None = None) -> str:
    """The long name of a variable, with its units in brackets."""
    units = array.attrs.get("units", "1").replace("D_t", "$D_t$")
    name = name or array.attrs.get("long_name", str(array.name))
    return name if units == "1" else f"{name} [{units}]"


def describe(labels: Mapping[str, Any]) -> str:
    """Such as "φ = 0.68, q = 7.5"."""
    return ", ".join(
        str(value) if isinstance(value, str) else f"{SYMBOLS.get(name, name)} = {value:.6g}"
        for name, value in labels.items()
    )


def palette(count: int) -> list[Any]:
    """Distinct colours for a few curves, and an ordered scale for many."""
    if count <= 10:
        return [f"C{index}" for index in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.92, count)))


def real_part(curve: xr.DataArray) -> xr.DataArray:
    """The part of a correlator that symmetry allows: along x it is imaginary for odd l − l′."""
    if curve.dtype.kind != "c":
        return curve
    values = curve.values
    odd = "l" in curve.coords and "lp" in curve.coords and int(curve["l"] - curve["lp"]) % 2
    # After `rotate` the same elements may be real, which only the numbers tell.
    imaginary = odd and np.nansum(abs(values.imag)) >= np.nansum(abs(values.real))
    return curve.copy(data=values.imag if imaginary else values.real).assign_attrs(
        part="Im" if imaginary else "Re"
    )


def draw(ax: Axes, curve: xr.DataArray, error: xr.DataArray | None = None, **style: Any) -> bool:
    """Draw a one-dimensional array, with a band of ± `error`. False if nothing of it is known."""
    order = np.argsort(curve[curve.dims[0]].values)
    x, y = curve[curve.dims[0]].values[order], real_part(curve).values[order]
    hidden = ~np.isfinite(y)
    hidden |= (x <= 0) & (ax.get_xscale() == "log") | (y <= 0) & (ax.get_yscale() == "log")
    x, y = np.where(hidden, np.nan, x), np.where(hidden, np.nan, y)
    (line,) = ax.plot(x, y, **style)
    if error is not None:
        width = abs(error.values[order])
        if np.count_nonzero(~hidden) > 20:
            ax.fill_between(x, y - width, y + width, color=line.get_color(), alpha=0.2, lw=0)
        else:
            width = np.where(np.isfinite(width), width, 0)
            ax.errorbar(x, y, width, fmt="none", color=line.get_color(), lw=0.8)
    return not hidden.all()
