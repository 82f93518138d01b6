"""One curve of a result on a pair of axes: lines for the theory, symbols for a simulation."""

import io
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpmct.results import PAIR
from abpmct.results.variables import is_declared
from abpmct.runtime.display import printable
from abpmct.state_variables import state_variable

_SYMBOLS = {"packing_fraction": "φ", "lp": "l′", "omega": "ω"}


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never loaded."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=110, layout="constrained")

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def literal(text: Any) -> str:
    """Users' text as matplotlib must get it to show it as it is."""
    escaped = printable(str(text)).replace("$", r"\$")
    # A legend leaves out a label that begins with an underscore.
    return f" {escaped}" if escaped.startswith("_") else escaped


def symbol(name: str) -> str:
    if name in _SYMBOLS or is_declared(name) or not (variable := state_variable(name)):
        return _SYMBOLS.get(name, literal(name))
    return f"${variable.symbol}$" + (f"({literal(variable.species)})" if variable.species else "")


def axis_label(array: xr.DataArray, name: str | None = None) -> str:
    """The long name of a variable, with its units in brackets."""
    units = literal(array.attrs.get("units", "1")).replace("D_t", "$D_t$")
    name = literal(name or array.attrs.get("long_name", array.name))
    return name if units == "1" else f"{name} [{units}]"


def describe(labels: Mapping[str, Any]) -> str:
    """Such as "φ = 0.68, q = 7.5"."""
    pair = "–".join(literal(labels[dim]) for dim in PAIR if dim in labels)

    def one(name: str, value: Any) -> str:
        if isinstance(value, str):
            return f"tracer like {literal(value)}" if name == "tracer_like" else literal(value)
        return f"{symbol(name)} = {value:.6g}"

    others = (one(name, value) for name, value in labels.items() if name not in PAIR)
    return ", ".join(filter(None, [pair, *others]))


def count_of_warnings(found: Sized) -> str:
    """Such as "2 warnings", for a title; empty for none."""
    return {0: "", 1: "1 warning"}.get(len(found), f"{len(found)} warnings")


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
    x = curve[curve.dims[0]].values
    if x.dtype.kind in "OUT":
        ax.set_xticks(range(len(x)), list(map(literal, x)))
        x, style = (
            np.arange(len(x)),
            {"marker": "o"} | normalize_kwargs(style, Line2D) | {"linestyle": "none"},
        )
    order = np.argsort(x)
    x, y = x[order], real_part(curve).values[order]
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
