"""Writing netCDF a block at a time, to a disk that may fill up."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct_api.arrays import FETCH_VALUES, block_shape


class _Unfailing(io.RawIOBase):
    """HDF5 crashes the interpreter after a failed write, so it never learns of one.

    What cannot be written is kept in memory until the writer has stopped.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._kept: list[tuple[int, bytes]] = []
        self._error: OSError | None = None

    def check(self, block: Any = None) -> Any:
        if self._error:
            raise self._error
        return block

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
    """Write to an open binary file. Variables that are dask arrays go block by block."""
    lazy = any(variable.chunks for variable in result.variables.values())
    with warnings.catch_warnings():
        # `open_saved` makes such a variable a coordinate again.
        warnings.filterwarnings("ignore", "coordinate .* has a space in its name")
        writing = result.to_netcdf(file, engine="h5netcdf", compute=not lazy)  # type: ignore[call-overload]
    if writing is not None:
        writing.compute(scheduler="synchronous")


def write(result: xr.Dataset, path: Path) -> None:
    with io.FileIO(path, "w+") as raw:
        file, large = _Unfailing(raw), {}
        for name, array in result.data_vars.items():
            if array.size > FETCH_VALUES:
                sizes = {str(dim): size for dim, size in array.sizes.items()}
                blocks = array.variable.chunk(block_shape(sizes, FETCH_VALUES)).data
                checked = blocks.map_blocks(file.check, meta=np.empty(0, array.dtype), name=name)
                large[name] = array.variable.copy(data=checked)
        dump(result.assign(large), file)
        file.check()
        os.fsync(raw.fileno())
