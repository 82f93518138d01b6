"""Legends that cover no curve and stay within the figure, however many entries they have."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation

_STYLE: dict[str, Any] = {"fontsize": "x-small", "frameon": False}
_CORNERS: Any = (
    "upper right",
    "lower left",
    "upper left",
    "lower right",
    "center left",
    "center right",
)
#: The inches between a legend and the nearest curve, and between the axes and a legend below them.
_CLEARANCE, _AXIS_LABELS = 0.06, 0.5
#: About so many characters of a legend fit into an inch.
_CHARACTERS = 15


def place_legends(axes: Sequence[Axes], grow: bool) -> None:
    """Move each legend to a free corner of its axes, or else below them.

    With `grow` the figure gets taller to make room; otherwise the axes get shorter.
    """
    entries = {}
    for ax in axes:
        if legend := ax.get_legend():
            entries[ax] = legend.legend_handles, [text.get_text() for text in legend.get_texts()]
            legend.remove()
    if not entries:
        return
    figure: Any = axes[0].figure.figure
    below: dict[Axes, float] = {}
    # Making room for one legend can change the size of all axes, so the others are checked again.
    while inside := [ax for ax in entries if ax not in below]:
        figure.draw_without_rendering()
        crowded = [ax for ax in inside if not _into_a_corner(ax, *entries[ax])]
        if not crowded:
            return
        before = _extra_height(below)
        below |= {ax: _underneath(ax, *entries[ax]) for ax in crowded}
        if grow:
            figure.set_figheight(figure.get_figheight() + _extra_height(below) - before)
        elif figure.get_layout_engine() is None:
            _shorten(crowded[0], below[crowded[0]])


def _into_a_corner(ax: Axes, handles: list[Any], labels: list[str]) -> bool:
    dots = np.concatenate([np.empty((0, 2)), *_drawn_dots(ax)])
    for corner in () if _has_map(ax) else _CORNERS:
        box = ax.legend(handles, labels, loc=corner, **_STYLE).get_window_extent()
        fits = ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)
        if fits and not box.padded(_CLEARANCE * ax.figure.dpi).count_contains(dots):
            return True
    return False


def _has_map(ax: Axes) -> bool:
    return any(one.get_array() is not None for one in ax.collections)


def _drawn_dots(ax: Axes) -> Iterator[np.ndarray]:
    """Closely spaced points, in pixels, along all curves, error bars and the edges of bands."""
    paths = [line.get_transform().transform(line.get_xydata()) for line in ax.lines]
    for one in ax.collections:
        paths += [one.get_transform().transform(np.asarray(p.vertices)) for p in one.get_paths()]
    for path in paths:
        steps = np.linspace(0, 1, max(2000 // max(len(path), 1), 4))[:, None, None]
        between = path[:-1] + steps * (path[1:] - path[:-1])
        dots = np.concatenate([path, between.reshape(-1, 2)])
        yield dots[np.isfinite(dots).all(axis=1)]


def _underneath(ax: Axes, handles: list[Any], labels: list[str]) -> float:
    """Put the legend below the axes, in as many columns as fit. Gives its height in inches."""
    figure: Any = ax.figure.figure
    width = max(round(_CHARACTERS * (ax.bbox.width / figure.dpi - 0.5)), 20)
    labels = [textwrap.fill(label, width, break_long_words=False) for label in labels]
    anchor = ax.transAxes + ScaledTranslation(0, -_AXIS_LABELS, figure.dpi_scale_trans)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": anchor,
    }
    for columns in range(min(len(labels), 4), 0, -1):
        legend: Legend = ax.legend(handles, labels, ncols=columns, **place, **_STYLE)
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    return legend.get_window_extent().height / figure.dpi


def _extra_height(below: dict[Axes, float]) -> float:
    """The sum over the rows of panels of the tallest legend below each."""
    rows: dict[Any, float] = {}
    for ax, height in below.items():
        row = spec.get_topmost_subplotspec().rowspan if (spec := ax.get_subplotspec()) else None
        rows[row] = max(rows.get(row, 0), height)
    return sum(rows.values())


def _shorten(ax: Axes, legend_height: float) -> None:
    """Raise the axes' lower edge, starting from their cell so that a second call does not add."""
    figure: Any = ax.figure.figure
    now = ax.get_position()
    cell = spec.get_position(figure) if (spec := ax.get_subplotspec()) else now
    needed = (legend_height + _AXIS_LABELS + 0.15) / figure.get_figheight()
    bottom = min(max(cell.y0 - 0.08, 0) + needed, cell.y1 - 0.1)
    ax.set_position(Bbox.from_extents(now.x0, bottom, now.x1, now.y1))
