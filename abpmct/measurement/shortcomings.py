"""The warnings of a measured trajectory: what its frames do not hold, or are too few for."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from abpmct.measurement import quantities, reasons
from abpmct.measurement.frames import Box
from abpmct.measurement.motion import LEAST_PERSISTENCE
from abpmct.measurement.observable import Observable
from abpmct.measurement.reasons import are_nan, listed

#: Motion is diffusive if the MSD grows with a power of time that is this close to 1.
DIFFUSIVE = 0.2
#: A τ is rough if the lags on either side of it differ by more than this factor.
WIDEST_GAP = 3
#: The collective correlator is doubted once under this share of the particles is left.
FEWEST_LEFT = 0.97


def lacking(result: xr.Dataset, box: Box | None, has_angles: bool) -> Iterator[str]:
    if box is None and result.keys() & set(reasons.OF_A_BOX):
        yield (
            f"There is no box, so {are_nan(result, *reasons.OF_A_BOX)}. Give `box`: the "
            "periodic cell, or the field of view."
        )
    if box is not None:
        yield from reasons.small_box(result, box, "It takes a larger system.")
    swims = "swim_velocity" in result
    correlators = "tagged", "collective", "partial"
    if not has_angles:
        parts = ["swim_velocity is NaN"] * swims
        if result.sizes.get("l", 1) > 1:
            parts.append(f"{are_nan(result, *correlators)} for l or lp ≠ 0")
        if parts:
            yield f"There are no orientations, so {', and '.join(parts)}."
    elif swims and result["swim_velocity"].isnull():
        yield (
            "swim_velocity is NaN: it needs frames so close that ⟨n(0)·n(t)⟩ between them is "
            f"over {LEAST_PERSISTENCE}."
        )
    orders = "bond_order", "local_bond_order"
    if any(result[name].isnull() for name in orders if name in result):
        yield f"{are_nan(result, *orders)}: they need frames of over six particles."
    yield from reasons.absent_species(result)


def relaxation(result: xr.Dataset) -> Iterator[str]:
    finer = "It takes frames that are closer in time."
    yield from reasons.relaxation(result, "It takes a longer trajectory.", finer, errors=False)
    parts = []
    for name in sorted({"tau_tagged", "tau_collective"}.intersection(result)):
        t, tau = result["t"].values, result[name].values
        after = t.searchsorted(np.nan_to_num(tau))
        if (rough := (after > 0) & (t[after] > WIDEST_GAP * t[after - 1])).any():
            parts.append(f"{name} at q = {listed(result['q'].values, rough)}")
    if parts:
        yield (
            "τ is rough where it lies before the first lag or between two distant ones: "
            f"{'; '.join(parts)}. {finer}"
        )


def unknown_errors(result: xr.Dataset) -> Iterator[str]:
    parts = []
    for name in sorted(set(quantities.ESTIMATED).intersection(result)):
        if (lost := result[f"{name}_error"].isnull() & result[name].notnull()).any():
            dim = next((dim for dim in ("t", "q") if dim in lost.dims), None)
            where = lost.any([other for other in lost.dims if other != dim]).values
            at = "" if where.all() else f" at {dim} = {listed(result[dim].values, where)}"
            parts.append(f"{name}_error{at}")
    if parts:
        yield (
            "Where a value is lost without one block of time or of particles, its error is NaN: "
            f"{'; '.join(parts)}."
        )


def turnover(t: np.ndarray, left: np.ndarray) -> Iterator[str]:
    """`left` is the share of a frame's particles that is also in the frame `t` later."""
    if (few := np.flatnonzero(left < FEWEST_LEFT)).size:
        yield (
            f"Tracks end or have gaps: {left[few[0]]:.0%} of a frame's particles are there at "
            f"t = {t[few[0]]:g}. Those that went unseen make collective decay too fast, and pull "
            "structure_factor towards 1."
        )


def thinned(observables: Iterable[Observable]) -> Iterator[str]:
    parts = []
    for one in observables:
        if not one.static and (strides := one.origins.strides).max() > 1:
            least = f"{strides.min()} to " * int(strides.min() < strides.max())
            parts.append(f"{one.name} takes one in {least}{strides.max()}")
    if parts:
        yield (
            f"Using every time origin would be too costly: {', '.join(parts)}, depending on the "
            "lag. Fewer q or a lower t_max give more."
        )


def not_diffusive(t: np.ndarray, msd: np.ndarray) -> str:
    """Why the late slope of the MSD is no diffusion coefficient; empty if it is one."""
    if len(t) < 3 or not (middle := quantities.last_octave(t)) or not msd[middle] > 0:
        return "diffusion is NaN: there are too few lags, or nothing moves."
    power = math.log(max(msd[-1], 1e-300) / msd[middle]) / math.log(t[-1] / t[middle])
    if abs(power - 1) > DIFFUSIVE:
        return (
            f"diffusion is NaN: up to t = {t[-1]:g} the MSD grows like t^{power:.2f}, not like t."
        )
    if msd[-1] < 1:
        return f"diffusion is NaN: at t = {t[-1]:g} the particles have not yet moved a diameter."
    return ""
