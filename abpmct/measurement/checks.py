"""Findings about what frames gave: why a value is NaN or doubtful.

Where a check takes a `source`, that chooses the advice for a simulation or for a file.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import xarray as xr

from abpmct.measurement import quantities
from abpmct.measurement.frames import Box
from abpmct.measurement.observables.base import Observable
from abpmct.measurement.quantities import NEED_WAVE_VECTORS, OF_DENSITY_MODES
from abpmct.measurement.shells import HALF_WIDTH
from abpmct.results.findings import Finding, finding

Source = Literal["simulation", "trajectory"]

#: Swimming no longer shows in the MSD after so many persistence times 1/D_r.
PERSISTENCE_TIMES = 6
#: An MSD looks diffusive if it grows with a power of time that is this close to 1.
POWER_TOLERANCE = 0.2
#: A τ is rough if the lags on either side of it differ by more than this factor.
LARGEST_LAG_RATIO = 3
#: A run is too short for a collective τ if it lasts under so many of them, or if that number times
#: the number of wave vectors is under the second.
LEAST_RELAXATIONS, LEAST_SAMPLES = 3, 25
#: The collective correlator is doubtful once under this share of the particles is still tracked.
LEAST_TRACKED = 0.97
#: A system has separated if its `density_fluctuation` is over the first, or if its local density
#: has the second as a share of the largest variance that hard disks can have.
SEPARATED, BUBBLY = 2.0, 0.1
_CLOSE_PACKED = 0.9


def present(result: xr.Dataset, *names: str) -> list[str]:
    return [name for name in names if name in result]


def with_nan(result: xr.Dataset, *names: str) -> list[str]:
    return [name for name in present(result, *names) if result[name].isnull().any()]


def ranges(axis: np.ndarray, where: np.ndarray) -> str:
    """The chosen labels of an axis as text, with consecutive ones as "1 to 4"."""
    indices = np.flatnonzero(where)
    runs = np.split(axis[indices], np.flatnonzero(np.diff(indices) > 1) + 1)
    texts = [
        f"{run.min():g} to {run.max():g}" if len(run) > 2 else ", ".join(f"{x:g}" for x in run)
        for run in runs
    ]
    return ", ".join(texts if len(texts) <= 6 else [*texts[:6], "..."])


def not_diffusive(
    t: np.ndarray, msd: np.ndarray, source: Source, D_r: float | None = None, cage: float = 1.0
) -> Finding | None:
    """Why the late slope of this MSD is no diffusion coefficient, or None if it is one.

    Persistent motion must be long past, and the MSD must exceed `cage`, the square of a
    neighbour's diameter. `D_r` is that of the swimmers that turn most slowly, and infinite if
    nothing swims. Where it is not known, the MSD itself must show that it grows like t.
    """
    if D_r is None:
        if len(t) < 3 or not (first := quantities.last_octave(t)) or not msd[first] > 0:
            return finding("not_diffusive", "diffusion", cause="few_lags")
        power = math.log(max(msd[-1], 1e-300) / msd[first]) / math.log(t[-1] / t[first])
        if abs(power - 1) > POWER_TOLERANCE:
            return finding("not_diffusive", "diffusion", cause="power", t=t[-1], power=power)
    elif D_r == 0:
        return finding("no_rotational_diffusion", "diffusion")
    elif D_r * t[-1] < PERSISTENCE_TIMES:
        t_max = 10 ** math.ceil(math.log10(PERSISTENCE_TIMES / D_r))
        return finding("persistent_motion", "diffusion", t=t[-1], t_max=t_max, remedy=source)
    if not msd[-1] >= cage:
        return finding("caged", "diffusion", cause=source, t=t[-1], msd=msd[-1], cage=cage)
    return None


def cage_relative_diffusion(result: xr.Dataset) -> Iterator[Finding]:
    if "diffusion" in result and result["diffusion"].notnull():
        yield finding("cage_relative_diffusion", "diffusion")


def unknown_relaxation_times(result: xr.Dataset, source: Source) -> Iterator[Finding]:
    """Explain each τ that is NaN although its correlator is known."""
    for tau in present(result, "tau_tagged", "tau_collective"):
        q, t = result["q"].values, result["t"].values
        curves = quantities.density_part(result[tau.removeprefix("tau_")])
        fast = quantities.decayed_at_first_lag(curves)
        slow = result[tau].isnull().values & ~fast & ~np.isnan(curves).all(axis=1)
        if slow.any():
            at = ranges(q, slow)
            yield finding("tau_beyond_last_lag", tau, only_q=q[slow], q=at, t=t[-1], remedy=source)
        if fast.any():
            at, limit = ranges(q, fast), quantities.UNRESOLVED
            yield finding(
                "tau_before_first_lag",
                tau,
                only_q=q[fast],
                q=at,
                t=t[1],
                limit=limit,
                remedy=source,
            )


def rough_relaxation_times(result: xr.Dataset) -> Iterator[Finding]:
    for tau in present(result, "tau_collective", "tau_tagged"):
        q, t = result["q"].values, result["t"].values
        after = t.searchsorted(np.nan_to_num(result[tau].values))
        if (rough := (after > 0) & (t[after] > LARGEST_LAG_RATIO * t[after - 1])).any():
            yield finding("tau_between_distant_lags", tau, only_q=q[rough], q=ranges(q, rough))


def short_run(
    result: xr.Dataset, span: float, vectors: np.ndarray, source: Source
) -> Iterator[Finding]:
    """Report each collective τ that a time `span` has sampled too rarely, with so many `vectors`.

    The few waves of a small q then relax faster or slower than their mean by chance, and no block
    of time shows that.
    """
    if "tau_collective" in result:
        q, relaxations = result["q"].values, span / result["tau_collective"].values
        needed = np.maximum(LEAST_RELAXATIONS, LEAST_SAMPLES / vectors.clip(1))
        if (short := relaxations < needed).any():
            yield finding(
                "tau_from_short_run",
                "tau_collective",
                only_q=q[short],
                q=ranges(q, short),
                span=span,
                remedy=source,
            )


def small_box(result: xr.Dataset, box: Box | None, source: Source) -> Iterator[Finding]:
    """Explain what is NaN or inexact because the box is small, or because there is none."""
    local = present(result, "local_density", "density_fluctuation")
    if box is None:
        if names := present(result, *NEED_WAVE_VECTORS, "radial_distribution", *local):
            yield finding("no_box", *names)
        return
    side = box.widths.min()
    if "q_shell" in result:
        q, shell, limit = result["q"].values, result["q_shell"].values, 2 * HALF_WIDTH
        if (lost := np.isnan(shell)).any():
            names, at = present(result, *NEED_WAVE_VECTORS), ranges(q, lost)
            yield finding("no_wave_vector", *names, only_q=q[lost], q=at, side=side, remedy=source)
        if (off := np.abs(shell - q) > limit).any():
            names, at = present(result, *OF_DENSITY_MODES), ranges(q, off)
            yield finding(
                "wave_vectors_off", *names, only_q=q[off], q=at, limit=limit, remedy=source
            )
    if with_nan(result, "radial_distribution"):
        yield finding("beyond_half_box", "radial_distribution", r=side / 2, remedy=source)
    if with_nan(result, "local_density"):
        yield finding("too_few_for_local_density", *local, remedy=source)


def missing_orientations(result: xr.Dataset, has_angles: bool) -> Iterator[Finding]:
    if has_angles:
        if with_nan(result, "swim_velocity"):
            limit = quantities.LEAST_PERSISTENCE
            yield finding(
                "orientations_decorrelated", "swim_velocity", cause="trajectory", limit=limit
            )
    elif result.sizes.get("l", 1) > 1:
        correlators = present(result, "tagged", "collective", "partial")
        speed = present(result, "swim_velocity")
        cause = "both" if speed else "correlators"
        yield finding("no_orientations", *speed, *correlators, cause=cause, correlators=correlators)
    elif "swim_velocity" in result:
        yield finding("no_orientations", "swim_velocity", cause="swim_velocity")


def absent_species(result: xr.Dataset) -> Iterator[Finding]:
    if "partial_structure_factor" in result:
        known = result["partial_structure_factor"].notnull().any(("species_p", "q")).values
        if known.any() and not known.all():
            absent = ", ".join(map(repr, result["species"].values[~known].tolist()))
            names = present(result, "partial", "partial_structure_factor")
            yield finding("absent_species", *names, species=absent)


def phase_separation(result: xr.Dataset) -> Iterator[Finding]:
    if "local_density" not in result or with_nan(result, "local_density"):
        return
    local, density = result["local_packing_fraction"].values, result["local_density"].values
    weights = density / density.sum()
    if result["density_fluctuation"] > SEPARATED or _has_bubbles(local, weights):
        low, high = local[weights.cumsum().searchsorted([0.05, 0.95])]
        yield finding("phase_separation", low=low, high=high)


def _has_bubbles(local: np.ndarray, weights: np.ndarray) -> bool:
    """A dense system has too little room for gas to fluctuate more than an ideal gas does.

    So its variance is held against that of close-packed disks beside a vacuum, and must come from
    a tail of low densities.
    """
    mean = weights @ local
    variance, third = (weights @ (local - mean) ** power for power in (2, 3))
    most = mean * max(_CLOSE_PACKED - mean, 0.1)
    return bool(mean < _CLOSE_PACKED and variance > BUBBLY * most and third < -(variance**1.5))


def unknown_errors(result: xr.Dataset) -> Iterator[Finding]:
    """Name the errors that are NaN beside a known value, grouped by where they are lost."""
    everywhere: list[str] = []
    partly: dict[tuple[str, tuple[bool, ...]], list[str]] = {}
    for name in present(result, *sorted(quantities.ESTIMATED)):
        if (lost := result[f"{name}_error"].isnull() & result[name].notnull()).any():
            axis = "t" if "t" in lost.dims else "q"
            where = lost.any([other for other in lost.dims if other != axis]).values
            names = everywhere if where.all() else partly.setdefault((axis, tuple(where)), [])
            names.append(f"{name}_error")
    if everywhere:
        yield finding("unknown_error", *everywhere, cause="everywhere")
    for (axis, mask), names in partly.items():
        labels, where = result[axis].values, np.array(mask)
        only_q, at = labels[where] if axis == "q" else None, ranges(labels, where)
        yield finding("unknown_error", *names, only_q=only_q, cause="partly", axis=axis, labels=at)


def broken_tracks(t: np.ndarray, tracked: np.ndarray) -> Iterator[Finding]:
    """`tracked` is the share of a frame's particles that is also in the frame `t` later."""
    if (few := np.flatnonzero(tracked < LEAST_TRACKED)).size:
        yield finding("broken_tracks", *OF_DENSITY_MODES, share=tracked[few[0]], t=t[few[0]])


def thinned_origins(observables: Iterable[Observable]) -> Iterator[Finding]:
    names: list[str] = []
    strides = []
    for one in observables:
        least, most = one.origins.strides.min(), one.origins.strides.max()
        if not one.static and most > 1:
            names += one.variables
            span = f"{least} to {most}" if least < most else most
            strides.append(f"{one.name} takes one in {span}")
    if names:
        yield finding("thinned_origins", *names, strides=", ".join(strides))
