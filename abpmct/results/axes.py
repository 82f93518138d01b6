"""The axes of a correlator: wave numbers, times and angular indices."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.results.storage import as_result
from abpmct.results.variables import PAIR

FIRST_TIME = 1e-6
POINTS_PER_DECADE = 20


def time_axis(t_max: float) -> np.ndarray:
    """0, then 20 times a decade from 1e-6 up to `t_max`, with every power of ten exact."""
    return np.array(_times(t_max))


@lru_cache(maxsize=16)
def _times(t_max: float) -> list[float]:
    first = round(math.log10(FIRST_TIME) * POINTS_PER_DECADE)
    last = math.floor(math.log10(t_max) * POINTS_PER_DECADE + 1e-9)
    steps = (divmod(k, POINTS_PER_DECADE) for k in range(first, last + 1))
    return [0.0] + [float(f"{10 ** (j / POINTS_PER_DECADE):.11f}e{n}") for n, j in steps]


def default_wave_numbers(q_max: float = 40.0) -> list[float]:
    """Steps of 0.5 through the first two peaks of S(q), then of 1, and of 5 beyond 40."""
    q = np.concatenate([np.arange(1, 31) / 2, np.arange(16, 41), np.arange(45, q_max + 1, 5)])
    return q[q <= q_max].tolist()


def species_axes(names: Sequence[str]) -> dict[str, Any]:
    """The coordinates of partial variables; none for a host without named species."""
    return dict.fromkeys(PAIR, names) if names else {}


def correlator_axes(q: Iterable[float], t: np.ndarray, L: int) -> dict[str, np.ndarray]:
    """The coordinates of a correlator."""
    modes = np.arange(-L, L + 1)
    return {"q": np.array(list(q), float), "t": t, "l": modes, "lp": modes}


def rotate(result: Any, angle: float) -> Any:
    """Turn the wave vector by `angle` (radians): Φ[l, l'] gains exp(−i (l − l') angle).

    Results have the wave vector along x; the paper's, along y, is `rotate(result, np.pi / 2)`.
    Standard errors are magnitudes and stay as they are.
    """
    result = as_result(result, lazy=False)
    if not math.isfinite(angle):
        raise InputError(f"angle is {angle}; give a finite angle in radians")
    if "l" not in result.coords or "lp" not in result.coords:
        raise InputError("rotate needs the coordinates l and lp; select without drop=True")
    phase = np.exp(-1j * angle * (result["l"].variable - result["lp"].variable))

    def turn(array: xr.DataArray) -> xr.DataArray:
        if array.dtype.kind != "c":
            return array
        return array.copy(data=(array.variable * phase).transpose(*array.dims).data)

    turned: xr.Dataset | xr.DataArray
    if isinstance(result, xr.DataArray):
        turned = turn(result)
    else:
        turned = result.assign({name: turn(array) for name, array in result.data_vars.items()})
    return turned.assign_attrs(angle=result.attrs.get("angle", 0.0) + angle)
