"""Arrays on the wire, and a result that fetches its numbers when they are asked for."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from abpmct.results.blocks import FETCH_VALUES, block_shape
from abpmct.results.labels import selectable
from abpmct.state_variables import state_variable
from abpmct_api.schemas import Array, DataType, Layout, Variable

#: Gives the values of a variable at all combinations of one list of positions for each dimension.
Fetch = Callable[[str, Sequence[np.ndarray]], np.ndarray]
#: The most state points in one call, each of which is a file to open.
FETCH_POINTS = 2048
#: The most irregular positions along one dimension in one call, so that they fit in a URL.
FETCH_POSITIONS = 200


def type_name(dtype: np.dtype) -> DataType:
    names: dict[str, DataType] = {"f": "float64", "c": "complex128", "b": "bool"}
    return "int64" if dtype.kind in "iu" else "str" if dtype.kind in "OUT" else names[dtype.kind]


def numpy_type(name: str) -> np.dtype:
    return np.dtype(object if name == "str" else name)


def to_json(values: np.ndarray) -> Any:
    """Nested lists that are strict JSON; see `Array.values`."""
    if values.dtype.kind == "c":
        return {"real": to_json(values.real), "imag": to_json(values.imag)}
    if not values.size:
        return []  # Nested, the other dimensions could make millions of empty lists.
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return values.tolist()
    spelled = values.astype(object)
    spelled[np.isnan(values)] = "NaN"
    spelled[values == np.inf] = "Infinity"
    spelled[values == -np.inf] = "-Infinity"
    return spelled.tolist()


def from_json(array: Array) -> np.ndarray:
    if array.dtype != "complex128":
        return np.array(array.values, numpy_type(array.dtype)).reshape(array.shape)
    values = np.empty(array.shape, complex)
    values.real, values.imag = (np.array(array.values[part], float) for part in ("real", "imag"))
    return values


def describe(variable: xr.Variable) -> Variable:
    return Variable(
        dims=[str(dim) for dim in variable.dims],
        shape=list(variable.shape),
        dtype=type_name(variable.dtype),
        attrs=variable.attrs,
    )


def encode(variable: xr.Variable) -> Array:
    return Array(**dict(describe(variable)), values=to_json(variable.values))


def finished_points(layout: Layout) -> np.ndarray:
    """Along the sweep, whether each point has a result."""
    finished = np.zeros([layout.coords[dim].shape[0] for dim in layout.sweep], bool)
    for first, last in [(0, finished.size)] if layout.finished is None else layout.finished:
        finished.flat[first:last] = True
    return finished


def evenly_spaced(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return len(steps) > 0 and steps[0] > 0 and bool((steps == steps[0]).all())


@dataclass
class _LazyArray(BackendArray):
    name: str
    dims: list[str]
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Fetch

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        positions = [np.atleast_1d(along) for along in chosen]
        values = np.empty([len(along) for along in positions], self.dtype)
        sizes = dict(zip(self.dims, values.shape, strict=True))
        swept = {dim: size for dim, size in sizes.items() if state_variable(dim)}
        block = block_shape(sizes | block_shape(swept, FETCH_POINTS), FETCH_VALUES)
        cuts = []
        for along, size in zip(positions, block.values(), strict=True):
            size = size if evenly_spaced(along) else min(size, FETCH_POSITIONS)
            cuts.append([slice(start, start + size) for start in range(0, len(along), size)])
        for cut in itertools.product(*cuts):
            wanted = [along[part] for along, part in zip(positions, cut, strict=True)]
            values[cut or ...] = self.fetch(self.name, wanted)
        return values.reshape([len(along) for along in chosen if np.ndim(along)])


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        layout, fetch = filename_or_obj
        variables = {}
        for name, about in layout.variables.items():
            lazy = _LazyArray(name, about.dims, tuple(about.shape), numpy_type(about.dtype), fetch)
            variables[name] = xr.Variable(
                about.dims, indexing.LazilyIndexedArray(lazy), about.attrs
            )
        coords = {
            name: xr.Variable(array.dims, from_json(array), array.attrs)
            for name, array in layout.coords.items()
        }
        return xr.Dataset(variables, coords, layout.attrs)


def lazy_dataset(layout: Layout, fetch: Fetch) -> xr.Dataset:
    """A result whose variables stay where they are until they are selected and read."""
    source: Any = layout, fetch
    return selectable(xr.open_dataset(source, engine=_Backend))
