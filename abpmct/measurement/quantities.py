"""The variables that frames give, their axes, and those that follow from others."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results

#: The middles of the bins of g(r) and of the local density. The latter's last bin has no end.
DISTANCES = np.arange(1, 500, 2) / 100
LOCAL_PACKING_FRACTIONS = np.arange(1, 120, 2) / 100

#: What the observables give, and its dimensions.
OBSERVED: dict[str, tuple[str, ...]] = {
    "collective": results.CORRELATOR,
    "tagged": results.CORRELATOR,
    "partial": results.PAIR + results.CORRELATOR,
    "msd": ("t",),
    "non_gaussian": ("t",),
    "swim_velocity": (),
    "structure_factor": ("q",),
    "partial_structure_factor": (*results.PAIR, "q"),
    "radial_distribution": ("r",),
    "local_density": ("local_packing_fraction",),
    "density_fluctuation": (),
    "bond_order": (),
    "local_bond_order": (),
}
#: What follows from that, and from which of it.
DERIVED = {"tau_collective": "collective", "tau_tagged": "tagged", "diffusion": "msd"}
#: All that has a standard error.
ESTIMATED = OBSERVED | {"tau_collective": ("q",), "tau_tagged": ("q",), "diffusion": ()}
#: A relaxation time is not resolved if the correlator is under this at the first lag.
UNRESOLVED = 0.1


def axes(q: Iterable[float], t: np.ndarray, L: int, species: Sequence[str] = ()) -> dict[str, Any]:
    bins = {"r": DISTANCES, "local_packing_fraction": LOCAL_PACKING_FRACTIONS}
    return (
        results.correlator_axes(q, t, L)
        | bins
        | dict.fromkeys(results.PAIR if species else (), species)
    )


def on_axes(
    dims: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    """The variables whose axes are all there: without species, no partial ones."""
    return {name: along for name, along in dims.items() if coords.keys() >= set(along)}


def with_errors(dims: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return {**dims, **{f"{name}_error": along for name, along in dims.items()}}


def density_part(correlator: np.ndarray | xr.DataArray) -> np.ndarray:
    """The (0, 0) element, which is real."""
    L = correlator.shape[-1] // 2
    return np.asarray(correlator)[..., L, L].real


def relaxation_times(t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The first time at which each curve, along the last axis, falls to 1/e of its start.

    Decay between two times is taken as exponential. NaN where the curve has not fallen so far, or
    where it is all but gone at the first lag.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        decay = -np.log(np.maximum(curves / curves[..., :1], 0.01))
        after = (decay >= 1).argmax(axis=-1)
        low, high = (
            np.take_along_axis(decay, k[..., None], -1)[..., 0] for k in (after - 1, after)
        )
        tau = t[after - 1] + (t[after] - t[after - 1]) * (1 - low) / (high - low)
    return np.where((after > 0) & ~gone_at_once(curves), tau, np.nan)


def gone_at_once(curves: np.ndarray) -> np.ndarray:
    return (curves[..., 1:2] < UNRESOLVED * curves[..., :1]).any(axis=-1)


def last_octave(t: np.ndarray) -> int:
    """Where the last factor of two in time starts."""
    return int(np.searchsorted(t, 0.51 * t[-1], side="right")) - 1


def late_slope(t: np.ndarray, msd: np.ndarray) -> float:
    """A quarter of the slope over the last factor of two in time."""
    middle = last_octave(t)
    return (msd[-1] - msd[middle]) / (4 * (t[-1] - t[middle]))
