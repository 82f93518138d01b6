"""Run jobs in this process, with no service."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.errors import ResultWarning, SpecError
from abpmct.kinds.assembly import stack
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.calibrate import calibrate_results
from abpmct.kinds.registry import identity, parse_spec, run_task
from abpmct.memory import free_memory
from abpmct.progress import Context


def _no_jobs_here(job: str) -> xr.Dataset:
    raise SpecError([("", f"{job!r} names a job of a service; here, pass its result instead")])


def _check_memory(spec: Spec) -> None:
    """Pages are only taken as they are filled, so the process would be killed hours later."""
    count, blank = math.prod(map(len, spec.sweep().values())), spec.blank()
    each = sum(array.nbytes for array in blank.data_vars.values())
    needed, (left, whose) = count * each + spec.task_bytes(), free_memory()
    if needed > left:
        sizes = ", ".join(f"{size} {dim}" for dim, size in blank.sizes.items())
        text = (
            f"the job needs {needed / 1e9:.3g} GB of memory and {whose} has {left / 1e9:.3g} GB "
            f"free: each of its {count} points takes {each / 1e6:.3g} MB ({sizes}). Ask for fewer "
            "wave numbers, as in q=[7.5], a smaller t_max or L, or fewer points; or use `abpmct "
            "run` or a service, which keep the points on disk"
        )
        raise SpecError([("", text)])


def _each_task_once(spec: Spec, context: Context) -> Callable[[Task], xr.Dataset]:
    """Points may share a task, as passive ones do for all D_r. It is kept until its last use."""
    uses = Counter(identity(task) for point in spec.points() for task in spec.tasks(point))
    kept: dict[str, xr.Dataset] = {}

    def run(task: Task) -> xr.Dataset:
        key = identity(task)
        result = kept.pop(key) if key in kept else run_task(task, context)
        uses[key] -= 1
        if uses[key]:
            kept[key] = result
        return result

    return run


def compute(kind: str, fields: Mapping[str, Any]) -> xr.Dataset:
    """Run a job's tasks one after the other. A point that fails is NaN, and a warning names it."""
    if fields.get("kind", kind) != kind:
        raise SpecError([("kind", f"this function runs {kind!r} jobs, not {fields['kind']!r}")])
    spec = parse_spec({**fields, "kind": kind}, Path.cwd()).resolve(_no_jobs_here)
    _check_memory(spec)
    context = Context()
    run = _each_task_once(spec, context)

    def one(point: Mapping[str, Any]) -> xr.Dataset:
        parts = map(run, spec.tasks(point))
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


def calibrate(*simulations: xr.Dataset, **spec: Any) -> xr.Dataset:
    """Fit the map from the simulation's packing fraction and speed to the theory's.

    The keywords are the fields of a `calibrate` job, which runs its own simulations. Given the
    results of finished ones, it only fits, and takes only `fit`. Bad input raises `ValueError`.

    >>> calibration = calibrate(host={"packing_fraction": [0.7, 0.75, 0.77], "v0": [4, 6]})
    >>> calibration = calibrate(passive, active, fit={"q": 7.5})
    """
    return calibrate_results(simulations, spec) if simulations else compute("calibrate", spec)


def power_law(source: Any, **spec: Any) -> xr.Dataset:
    """Fit τ = A (φ_c − φ)^(−γ) to each curve of a sweep of solves or simulations.

    The keywords are the fields of a `power-law` job; bad input raises `ValueError`.

    >>> fit = power_law(result, q=7.5, window=[0.66, 0.69])
    """
    return compute("power-law", {"source": source, **spec})


def glass_line(**spec: Any) -> xr.Dataset:
    """Find the critical packing fraction for each (v0, D_r), and the passive critical exponents.

    The keywords are the fields of a `glass-line` job; bad input raises `ValueError`.

    >>> line = glass_line(host={"v0": [0, 4, 8]})
    """
    return compute("glass-line", spec)
