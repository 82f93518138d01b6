"""A job's result as a view on its points' files. It is never copied, or held in memory whole."""

import json
import math
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from abpmct_api.arrays import block_shape, from_json, lazy_dataset
from abpmct_api.schemas import Layout, Variable
from abpmct_service.errors import NotFound
from abpmct_service.ledger import queries, states
from abpmct_service.ledger.database import Database
from abpmct_workers import zarr_format
from abpmct_workers.store import LostResult, Store, result_path
from abpmct_workers.zarr_format import METADATA

#: The most warnings, failures or running tasks that an answer about a job lists.
LISTED = 100
#: A chunk of the job's Zarr store joins the same chunk of several points, within these limits.
CHUNK_VALUES = 2**16
CHUNK_POINTS = 64
_REMOTE_READERS = 16
_CHUNK_KEY = re.compile(r"(\w+)/c((?:/(?:0|[1-9][0-9]{0,8}))*)")


def _provenance(versions: list[dict[str, str]]) -> dict[str, str]:
    """The attributes that name what computed a result, which need not be what took the job."""
    if not versions:
        return {}
    names = dict.fromkeys(name for one in versions for name in one)
    used = {
        name: ", ".join(sorted({one.get(name, "unknown") for one in versions})) for name in names
    }
    return {"abpmct_version": used.pop("abpmct"), "library_versions": json.dumps(used)}


class JobResult:
    def __init__(self, database: Database, store: Store, job_id: str) -> None:
        self._database, self._store = database, store
        with database.read() as db:
            self.job = queries.job(db, job_id)
            self._sweep, self._layout = queries.layout(db, self.job.number)
        self.variables, self.coords = self._layout.variables, self._layout.coords

    def warnings(self, count: int = -1) -> list[str]:
        with self._database.read() as db:
            return queries.result_warnings(db, self.job, count)

    @cached_property
    def layout(self) -> Layout:
        with self._database.read() as db:
            versions = queries.result_versions(db, self.job.number)
        attrs = self._layout.attrs | _provenance(versions) | {"warnings": self.warnings()}
        return self._layout.model_copy(update={"attrs": attrs})

    def variable(self, name: str) -> Variable:
        if (about := self.variables.get(name) or self.coords.get(name)) is None:
            raise NotFound(f"there is no {name!r:.60}; the job has {', '.join(self.variables)}")
        return about

    def dataset(self) -> xr.Dataset:
        return lazy_dataset(self.layout, self.read)

    def read(self, name: str, positions: Sequence[np.ndarray]) -> np.ndarray:
        """A variable at all combinations of the positions; NaN where a point is not finished."""
        about, swept = self.variable(name), len(self._sweep)
        if name in self.coords:
            return from_json(self.coords[name])[np.ix_(*positions) or ...]
        values = zarr_format.missing([len(along) for along in positions], about.dtype)
        if not values.size:
            return values
        numbers = np.arange(math.prod(about.shape[:swept])).reshape(about.shape[:swept])
        points = numbers[np.ix_(*positions[:swept])].ravel().tolist()
        with self._database.read() as db:
            keys = queries.result_keys(db, self.job.number, points)
        by_point = values.reshape(len(points), *values.shape[swept:])

        def fill(row: int) -> None:
            key = keys[points[row]]
            with self._store.open_result(key) as result:
                if result.shape(name) != about.shape[swept:]:
                    raise LostResult(f"{result_path(key)} has no {name} of this job's shape", key)
                by_point[row, ...] = result.read(name, positions[swept:])

        finished = [row for row, point in enumerate(points) if point in keys]
        try:
            if self._store.local:
                list(map(fill, finished))
            else:
                with ThreadPoolExecutor(_REMOTE_READERS) as readers:
                    list(readers.map(fill, finished))
        except LostResult as error:
            self._write_off(error)
            raise LostResult(f"{error}; retry the job to compute that point again") from error
        return values

    def _write_off(self, error: LostResult) -> None:
        self._store.identity()  # If the whole store is away, the result is not lost.
        self._store.remove(result_path(error.key))
        with self._database.write() as db:
            states.forget(db, error.key, str(error))

    def _chunks(self, name: str) -> list[int]:
        about = self.variable(name)
        if name in self.coords:
            return [max(size, 1) for size in about.shape]
        swept = len(self._sweep)
        inner = zarr_format.chunk_shape(about.dims[swept:], about.shape[swept:])
        count = min(CHUNK_POINTS, CHUNK_VALUES // math.prod(inner))
        return [
            *block_shape(dict(zip(self._sweep, about.shape, strict=False)), count).values(),
            *inner,
        ]

    def _metadata(self, name: str) -> dict[str, Any]:
        return zarr_format.array_metadata(self.variable(name), self._chunks(name))

    def zarr(self, key: str) -> bytes:
        """One key of the job's Zarr store. Keys are parsed, and never become a path."""
        if key == METADATA:
            arrays = {name: self._metadata(name) for name in (*self.coords, *self.variables)}
            root = zarr_format.group_metadata(arrays, list(self.coords), self.layout.attrs)
            return zarr_format.dumps(root)
        if key.endswith(f"/{METADATA}"):
            return zarr_format.dumps(self._metadata(key.removesuffix(f"/{METADATA}")))
        if match := _CHUNK_KEY.fullmatch(key):
            name, index = match[1], [int(number) for number in match[2].split("/")[1:]]
            about, chunks = self.variable(name), self._chunks(name)
            if len(index) == len(chunks):
                region = zip(about.shape, zarr_format.chunk_region(index, chunks), strict=True)
                positions = [np.arange(size)[part] for size, part in region]
                if all(map(len, positions)):
                    return zarr_format.encode_chunk(self.read(name, positions), chunks, about.dtype)
        raise NotFound(f"the result has no key {key!r:.60}")
