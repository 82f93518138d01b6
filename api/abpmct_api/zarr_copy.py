"""Copying a job's Zarr store, many chunks at a time."""

import io
import json
import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote
from zipfile import ZipFile

import numpy as np

from abpmct.results.blocks import FETCH_VALUES, regions

#: Of the keys in one request, which must pass a proxy.
_URL_LENGTH = 4000
#: While one answer is written, the next are being made.
_AT_ONCE = 3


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


def write(
    root: bytes,
    coords: Sequence[str],
    finished: np.ndarray,
    zipped: Callable[[list[str]], bytes],
    folder: Path,
    progress: Callable[[float], None],
) -> None:
    """`root` is the store's `zarr.json`. A reader fills in NaN for the chunks that are left out."""
    arrays = json.loads(root)["consolidated_metadata"]["metadata"]
    folder.mkdir()
    (folder / "zarr.json").write_bytes(root)
    for name, array in arrays.items():
        if not re.fullmatch(r"[^/\\]*\w", name) or Path(name).name != name:
            raise ValueError(f"the service sent {name!r}, which is not the name of a variable")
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
