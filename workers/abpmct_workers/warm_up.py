"""Getting a new worker ready to compute."""

from abpmct.jobs.registry import parse_spec, run_task
from abpmct.runtime.progress import Context


def load_solver() -> None:
    """Compile the solver, or load it from the cache, before somebody waits for it."""
    spec = parse_spec({"host": {"packing_fraction": 0.3, "v0": 1}, "q": 7.5, "t_max": 1e-3})
    (task,) = spec.tasks(next(spec.points()))
    run_task(task, Context())
