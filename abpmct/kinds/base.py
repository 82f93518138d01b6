"""What a kind of job provides. The library and the service both run jobs through this alone.

A job is a grid of state points. Each point has one or more tasks; `run` computes a task, `reduce`
makes a point of its tasks' results, and `abpmct.results.stack` makes the job's result of the
points. Only `run` and `reduce` may import numba, so they import their machinery when called.
"""

import hashlib
import itertools
import json
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import xarray as xr
from pydantic import Field, model_validator

from abpmct.fields import Host, Section, Tracer

MAX_TASKS = 20_000
MAX_TASK_BYTES = 4 * 2**30

Point = Mapping[str, Any]


@dataclass(frozen=True)
class Task:
    """One unit of work: everything that its numbers depend on, as plain JSON values."""

    kind: str
    parameters: Mapping[str, Any]

    def identity(self, numerics_version: int) -> str:
        """Equal for tasks that give the same numbers, whichever job they belong to."""
        text = json.dumps([self.kind, numerics_version, self.parameters], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass
class Context:
    """What a running task may ask of whoever runs it. The defaults suit a plain function call."""

    #: Takes the fraction done, at least once a second. It raises to cancel the task.
    progress: Callable[[float], None] = lambda fraction: None
    #: Whether it is time for `save_checkpoint`.
    checkpoint_due: Callable[[], bool] = lambda: False
    save_checkpoint: Callable[[bytes], None] = lambda state: None
    #: The last checkpoint of an earlier attempt at this task.
    load_checkpoint: Callable[[], bytes | None] = lambda: None
    #: Outlives the task, for work that the next one can share. It never changes a result.
    memo: MutableMapping[str, Any] = field(default_factory=dict)


class Spec(Section):
    """A validated job. Each kind is a subclass with a literal `kind`."""

    #: Raise it when a kind's results change, so that stored tasks are no longer reused.
    numerics_version: ClassVar[int]
    #: False if each point is the result of its only task, so that `reduce` can be skipped.
    reduces: ClassVar[bool] = False

    kind: str
    name: str | None = Field(None, max_length=200, description="Free text")

    @abstractmethod
    def variables(self) -> dict[str, Any]:
        """The state variables by their names in the result; lists are swept, in this order."""

    @abstractmethod
    def tasks(self, point: Point) -> list[Task]:
        """The tasks of one state point. They may be of another kind."""

    @staticmethod
    @abstractmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        """Compute one task of this kind. Warnings go into the list `attrs["warnings"]`."""

    @abstractmethod
    def blank(self) -> xr.Dataset:
        """A point of which nothing is known: all variables and axes of a point, filled with NaN."""

    def reduce(self, point: Point, parts: Iterable[xr.Dataset], context: Context) -> xr.Dataset:
        """One state point from the results of all its tasks, which come in their order."""
        (part,) = parts
        return part

    def tasks_per_point(self) -> int:
        return 1

    def task_bytes(self) -> int:
        """An estimate of the memory that the largest task needs."""
        return 0

    def notes(self) -> list[str]:
        """Warnings about the job as a whole that are known before it runs."""
        return []

    @classmethod
    def read_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Put the contents of the files that a raw spec names in their place. Never on a server."""
        return data

    def resolve(self, result_of: Callable[[str], xr.Dataset]) -> Self:
        """Replace references to other jobs by the numbers taken from their results."""
        return self

    def derived_coordinates(self) -> dict[str, xr.Variable]:
        """Further coordinates of the result, which follow from the state variables."""
        return {}

    def sweep(self) -> dict[str, list[Any]]:
        """The sweep dimensions and their labels."""
        return {name: value for name, value in self.variables().items() if isinstance(value, list)}

    def points(self) -> Iterator[Point]:
        """All state points, with the last sweep dimension running fastest."""
        fixed, swept = self.variables(), self.sweep()
        for values in itertools.product(*swept.values()):
            point = fixed | dict(zip(swept, values, strict=True))
            for name, value in point.items():
                if value is None:
                    point[name] = point[name.removeprefix("tracer_")]
            yield point

    def describe(self, point: Point) -> str:
        """Names a point among the others of this job; empty if there are no others."""
        return ", ".join(f"{name} = {point[name]}" for name in self.sweep())

    @model_validator(mode="after")
    def _within_task_limit(self) -> Self:
        count = math.prod(map(len, self.sweep().values())) * self.tasks_per_point()
        if count > MAX_TASKS:
            raise ValueError(
                f"the job has {count} tasks and the limit is {MAX_TASKS}; split it into several"
            )
        return self


def state_variables(host: Host, tracer: Tracer) -> dict[str, Any]:
    """The variables of a tracer in a host. None stands for the host's value."""
    return {
        "packing_fraction": host.packing_fraction,
        "v0": host.v0,
        "D_r": host.D_r,
        "tracer_v0": tracer.v0,
        "tracer_D_r": tracer.D_r,
        "tracer_D_t": tracer.D_t,
    }
