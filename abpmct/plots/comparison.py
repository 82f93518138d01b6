"""A simulation laid over a solve."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpmct.analysis.comparison import CORRELATORS, align, compare
from abpmct.analysis.points import require
from abpmct.plots.curves import axis_label, draw, palette, real_part
from abpmct.plots.result import curves, label_positions, panel, trim_times, with_defaults

SIMULATED: dict[str, Any] = {"marker": "o", "ms": 3.5, "mfc": "none", "ls": "none", "markevery": 2}


def plot_comparison(
    theory: xr.Dataset,
    simulation: xr.Dataset,
    variable: str = "tagged",
    *,
    ignore: Sequence[str] = (),
    **select: Any,
) -> Figure:
    """The theory as lines, and the simulation as symbols in a band of one standard error.

    `variable` is "tagged", "collective" or "msd"; beside a correlator stands the ratio of the
    relaxation times. `ignore` is as in `abpmct.compare`, and `select` as in `plot`.
    """
    if variable not in (*CORRELATORS, "msd"):
        raise ValueError(f"cannot lay {variable!r} over; choose {', '.join(CORRELATORS)} or msd")
    require(simulation, "the simulation", ["simulate"], variable)
    require(theory, "the theory", ["solve", "free"], variable)
    simulation = simulation.isel(label_positions(simulation, select))
    modes = {dim: select.get(dim, 0) for dim in ("l", "lp")}
    solved, simulated = (one.isel(label_positions(one, modes)) for one in (theory, simulation))
    ratios = None if variable == "msd" else compare(theory, simulation, variable, ignore=ignore)
    solved, simulated = align(solved, simulated, [variable], ignore)
    simulated = with_defaults(simulated, "t", select)
    solved = solved.sel({dim: simulated[dim] for dim in simulated.dims if dim != "t"})

    figure = Figure(figsize=(6 if ratios is None else 11.2, 4.3), dpi=110, layout="constrained")
    ax = figure.add_subplot(1, 1 if ratios is None else 2, 1)
    ax.set(xscale="log", yscale="log" if variable == "msd" else "linear")
    title, found = curves(simulated[variable], "t")
    t = simulated["t"].values
    window = (solved["t"].values >= t[t > 0].min()) & (solved["t"].values <= t.max())
    for (where, label), colour in zip(found, palette(len(found)), strict=True):
        one = simulated.isel(where)
        line = solved[variable].isel(where, missing_dims="ignore").isel(t=window)
        draw(ax, line, color=colour, label=label)
        draw(ax, one[variable], one.get(f"{variable}_error"), color=colour, **SIMULATED)
    part = "Im " * (real_part(line).attrs.get("part") == "Im")
    ax.set(xlabel=axis_label(solved["t"]), ylabel=part + axis_label(solved[variable]))
    ax.set_title(title, fontsize="medium")
    keys = [Line2D([], [], c="k", label="theory"), Line2D([], [], c="k", label="simulation")]
    keys[1].set(**SIMULATED)
    ax.legend(handles=keys + ax.get_legend_handles_labels()[0], fontsize="x-small", frameon=False)
    if ratios is not None:
        trim_times(ax)
        beside = figure.add_subplot(1, 2, 2)
        panel(beside, ratios, "tau_ratio", None, select)
        beside.axhline(1, color="0.6", lw=0.8, zorder=0)
    return figure
