"""What a kind of job provides. The library and the service both run jobs through this alone.

A job is a grid of state points. Each point has one or more tasks; `run` computes a task, `reduce`
makes a point of its tasks' results, and `Assembly` makes the job's result of the
points. Only `run` and `reduce` may import numba, so they import their machinery when called.
"""

import hashlib
import json
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import xarray as xr
from pydantic import Field, model_validator

from abpmct.errors import InputError
from abpmct.jobs import sweeps
from abpmct.jobs.fields import Section, errors_of
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import Finding
from abpmct.runtime.progress import Context
from abpmct.state_variables import check_modelled

MAX_TASKS = 100_000
MAX_TASK_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Task:
    """One unit of work: everything that its numbers depend on, as plain JSON values."""

    kind: str
    parameters: Mapping[str, Any]

    def identity(self, numerics_version: int) -> str:
        """Equal for tasks that give the same numbers, whichever job they belong to."""
        text = json.dumps([self.kind, numerics_version, self.parameters], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


class Cost(NamedTuple):
    #: The time on one core.
    seconds: float
    #: The share of the result's size that is left after compression.
    stored_share: float


def check_variables(kind: str, variables: Mapping[str, Any]) -> None:
    with errors_of(""):
        for name in variables:
            check_modelled(kind, name, sweeps.values_of(name, variables))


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
        """The state variables by their names in the result, as `sweeps` takes them."""

    @abstractmethod
    def tasks(self, point: Point) -> list[Task]:
        """The tasks of one state point. They may be of another kind."""

    @staticmethod
    @abstractmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        """Compute one task of this kind. `results.dataset` labels it and holds its findings."""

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

    def cost(self, point: Point) -> Cost:
        """What a point takes, to about a factor of two."""
        return Cost(seconds=0.01, stored_share=1.0)

    def notes(self) -> list[Finding]:
        """Findings about the job as a whole that are known before it runs."""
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
        return sweeps.swept(self.variables())

    def point_count(self) -> int:
        return math.prod(map(len, self.sweep().values()))

    def task_count(self) -> int:
        return self.point_count() * self.tasks_per_point()

    def points(self) -> Iterator[Point]:
        """All state points, with the last sweep dimension running fastest."""
        return sweeps.points(self.variables())

    def labels(self, point: Point) -> dict[str, Any]:
        """A point's labels along the sweep; empty if the job has only one point."""
        return {name: point[name] for name in self.sweep()}

    def check_modelled(self) -> None:
        """Raise `SpecError` if a state variable is set that this kind's physics does not read."""
        check_variables(self.kind, self.variables())

    @model_validator(mode="after")
    def _within_task_limit(self) -> Self:
        if (count := self.task_count()) > MAX_TASKS:
            raise InputError(
                f"the job has {count} tasks and the limit is {MAX_TASKS}; split it into several"
            )
        return self
