"""Which points of finished simulations and measurements a calibration is fitted to."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from abpmct.analysis import calibration
from abpmct.analysis.makeup import Makeup, same_spread, top_speed
from abpmct.analysis.matching import Bath
from abpmct.errors import InputError
from abpmct.results import points
from abpmct.results.labels import listed


def select_baths(
    results: Sequence[Any], q: float
) -> tuple[list[Bath], Makeup, float | None, list[str]]:
    """The baths, what they are made of, the spread of their sizes, and warnings.

    Raises `InputError` unless they are of one system.
    """
    chosen: dict[tuple[float, float], Bath] = {}
    warnings = []
    for position, result in enumerate(results, 1):
        role = f"simulation {position}"
        points.require(result, role, points.OBSERVED, "tagged")
        part = _stationary(calibration.tagged_at(result, q, role))
        doubts = points.warnings_of(result, *calibration.FITTED)
        warnings += [f"In {role}: {text}" for text in doubts]
        for where, state in points.states(part):
            bath = Bath(*points.system(state), part.isel(where))
            if reason := _useless(bath):
                warnings.append(_left_out(role, bath, reason))
                continue
            earlier = chosen.setdefault((bath.host.packing_fraction, top_speed(bath.host)), bath)
            _one_system([earlier, bath], at_rest=True)
            if earlier[:2] != bath[:2]:
                reason = "an earlier point has this packing fraction and v0"
                warnings.append(_left_out(role, bath, reason))
    spreads = sorted(one for one in map(points.size_spread, results) if one is not None)
    if spreads and not same_spread(spreads[0], spreads[-1]):
        raise _several(f"particles.size_std ({listed(spreads)})")
    baths = list(chosen.values())
    return baths, _one_system(baths), spreads[len(spreads) // 2] if spreads else None, warnings


def _stationary(result: xr.Dataset) -> xr.Dataset:
    if "average" not in result.dims:
        return result
    return result.isel(average=(result["average"].values == "stationary").argmax())


def _useless(bath: Bath) -> str | None:
    if math.isnan(bath.host.packing_fraction):
        return "its packing fraction is unknown; give `measure` that, or the box"
    if bath.host.packing_fraction == 0 or (bath.tracer.v0 > 0 and not top_speed(bath.host)):
        return "a free particle or an active tracer in a passive host fixes nothing"
    return None


def _left_out(role: str, bath: Bath, reason: str) -> str:
    return f"In {role}, at {calibration.describe(bath.host)}: left out, as {reason}."


def _one_system(baths: Sequence[Bath], at_rest: bool = False) -> Makeup:
    makeups = [Makeup.of(bath.host) for bath in baths]
    makeups = [one.at_rest() for one in makeups] if at_rest else makeups
    fullest = max(makeups, key=lambda one: one.active, default=Makeup())
    for other in makeups:
        if not other.like(fullest):
            plain = len(other.species) == len(fullest.species) == 1
            what = "host.D_r" if plain and other.at_rest().like(fullest) else "host.species"
            raise _several(f"{what}: one has {fullest}, and another {other}")
    return fullest


def _several(what: str) -> InputError:
    return InputError(
        f"the simulations differ in {what}; a calibration holds for one system, so select one value"
    )
