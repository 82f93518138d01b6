"""Run a job on this machine, with no service."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.errors import InputError, NumericalError, SpecError
from abpmct.jobs.assembly import stack
from abpmct.jobs.estimate import estimate, long_job_findings
from abpmct.jobs.pool import runner
from abpmct.jobs.registry import KINDS, parse_spec
from abpmct.jobs.spec import Spec
from abpmct.jobs.specfile import read_fields
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import finding, from_attrs, warn, with_findings
from abpmct.runtime.display import progress_bar
from abpmct.runtime.memory import free_memory
from abpmct.runtime.progress import Context, compiling

SpecSource = str | os.PathLike[str] | Mapping[str, Any]


def _no_jobs_here(job: str) -> xr.Dataset:
    raise SpecError([("", f"{job!r} names a job of a service; here, pass its result instead")])


def local_spec(kind: str | None, source: SpecSource | None, keywords: Mapping[str, Any]) -> Spec:
    """A job from a file or a dictionary, with the `keywords` in place of its own fields."""
    fields = dict(source) if isinstance(source, Mapping) else {}
    if isinstance(source, str | os.PathLike):
        written, folder = read_fields(source)
        fields = {name: value for name, value in written.items() if name not in keywords}
        if (named := str(fields.get("kind", kind or "solve"))) in KINDS:
            fields = KINDS[named].read_files(fields, folder)
    elif not isinstance(source, Mapping | None):
        text = f"a job is a file's path or a dictionary, not a {type(source).__name__}"
        raise SpecError([("", text)])
    fields |= keywords
    if kind and fields.setdefault("kind", kind) != kind:
        raise SpecError([("kind", f"this function runs {kind!r} jobs, not {fields['kind']!r}")])
    return parse_spec(fields, Path.cwd()).resolve(_no_jobs_here)


def _check_memory(spec: Spec, result_bytes: int, workers: int) -> None:
    """Pages are only taken as they are filled, so the process would be killed hours later."""
    needed, (left, whose) = result_bytes + workers * spec.task_bytes(), free_memory()
    if needed > left:
        count = spec.point_count()
        sizes = ", ".join(f"{size} {dim}" for dim, size in spec.blank().sizes.items())
        text = (
            f"the job needs {needed / 1e9:.3g} GB of memory and {whose} has {left / 1e9:.3g} GB "
            f"free: each of its {count} points takes {result_bytes / count / 1e6:.3g} MB "
            f"({sizes}). Ask for fewer wave numbers, as in q=[7.5], a smaller t_max or L, or fewer "
            f"points{' or workers' * (workers > 1)}; or use `abpmct run` or a service, which keep "
            "the points on disk"
        )
        raise SpecError([("", text)])


def compute(spec: Spec, workers: int = 1, progress: bool = True) -> xr.Dataset:
    """Run a job. In a sweep, a point that fails is NaN and has a finding; a bug stops the job."""
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1:
        raise SpecError([("workers", f"give a whole number of processes from 1, not {workers!r}")])
    cost, context = estimate(spec), Context()
    _check_memory(spec, cost.result_bytes, min(workers, cost.tasks))
    if cost.warnings:
        warn(long_job_findings(spec))
    tasks = [task for point in spec.points() for task in spec.tasks(point)]
    each = spec.tasks_per_point()
    starts = itertools.count(0, each)

    def remark() -> str:
        return "compiling, once" if compiling.is_set() or run.compilers else ""

    with runner(tasks, context, int(workers)) as run, progress_bar(progress, remark) as show:

        def report(done: float) -> None:
            show(spec.name or spec.kind, done / run.total, f"{int(done)}/{run.total} tasks")

        def one(point: Point) -> xr.Dataset:
            parts = run.results(range(start := next(starts), start + each))
            try:
                return spec.reduce(point, parts, context)
            except (InputError, NumericalError) as error:
                if not spec.sweep():
                    raise
                return with_findings(spec.blank(), [finding("failed", reason=str(error))])

        run.report = report
        report(0)
        result = stack(spec, map(one, spec.points()))
        report(run.total)
    warn(from_attrs(result.attrs))
    return result
