"""Trajectories in and out: measure a user's own, and hand a simulation's to other programs."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, Protocol

import xarray as xr

from abpmct.results.findings import from_attrs, warn
from abpmct.trajectories.keywords import MeasureKeywords

_Fields = ParamSpec("_Fields")


class _Measure(Protocol[_Fields]):
    def __call__(
        self, source: Any, *args: _Fields.args, **keywords: _Fields.kwargs
    ) -> xr.Dataset: ...


def _with_fields_of(model: Callable[_Fields, Any]) -> Callable[[Any], _Measure[_Fields]]:
    """Show a model's fields as a function's keywords, to `help`, the manual and type checkers."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters, lines = [signature.parameters["source"]], [inspect.getdoc(function) or ""]
        for name, field in model.model_fields.items():  # type: ignore[attr-defined]
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            )
            lines.append(f"    {name}: {field.description}".replace("\n", "\n        "))
        function.__signature__ = signature.replace(parameters=parameters)
        function.__doc__ = "\n".join(lines)
        return function

    return decorate


@_with_fields_of(MeasureKeywords)
def measure(source: Any, **keywords: Any) -> xr.Dataset:
    """Measure a simulation's variables on a trajectory of your own.

    The result is in σ = `diameter` and σ²/D_t, so t = steps × step_time × D_t / diameter². `q` and
    `t_max` are in those units too; all other keywords are in the file's. What the file cannot give
    is NaN, and `attrs["warnings"]` says why. Bad input raises `ValueError`.

    >>> data = measure("dump*.txt", diameter=1.0, step_time=1e-5, D_t=1.0, q=[2.5, 7.5])

    Args:
        source: A path, a pattern or a list of them: GSD, LAMMPS dumps, extended XYZ, a tracking
            table, .npy or .npz, all but tables also in several files, and compressed or not. Or a
            pandas table. Or positions of the shape (frames, particles, 2), alone or as "position"
            in a dictionary with any of "angle", "type", "diameter", "step" and "time". Or one point
            of a simulation that has kept frames, as a result, a job or the path of a saved result;
            it needs no units, and nor does its GSD file. Or the `attrs["spec"]` of a result that
            was measured from files.
    """
    from abpmct.trajectories.run import run  # It imports numba and the readers.

    result = run(source, keywords)
    warn(from_attrs(result.attrs))
    return result


def write_gsd(
    result: Any, path: str | os.PathLike[str], *, seed: int | None = None, **select: Any
) -> Path:
    """Write the frames that a simulation has kept as a GSD file, for OVITO, freud or `measure`.

    A file holds one seed of one state point. Bad input raises `ValueError`.

    >>> sweep = simulate(host={"packing_fraction": 0.5, "v0": [0, 4]}, trajectory={"interval": 0.1})
    >>> write_gsd(sweep, "run.gsd", v0=4)

    Args:
        result: That of a simulation with `trajectory`, its job, or the path of its file.
        path: The file, which is replaced if it exists. It is also returned.
        seed: The seed's number. Default: the first that has kept frames.
        **select: A label for each dimension of a sweep.
    """
    from abpmct.trajectories.recorded import KeptFrames  # It imports gsd.

    path = Path(path).expanduser()
    KeptFrames.of(result, select | ({} if seed is None else {"seed": seed})).write(path)
    return path
