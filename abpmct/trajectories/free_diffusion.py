"""The check of the units against the short-time slope of the MSD, which should be 4 D_t."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from abpmct.model import Disk
from abpmct.readers.trajectories.source import OF_TIMES
from abpmct.results.findings import Finding, finding

#: The slope may exceed that of free particles by this factor.
_TOO_FAST = 1.5
#: An MSD grows like t if its power lies between these.
_LINEAR = (0.93, 1.1)
#: Until the MSD is this large, in σ², it can grow like t only by free diffusion.
_WITHIN_CAGE = 0.01
#: There the slope may fall to this share of the free one, as hydrodynamics slows dense colloids.
_TOO_SLOW = 0.25


def wrong_slope(
    result: xr.Dataset, disks: Sequence[Disk], turning_known: bool
) -> Iterator[Finding]:
    """Find a slope that no crowding and no swimming of these `disks` explains.

    Slopes between lags are free of localization noise. `turning_known` says that D_r was given.
    """
    t, msd, error = (result[name].values[1:5] for name in ("t", "msd", "msd_error"))
    if len(t) < 2 or not (msd > 0).all():
        return
    slope = (msd[1] - msd[0]) / (t[1] - t[0])
    noise = 4 * math.hypot(*error[:2]) / (t[1] - t[0])
    power = math.log(msd[-1] / msd[0]) / math.log(t[-1] / t[0])
    ratio = slope / (4 * float(result["tracer_D_t"]))
    fastest = max(_free_slope(disk, t[0] + t[1], turning_known) for disk in disks)
    if power < _LINEAR[1]:
        diffusive = slope
    elif len(t) > 2 and any(disk.v0 for disk in disks):  # A drift adds only to the term in t².
        diffusive = min(slope, np.polyfit(t[:3] / t[0], msd[:3], 2)[1] / t[0])
    else:  # These may be swimmers whose v0 was not given.
        return
    if diffusive - noise > _TOO_FAST * fastest:
        yield finding("short_time_slope", *OF_TIMES, cause="fast", ratio=ratio)
    # Up to a packing fraction of 0.5, hard disks diffuse well above this share at any time.
    density = float(result["packing_fraction"])
    slowest = 0.4 * (1 - 1.6 * density) if density <= 0.5 else 0.0
    if msd[0] < _WITHIN_CAGE:
        slowest = max(slowest, _TOO_SLOW)
    if _LINEAR[0] < power < _LINEAR[1] and slope + noise < 4 * slowest * min(d.D_t for d in disks):
        yield finding("short_time_slope", *OF_TIMES, cause="slow", ratio=ratio)


def _free_slope(disk: Disk, twice_time: float, turning_known: bool) -> float:
    """Return an upper bound of the slope of a free swimmer's MSD around a time."""
    lasting = min(twice_time, 2 / disk.D_r) if turning_known and disk.D_r else twice_time
    return 4 * disk.D_t + disk.v0**2 * lasting
