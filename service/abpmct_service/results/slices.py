"""Choosing part of a variable by the query of a URL, and writing it in one of four formats."""

import io
import itertools
import math
import operator
import re
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Literal

import numpy as np
import xarray as xr

from abpmct.errors import InputError, SpecError
from abpmct.results import labels, netcdf
from abpmct.results.blocks import FETCH_VALUES
from abpmct_api import table
from abpmct_api.arrays import encode, finished_points, from_json, numpy_type
from abpmct_api.schemas import FindingInfo, Slice
from abpmct_service import memory
from abpmct_service.errors import Busy, TooLarge
from abpmct_service.results.spectra import JobSpectra
from abpmct_service.results.view import SLICE_FINDINGS, JobResult
from abpmct_service.settings import ServiceSettings

#: A label that is typed with nine digits is found too.
TOLERANCE = 1e-9
_POSITION = r"-?[0-9]{1,9}"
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


def _number(text: str) -> float:
    try:
        # A plus sign that was not escaped in the URL arrives as a blank.
        value = float(text.strip().replace("e ", "e+"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{text!r:.40} is not a number; write 7.5, a list 2.5,7.5 or a range 2:8")
    return value


def _find(along: np.ndarray, values: list[float]) -> np.ndarray:
    found = labels.positions(along, values)
    for index in np.flatnonzero(found < 0):
        value = values[index]
        found[index] = np.abs(along - np.clip(value, along.min(), along.max())).argmin()
        if not math.isclose(nearest := along[found[index]], value, rel_tol=TOLERANCE):
            raise InputError(
                f"{value:.10g} is not a label of this result; the nearest is {nearest}"
            )
    return found


def _within(along: np.ndarray, ends: list[float]) -> np.ndarray:
    at = labels.positions(along, ends)
    low, high = np.where(at < 0, ends, along[at])
    slack = TOLERANCE * np.abs(along)
    if not len(found := np.flatnonzero((along + slack >= low) & (along - slack <= high))):
        raise InputError(f"no label is in that range; they span {along.min()}:{along.max()}")
    return found


def _by_name(along: list[str], parts: list[str]) -> np.ndarray:
    """The positions of names. A name may hold commas, so each part is first taken whole."""
    names = []
    for part in parts:
        listed = part if part in along else part.removesuffix(",")
        names += [listed] if listed in along else listed.split(",")
    for name in names:
        if name not in along:
            known = ", ".join(list(dict.fromkeys(along))[:20])
            raise InputError(f"{name!r:.70} is not one of {known}")
    found = np.array([along.index(name) for name in names])
    return found[0] if names == parts[:1] else found


def _by_label(along: np.ndarray, parts: list[str]) -> np.ndarray:
    if along.dtype.kind == "O":
        return _by_name(along.tolist(), parts)
    if ":" in (text := ",".join(parts)):
        first, _, last = text.partition(":")
        return _within(along, [_number(first or "-inf"), _number(last or "inf")])
    found = _find(along, list(map(_number, text.removesuffix(",").split(","))))
    return found if "," in text else found[0]


def _by_position(size: int, text: str) -> np.ndarray:
    if re.fullmatch(rf"({_POSITION})?(:({_POSITION})?){{1,2}}", text):
        every = slice(*(int(part) if part else None for part in text.split(":")))
        if every.step == 0:
            raise InputError("the step of a slice cannot be zero")
        return np.arange(size)[every]
    if not re.fullmatch(rf"{_POSITION}(,{_POSITION})*,?", text):
        raise InputError(f"{text!r:.40} is not a position; write 3, a list 0,3 or a slice 0:10:2")
    found = np.array([int(part) for part in text.removesuffix(",").split(",")])
    if found.min() < -size or found.max() >= size:
        raise InputError(f"positions run from 0 to {size - 1}")
    return (found if "," in text else found[0]) % size


def select(
    result: JobResult | JobSpectra, name: str, query: Iterable[tuple[str, str]]
) -> dict[str, np.ndarray]:
    """The positions that a query picks along each dimension. A scalar drops its dimension."""
    about = result.variable(name)
    sizes = dict(zip(about.dims, about.shape, strict=True))
    chosen = {dim: np.arange(size) for dim, size in sizes.items()}
    texts: dict[str, list[str]] = {}
    for field, text in query:
        texts.setdefault(field, []).append(text)
    for field, parts in texts.items():
        dim, text = field.removesuffix(".index"), ",".join(parts)
        coord = result.coords.get(field)
        try:
            if dim != field and dim in texts:
                raise InputError(f"{dim} is selected by label too; give one of the two")
            if dim != field and dim in sizes:
                chosen[dim] = _by_position(sizes[dim], text)
            elif coord and coord.dims in ([], [dim]) and set(coord.dims) <= set(sizes):
                # A state variable that is not swept may be named, with the value that it has.
                found = _by_label(np.atleast_1d(from_json(coord)), parts)
                chosen |= dict.fromkeys(coord.dims, found)
            else:
                known = ", ".join(sizes) or "none"
                raise InputError(f"{name} has no such dimension; its dimensions: {known}")
        except InputError as error:
            raise SpecError([(f"{field!r:.60}".strip("'"), str(error))]) from None
    return chosen


def _memory_needed(
    arrays: Sequence[tuple[Sequence[int], str]], form: Format, settings: ServiceSettings
) -> float:
    """The bytes that these arrays take in a format. Refuses a first that is too large."""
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
    return _COPIES * size + cost + (200 * table.CELLS if form == "csv" else 0)


def _netcdf(data: xr.Dataset) -> memoryview:
    buffer = io.BytesIO()
    netcdf.dump(data, buffer)
    return buffer.getbuffer()


def render(
    result: JobResult | JobSpectra,
    name: str,
    chosen: dict[str, np.ndarray],
    form: Format,
    settings: ServiceSettings,
) -> Content:
    """Write a variable in a format, at the positions that `select` has chosen."""
    about = result.variable(name)
    kept = {dim: len(along) for dim, along in chosen.items() if np.ndim(along)}
    along = {
        key: coord
        for key, coord in result.coords.items()
        if set(coord.dims) <= set(chosen) and form != "npy"
    }
    arrays = (about, *along.values())
    shapes = [([kept[dim] for dim in one.dims if dim in kept], one.dtype) for one in arrays]
    needed = _memory_needed(shapes, form, settings)
    if form == "json":
        needed += result.findings_memory(SLICE_FINDINGS)
    memory.reserve(needed, _FEWER)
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
    found = result.slice_findings(name, chosen, coords)
    answer = Slice(
        **dict(encode(variable)),
        name=name,
        coords={key: encode(coord) for key, coord in coords.items()},
        warnings=result.first_warnings(),
        findings=[FindingInfo(**one.record()) for one in found],
    )
    return answer.model_dump_json().encode()


def whole_netcdf(result: JobResult, settings: ServiceSettings) -> Content:
    """A whole result as netCDF. A large one is written to disk first, block by block."""
    dataset = result.dataset()
    if dataset.nbytes <= settings.max_slice_bytes:
        memory.reserve(_COPIES * dataset.nbytes, _FEWER)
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
    """Write netCDF to a nameless file, which is gone once it or the service is closed."""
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
