"""A job's result from its spec and its points."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.jobs import sweeps
from abpmct.jobs.spec import Spec
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import Finding, as_attrs, from_attrs
from abpmct.results.labels import selectable_coordinates
from abpmct.state_variables import path_in_spec

#: In a larger sweep, a note counts for all points: finding out would take long.
_MOST_POINTS, _MOST_LABELS = 5000, 100


def sweep_coordinates(spec: Spec) -> dict[str, xr.Variable]:
    """The state variables as coordinates: dimensions where swept, scalars otherwise."""
    return sweeps.coordinates(spec.variables()) | spec.derived_coordinates()


def attributes(spec: Spec, blank: xr.Dataset, found: Iterable[Finding] = ()) -> dict[str, Any]:
    """The attributes of a job's result: its origin, its notes and its points' findings."""
    origin = results.attributes(spec.kind, spec.model_dump_json(), spec.numerics_version)
    return origin | as_attrs([*located_notes(spec), *found], blank.data_vars)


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


def located_notes(spec: Spec) -> Iterator[Finding]:
    """The job's notes. One that only some values of a swept variable cause is given for those."""
    notes = spec.notes()
    if not notes or spec.point_count() > _MOST_POINTS:
        yield from notes
        return
    by_label = {
        dim: {label: _narrowed(spec, path_in_spec(dim), label).notes() for label in labels}
        for dim, labels in spec.sweep().items()
        if 1 < len(labels) <= _MOST_LABELS and hasattr(spec, path_in_spec(dim)[0])
    }
    for subject in dict.fromkeys(map(_subject, notes)):
        found, share = [one for one in notes if _subject(one) == subject], 1.0
        for dim, each in by_label.items():
            own = [
                (label, one) for label in each for one in each[label] if _subject(one) == subject
            ]
            if 0 < (affected := len(dict(own)) / len(each)) < share:
                found, share = [one.at({dim: label}) for label, one in own], affected
        yield from found


def _subject(note: Finding) -> tuple[Any, ...]:
    """What tells one note from another, whichever values it lists."""
    return note.code, note.variables, note.numbers.get("name"), note.stored


def _narrowed(section: Any, path: tuple[str, ...], label: Any) -> Any:
    """A copy of a spec in which the swept field at `path` has this one value."""
    if not path:
        return [label]
    if isinstance(section, dict):
        return section | {path[0]: _narrowed(section[path[0]], path[1:], label)}
    inner = _narrowed(getattr(section, path[0]), path[1:], label)
    return section.model_copy(update={path[0]: inner})
