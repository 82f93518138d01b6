"""A job's spec as steps for the workers, and as the layout of its result."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from abpmct.jobs import assembly, sweeps
from abpmct.jobs.registry import identity
from abpmct.jobs.spec import Spec, Task
from abpmct.jobs.sweeps import Point
from abpmct_api.arrays import describe, encode
from abpmct_api.schemas import Layout
from abpmct_service.ledger.points import without_variables
from abpmct_service.ledger.tables import FINAL
from abpmct_workers.task import WorkItem


class JobPlan:
    """A job's steps and layout. The ledger keeps only the steps' keys, and this remakes them."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self._variables, self.sweep = spec.variables(), spec.sweep()
        self._shape = [len(labels) for labels in self.sweep.values()]
        #: The number of points.
        self.size = spec.point_count()
        self._last: tuple[int, list[WorkItem]] = (-1, [])

    def point(self, index: int) -> Point:
        """The point with this index in `spec.points()`, found without the earlier ones."""
        positions = np.unravel_index(index, self._shape) if self._shape else ()
        chosen = {dim: self.sweep[dim][at] for dim, at in zip(self.sweep, positions, strict=True)}
        return next(sweeps.points(self._variables | chosen))

    @cached_property
    def _blank(self) -> xr.Dataset:
        return self.spec.blank()

    @cached_property
    def layout(self) -> Layout:
        blank, sweep = self._blank, {"dims": list(self.sweep), "shape": self._shape}
        variables = {}
        for name in blank.data_vars:
            about = describe(blank.variables[name])
            whole = {field: first + getattr(about, field) for field, first in sweep.items()}
            variables[str(name)] = about.model_copy(update=whole)
        coords = assembly.sweep_coordinates(self.spec)
        coords |= {str(name): blank.variables[name] for name in blank.coords}
        return Layout(
            coords={name: encode(variable) for name, variable in coords.items()},
            variables=variables,
            attrs=assembly.attributes(self.spec, blank),
        )

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.spec.model_dump(mode="json")

    @cached_property
    def _shared(self) -> str:
        """A hash of what reductions depend on beside their point, whatever sweep it is in."""
        fields = without_variables(self._fields, self._variables)
        axes = [self._blank[name].values.tolist() for name in self._blank.coords]
        variables = {name: array.dims for name, array in self._blank.data_vars.items()}
        return hashlib.sha256(repr([fields, axes, variables]).encode()).hexdigest()

    def work_items(self, point: Point) -> list[WorkItem]:
        """What the workers get for the steps of a point, in the order of their parts."""
        spec = self.spec
        tasks = [WorkItem(identity(task), task.kind, task.parameters) for task in spec.tasks(point)]
        if not spec.reduces:
            return tasks
        parts = [task.key for task in tasks]
        inputs = {"spec": self._shared, "point": point, "parts": parts}
        key = Task(f"{spec.kind} point", inputs).identity(spec.numerics_version)
        tasks.insert(FINAL, WorkItem(key, spec.kind, self._fields, point, parts))
        return tasks

    def work_item(self, point: int, part: int) -> WorkItem | None:
        """What a worker gets for one step, or None if the spec no longer has that step."""
        if self._last[0] != point and point < self.size:
            self._last = point, self.work_items(self.point(point))
        index, items = self._last
        return items[part] if index == point and part < len(items) else None
