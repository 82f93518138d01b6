"""The variables that frames give, their axes, and how τ and the diffusion coefficient follow."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.measurement.interpolation import crossing

#: The middles of the bins of g(r) and of the local density. The latter's last bin has no end.
DISTANCES = np.arange(1, 500, 2) / 100
LOCAL_PACKING_FRACTIONS = np.arange(1, 120, 2) / 100
#: The grid of the local density has cells of this many particles, on average.
CELL_PARTICLES = 16

#: The variables that the observables give, in the order of a result.
OBSERVED = (
    "collective",
    "tagged",
    "partial",
    "msd",
    "non_gaussian",
    "swim_velocity",
    "structure_factor",
    "partial_structure_factor",
    "radial_distribution",
    "local_density",
    "density_fluctuation",
    "bond_order",
    "local_bond_order",
)
#: The variables that `derive` computes from those.
DERIVED = ("tau_collective", "tau_tagged", "diffusion")
#: Each of these variables has a standard error.
ESTIMATED = OBSERVED + DERIVED
#: These variables are measured at the wave vectors of a box.
OF_DENSITY_MODES = ("collective", "partial", "structure_factor", "partial_structure_factor")
#: These are NaN where the box has no wave vector.
NEED_WAVE_VECTORS = (*OF_DENSITY_MODES, "tau_collective", "q_shell")

#: A relaxation time is not resolved if the correlator is under this at the first lag.
UNRESOLVED = 0.1
#: The swim velocity is unknown if ⟨n(0)·n(t)⟩ falls under this within its lag.
LEAST_PERSISTENCE = 0.2


def axes(q: Iterable[float], t: np.ndarray, L: int, species: Sequence[str] = ()) -> dict[str, Any]:
    coords: dict[str, Any] = results.correlator_axes(q, t, L)
    coords |= {"r": DISTANCES, "local_packing_fraction": LOCAL_PACKING_FRACTIONS}
    if species:
        coords |= dict.fromkeys(results.PAIR, species)
    return coords


def step_times(steps: np.ndarray, time_step: float) -> np.ndarray:
    """The times of these steps, rounded so that 1000 steps of 1e-4 have the label 0.1."""
    return np.array([float(f"{n * time_step:.12g}") for n in steps])


def derive(t: np.ndarray, observed: Mapping[str, Any], fit_until: float = np.inf) -> dict[str, Any]:
    """The relaxation time of each correlator in `observed`, and the diffusion from its MSD.

    The diffusion coefficient is a quarter of the MSD's slope over the last factor of two in time,
    which ends at `fit_until` at the latest.
    """
    derived: dict[str, Any] = {
        f"tau_{name}": relaxation_times(t, density_part(observed[name]))
        for name in ("collective", "tagged")
        if name in observed
    }
    if "msd" in observed and (t <= fit_until).sum() > 1:
        derived["diffusion"] = late_slope(t, observed["msd"], fit_until) / 4
    return derived


def late_slope(t: np.ndarray, msd: np.ndarray, until: float) -> float:
    """The MSD's slope over the last factor of two before `until`, or up to the first lag."""
    fitted = t[t <= max(until, t[1])]
    first, last = last_octave(fitted), len(fitted) - 1
    return (msd[last] - msd[first]) / (t[last] - t[first])


def density_part(correlator: np.ndarray | xr.DataArray) -> np.ndarray:
    """The element l = lp = 0 of a correlator, which is real."""
    L = correlator.shape[-1] // 2
    return np.asarray(correlator)[..., L, L].real


def relaxation_times(t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The first time at which each curve, along the last axis, falls to 1/e of its start.

    The result is NaN where the curve has not fallen so far, or where it is all but gone at the
    first lag.
    """
    return np.where(decayed_at_first_lag(curves), np.nan, crossing(t, _normalized(curves))[0])


def with_whole_errors(t: np.ndarray, values: dict[str, Any]) -> dict[str, Any]:
    """These values, with what their scatter does not show added to their errors.

    That is the error of finding each τ between two lags, and the skew of a variance's noise.
    """
    errors = {}
    if "density_fluctuation" in values:
        # A variance that is low by chance also scatters too little. So its error is scaled to the
        # value that lies two errors higher, but not beyond an ideal gas's.
        value, error = values["density_fluctuation"], values["density_fluctuation_error"]
        highest = np.maximum(value, np.minimum(value + 2 * error, 1))
        errors["density_fluctuation_error"] = error * highest / value if value > 0 else error
    for name in values.keys() & {"collective", "tagged"}:
        between = crossing(t, _normalized(density_part(values[name])))[1]
        errors[f"tau_{name}_error"] = np.hypot(values[f"tau_{name}_error"], between)
    return values | errors


def _normalized(curves: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return curves / curves[..., :1]


def decayed_at_first_lag(curves: np.ndarray) -> np.ndarray:
    return (curves[..., 1:2] < UNRESOLVED * curves[..., :1]).any(axis=-1)


def last_octave(t: np.ndarray) -> int:
    """The index at which the last factor of two in time starts."""
    return int(np.searchsorted(t, 0.51 * t[-1], side="right")) - 1
