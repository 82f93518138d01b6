"""The public functions that run a job, or tell what it would take.

A keyword that is None is left out, and has the default that its docstring gives.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, Literal, TypeVar, cast

import xarray as xr

from abpmct.errors import SpecError
from abpmct.jobs import estimate as estimates
from abpmct.jobs.estimate import Estimate
from abpmct.jobs.kinds.calibrate import calibrate_results
from abpmct.jobs.registry import KINDS, parse_spec
from abpmct.jobs.running import SpecSource, compute, local_spec
from abpmct.results.storage import is_result, is_saved_result

Section = Mapping[str, Any]
Numbers = float | Iterable[float] | Mapping[str, Any]
Function = TypeVar("Function", bound=Callable[..., xr.Dataset])


def _of_kind(kind: str) -> Callable[[Function], Function]:
    """Let a function take a whole job as `**fields`: it accepts `kind`, and hints at typos."""

    def decorate(function: Function) -> Function:
        parameters = inspect.signature(function).parameters.values()
        known = {one.name for one in parameters if one.kind is not one.VAR_POSITIONAL}

        @wraps(function)
        def checked(*args: Any, **keywords: Any) -> xr.Dataset:
            if (named := keywords.pop("kind", kind)) != kind:
                raise SpecError([("kind", f"this function runs {kind!r} jobs, not {named!r}")])
            for name in sorted(keywords.keys() - known):
                if name not in KINDS[kind].model_fields:
                    parse_spec({"kind": kind, name: None})  # raises, with a hint
                del keywords[name]  # A stored spec holds fields that are filled in anew.
            return function(*args, **keywords)

        return cast(Function, checked)

    return decorate


def _split(arguments: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Split a function's `locals()` into its `spec` and the job's fields that were given."""
    others = ("spec", "simulations", "workers", "progress")
    given = {name: value for name, value in arguments.items() if name not in others}
    return arguments.get("spec"), {
        name: value for name, value in given.items() if value is not None
    }


def _is_job_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and not is_saved_result(value)


