"""A simulation laid over a solve."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpmct.analysis.comparison import CORRELATORS, align, compare
from abpmct.errors import InputError
from abpmct.plots.curves import Picture, axis_label, count_of_warnings, draw, palette, real_part
from abpmct.plots.legends import place_legends
from abpmct.plots.panel import panel, trim_times
from abpmct.plots.selection import curves, horizontal, with_defaults
from abpmct.results import PAIR, as_result
from abpmct.results.findings import distinct, from_attrs, warn
from abpmct.results.labels import label_positions
from abpmct.results.points import OBSERVED, SOLVED, require

#: What can be laid over, and along which axis.
ALONG = dict.fromkeys((*CORRELATORS, "msd"), "t") | dict.fromkeys(
    ("structure_factor", "partial_structure_factor"), "q"
)
SIMULATED: dict[str, Any] = {"marker": "o", "ms": 3.5, "mfc": "none", "ls": "none"}


def plot_comparison(
    theory: Any,
    simulation: Any,
    variable: str = "tagged",
    *,
    ignore: Sequence[str] = (),
    **select: Any,
) -> Figure:
    """The theory as lines, and the simulation as symbols in a band of one standard error.

    `variable` is a correlator ("tagged", "collective" or "partial"), "msd", "structure_factor" or
    "partial_structure_factor"; beside a correlator stands the ratio of the relaxation times.
    `ignore` is as in `abpmct.compare`, and `select` as in `plot`.
    """
    if (x := ALONG.get(variable)) is None:
        raise InputError(f"cannot lay {variable!r} over; choose from {', '.join(ALONG)}")
    theory, simulation = as_result(theory), as_result(simulation)
    require(simulation, "the simulation", OBSERVED, variable)
    require(theory, "the theory", SOLVED, variable)
    modes = {dim: select.get(dim, 0) for dim in ("l", "lp")}
    elements = {dim: select[dim] for dim in PAIR if dim in select}
    others = {name: value for name, value in select.items() if name not in modes | elements}
    simulation = simulation.isel(label_positions(simulation, others))
    ratios = (
        compare(theory, simulation, variable, ignore=ignore) if variable in CORRELATORS else None
    )
    simulated = simulation.isel(label_positions(simulation, elements))
    solved, simulated = (
        one.isel(label_positions(one, modes if variable in CORRELATORS else {}))
        for one in (theory, simulated)
    )
    solved, simulated = align(solved, simulated, variable, ignore)
    doubts = [*from_attrs(solved.attrs), *from_attrs(simulated.attrs)]
    if ratios is None:  # or `compare` has given the warnings
        warn(doubts)
    else:
        doubts = distinct([*doubts, *from_attrs(ratios.attrs)])
    simulated = with_defaults(simulated, x, select)
    solved = solved.sel({dim: simulated[dim] for dim in simulated.dims if dim != "t"})

    figure = Picture(6 if ratios is None else 11.2, 4.3)
    ax = figure.add_subplot(1, 1 if ratios is None else 2, 1)
    ax.set(xscale="log" if x == "t" else "linear", yscale="log" if variable == "msd" else "linear")
    title, found = curves(simulated[variable], x, select)
    covered = simulated[x].values[simulated[x].values > 0]
    window = (solved[x].values >= covered.min()) & (solved[x].values <= covered.max())
    symbols = SIMULATED | {"markevery": 2 if len(covered) > 60 else 1}
    for (where, label), colour in zip(found, palette(len(found)), strict=True):
        one = simulated.isel(where)
        line = solved[variable].isel(where, missing_dims="ignore").isel({x: window})
        draw(ax, line, color=colour, label=label)
        draw(ax, one[variable], one.get(f"{variable}_error"), color=colour, **symbols)
    part = "Im " if real_part(line).attrs.get("part") == "Im" else ""
    ax.set(xlabel=axis_label(solved[x]), ylabel=part + axis_label(solved[variable]))
    ax.set_title(title, fontsize="medium")
    source = "trajectory" if simulation.attrs.get("kind") == "measure" else "simulation"
    keys = [Line2D([], [], c="k", label="theory"), Line2D([], [], c="k", label=source)]
    keys[1].set(**SIMULATED)
    ax.legend(handles=keys + ax.get_legend_handles_labels()[0])
    if ratios is not None:
        trim_times(ax)
        beside = figure.add_subplot(1, 2, 2)
        panel(beside, ratios, "tau_ratio", horizontal(ratios["tau_ratio"], select), select)
        beside.axhline(1, color="0.6", lw=0.8, zorder=0)
    figure.suptitle(count_of_warnings(doubts))
    place_legends(figure.axes, grow=True)
    return figure
