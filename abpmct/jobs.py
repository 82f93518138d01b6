"""Run jobs in this process, with no service."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.errors import ResultWarning, SpecError
from abpmct.kinds import parse_spec, run_task
from abpmct.kinds.base import Context
from abpmct.results import stack


def _no_jobs_here(job: str) -> xr.Dataset:
    raise SpecError([("", f"{job!r} names a job of a service; here, pass its result instead")])


def compute(kind: str, fields: Mapping[str, Any]) -> xr.Dataset:
    """Run a job's tasks one after the other. A point that fails is NaN, and a warning names it."""
    if fields.get("kind", kind) != kind:
        raise SpecError([("kind", f"this function runs {kind!r} jobs, not {fields['kind']!r}")])
    spec = parse_spec({**fields, "kind": kind}, Path.cwd()).resolve(_no_jobs_here)
    context = Context()

    def one(point: Mapping[str, Any]) -> xr.Dataset:
        parts = (run_task(task, context) for task in spec.tasks(point))
        try:
            return spec.reduce(point, parts, context)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if not spec.sweep():
                raise
            return spec.blank().assign_attrs(warnings=[f"Failed: {error}"])

    result = stack(spec, map(one, spec.points()))
    for text in result.attrs["warnings"]:
        warnings.warn(text, ResultWarning, stacklevel=3)
    return result


def solve(**spec: Any) -> xr.Dataset:
    """Solve the mode-coupling equations for a tracer in a host, or for a sweep of them.

    The keywords are the fields of a `solve` job; bad input raises `ValueError`.

    >>> result = solve(host={"packing_fraction": 0.68, "v0": 4}, q=[7.5])
    """
    return compute("solve", spec)


def free(**spec: Any) -> xr.Dataset:
    """The exact correlators and mean-squared displacement of one particle on its own.

    The keywords are the fields of a `free` job; bad input raises `ValueError`.

    >>> result = free(tracer={"v0": 8, "D_r": 1}, q=[2.5], numerics={"L": 10})
    """
    return compute("free", spec)


def simulate(**spec: Any) -> xr.Dataset:
    """Event-driven Brownian dynamics of active hard disks, averaged over seeds.

    The keywords are the fields of a `simulate` job; bad input raises `ValueError`.

    >>> result = simulate(host={"packing_fraction": 0.77}, seeds=2, t_max=1, q=[7.5])
    """
    return compute("simulate", spec)
