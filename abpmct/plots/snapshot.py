"""The disks of one frame of a simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Patch

from abpmct.analysis.composition import top_speed
from abpmct.errors import InputError
from abpmct.plots.curves import describe, literal
from abpmct.results import points
from abpmct.results.labels import label_positions

COLOURINGS = ("species", "displacement", "diameter")
_SPECIES_COLOURS, _TRACER_COLOUR = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9"), "C3"
_FRAMES = ("position", "angle", "diameter", "particle_species", "is_tracer", "box_length")


def draw_snapshot(
    ax: Axes, result: xr.Dataset, color: str | None, select: Mapping[str, Any]
) -> xr.Dataset:
    """Draw and return one frame: by default the last of the first point and seed."""
    if "position" not in result:
        raise InputError(
            "this result keeps no frames; simulate with trajectory={'interval': 0.1} for a snapshot"
        )
    if color not in (None, *COLOURINGS):
        raise InputError(f"color is {color!r}; choose from {', '.join(COLOURINGS)}")
    names = result["species"].values.tolist() if "species" in result.dims else []
    chosen = label_positions(result, select)
    if several := [dim for dim, found in chosen.items() if len(found) > 1]:
        raise InputError(f"a snapshot is of one frame; select one {several[0]}")
    frames = result[[name for name in _FRAMES if name in result]]
    dims = [str(dim) for dim in frames["position"].dims if dim not in ("particle", "axis")]
    where = {dim: chosen.get(dim, [-1 if dim == "time" else 0])[0] for dim in dims}
    frame = frames.isel(where).compute().transpose("particle", "axis")
    labels = {dim: frame[dim].item() for dim in dims if frames.sizes[dim] > 1 or dim == "time"}
    ax.set_title(describe(labels), fontsize="medium")
    if not np.isfinite(frame["position"]).all():
        raise InputError("this frame is missing: its point failed, or its run ended earlier")

    centres, owners = _in_box(ax, frame)
    sizes = frame["diameter"].values[owners]
    disks = EllipseCollection(
        sizes, sizes, 0, units="xy", offsets=centres, offset_transform=ax.transData
    )
    disks.set(edgecolor="0.15", linewidth=min(0.4, 12 / np.sqrt(len(owners))))
    ax.add_collection(disks)
    if color == "displacement":
        if "time" not in dims:
            raise InputError("a displacement needs the first frame too; select with time=... here")
        moved = frame["position"] - frames["position"].isel(where | {"time": 0}).variable
        label = f"displacement since time {frames['time'].values[0]:g} [σ]"
        _shade(ax, disks, np.linalg.norm(moved.values, axis=1)[owners], label)
    elif color == "diameter":
        _shade(ax, disks, sizes, "diameter [σ]")
    else:
        _by_species(ax, disks, frame, owners, names)

    swims = _swimmers(frame, names)[owners]
    angle = frame["angle"].values[owners]
    tips = centres + sizes[:, None] / 2 * np.c_[np.cos(angle), np.sin(angle)]
    lines: Any = np.stack([centres, tips], axis=1)[swims]
    ax.add_collection(LineCollection(lines, colors="k", linewidths=0.6), autolim=False)
    ax.set(aspect="equal", xlabel="x [σ]", ylabel="y [σ]")
    return frame


def _in_box(ax: Axes, frame: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The centres of all disks that reach into the box, periodic images too, and whose they are."""
    position, side = frame["position"].values, float(frame["box_length"])
    reach = frame["diameter"].values[:, None] / 2
    if not np.isfinite(side):
        limits = (position - reach).min(), (position + reach).max()
        ax.set(xlim=limits, ylim=limits)
        return position, np.arange(len(position))
    ax.set(xlim=(0, side), ylim=(0, side))
    shifts = side * (np.indices((3, 3)).reshape(2, -1).T - 1)
    images = position % side + shifts[:, None]
    inside = ((images > -reach) & (images < side + reach)).all(axis=-1)
    return images[inside], np.nonzero(inside)[1]


def _shade(ax: Axes, disks: EllipseCollection, values: np.ndarray, label: str) -> None:
    disks.set(array=values, cmap="viridis")
    ax.figure.colorbar(disks, ax=ax, label=label, shrink=0.8)


def _apart(frame: xr.Dataset) -> np.ndarray:
    """The tracers, if they are unlike each of the host's species."""
    host, tracer = points.system(next(points.states(frame))[1])
    return (frame["is_tracer"].values > 0) & all(one.disk != tracer for one in host.species)


def _by_species(
    ax: Axes, disks: EllipseCollection, frame: xr.Dataset, owners: np.ndarray, names: list[str]
) -> None:
    names = [*(names or ["host"]), "tracer"]
    index = np.where(_apart(frame), -1, frame["particle_species"].values).astype(int) % len(names)
    colours = [*_SPECIES_COLOURS[: len(names) - 1], _TRACER_COLOUR]
    disks.set_facecolor([colours[n] for n in index[owners]])
    if len(present := np.unique(index)) > 1:
        keys = [Patch(color=colours[n], label=literal(names[n])) for n in present]
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _swimmers(frame: xr.Dataset, names: list[str]) -> np.ndarray:
    """Which disks swim. Only those are drawn with their orientation."""
    host, tracer = points.system(next(points.states(frame))[1])
    speeds = np.array([frame[f"{name}_v0"].item() for name in names] or [top_speed(host)])
    own = speeds[frame["particle_species"].values.astype(int)]
    return np.where(_apart(frame), tracer.v0, own) > 0
