"""Saving a result to a file, a block at a time, so that its size does not matter."""

import io
import json
import math
import os
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zipfile import ZipFile

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.jobs.registry import parse_spec
from abpmct.results import storage
from abpmct.results.blocks import FETCH_VALUES, regions
from abpmct_api import table

#: Of the keys in one request, which must pass a proxy.
_URL_LENGTH = 4000
#: While one answer is written, the next are being made.
_AT_ONCE = 3


def _saved_spec(path: Path) -> Any:
    try:
        with storage.open_saved(path) as saved:
            return json.loads(saved.attrs["spec"])
    except (InputError, KeyError, json.JSONDecodeError):
        return None


def _same_job(saved: Any, spec: Any) -> bool:
    """Whether two specs are one job, which an earlier release wrote with fewer fields."""
    try:
        return saved == spec or parse_spec(saved) == parse_spec(spec)
    except InputError:
        return False


def check_target(path: Path, spec: Any, overwrite: bool) -> None:
    """Raise `InputError` unless saving the result of `spec` at `path` loses nothing unasked."""
    if path.suffix not in (".zarr", ".nc", ".csv"):
        raise InputError(f"{path} must end in .zarr or .nc, or in .csv for the table alone")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"{path} cannot be written, as {folder} is not a folder that you may change"
        )
    if not storage.is_taken(path):
        return
    saved = _saved_spec(path)
    if path.is_dir() and saved is None:
        raise InputError(f"the folder {path} holds something other than a result; choose another")
    if not overwrite and not _same_job(saved, spec):
        raise InputError(f"{path} holds another result; choose a new name, or pass --overwrite")


def save_dataset(result: xr.Dataset, path: Path) -> None:
    """Write a result that is in memory, or for a `.csv` its table."""
    if path.suffix == ".csv":
        storage.write_whole(path, lambda draft: table.write(result, draft))
    else:
        storage.write_result(result, path)


def _chunk_shape(array: Mapping[str, Any]) -> list[int]:
    return array["chunk_grid"]["configuration"]["chunk_shape"]


def _chunks(
    arrays: Mapping[str, Any], coords: Sequence[str], finished: np.ndarray
) -> Iterator[tuple[str, int]]:
    """The key and size of each chunk that holds anything. Those of the same points are adjacent."""
    alike: dict[tuple[int, ...] | None, list[str]] = {}
    for name, array in arrays.items():
        of_points = None if name in coords else tuple(_chunk_shape(array)[: finished.ndim])
        alike.setdefault(of_points, []).append(name)
    for of_points, names in alike.items():
        exists = np.array(True) if of_points is None else finished
        for first, region in regions(exists.shape, of_points or ()):
            for name in names if exists[region].any() else ():
                shape, chunks = arrays[name]["shape"], _chunk_shape(arrays[name])
                for rest, _ in regions(shape[len(first) :], chunks[len(first) :]):
                    yield "/".join([name, "c", *map(str, first + rest)]), math.prod(chunks)


def _batches(chunks: Iterator[tuple[str, int]]) -> Iterator[tuple[list[str], int]]:
    keys: list[str] = []
    values = length = 0
    for key, size in chunks:
        if keys and (values + size > FETCH_VALUES or length > _URL_LENGTH):
            yield keys, values
            keys, values, length = [], 0, 0
        keys.append(key)
        values, length = values + size, length + len(quote(f"&key={key}", safe=""))
    if keys:
        yield keys, values


def copy_zarr(
    root: bytes,
    coords: Sequence[str],
    finished: np.ndarray,
    zipped: Callable[[list[str]], bytes],
    folder: Path,
    progress: Callable[[float], None],
) -> None:
    """Copy the store with this `root` document. Chunks without a finished point are left out."""
    arrays = json.loads(root)["consolidated_metadata"]["metadata"]
    folder.mkdir()
    (folder / "zarr.json").write_bytes(root)
    for name, array in arrays.items():
        if not re.fullmatch(r"[^/\\]*\w", name) or Path(name).name != name:
            raise InputError(f"the service sent {name!r}, which is not the name of a variable")
        (folder / name).mkdir()
        (folder / name / "zarr.json").write_text(json.dumps(array))

    def copy(keys: list[str], values: int) -> int:
        with ZipFile(io.BytesIO(zipped(keys))) as archive:
            for key in keys:
                (path := folder / key).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(archive.read(key))
        return values

    total, done = sum(size for _, size in _chunks(arrays, coords, finished)), 0
    under_way: deque[Future[int]] = deque()
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        for batch in _batches(_chunks(arrays, coords, finished)):
            if len(under_way) == _AT_ONCE:
                progress((done := done + under_way.popleft().result()) / total)
            under_way.append(threads.submit(copy, *batch))
        for future in under_way:
            progress((done := done + future.result()) / total)
