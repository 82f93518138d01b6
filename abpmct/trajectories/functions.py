"""Trajectories in and out: measure a user's own, and hand a simulation's to other programs."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from abpmct.results.findings import from_attrs, warn


def measure(
    source: Any,
    *,
    diameter: float | None = None,
    step_time: float | None = None,
    D_t: float | None = None,
    q: float | Sequence[float] | np.ndarray | None = None,
    L: int = 1,
    t_max: float | None = None,
    frame: Literal["box", "center-of-mass", "cage"] = "box",
    variables: str | Sequence[str] | None = None,
    packing_fraction: float | None = None,
    v0: float | None = None,
    D_r: float | None = None,
    species: bool | Mapping[Any, str | Mapping[str, Any]] = True,
    tracer: str | int | None = None,
    box: float | Sequence[Any] | np.ndarray | None = None,
    periodic: bool | None = None,
    unwrapped: bool | None = None,
    columns: Mapping[str, str | None] | None = None,
    angle_unit: Literal["radians", "degrees"] | None = None,
    first_step: float | None = None,
    last_step: float | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Measure a simulation's variables on a trajectory of your own.

    The result is in σ = `diameter` and σ²/D_t, so t = steps × step_time × D_t / diameter². `q` and
    `t_max` are in those units too; all other keywords are in the file's. What the file cannot give
    is NaN, and `attrs["warnings"]` says why. Bad input raises `ValueError`.

    >>> data = measure("dump*.txt", diameter=1.0, step_time=1e-5, D_t=1.0, q=[2.5, 7.5])

    Args:
        source: A path, a pattern or a list of them: GSD, LAMMPS dumps, extended XYZ, a tracking
            table, .npy or .npz, all but tables also in several files, and compressed or not. Or a
            pandas table. Or positions of the shape (frames, particles, 2), alone or as "position"
            in a dictionary with any of "angle", "type", "diameter" and "step". Or one point of a
            simulation that has kept frames; it needs no units, and nor does its GSD file.
        diameter: The unit of length, and the size of particles that are given no other. Required.
        step_time: The time of one step or frame number. Required.
        D_t: The diffusion coefficient of a free particle. Default: 1.
        q: The wave numbers. Default: 0.5 to 40, as in a simulation.
        L: The largest angular index. Default: 1.
        t_max: The longest lag. Default: the length of the trajectory.
        frame: What motion is relative to: "box", the default; "center-of-mass", which removes
            drift; or "cage", a particle's neighbours.
        variables: Those to compute, such as ["msd"]. Default: all.
        packing_fraction: Labels the result. Default: what the particles cover of the box.
        v0: The self-propulsion speed, which labels the result. Default: 0.
        D_r: The rotational diffusion coefficient, which labels it too. Default: D_t / diameter².
        species: Whether types become species; by default they do. A dictionary gives a type a
            name, or any of name, diameter, v0, D_r and D_t: {"1": "host", "2": {"diameter": 1.4}}.
            With "guest": True a type is no part of the host, as a probe is not.
        tracer: The type whose particles are tagged. Default: all particles are.
        box: A side, (width, height), or two edge vectors. Default: the file's, if it has one.
        periodic: False makes the box a field of view. Default: as the file says; else True, except
            for a table.
        unwrapped: True trusts positions and image flags as they are, and False takes the shortest
            way from frame to frame. Default: as the file says, unless its flags are clearly wrong.
        columns: The file's own titles for any of x, y, z, particle, frame, time, angle, type,
            diameter and radius; None leaves one unread. Default: found by their usual names.
        angle_unit: "radians" or "degrees". Default: radians, unless a table says otherwise.
        first_step: Leave out the frames before it. Default: only those of a minimizer.
        last_step: Leave out the frames after it. Default: none.
        progress: Whether to show a bar, on a terminal or in a notebook. Default: True.
    """
    keywords = dict(locals())
    from abpmct.trajectories.run import run  # It imports numba and the readers.

    result = run(**keywords)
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
    from abpmct.trajectories.recorded import Recorded  # It imports gsd.

    path = Path(path).expanduser()
    Recorded.of(result, select | ({} if seed is None else {"seed": seed})).write(path)
    return path
