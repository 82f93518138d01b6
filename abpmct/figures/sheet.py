"""A figure that keeps the numbers that are drawn on it, and the results that it is drawn from."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpmct.plots.curves import draw, real_part
from abpmct.results import points

TIME = r"time $t$ [$\sigma^2/D_t$]"
WAVE_NUMBER = r"wave number $q$ [$1/\sigma$]"
TAU = r"relaxation time $\tau^s$ [$\sigma^2/D_t$]"
SELF = r"$\phi^s_{00}(q,t)$"
ELEMENT = r"$\phi^s_{ll'}(q,t)$"

SOLID: dict[str, Any] = {"ls": "-", "lw": 1.2}
DASHED: dict[str, Any] = {"ls": "--", "lw": 1.2}
DOTTED: dict[str, Any] = {"ls": ":", "lw": 1.2}
OPEN: dict[str, Any] = {"marker": "o", "ms": 4, "mfc": "none", "mew": 0.8, "ls": "none"}
FILLED: dict[str, Any] = {"marker": "o", "ms": 3.2, "mew": 0, "ls": "none"}
_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False, "labelspacing": 0.3}


class Results(dict[str, xr.Dataset]):
    """The results that a figure asked for, by the names of their jobs."""

    def solved(self, job: str, **labels: Any) -> xr.Dataset:
        return self[job].sel(labels)

    def simulated(self, **state: Any) -> xr.Dataset | None:
        """The first simulation of this state, or None. By default the tracer is like the host."""
        average, frame = state.pop("average", "stationary"), state.pop("frame", "box")
        state = {"v0": 0, "D_r": 1, "tracer_D_t": 1} | state
        state = {"tracer_v0": state["v0"], "tracer_D_r": state["D_r"]} | state
        for result in self.values():
            if result.attrs["kind"] != "simulate" or result["average"] != average:
                continue
            if points.recorded(result, "numerics", "frame") == frame:
                for where, its in points.states(result):
                    if state.items() <= its.items():
                        return result.isel(where)
        return None

    def velocity_factor(self) -> str:
        factor = self["calibration"]["velocity_factor"].item()
        return f"{factor if np.isfinite(factor) else 1:.2f}"


class Panel:
    """A pair of axes. Colours tell the series apart, and styles the sources."""

    def __init__(self, ax: Axes, name: str, rows: list[list[Any]]) -> None:
        self.ax, self.name, self._rows = ax, name, rows
        self._colours: dict[str, str] = {}
        self._styles: dict[str, dict[str, Any]] = {}

    def add(
        self,
        data: xr.Dataset | None,
        variable: str,
        series: str,
        source: str,
        style: Mapping[str, Any],
        **labels: Any,
    ) -> None:
        """Draw a variable, at these labels, with its error. Nothing is drawn for None."""
        colour = self._colours.setdefault(series, f"C{len(self._colours)}")
        if data is None:
            return
        data = data[[name for name in (variable, f"{variable}_error") if name in data]]
        data = data.sel({dim: 0 for dim in ("l", "lp") if dim in data.dims} | labels).compute()
        (dim,) = data[variable].dims
        low, high = self.ax.get_xlim()
        data = data.isel({dim: (low / 1.2 <= data[dim].values) & (data[dim].values <= high * 1.2)})
        curve, error = real_part(data[variable]), data.get(f"{variable}_error")
        sparse = {"markevery": 3} if dim == "t" else {}
        if draw(self.ax, curve, error, color=colour, **sparse, **style):
            self._styles.setdefault(source, dict(style))
        errors = abs(error.values) if error is not None else np.full(curve.size, np.nan)
        for numbers in zip(curve[dim].values, curve.values, errors, strict=True):
            self._rows.append([self.name, series, source, dim, *(f"{x:.6g}" for x in numbers)])

    def keys(self) -> dict[str, Line2D]:
        """The entries of a legend. A lone series needs none."""
        colours = self._colours if len(self._colours) > 1 else {}
        keys = {name: Line2D([], [], c=colour, label=name) for name, colour in colours.items()}
        for name, style in self._styles.items():
            keys[name] = Line2D([], [], c="k", label=name, **style)
        return keys

    def legend(self, location: Any) -> None:
        self.ax.legend(handles=list(self.keys().values()), loc=location, **_LEGEND)


class Sheet:
    """A grid of panels."""

    def __init__(self, title: str, rows: int = 1, columns: int = 1) -> None:
        size = (6.4, 4.6) if rows * columns == 1 else (0.6 + 4.1 * columns, 0.5 + 3.1 * rows)
        self.figure = Figure(figsize=size, layout="constrained")
        self.figure.suptitle(title, fontsize=11)
        self._grid = self.figure.add_gridspec(rows, columns)
        self._panels: list[Panel] = []
        self._rows: list[list[Any]] = []

    def panel(self, name: str = "", **settings: Any) -> Panel:
        """The next panel, with these settings of its axes."""
        ax = self.figure.add_subplot(self._grid[len(self._panels)])
        if self._grid.nrows * self._grid.ncols > 1:
            name = f"({'abcdefgh'[len(self._panels)]}) {name}"
        ax.set(**settings)
        ax.set_title(name, fontsize=10)
        self._panels.append(Panel(ax, name, self._rows))
        return self._panels[-1]

    def with_legend(self) -> "Sheet":
        """One legend below all panels."""
        keys = {name: key for panel in self._panels for name, key in panel.keys().items()}
        columns = min(len(keys), 1 + 2 * self._grid.ncols + (self._grid.ncols == 1))
        handles = list(keys.values())
        self.figure.legend(handles=handles, loc="outside lower center", ncols=columns, **_LEGEND)
        return self

    def correlators(self, name: str = "", last: float = 100, **settings: Any) -> Panel:
        limits = {"xlim": (1e-3, last), "ylim": (-0.05, 1.03)}
        return self.panel(name, xscale="log", xlabel=TIME, **{"ylabel": SELF} | limits | settings)

    def relaxation_times(self, name: str = "", **settings: Any) -> Panel:
        defaults = {"xscale": "log", "xlim": (0.4, 20), "xlabel": WAVE_NUMBER}
        return self.panel(name, yscale="log", ylabel=TAU, **defaults | settings)

    def write_data(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            header = ["panel", "series", "source", "x_name", "x", "y", "y_error"]
            csv.writer(file).writerows([header, *self._rows])
