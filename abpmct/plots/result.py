"""A look at any result."""

import math
import textwrap
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abpmct.analysis import points
from abpmct.plots.curves import draw
from abpmct.plots.panel import panel
from abpmct.plots.selection import label_positions
from abpmct.plots.snapshot import draw_snapshot
from abpmct.results import as_result

#: What an overview shows, as far as a result has it. Of each group, the first that it has.
OVERVIEW = (
    ("tagged", "susceptibility_tagged"),
    ("partial", "collective", "susceptibility_collective"),
    ("msd", "storage_modulus"),
    ("tau_tagged", "loss_modulus"),
    ("critical_packing_fraction",),
    ("theory_packing_fraction",),
    ("theory_v0",),
    ("tau_ratio",),
)
_STATIC = ("structure_factor", "radial_distribution", "local_density", "susceptibility_partial")


def plot(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    color: str | None = None,
    **select: Any,
) -> Figure:
    """Draw one variable of a result or, by default, its correlators, MSD and τ, or its spectra.

    `select` picks labels, one or a list, such as `q=2.5, l=0, lp=1, v0=[0, 4]`; the defaults are
    l = lp = 0 and, in a sweep or among more than three, the q nearest 7.5. `x` names the horizontal
    axis. Each remaining combination of labels is a curve, up to 16 of them. Only what is drawn is
    read from a lazy result.

    The variable "snapshot", or "position", draws the disks of one frame of a simulation: by
    default the last. Their `color` shows "species", "displacement" or "diameter".

    >>> plot(result, "tau_tagged", x="packing_fraction", q=7.5).savefig("tau.png")
    >>> plot(result, "snapshot", color="displacement", time=2.0)
    """
    if not isinstance(result := as_result(result), xr.Dataset):
        raise ValueError(
            f"give a whole result and a variable's name, not a {type(result).__name__}"
        )
    if variable in ("snapshot", "position") or (variable is None and color):
        figure = Figure(figsize=(7.4, 6.8), dpi=110, layout="constrained")
        shown = draw_snapshot(figure.add_subplot(), result, color, select)
        figure.suptitle(textwrap.fill(_title(shown), 70), parse_math=False)
        return figure
    if color is not None:
        raise ValueError('color is for plot(result, "snapshot"); curves take theirs in turn')
    numeric = [str(name) for name in result.data_vars if result[name].dtype.kind in "fciu"]
    if variable is not None and variable not in numeric:
        raise ValueError(f"cannot plot {variable!r}; this result has {', '.join(numeric)}")
    names = [variable] if variable else _overview(numeric)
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
        if name == "tagged" and x is None and "t" in result.dims and (last := ax.get_xlim()[1]) > 1:
            result = result.isel(t=result["t"].values <= 10 * last)
    # The name is the user's text, and matplotlib's own wrapping would read it as a formula.
    figure.suptitle(textwrap.fill(_title(result), 55 * columns), parse_math=False)
    return figure


def _overview(present: list[str]) -> list[str]:
    groups = ([name for name in group if name in present] for group in OVERVIEW)
    return [group[0] for group in groups if group] or [n for n in _STATIC if n in present]


def _fitted_line(ax: Axes, calibration: xr.Dataset, name: str) -> None:
    x = calibration[name]
    if name == "packing_fraction":
        draw(ax, calibration["intercept"] + calibration["slope"] * x, color="0.5", lw=1)
    else:
        draw(ax, calibration["velocity_factor"] * x, color="0.5", lw=1)
    ax.lines[0].set_linestyle("none")


def _title(result: xr.Dataset) -> str:
    name = points.recorded(result, "name") or result.attrs.get("kind", "")
    species = points.species_of(result)
    keys = [f"{one}_{field}" for one in species for field in ("fraction", "v0")]
    keys = ["packing_fraction", *(keys or ["v0", "D_r"]), "tracer_v0", "tracer_diameter"]
    # Only what sets a species or the tracer apart.
    usual = {"tracer_diameter": 1} | {f"{one}_v0": 0 for one in species}
    values = {key: result[key].item() for key in keys if key in result and result[key].size == 1}
    fixed = [f"{key} = {value:g}" for key, value in values.items() if value != usual.get(key)]
    count = len(points.warnings_of(result))
    notes = [f"{count} warning{'s' * (count > 1)}"] if count else []
    return "; ".join(filter(None, [name, ", ".join(fixed), *notes]))
