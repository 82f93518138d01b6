"""What the service answers. The client and the routes share these models."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from abpmct.state_variables import STATE_VARIABLES

Status = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
DataType = Literal["float64", "complex128", "int64", "bool", "str"]
#: JSON has no NaN or infinity, so they travel as strings.
Number = float | Literal["NaN", "Infinity", "-Infinity"]
#: A header. Submissions of one user with the same value of it make one job.
IDEMPOTENCY_KEY = "Idempotency-Key"
#: A header. With it, a slice that would hold a point without a result is refused.
REQUIRE_FINISHED = "Require-Finished"


class Model(BaseModel):
    """Unknown fields are ignored, so that a client can talk to a newer service."""

    model_config = ConfigDict(frozen=True)


class Problem(Model):
    field: str
    message: str


class Refusal(Model):
    detail: str = Field(description="What is wrong and what to do")
    problems: list[Problem] = Field([], description="The same by field, for bad input")


class TaskCounts(Model):
    total: int
    done: int = Field(description="Finished, the cached ones included")
    cached: int = Field(description="Not computed for this job, because another one did")
    failed: int


class RunningTask(Model):
    point: str
    progress: float
    seconds_left: float | None


class Failure(Model):
    point: str = Field(description="Names the state point; empty if the job has only one")
    error: str


class FindingInfo(Model):
    """Why a part of a result is missing or doubtful."""

    code: str = Field(description="The manual's list of findings explains each")
    variables: list[str] | None = Field(None, description="Those that it concerns; null for all")
    q: list[float] | None = Field(None, description="Those that it concerns; null for all")
    point: dict[str, Any] = Field({}, description="The labels of its point; none for every point")
    message: str


class JobInfo(Model):
    id: str
    name: str | None
    kind: str
    owner: str
    status: Status = Field(description="`done` if any point was delivered; see `failures` too")
    priority: int
    created: datetime
    started: datetime | None
    finished: datetime | None
    tasks: TaskCounts
    progress: float = Field(description="From 0 to 1, with the running tasks' share")
    seconds_left: float | None = Field(description="An estimate, once there is one")
    running: list[RunningTask]
    warnings: list[str] = Field(description="The first 100; the result holds all")
    findings: list[FindingInfo] = Field([], description="One for each of the `warnings`")
    failures: list[Failure] = Field(description="The first 100 points that failed")


class JobPage(Model):
    items: list[JobInfo]
    total: int
    limit: int
    offset: int


class Variable(Model):
    dims: list[str]
    shape: list[int]
    dtype: DataType
    attrs: dict[str, Any]


class Array(Variable):
    values: Any = Field(
        description='Nested lists; complex numbers as {"real": lists, "imag": lists}; '
        'what is not finite as "NaN", "Infinity" or "-Infinity"'
    )


class Layout(Model):
    """A result without its data."""

    coords: dict[str, Array]
    variables: dict[str, Variable]
    attrs: dict[str, Any]
    sweep: list[str] = Field([], description="The leading dimensions of every variable")
    finished: list[tuple[int, int]] | None = Field(
        None,
        description="The points that have a result, as half-open ranges of their numbers, with the "
        "last dimension of the sweep running fastest",
    )


class Slice(Array):
    name: str
    coords: dict[str, Array]
    warnings: list[str] = Field(description="The job's first 100")
    findings: list[FindingInfo] = Field(
        [], description="The first 1000 that concern this variable at these points and wave numbers"
    )


_STATE: dict[str, Any] = {
    name: ((float if row.bounds else str) | None, Field(None, description=row.long_name))
    for name, row in STATE_VARIABLES.items()
}
_State: Any = create_model("State", __base__=Model, **_STATE)


class PointInfo(_State):
    """A finished state point. What its kind does not have is null.

    Its other coordinates are fields too: a species' variables such as `swimmers_fraction`, a
    simulation's `average`, and a calibrated solve's `theory_packing_fraction`.
    """

    model_config = ConfigDict(extra="allow")

    job: str = Field(description="The oldest job that holds it")
    kind: str
    settings: dict[str, Any] = Field(
        {}, description="The rest of its spec: calibration, closure, structure, numerics and so on"
    )
    abpmct_version: str | None = Field(None, description="The release that computed it")
    state: str | None
    q: list[float] | None
    tau_tagged: list[Number] | None = Field(description="One for each q")
    tau_collective: list[Number] | None = Field(description="One for each q")
    scalars: dict[str, Any] = Field(description="The point's single values, such as `diffusion`")
    warnings: list[str]
    findings: list[FindingInfo] = Field([], description="One for each of the `warnings`")


class PointPage(Model):
    items: list[PointInfo]
    next_offset: int | None = Field(description="The `offset` of the next page, if there is one")


class User(Model):
    name: str
    admin: bool


class Usage(User):
    disabled: bool
    core_hours: float = Field(description="Of all tasks run for the user, in deleted jobs too")
    stored_bytes: int = Field(description="Of the results and checkpoints that their jobs use")
    jobs: int
    queued_tasks: int = Field(description="Not finished, the running ones included")


class UsagePage(Model):
    items: list[Usage]


class WorkerInfo(Model):
    address: str
    name: str
    host: str
    pid: int | None
    admitted: bool
    problem: str | None = Field(description="Why it gets no tasks")


class ClusterInfo(Model):
    slots: int
    running: int
    queued: int
    problem: str | None
    workers: list[WorkerInfo]
    draining: bool = Field(False, description="No task is started; see `PUT /v1/drain`")


class Health(Model):
    status: Literal["ok"]
    version: str
