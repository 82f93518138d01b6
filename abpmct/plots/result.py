"""A look at any result."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from abpmct import results
from abpmct.errors import InputError
from abpmct.plots.curves import Picture, count_of_warnings, draw
from abpmct.plots.legends import place_legends
from abpmct.plots.panel import draw_map, map_axes, panel
from abpmct.plots.selection import without_repeats
from abpmct.plots.snapshot import COLOURINGS, draw_snapshot
from abpmct.results import as_result, points
from abpmct.results.findings import concerning
from abpmct.results.labels import label_positions
from abpmct.runtime.display import printable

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
    result: Any,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
    **select: Any,
) -> Figure:
    """Draw one variable of a result or, by default, its correlators, MSD and τ, or its spectra.

    `result` may also be a job, a saved result's path, or a single variable such as `result.msd`.

    `select` picks labels, one or a list, such as `q=2.5, l=0, lp=1, v0=[0, 4]`; the defaults are
    l = lp = 0 and, in a sweep or among more than three, the q nearest 7.5. `x` names the horizontal
    axis. Each remaining combination of labels is a curve, up to 16 of them. Only what is drawn is
    read from a lazy result.

    With `y`, and by default for a number that is swept over two variables, the picture is a map on
    which glasses and unstable points are marked.

    The variable "snapshot", or "position", draws the disks of one frame of a simulation: by
    default the last. Their `color` shows "species", "displacement" or "diameter".

    Other keywords, such as `linestyle`, `marker`, `label` or a `color`, go to matplotlib's lines.

    Given `ax`, it draws into those axes: by default the first variable of the overview.

    >>> plot(result, "tau_tagged", x="packing_fraction", q=7.5).savefig("tau.png")
    >>> plot(result, "snapshot", color="displacement", time=2.0)
    """
    if isinstance(result := as_result(result), xr.DataArray):
        variable = "value" if result.name in (None, *result.coords) else str(result.name)
        result = result.to_dataset(name=variable)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"give a result or a job, and not a {type(result).__name__}")
    if variable in ("snapshot", "position") or (variable is None and _is_colouring(color)):
        (own,) = [ax] if ax else _grid(1, 6.6, 6.4)
        return _finished(
            own, draw_snapshot(own, result, color, select), ["position"], titled=not ax
        )
    options = _line_options(result, select, color)
    select = {name: value for name, value in select.items() if name not in options}
    if options and y:
        raise InputError(f"{min(options)} is an option of lines, and y asks for a map; drop one")

    names = _variables(result, variable, x, y)[: 1 if ax else None]
    shown = result = result.isel(label_positions(result, select))
    axes = [ax] if ax else _grid(len(names), 5.2, 3.9)
    for name, own in zip(names, axes, strict=True):
        data = without_repeats(result, name, keep=[x, y, *select])
        if not options and (plane := map_axes(data[name], x, y, select)):
            draw_map(own, data, name, *plane, select)
            continue
        panel(own, data, name, x, select, **options)
        if name in ("theory_packing_fraction", "theory_v0") and x is None and "slope" in result:
            _fitted_line(own, result, name.removeprefix("theory_"))
        if name == "tagged" and x is None and "t" in result.dims and own.get_xlim()[1] > 1:
            result = result.isel(t=result["t"].values <= 10 * own.get_xlim()[1])
    figure = _finished(own, shown, names, titled=not ax)
    place_legends(axes, grow=not ax)
    return figure


def _is_colouring(color: Any) -> bool:
    """Whether `color` says what a snapshot's disks show, and is no colour itself."""
    return color is not None and not is_color_like(color)


def _line_options(result: xr.Dataset, keywords: dict[str, Any], color: Any) -> dict[str, Any]:
    if _is_colouring(color):
        choices = ", ".join(COLOURINGS)
        raise InputError(f'{color!r} is no colour, and {choices} are for plot(result, "snapshot")')
    options = {
        name: value
        for name, value in keywords.items()
        if name not in result.coords and hasattr(Line2D, f"set_{name}")
    }
    return options if color is None else options | {"color": color}


def _variables(result: xr.Dataset, variable: str | None, x: str | None, y: str | None) -> list[str]:
    numeric = [str(name) for name in result.data_vars if result[name].dtype.kind in "fciu"]
    if variable is not None and variable not in numeric:
        raise InputError(f"cannot plot {variable!r}; this result has {', '.join(numeric)}")
    if not (names := [variable] if variable else _overview(numeric)):
        raise InputError(f"name the variable to plot; this result has {', '.join(numeric)}")
    dims = dict.fromkeys(str(dim) for name in names for dim in result[name].dims)
    for axis, dim in (("x", x), ("y", y)):
        if dim is not None and dim not in dims:
            raise InputError(
                f"{axis} = {dim!r} is not a dimension here; choose from {', '.join(dims)}"
            )
    return names


def _grid(count: int, width: float, height: float) -> list[Axes]:
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = Picture(0.8 + width * columns, 0.4 + height * rows)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _finished(ax: Axes, result: xr.Dataset, drawn: list[str], titled: bool) -> Figure:
    figure: Any = ax.figure.figure
    if titled:
        # The name is the user's text, and matplotlib's own wrapping would read it as a formula.
        title = textwrap.fill(printable(_title(result, drawn)), round(9.5 * figure.get_figwidth()))
        figure.suptitle(title, parse_math=False)
    return figure


def _overview(present: list[str]) -> list[str]:
    groups = ([name for name in group if name in present] for group in OVERVIEW)
    return [group[0] for group in groups if group] or [n for n in _STATIC if n in present]


def _fitted_line(ax: Axes, calibration: xr.Dataset, name: str) -> None:
    x = calibration[name]
    for matches in ax.lines:
        matches.set_linestyle("none")
    if name == "packing_fraction":
        draw(ax, calibration["intercept"] + calibration["slope"] * x, color="0.5", lw=1)
    else:
        factors = calibration.get("local_velocity_factor", calibration["velocity_factor"])
        for factor in np.atleast_1d(factors):
            draw(ax, factor * x, color="0.5", lw=1)


def _title(result: xr.Dataset, drawn: list[str]) -> str:
    name = points.recorded(result, "name") or result.attrs.get("kind", "")
    species = points.species_of(result)
    keys = [f"{one}_{field}" for one in species for field in ("fraction", "v0")]
    keys = ["packing_fraction", *(keys or ["v0", "D_r"]), "tracer_v0", "tracer_diameter"]
    # Only what sets a species or the tracer apart.
    usual = {"tracer_diameter": 1} | {f"{one}_v0": 0 for one in species}
    values = {key: result[key].item() for key in keys if key in result and result[key].size == 1}
    fixed = [f"{key} = {value:g}" for key, value in values.items() if value != usual.get(key)]
    doubts = count_of_warnings(concerning(result, *results.with_errors(drawn)))
    return "; ".join(filter(None, [name, ", ".join(fixed), doubts]))
