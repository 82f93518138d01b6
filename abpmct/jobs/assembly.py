"""A job's result from its spec and its points."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.jobs import sweeps
from abpmct.jobs.spec import Spec
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import Finding, as_attrs, from_attrs
from abpmct.results.labels import selectable_coordinates


def sweep_coordinates(spec: Spec) -> dict[str, xr.Variable]:
    """The state variables as coordinates: dimensions where swept, scalars otherwise."""
    return sweeps.coordinates(spec.variables()) | spec.derived_coordinates()


def attributes(spec: Spec, blank: xr.Dataset, found: Iterable[Finding] = ()) -> dict[str, Any]:
    """The attributes of a job's result: its origin, its notes and its points' findings."""
    origin = results.attributes(spec.kind, spec.model_dump_json(), spec.numerics_version)
    return origin | as_attrs([*spec.notes(), *found], blank.data_vars)


class Assembly:
    """Collects a job's points, in any order, into the arrays of its result."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._blank = spec, spec.blank()
        self._shape = tuple(map(len, spec.sweep().values()))
        self._like = {name: self._blank.variables[name] for name in self._blank.data_vars}
        self._arrays = {
            name: np.empty((spec.point_count(), *like.shape), like.dtype)
            for name, like in self._like.items()
        }
        #: The findings of each point that was added, by its number in `spec.points()`.
        self.done: dict[int, list[Finding]] = {}

    def add(self, number: int, point: Point, values: xr.Dataset) -> None:
        for name, array in self._arrays.items():
            array[number, ...] = values.variables[name].values
        self.done[number] = [one.at(self.spec.labels(point)) for one in from_attrs(values.attrs)]

    def result(self, remarks: Iterable[Finding] = ()) -> xr.Dataset:
        """Points that were not added hold NaN."""
        missing = [number for number in range(self.spec.point_count()) if number not in self.done]
        variables = {}
        for name, like in self._like.items():
            self._arrays[name][missing] = like.values
            array = self._arrays[name].reshape(self._shape + like.shape)
            variables[name] = (*self.spec.sweep(), *like.dims), array, like.attrs
        coords = sweep_coordinates(self.spec)
        coords |= {str(name): self._blank.variables[name] for name in self._blank.coords}
        found = [*remarks, *(one for number in sorted(self.done) for one in self.done[number])]
        attrs = attributes(self.spec, self._blank, found)
        return xr.Dataset(variables, selectable_coordinates(coords), attrs)
