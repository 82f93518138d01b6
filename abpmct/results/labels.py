"""Numbers as labels. The 0.30000000000000004 of `np.linspace` and a float32's 0.3 both mean 0.3.

A job takes each number as it was meant, so that equal points are one task and a saved result has
plain labels. A result's index then finds a label by any of its forms.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from abpmct.errors import InputError

#: The relative rounding that adds up along an `np.arange` of doubles, and of singles.
ROUNDING, SINGLE_DRIFT = 1e-11, 1e-4
#: A smaller number with as few bits as a single is what a range leaves of zero.
_RESIDUE = 1e-13

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def _fits(value: float, digits: int) -> bool:
    return float(f"{value:.{digits}g}") == value


def _is_single(value: float) -> bool:
    """Whether a number was a float32, judged by its value, as `tolist` and JSON drop the type."""
    if not abs(value) < 1e38 or float(np.float32(value)) != value or _fits(value, 9):
        return False
    return abs(value) < _RESIDUE or abs(math.frexp(value)[0]) != 0.5  # 2**-20 is meant as it is


def as_meant(value: float) -> float:
    """The short decimal from which a number differs only by rounding, or else the number."""
    if _is_single(value):
        return 0.0 if abs(value) < _RESIDUE else float(str(np.float32(value)))
    short = float(f"{value:.9g}")
    return short if abs(short - value) <= 1e-12 * abs(value) else value


def slack(value: float) -> float:
    """How far a label may be from this number, relatively, and still be meant by it."""
    return SINGLE_DRIFT if _is_single(value) and not _fits(as_meant(value), 5) else ROUNDING


def range_as_meant(values: Sequence[float]) -> list[float]:
    """Evenly spaced float32 values without the drift of their step; other values as they are."""
    if len(values) > 2 and any(slack(value) == SINGLE_DRIFT for value in values):
        given = np.array(values)
        for decimals in range(6):
            steps = np.diff(np.round(given * 10**decimals))
            rounded = np.round(given, decimals)
            even = steps[0] != 0 and (steps == steps[0]).all()
            if even and (positions(rounded, given) == np.arange(len(given))).all():
                return rounded.tolist()
    return list(values)


def positions(labels: Any, wanted: Any) -> np.ndarray:
    """Where each wanted number is among the labels, up to rounding; -1 where it is not."""
    labels, wanted = np.asarray(labels, float).ravel(), np.asarray(wanted, float)
    found = np.full(wanted.size, -1)
    exact = {label: index for index, label in reversed(list(enumerate(labels.tolist())))}
    meant = None
    for index, value in enumerate(wanted.ravel().tolist()):
        if value in exact:
            found[index] = exact[value]
        elif np.isfinite(value) and len(labels):
            if meant is None:
                meant = np.array([as_meant(label) for label in labels.tolist()])
                slacks = np.array([slack(label) for label in labels.tolist()])
            distance = np.nan_to_num(abs(meant - as_meant(value)), nan=np.inf)
            nearest = distance.argmin()
            if distance[nearest] <= max(slack(value), slacks[nearest]) * abs(value):
                found[index] = nearest
    return found.reshape(wanted.shape)


def _snapped(values: Any, labels: Any) -> Any:
    """The values, each replaced by the label that it means, if there is one."""
    given = np.asarray(values)
    if given.dtype.kind != "f" or not len(labels):
        return values
    found = positions(labels, given)
    return np.where(found < 0, given, np.asarray(labels)[found])[()]


class LabelIndex(pd.Index):
    """A pandas index of floats that disregards rounding.

    It sits inside xarray's ordinary index. An xarray index of its own kind could not be aligned
    with that of any other dataset, a saved result included.
    """

    def __new__(cls, data: Any = (), name: Any = None, **options: Any) -> Any:
        plain = pd.Index(data, name=name, **options)
        return cls._simple_new(plain.values, plain.name) if plain.dtype == float else plain

    @property
    def _plain(self) -> pd.Index:
        return pd.Index(self.values, name=self.name)

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(_snapped(key, self))

    def get_indexer(self, target: Any, *args: Any, **options: Any) -> np.ndarray:
        return self._plain.get_indexer(_snapped(target, self), *args, **options)

    def equals(self, other: Any) -> bool:
        if not isinstance(other, pd.Index) or len(other) != len(self):
            return False
        return super().equals(other) or self._plain.equals(pd.Index(_snapped(other, self)))

    def _like(self, other: Any) -> pd.Index:
        """A plain index in which shared labels are spelled as in `other`, so that they match."""
        if np.asarray(other).dtype.kind != "f":
            return self._plain
        snapped = pd.Index(_snapped(self, other), name=self.name)
        return snapped if snapped.is_unique else self._plain

    def intersection(self, other: Any, sort: Any = False) -> Self:
        return type(self)(self._like(other).intersection(other, sort))

    def union(self, other: Any, sort: Any = None) -> Self:
        return type(self)(self._like(other).union(other, sort))


def selectable(result: Labelled) -> Labelled:
    """The same result, in which `sel` finds a label by any of its forms."""
    axes = {name: result.coords.variables[name] for name in result.xindexes}
    floats = {name: axis for name, axis in axes.items() if _has_float_labels(name, axis)}
    return result.assign_coords(selectable_coordinates(floats))


def selectable_coordinates(coords: Mapping[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    """Coordinates for a new result, in which `sel` finds a label by any of its forms."""
    return {
        name: xr.Variable(name, LabelIndex(one.values, name), one.attrs, one.encoding)
        if _has_float_labels(name, one)
        else one
        for name, one in coords.items()
    }


def _has_float_labels(name: Any, coordinate: xr.Variable) -> bool:
    return coordinate.dtype == float and coordinate.dims == (name,)


def label_array(values: Any) -> np.ndarray:
    """The values of a coordinate. Texts keep their own lengths."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def listed(values: Iterable[Any]) -> str:
    """The first few distinct labels, in order, for a message."""
    distinct = np.unique(np.asarray(values)).tolist()
    shown = (value if isinstance(value, str) else f"{value:.7g}" for value in distinct[:8])
    return ", ".join([*shown, "..."] if len(distinct) > 8 else shown)


def label_positions(result: xr.Dataset, select: Mapping[str, Any]) -> dict[str, list[int]]:
    """The positions, for `isel`, of the labels that a user has asked for."""
    indices = {}
    for name, wanted in select.items():
        if name not in result.coords:
            known = ", ".join(map(str, result.dims))
            raise InputError(f"cannot select by {name!r}; this result has {known}")
        if len(dims := result[name].dims) > 1:
            raise InputError(f"{name} follows from {' and '.join(map(str, dims))}; select by those")
        known_labels = np.atleast_1d(result[name].values)
        values = np.ma.atleast_1d(np.asanyarray(wanted)).compressed().tolist()
        if not (found := [_position(name, known_labels, value) for value in values]):
            raise InputError(f"no {name} is selected; give one or more")
        if dims:
            indices[str(dims[0])] = list(dict.fromkeys(found))
    return indices


def _position(name: str, known: np.ndarray, value: Any) -> int:
    try:
        if known.dtype.kind not in "fiu":
            return known.tolist().index(str(value))
        if (found := positions(known, float(value)).item()) >= 0:
            return found
        # A label that is typed from a table or a legend has six digits.
        return int(np.flatnonzero(np.isclose(known, float(value), rtol=5e-6, atol=0))[0])
    except (IndexError, TypeError, ValueError):
        shown = ", ".join(map(str, known[:12].tolist())) + (", ..." if len(known) > 12 else "")
        raise InputError(f"the result has no {name} = {value}; it has {shown}") from None
