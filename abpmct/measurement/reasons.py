"""Why a part of a result is NaN or doubtful, whether it was simulated or read from a file.

A warning says "is NaN" or "are NaN" and names each variable that it explains, by which
`analysis.points.warnings_of` knows whom it concerns. What to change is the caller's to say.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from abpmct.measurement.frames import Box
from abpmct.measurement.quantities import UNRESOLVED, density_part, gone_at_once
from abpmct.measurement.shells import HALF_WIDTH

#: The variables that need wave vectors of a box.
OF_WAVES = (
    "collective",
    "partial",
    "structure_factor",
    "partial_structure_factor",
    "tau_collective",
    "q_shell",
)
#: Those that need a box at all.
OF_A_BOX = (*OF_WAVES, "radial_distribution", "local_density", "density_fluctuation")
#: A system has separated if its `density_fluctuation` is over the first, or if its local density
#: has the second as a share of the largest variance that hard disks can have.
SEPARATED, BUBBLY = 2.0, 0.1
_CLOSE_PACKED = 0.9


def are_nan(result: xr.Dataset, *names: str) -> str:
    """'a, b and c are NaN', of those names that the result has."""
    *others, last = [name for name in names if name in result] or names
    return f"{', '.join(others)} and {last} are NaN" if others else f"{last} is NaN"


def listed(axis: np.ndarray, where: np.ndarray) -> str:
    """The chosen values of an axis, with runs of them as ranges."""
    indices = np.flatnonzero(where)
    runs = np.split(axis[indices], np.flatnonzero(np.diff(indices) > 1) + 1)
    texts = [
        f"{run.min():g} to {run.max():g}" if len(run) > 2 else ", ".join(f"{x:g}" for x in run)
        for run in runs
    ]
    return ", ".join(texts[:6]) + ", ..." * (len(texts) > 6)


def _at(result: xr.Dataset, places: dict[str, np.ndarray]) -> str:
    """'a is NaN at q = 1 and b at q = 2'; empty if there are no such places."""
    parts = [
        (name, listed(result["q"].values, where)) for name, where in places.items() if where.any()
    ]
    verbs = " is NaN", ""
    return " and ".join(f"{n}{v} at q = {at}" for (n, at), v in zip(parts, verbs, strict=False))


def relaxation(result: xr.Dataset, longer: str, finer: str, errors: bool) -> Iterator[str]:
    """Why τ is NaN where its correlator is known, and if `errors` are, why its error is."""
    slow, fast, marginal = {}, {}, {}
    for name in ("tagged", "collective"):
        if (tau := f"tau_{name}") in result:
            curves, known = density_part(result[name]), result[tau].notnull().values
            fast[tau] = gone_at_once(curves)
            slow[tau] = ~known & ~fast[tau] & ~np.isnan(curves).all(axis=1)
            marginal[f"{tau}_error"] = known & result[f"{tau}_error"].isnull().values & errors
    t = result["t"].values if slow else np.zeros(0)
    if text := _at(result, slow):
        yield f"{text}: the correlator stays above 1/e up to the last lag, t = {t[-1]:g}. {longer}"
    if text := _at(result, fast):
        yield f"{text}: the correlator is under {UNRESOLVED} by the first lag, {t[1]:g}. {finer}"
    if text := _at(result, marginal):
        yield (
            f"{text}: τ is so near an end of the t axis that it is lost when a part of the data is "
            f"left out. {longer}"
        )


def small_box(result: xr.Dataset, box: Box, larger: str) -> Iterator[str]:
    side = box.widths.min()
    if "q_shell" in result:
        q, shell = result["q"].values, result["q_shell"].values
        if (missing := np.isnan(shell)).any():
            yield (
                f"The box (side {side:.3g}) has no wave vector near q = {listed(q, missing)}, so "
                f"{are_nan(result, *OF_WAVES)} there. {larger}"
            )
        if (off := np.abs(shell - q) > 2 * HALF_WIDTH).any():
            yield (
                f"The box's wave vectors miss q = {listed(q, off)} by over {2 * HALF_WIDTH}: "
                f"collective and structure_factor belong to q_shell there. {larger}"
            )
    if "radial_distribution" in result and result["radial_distribution"].isnull().any():
        yield f"radial_distribution is NaN beyond half the box, r = {side / 2:.3g}. {larger}"
    if "local_density" in result and result["local_density"].isnull().any():
        yield (
            f"{are_nan(result, 'local_density', 'density_fluctuation')}, and phase separation "
            f"would go unnoticed: they need 64 particles. {larger}"
        )


def absent_species(result: xr.Dataset) -> Iterator[str]:
    if "partial_structure_factor" in result:
        known = result["partial_structure_factor"].notnull().any(("species_p", "q"))
        names: Sequence[str] = result["species"].values[~known.values].tolist()
        if names and known.any():
            yield (
                f"{are_nan(result, 'partial', 'partial_structure_factor')} for "
                f"{', '.join(map(repr, names))}, of which there are no particles."
            )


def separation(result: xr.Dataset) -> Iterator[str]:
    if "local_density" not in result or result["local_density"].isnull().any():
        return
    local, density = result["local_packing_fraction"].values, result["local_density"].values
    weights = density / density.sum()
    if result["density_fluctuation"] > SEPARATED or _has_bubbles(local, weights):
        low, high = local[weights.cumsum().searchsorted([0.05, 0.95])]
        yield (
            "The system has phase-separated, or formed large clusters or holes: the local packing "
            f"fraction ranges from {low:.2f} to {high:.2f} (see local_density). Averages mix the "
            "phases, and the theory assumes a uniform fluid."
        )


def _has_bubbles(local: np.ndarray, weights: np.ndarray) -> bool:
    """A dense system has too little room for gas to fluctuate more than an ideal gas does.

    So its variance is held against that of close-packed disks beside a vacuum, and must come from
    a tail of low densities.
    """
    mean = weights @ local
    variance, third = (weights @ (local - mean) ** power for power in (2, 3))
    most = mean * max(_CLOSE_PACKED - mean, 0.1)
    return bool(mean < _CLOSE_PACKED and variance > BUBBLY * most and third < -(variance**1.5))


def relative_diffusion(result: xr.Dataset) -> Iterator[str]:
    """For displacements that are relative to the cage."""
    if "diffusion" in result and result["diffusion"].notnull():
        yield (
            "diffusion is relative to six former neighbours, which makes it about 7/6 of the true "
            'one. Use the frame "center-of-mass" for that.'
        )
