"""The formats that a slice is sent in, and what each may cost."""

import io
import itertools
import math
import operator
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Literal

import numpy as np
import xarray as xr

from abpmct.results import netcdf
from abpmct.results.blocks import FETCH_VALUES
from abpmct_api import table
from abpmct_api.arrays import encode, finished_points, from_json, numpy_type
from abpmct_api.schemas import Slice
from abpmct_service import memory
from abpmct_service.errors import Busy, TooLarge
from abpmct_service.settings import Settings
from abpmct_service.view import LISTED, JobResult

Format = Literal["json", "csv", "netcdf", "npy"]
MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "netcdf": "application/x-netcdf",
    "npy": "application/x-npy",
}
Content = bytes | memoryview | Iterator[bytes]

_FEWER = "select fewer (q=7.5&l=0&lp=0), or use the Zarr route or `abpmct get`, which have no limit"
#: Measured bytes: of a text in an array; of a number and of a list on their way to JSON.
_TEXT, _NUMBER, _LIST = 256, 120, 80
#: An array, its file, and the room in which that grows.
_COPIES = 2.4
#: The copies of a block on its way from the store to a file.
_BLOCKS = 5
_RETRY_SECONDS = 5
_writing = threading.Lock()


def _admit(arrays: Sequence[tuple[Sequence[int], str]], form: Format, settings: Settings) -> None:
    """Refuse arrays of these shapes and types, or wait for their memory. The first is the data."""
    size = cost = 0.0
    for shape, dtype in arrays:
        count = math.prod(shape)
        size += count * (_TEXT if dtype == "str" else numpy_type(dtype).itemsize)
        if form == "json" and count:
            lists = sum(itertools.accumulate(shape[:-1], operator.mul))
            cost += (_NUMBER * count + _LIST * lists) * (2 if dtype == "complex128" else 1)
    count = math.prod(arrays[0][0])
    if form in ("json", "csv"):
        most = settings.max_text_values
    else:
        most = settings.max_slice_bytes // numpy_type(arrays[0][1]).itemsize
    if count > most:
        raise TooLarge(f"that is {count} values and the limit for {form} is {most}; {_FEWER}")
    memory.reserve(_COPIES * size + cost + (200 * table.CELLS if form == "csv" else 0), _FEWER)


def _netcdf(data: xr.Dataset) -> memoryview:
    buffer = io.BytesIO()
    netcdf.dump(data, buffer)
    return buffer.getbuffer()


def render(
    result: JobResult, name: str, chosen: dict[str, np.ndarray], form: Format, settings: Settings
) -> Content:
    """A variable at the positions that `slices.select` has chosen."""
    about = result.variable(name)
    kept = {dim: len(along) for dim, along in chosen.items() if np.ndim(along)}
    along = {
        key: coord
        for key, coord in result.coords.items()
        if set(coord.dims) <= set(chosen) and form != "npy"
    }
    arrays = (about, *along.values())
    shapes = [([kept[dim] for dim in one.dims if dim in kept], one.dtype) for one in arrays]
    _admit(shapes, form, settings)
    attrs = result.layout.attrs if form == "netcdf" else {}
    values = result.read(name, list(map(np.atleast_1d, chosen.values()))).reshape(shapes[0][0])
    if form == "npy":
        buffer = io.BytesIO()
        np.save(buffer, values.astype(str) if about.dtype == "str" else values, allow_pickle=False)
        return buffer.getbuffer()
    variable = xr.Variable(list(kept), values, about.attrs)
    coords = {
        key: xr.Variable(coord.dims, from_json(coord), coord.attrs).isel(
            chosen, missing_dims="ignore"
        )
        for key, coord in along.items()
    }
    if form in ("csv", "netcdf"):
        data = xr.Dataset({} if name in coords else {name: variable}, coords, attrs)
        return table.csv(data) if form == "csv" else _netcdf(data)
    labels = {key: encode(coord) for key, coord in coords.items()}
    answer = Slice(
        **dict(encode(variable)), name=name, coords=labels, warnings=result.warnings(LISTED)
    )
    return answer.model_dump_json().encode()


def whole_netcdf(result: JobResult, settings: Settings) -> Content:
    """One that is too large for a slice waits on disk, where it is written a block at a time."""
    dataset = result.dataset()
    if dataset.nbytes <= settings.max_slice_bytes:
        _admit([([dataset.nbytes // 16], "complex128")], "netcdf", settings)
        return _netcdf(dataset)
    if dataset.nbytes > settings.max_file_bytes:
        raise TooLarge(
            f"the result has {dataset.nbytes >> 20} MiB and the limit for one file is "
            f"{settings.max_file_bytes >> 20}; use `abpmct get`, which has no limit"
        )
    if not _writing.acquire(blocking=False):
        raise Busy("another large result is being written", _RETRY_SECONDS)
    try:
        memory.reserve(_BLOCKS * 16 * FETCH_VALUES)
        return _pieces(_written(dataset, finished_points(result.layout), settings.data_dir))
    finally:
        _writing.release()


def _written(dataset: xr.Dataset, finished: np.ndarray, folder: Path) -> IO[bytes]:
    """An open file without a name, which is gone once it is closed or the service is."""
    # The ledger shares this disk.
    if shutil.disk_usage(folder).free < 2 * dataset.nbytes:
        raise TooLarge("the service's disk has no room for the file; use `abpmct get`")
    file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115  (`_pieces` closes it)
    try:
        netcdf.write(dataset, Path(f"/dev/fd/{file.fileno()}"), finished)
    except BaseException:
        file.close()
        raise
    return file


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(2**20):
            yield piece
