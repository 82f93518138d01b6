"""What a job will cost, before anything runs."""

import math
from dataclasses import dataclass

from abpmct.jobs import sweeps
from abpmct.jobs.spec import Cost, Spec
from abpmct.results.findings import Finding, finding

#: A job of more core-hours than this is remarked on before it starts.
LONG_JOB = 100
#: The cost of a large sweep is taken from this many of its points.
_SAMPLE = 200
#: The memory of the interpreter, its libraries and the compiled code.
_PROCESS_BYTES = 250 * 10**6
#: The bytes of metadata for one variable in a point's file.
_LABEL_BYTES = 1100


@dataclass(frozen=True)
class Estimate:
    """What a job takes. Times hold to about a factor of two on a recent processor."""

    #: The number of tasks: one for each state point, or for each seed of each.
    tasks: int
    #: The tasks whose results a service has already. They cost nothing.
    cached_tasks: int
    core_hours: float
    #: The memory that one worker needs.
    memory_bytes: int
    #: The size of the whole result in memory.
    result_bytes: int
    #: The size of the result when it is compressed in a file or a service's store.
    stored_bytes: int
    warnings: list[str]

    def __str__(self) -> str:
        tasks = f"{self.tasks} task{'' if self.tasks == 1 else 's'}"
        tasks += f" ({self.cached_tasks} cached)" if self.cached_tasks else ""
        line = (
            f"{tasks}, about {duration(self.core_hours)} on one core and {size(self.memory_bytes)} "
            f"for each worker. The result is {size(self.result_bytes)}, or about "
            f"{size(self.stored_bytes)} in a file."
        )
        return "\n".join([line, *self.warnings])


def duration(hours: float) -> str:
    for unit, length in (("years", 8766), ("days", 24), ("hours", 1), ("minutes", 1 / 60)):
        if hours >= 2 * length:
            return f"{float(f'{hours / length:.2g}'):,.10g} {unit}"
    return f"{float(f'{hours * 3600:.2g}'):g} seconds"


def size(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) / 3), 5)
    return f"{count / 1000**power:.3g} {' kMGTP'[power].strip()}B"


def _mean_cost(spec: Spec) -> Cost:
    costs = [spec.cost(point) for point in sweeps.sample(spec.variables(), _SAMPLE)]
    return Cost(*(math.fsum(values) / len(costs) for values in zip(*costs, strict=True)))


def _if_long(hours: float, tasks: int) -> list[Finding]:
    if hours <= LONG_JOB:
        return []
    remark = finding("long_job", total=duration(hours), each=duration(hours / tasks))
    return [remark.about()]  # It casts no doubt on any variable.


def long_job_findings(spec: Spec) -> list[Finding]:
    """The remark on a job that will take very long; empty for any other."""
    return _if_long(spec.point_count() * _mean_cost(spec).seconds / 3600, spec.task_count())


def estimate(spec: Spec, cached_tasks: int = 0, with_notes: bool = False) -> Estimate:
    """`with_notes` adds the warnings that the result is known to get."""
    count, tasks, cost = spec.point_count(), spec.task_count(), _mean_cost(spec)
    hours = count * cost.seconds / 3600 * (1 - cached_tasks / tasks)
    blank = spec.blank()
    result_bytes = count * sum(blank.variables[name].nbytes for name in blank.data_vars)
    label_bytes = count * len(blank.variables) * _LABEL_BYTES
    found = _if_long(hours, tasks - cached_tasks) + (spec.notes() if with_notes else [])
    return Estimate(
        tasks=tasks,
        cached_tasks=cached_tasks,
        core_hours=hours,
        memory_bytes=_PROCESS_BYTES + spec.task_bytes(),
        result_bytes=result_bytes,
        stored_bytes=round(cost.stored_share * result_bytes) + label_bytes,
        warnings=[one.message for one in found],
    )
