"""Writing netCDF a block at a time, to a disk that may fill up."""

import io
import math
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from abpmct.results.blocks import FETCH_VALUES, block_shape, regions

#: The most values in a chunk of the file. A smaller variable is not compressed.
CHUNK_VALUES = 2**15


class _Unfailing(io.RawIOBase):
    """HDF5 crashes the interpreter after a failed write, so it never learns of one.

    What cannot be written is kept in memory until the writer has stopped.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._kept: list[tuple[int, bytes]] = []
        self._error: OSError | None = None

    def check(self) -> None:
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, data: Any) -> int:
        start, left = self.tell(), memoryview(data).cast("B")
        end = start + len(left)
        try:
            while left and not self._error:
                left = left[self._file.write(left) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        if self._error:
            self._kept.append((start, bytes(data)))
            self.seek(end)
        return end - start

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for at, data in self._kept:
            first, last = max(at, start), min(at + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - at : last - at]
        return self.seek(start + len(view)) - start

    def truncate(self, size: int | None = None) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size or 0


def dump(result: xr.Dataset, file: Any) -> None:
    """Write to an open binary file, all at once."""
    with warnings.catch_warnings():
        # `open_saved` makes such a variable a coordinate again.
        warnings.filterwarnings("ignore", "coordinate .* has a space in its name")
        result.to_netcdf(file, engine="h5netcdf")


def _blocks(variable: xr.Variable) -> tuple[list[int], list[int]]:
    """The shapes of its chunks, and of the blocks of whole chunks in which it is fetched."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    chunk = block_shape(sizes, min(CHUNK_VALUES, FETCH_VALUES))
    counts = {dim: math.ceil(size / chunk[dim]) for dim, size in sizes.items()}
    together = block_shape(counts, FETCH_VALUES // math.prod(chunk.values()))
    return list(chunk.values()), [chunk[dim] * together[dim] for dim in sizes]


def _add(
    file: h5netcdf.File, name: str, variable: xr.Variable, finished: np.ndarray
) -> Iterator[int]:
    """Yields the size of each block once it is written. One without any point is left out."""
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.dimensions[dim] = size
    chunk, block = _blocks(variable)
    nan = variable.dtype.type(complex(np.nan, np.nan) if variable.dtype.kind == "c" else np.nan)
    # Symmetry repeats whole numbers within a correlator, which a byte shuffle would only hide.
    packing = {"chunks": tuple(chunk), "compression": "gzip", "compression_opts": 1}
    stored = file.create_variable(name, variable.dims, variable.dtype, fillvalue=nan, **packing)
    stored.attrs.update(variable.attrs)
    if variable.dtype.kind == "c":
        # HDF5 still fills gaps with NaN, but the netCDF4 library cannot read this attribute.
        del stored.attrs["_FillValue"]
    for _, region in regions(variable.shape, block):
        if (part := variable[region]).size and finished[region[: finished.ndim]].any():
            stored[region] = part.values
        yield part.size


def write(
    result: xr.Dataset,
    path: Path,
    finished: np.ndarray | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> None:
    """`finished` tells, along the variables' leading dimensions, which points have a result."""
    large = {
        str(name): array.variable
        for name, array in result.data_vars.items()
        if array.size > min(CHUNK_VALUES, FETCH_VALUES) and array.dtype.kind in "fc"
    }
    finished = np.array(True) if finished is None else finished
    total, done = sum(variable.size for variable in large.values()), 0
    with io.FileIO(path, "w+") as raw:
        dump(result.drop_vars(large), guarded := _Unfailing(raw))
        guarded.check()
        with h5netcdf.File(guarded, "a") as file:
            for name, variable in large.items():
                for size in _add(file, name, variable, finished):
                    guarded.check()
                    progress((done := done + size) / total)
        guarded.check()
        os.fsync(raw.fileno())
