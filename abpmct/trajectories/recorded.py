"""The frames that a simulation has kept, as a GSD file or as a source for `measure`."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.model import as_parameters
from abpmct.readers.trajectories import hoomd
from abpmct.readers.trajectories.arrays import open_arrays
from abpmct.readers.trajectories.source import ReadContext, Source, some
from abpmct.results import as_result, points
from abpmct.results.labels import label_positions
from abpmct.results.storage import write_whole

#: The names of the types that are no species. No species can be called "tracer".
HOST, TRACER = "host", "tracer"
_NEEDED = ("position", "angle", "diameter", "particle_species", "is_tracer", "box_length")
#: A lazy result is fetched in blocks of about so many particles' positions.
_BLOCK = 2**20


@dataclass(frozen=True)
class KeptFrames:
    """The frames that a simulation has kept of one seed at one state point."""

    point: xr.Dataset
    steps: np.ndarray
    types: np.ndarray
    type_names: list[str]
    #: With these keywords `measure` gives the simulation's units, labels and tracers.
    keywords: dict[str, Any]

    @classmethod
    def of(cls, result: Any, select: Mapping[str, Any]) -> Self:
        point = _point(result := as_result(result), select)
        spec = json.loads(result.attrs["spec"])
        step_time = spec["numerics"]["time_step"]
        keywords = {name: point[name].item() for name in ("packing_fraction", "v0", "D_r")}
        keywords |= {"diameter": 1, "D_t": 1, "step_time": step_time}
        host, tracer = points.system(next(points.states(point))[1])
        # Species are numbered in the spec's order, which a file's coordinates may not keep.
        by_name = {one.name or HOST: as_parameters(one.disk) for one in host.species}
        disks = {name: by_name[name] for name in spec["host"].get("species") or [HOST]}
        types, tagged = point["particle_species"].values.astype(int), point["is_tracer"].values > 0
        home = [*disks][index] if (index := types[tagged][0]) >= 0 else None
        if home is None or disks[home] != as_parameters(tracer):
            types[tagged] = len(disks)
            disks[TRACER] = as_parameters(tracer) | ({"name": home} if home else {"guest": True})
        keywords["tracer"] = TRACER if TRACER in disks else home
        # The file has each particle's own diameter.
        keywords["species"] = {
            name: {field: value for field, value in disks[name].items() if field != "diameter"}
            for index, name in enumerate(disks)
            if (types == index).any()
        }
        if math.isnan(point["box_length"]):  # Free particles have no host, and no arrangement.
            keywords["species"][TRACER]["guest"] = False
            keywords["variables"] = ["tagged", "tau_tagged", "msd", "non_gaussian", "diffusion"]
        steps = np.rint(point["time"].values / step_time).astype(np.int64)
        return cls(point, steps, types, list(disks), keywords)

    def frames(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        size = max(1, _BLOCK // self.point.sizes["particle"])
        for start in range(0, len(self.steps), size):
            block = self.point.isel(time=slice(start, start + size))
            steps = self.steps[start : start + size].tolist()
            yield from zip(steps, block["position"].values, block["angle"].values, strict=True)

    def write(self, path: Path) -> None:
        """Write a GSD file, which appears whole or not at all."""
        if math.isnan(side := float(self.point["box_length"])):
            side = 2 * math.ceil(max(np.abs(one).max() for _, one, _ in self.frames()) + 5)
        particles = self.point["diameter"].values, self.types, self.type_names
        write_whole(
            path, lambda draft: hoomd.write(draft, self.frames(), side, *particles, self.keywords)
        )

    def source(self, context: ReadContext) -> Source:
        arrays = {name: self.point[name].values for name in ("position", "angle", "diameter")}
        opened = open_arrays(arrays | {"step": self.steps, "type": self.types}, context)
        side = float(self.point["box_length"])
        stated = self.keywords | {"unwrapped": True, "box": None if math.isnan(side) else side}
        return replace(opened, name="the simulation", type_names=self.type_names, stated=stated)


def _point(result: Any, select: Mapping[str, Any]) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != "simulate":
        raise InputError("give the whole result of a simulation that has kept frames")
    if any(name not in result for name in _NEEDED):
        raise InputError("this result keeps no frames; simulate with trajectory={'interval': 0.1}")
    point = result[list(_NEEDED)].isel(label_positions(result, select))
    if "time" not in point.dims:
        point = point.assign(point[["position", "angle"]].expand_dims("time"))
    others = [str(dim) for dim in point["position"].dims if dim not in ("time", "particle", "axis")]
    for dim in others:
        if point.sizes[dim] > 1 and (dim != "seed" or dim in select):
            labels = point[dim].values.tolist()
            raise InputError(
                f"a trajectory is of one state point, and {dim} has the values {some(labels)}; "
                f"select one, as in {dim}={labels[0]!r}"
            )
    point = point.isel(dict.fromkeys(others, 0))
    if point["position"].isel(time=-1).isnull().any():
        raise InputError("this point has failed or is not finished, so it has no frames")
    return point
