"""A job's spec as steps for the workers, and as the layout of its result."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import xarray as xr

from abpmct.kinds import assembly
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.registry import identity
from abpmct.kinds.sweeps import Point
from abpmct_api.arrays import describe, encode
from abpmct_api.schemas import Layout
from abpmct_service.ledger.tables import FINAL
from abpmct_workers.task import Order


class Plan:
    """The ledger keeps only the steps' keys; their parameters are made again from the spec."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.points = list(spec.points())
        self._last: tuple[int, list[Order]] = (-1, [])

    @cached_property
    def _blank(self) -> xr.Dataset:
        return self.spec.blank()

    @cached_property
    def layout(self) -> Layout:
        swept, blank = self.spec.sweep(), self._blank
        sweep = {"dims": list(swept), "shape": [len(labels) for labels in swept.values()]}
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
            attrs=assembly.attributes(self.spec, []),
        )

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return self.spec.model_dump(mode="json")

    @cached_property
    def _shared(self) -> str:
        """A hash of what reductions depend on beside their point, whatever sweep it is in."""
        fields = self.spec.model_dump(mode="json", exclude={"name"})
        for name in self.spec.variables():
            section = fields.get("tracer" if name.startswith("tracer_") else "host") or {}
            (fields if name in fields else section).pop(name.removeprefix("tracer_"), None)
        axes = [self.layout.coords[str(name)].values for name in self._blank.coords]
        return hashlib.sha256(repr([fields, axes]).encode()).hexdigest()

    def _orders(self, point: Point) -> list[Order]:
        spec = self.spec
        tasks = [Order(identity(task), task.kind, task.parameters) for task in spec.tasks(point)]
        if not spec.reduces:
            return tasks
        parts = [task.key for task in tasks]
        inputs = {"spec": self._shared, "point": point, "parts": parts}
        key = Task(f"{spec.kind} point", inputs).identity(spec.numerics_version)
        tasks.insert(FINAL, Order(key, spec.kind, self._fields, point, parts))
        return tasks

    def steps(self) -> Iterator[tuple[int, int, str]]:
        """The point, part and key of every step."""
        for index, point in enumerate(self.points):
            for part, order in enumerate(self._orders(point)):
                yield index, part, order.key

    def order(self, point: int, part: int) -> Order | None:
        """None if the spec no longer has such a step."""
        if self._last[0] != point and point < len(self.points):
            self._last = point, self._orders(self.points[point])
        index, orders = self._last
        return orders[part] if index == point and part < len(orders) else None