@_of_kind("solve")
def solve(
    spec: SpecSource | None = None,
    *,
    host: Section | None = None,
    tracer: Section | None = None,
    q: Numbers | None = None,
    t_max: float | None = None,
    closure: Literal["published", "longitudinal"] | None = None,
    structure: Section | None = None,
    particles: Section | None = None,
    numerics: Section | None = None,
    calibration: Any = None,
    name: str | None = None,
    workers: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Solve the mode-coupling theory for a tracer in a host, or for a sweep of them.

    Lengths are in diameters σ and times in σ²/D_t. A number in `host` or `tracer` may be a list, or
    `{"start": a, "stop": b, "num": n}` with an optional `"log": True`, and is then swept.

    >>> result = solve(host={"packing_fraction": 0.68, "v0": [0, 4]}, q=[7.5])
    >>> result.tau_tagged.sel(v0=4, q=7.5)

    Args:
        spec: A job: the path of its TOML or JSON file, a dictionary of its fields, or a result's
            `attrs["spec"]`. Keywords replace its fields.
        host: `packing_fraction`, required; the speed `v0` (0); the rotational diffusion `D_r` (1);
            and for a mixture `species`, a dictionary by name of `fraction` (one may take the rest),
            `diameter` (1), `v0` and `D_r` (the host's) and `D_t` (1). The theory's glass begins
            near a packing fraction of 0.69, far below a simulation's: see `calibration`.
        tracer: `v0` and `D_r` (the host's), `D_t` (1), `diameter` (1); or `like`, the name of the
            species whose values are the defaults.
        q: The wave numbers of the result. Default: 55 from 0.5 to 40.
        t_max: The last time. Default: 1e10; a solve stops once it has decayed or arrested.
        closure: "published", the default; or "longitudinal", which is stable in an active glass.
        structure: One of `model` ("fmt" for one size and "mhnc" for several; or "percus-yevick",
            "baus-colot"), `table` (S(q) as a file or arrays), `partial_table` (a mixture's) and
            `simulation` (a result). Beside a table: `diameter` converts its q, `tail` names a model
            that continues it, and `tracer_table` gives the tracer's c(q).
        particles: `size_std` (0), the relative spread of each species' diameters, and `classes`
            (3), the number of sizes that stand for it.
        numerics: The cutoffs `L` (1) of the angular modes and `q_max` (40), which belong to the
            model; `nodes` and `block_steps`, which are chosen and checked automatically; and the
            `order` (2) of the time steps, where 3 is about twice as fast.
        calibration: Takes `host` in a simulation's terms: "default", or a result of `calibrate`.
        name: Free text.
        workers: The number of processes. They give the same numbers as one.
        progress: Whether long work shows a bar, on a terminal or in a notebook.

    Returns:
        The correlators `collective` and `tagged` over (q, t, l, lp), `msd`, `tau_collective`,
        `tau_tagged`, `diffusion`, `swim_velocity`, `shear_modulus`, `viscosity`, `state` and more.
        What is not known is NaN, and `findings` says why.

    Raises:
        SpecError: For bad input, before any work.
    """
    return compute(local_spec("solve", *_split(locals())), workers, progress)


@_of_kind("simulate")
def simulate(
    spec: SpecSource | None = None,
    *,
    host: Section | None = None,
    tracer: Section | None = None,
    q: Numbers | None = None,
    t_max: float | None = None,
    seeds: int | Iterable[int] | None = None,
    average: str | Iterable[str] | None = None,
    particles: Section | None = None,
    numerics: Section | None = None,
    trajectory: Section | None = None,
    name: str | None = None,
    workers: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate active hard disks by event-driven Brownian dynamics, and average over seeds.

    Lengths are in diameters σ and times in σ²/D_t. A number in `host` or `tracer` may be a list,
    and is then swept. A seed takes seconds at a packing fraction of 0.5 and minutes at 0.77;
    `estimate` tells beforehand.

    >>> result = simulate(host={"packing_fraction": 0.5, "v0": 4}, q=[7.5], seeds=2, workers=2)
    >>> result.tau_tagged.item(), result.tau_tagged_error.item()

    Args:
        spec: A job: the path of its TOML or JSON file, a dictionary of its fields, or a result's
            `attrs["spec"]`. Keywords replace its fields.
        host: `packing_fraction`, required, where 0 gives free particles; the speed `v0` (0); the
            rotational diffusion `D_r` (1); and for a mixture `species`, a dictionary by name of
            `fraction` (one may take the rest), `diameter` (1), `v0` and `D_r` (the host's) and
            `D_t` (1).
        tracer: `v0` and `D_r` (the host's), `D_t` (1), `diameter` (1); or `like`, the name of the
            species whose values are the defaults. `count` (1) is the number of tracers, where they
            differ from every species. Where they equal one, its disks within `size_window` (0.05)
            of its mean diameter are the tracers.
        q: The wave numbers of the result. Default: 55 from 0.5 to 40.
        t_max: The longest lag. Default: 1 to 100, by the density.
        seeds: How many independent runs, or a list of their seeds. Default: 4. Errors need two.
        average: "stationary", the default; "transient", from passive equilibrium as in the theory;
            or a list of both.
        particles: `count` (1000), and `size_std`, the relative spread of each species' diameters
            (0.2 where all species have one diameter, and 0 otherwise).
        numerics: `time_step` (1e-4, or less for small disks); the lengths `equilibration`,
            `preparation` and `duration`, which by default go on until they are long enough, up to
            `ceiling` (1000); `swaps` (True), Monte Carlo moves during the equilibration;
            `origin_interval` (automatic); `L` (1), the largest angular index; `frame` ("box",
            "center-of-mass" or "cage"), what displacements are relative to.
        trajectory: Keeps frames: every `interval` (0.1), for `duration` (the whole measurement),
            of the first `seeds` (1). Default: none.
        name: Free text.
        workers: The number of processes. They give the same numbers as one.
        progress: Whether long work shows a bar, on a terminal or in a notebook.

    Returns:
        The correlators `collective` and `tagged` over (q, t, l, lp), `msd`, `tau_tagged`,
        `structure_factor`, `radial_distribution`, `swim_velocity` and more, each with its standard
        error as `NAME_error`. What is not known is NaN, and `findings` says why.

    Raises:
        SpecError: For bad input, before any work.
    """
    return compute(local_spec("simulate", *_split(locals())), workers, progress)


@_of_kind("free")
def free(
    spec: SpecSource | None = None,
    *,
    tracer: Section | None = None,
    host: Section | None = None,
    q: Numbers | None = None,
    t_max: float | None = None,
    method: Literal["matrix", "mathieu"] | None = None,
    numerics: Section | None = None,
    name: str | None = None,
    workers: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """The exact correlators and mean-squared displacement of one particle on its own.

    >>> result = free(tracer={"v0": 8, "D_r": 1}, q=[2.5], numerics={"L": 10})

    Args:
        spec: A job: the path of its TOML or JSON file, a dictionary of its fields, or a result's
            `attrs["spec"]`. Keywords replace its fields.
        tracer: The speed `v0` (0), and the diffusion coefficients `D_r` (1) and `D_t` (1). Lists
            are swept.
        host: `v0` and `D_r`, only as the tracer's defaults.
        q: The wave numbers. Default: 55 from 0.5 to 40.
        t_max: The last time. Default: 1e10.
        method: "matrix", the default, or the "mathieu" series.
        numerics: The cutoff `L` of the angular modes, or the `accuracy` (1e-9) that chooses it; and
            `l_max` (L, or else 2), the largest index reported.
        name: Free text.
        workers: The number of processes.
        progress: Whether long work shows a bar, on a terminal or in a notebook.
    """
    return compute(local_spec("free", *_split(locals())), workers, progress)


@_of_kind("glass-line")
def glass_line(
    spec: SpecSource | None = None,
    *,
    host: Section | None = None,
    tracer: Section | None = None,
    q: Numbers | None = None,
    closure: Literal["longitudinal"] | None = None,
    structure: Section | None = None,
    particles: Section | None = None,
    numerics: Section | None = None,
    name: str | None = None,
    workers: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Find the critical packing fraction of each host, and a passive one's critical exponents.

    >>> line = glass_line(host={"v0": [0, 4, 8]})
    >>> line.critical_packing_fraction

    Args:
        spec: A job: the path of its TOML or JSON file, a dictionary of its fields, or a result's
            `attrs["spec"]`. Keywords replace its fields.
        host: As in `solve`, without a packing fraction. Default: passive disks of one size.
        tracer: As in `solve`; it matters only for `critical_f_tagged`.
        q: The wave numbers of the critical long-time limits. Default: 55 from 0.5 to 40.
        closure: Always "longitudinal": the published equations are unstable at an active line.
        structure: Its `model`, as in `solve`.
        particles: As in `solve`.
        numerics: As in `solve`, but `order` is 3 by default.
        name: Free text.
        workers: The number of processes.
        progress: Whether long work shows a bar, on a terminal or in a notebook.
    """
    return compute(local_spec("glass-line", *_split(locals())), workers, progress)


@_of_kind("calibrate")
def calibrate(
    *simulations: Any,
    host: Section | None = None,
    tracer: Section | None = None,
    q: Numbers | None = None,
    t_max: float | None = None,
    seeds: int | Iterable[int] | None = None,
    particles: Section | None = None,
    numerics: Section | None = None,
    fit: Section | None = None,
    name: str | None = None,
    workers: int = 1,
    progress: bool = True,
) -> xr.Dataset:
    """Fit the map from a simulation's packing fraction and speed to the theory's.

    Given finished simulations or measurements it only fits, and takes only `fit`. Otherwise it runs
    its own simulations.

    >>> calibration = calibrate(passive, active, fit={"q": 7.5})
    >>> calibration = calibrate(host={"packing_fraction": [0.7, 0.75, 0.77], "v0": [4, 6]})

    Args:
        simulations: Results of `simulate` or `measure`, their jobs or their files; or the path
            of a job's file.
        host: A passive bath at each `packing_fraction`, of which a line needs two, and an active
            one for each `v0` at `active_packing_fraction` (the highest); `D_r` (1); `species`.
        tracer: `like`, the species whose correlator is fitted. Default: the most numerous.
        q: The simulated wave numbers. Default: the fit's.
        t_max: As in `simulate`.
        seeds: As in `simulate`.
        particles: As in `simulate`.
        numerics: As in `simulate`.
        fit: The wave number `q` (7.5), and the theory's `model`, `closure`, `L`, `q_max`,
            `size_std` and `classes`, with the defaults of `solve`.
        name: Free text.
        workers: The number of processes.
        progress: Whether long work shows a bar, on a terminal or in a notebook.
    """
    _, fields = _split(locals())
    path = simulations[0] if len(simulations) == 1 else None
    if simulations and not (
        _is_job_file(path) or (isinstance(path, Mapping) and not is_result(path))
    ):
        return calibrate_results(simulations, fields)
    return compute(local_spec("calibrate", path, fields), workers, progress)


@_of_kind("power-law")
def power_law(
    source: Any,
    *,
    variable: Literal["tau_tagged", "tau_collective"] | None = None,
    q: float | None = None,
    window: Iterable[float] | None = None,
    gamma: float | None = None,
    critical_packing_fraction: float | None = None,
    name: str | None = None,
) -> xr.Dataset:
    """Fit τ = A (φ_c − φ)^(−γ) to each curve of a sweep over the packing fraction.

    >>> fit = power_law(result, q=7.5, window=[0.66, 0.69])

    Args:
        source: A result of `solve` or `simulate`, its job or its file; a list of measurements; a
            dictionary of `packing_fraction`, `tau` and `tau_error`; or the path of a job's file.
        variable: The τ to fit. Default: "tau_tagged".
        q: Its wave number. Default: 7.5.
        window: The lowest and the highest packing fraction to use. Default: all.
        gamma: Holds the exponent fixed. Default: fitted.
        critical_packing_fraction: Holds φ_c fixed. Default: fitted.
        name: Free text.
    """
    _, fields = _split(locals())
    path = fields.pop("source") if _is_job_file(source) else None
    return compute(local_spec("power-law", path, fields))


def estimate(spec: SpecSource | None = None, **fields: Any) -> Estimate:
    """What a job would take, without running it: tasks, core-hours, memory and size.

    >>> print(estimate({"kind": "simulate", "host": {"packing_fraction": 0.77}, "seeds": 16}))

    Args:
        spec: The path of a TOML or JSON job, or a dictionary of its fields. Its `kind` is "solve"
            unless it says otherwise.
        fields: Further fields, or all of them, as in the function that runs that kind.
    """
    return estimates.estimate(local_spec(None, spec, fields), with_notes=True)
