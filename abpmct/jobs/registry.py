"""The list of kinds, and the one place where a spec is validated."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.errors import SpecError
from abpmct.jobs.kinds.calibrate import CalibrateSpec
from abpmct.jobs.kinds.free import FreeSpec
from abpmct.jobs.kinds.glass_line import GlassLineSpec
from abpmct.jobs.kinds.power_law import PowerLawSpec
from abpmct.jobs.kinds.simulate import SimulateSpec
from abpmct.jobs.kinds.solve import SolveSpec
from abpmct.jobs.spec import MAX_TASK_BYTES, Spec, Task
from abpmct.runtime.progress import Context

KINDS: dict[str, type[Spec]] = {
    "solve": SolveSpec,
    "glass-line": GlassLineSpec,
    "simulate": SimulateSpec,
    "free": FreeSpec,
    "calibrate": CalibrateSpec,
    "power-law": PowerLawSpec,
}


def parse_spec(data: Mapping[str, Any] | Spec, folder: Path | None = None) -> Spec:
    """Validate a job, or raise `SpecError`. Files are read only if a `folder` is given."""
    if isinstance(data, Spec):
        return data
    if not isinstance(data, Mapping):
        raise SpecError([("", "a job is a table of fields, such as kind and host")])
    kind = data.get("kind", "solve")
    if not isinstance(kind, str) or kind not in KINDS:
        raise SpecError([("kind", f"{kind!r:.60} is not one of {', '.join(KINDS)}")])
    fields = dict(data) if folder is None else KINDS[kind].read_files(dict(data), folder)
    spec = KINDS[kind].checked(fields)
    spec.check_modelled()
    if (size := spec.task_bytes()) > MAX_TASK_BYTES:
        text = f"a task would need {size / 2**30:.1f} GiB and the limit is {MAX_TASK_BYTES >> 30}"
        raise SpecError([("", f"{text}; ask for fewer wave numbers or a smaller L")])
    return spec


def identity(task: Task) -> str:
    """The key under which a task's result is stored and reused."""
    return task.identity(KINDS[task.kind].numerics_version)


def run_task(task: Task, context: Context) -> xr.Dataset:
    return KINDS[task.kind].run(task.parameters, context)
