"""A job's result as a view on its points' files. It is never copied, or held in memory whole."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from abpmct_api.arrays import block_shape, from_json, lazy_dataset
from abpmct_api.schemas import Layout, Variable
from abpmct_service import memory
from abpmct_service.errors import Conflict, NotFound, Refused
from abpmct_service.ledger import queries, states
from abpmct_service.ledger.database import Database
from abpmct_workers import zarr_format
from abpmct_workers.store import AT_ONCE, LostResult, Store, StoreError, result_path
from abpmct_workers.zarr_format import METADATA

#: The most warnings, failures or running tasks that an answer about a job lists.
LISTED = 100
#: A chunk of the job's Zarr store joins the same chunk of several points, within these limits.
CHUNK_VALUES = 2**16
CHUNK_POINTS = 64
#: Bytes of memory for a byte of JSON that is parsed and sent on, and for a point's key.
_PARSED, _A_POINT = 12, 600
CHUNK_KEY = re.compile(r"([^/]+)/c((?:/(?:0|[1-9][0-9]{0,8}))*)")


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
    """With `whole`, reading a point that has no result is an error, and not NaN."""

    def __init__(self, database: Database, store: Store, job_id: str, whole: bool = False) -> None:
        self._database, self._store, self._whole = database, store, whole
        with database.read() as db:
            size = queries.layout_size(db, queries.job(db, job_id).number)
        memory.reserve(_PARSED * size)
        with database.read() as db:
            self.job = queries.job(db, job_id)
            self._sweep, self._layout = queries.layout(db, self.job.number)
        self.variables, self.coords = self._layout.variables, self._layout.coords
        self.spec: str = self._layout.attrs["spec"]

    def warnings(self, count: int = -1) -> list[str]:
        with self._database.read() as db:
            return queries.result_warnings(db, self.job, count)

    @cached_property
    def layout(self) -> Layout:
        with self._database.read() as db:
            size = queries.warnings_size(db, self.job.number)
        memory.reserve(_PARSED * size)
        with self._database.read() as db:
            attrs = self._layout.attrs | _provenance(queries.result_versions(db, self.job.number))
            attrs["warnings"] = queries.result_warnings(db, self.job)
            complete = self.job.status == "done" and not queries.failures(db, self.job, 1)
        return self._layout.model_copy(update={"attrs": attrs, "complete": complete})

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
        shape = [len(along) for along in positions]
        if not math.prod(shape):
            return zarr_format.missing(shape, about.dtype)
        memory.reserve(_A_POINT * math.prod(len(set(along)) for along in positions[:swept]))
        # Each file is opened once, however often its point is asked for.
        once = [np.unique(along, return_inverse=True) for along in positions[:swept]]
        numbers = np.arange(math.prod(about.shape[:swept])).reshape(about.shape[:swept])
        points = numbers[np.ix_(*(along for along, _ in once))]
        values = self._read_points(name, points.ravel().tolist(), positions[swept:])
        values = values.reshape(points.shape + values.shape[1:])
        if all(np.array_equal(order, np.arange(len(order))) for _, order in once):
            return values
        return values[np.ix_(*(order for _, order in once))]

    def _read_points(
        self, name: str, points: list[int], positions: Sequence[np.ndarray]
    ) -> np.ndarray:
        about = self.variables[name]
        with self._database.read() as db:
            queries.job(db, self.job.id)  # It may have been deleted since.
            keys = queries.result_keys(db, self.job.number, points)
        if self._whole and len(keys) < len(points):
            raise Conflict(
                f"job {self.job.id} has lost points since its result was opened; retry the job, "
                "or open the result again to get NaN for them"
            )
        values = zarr_format.missing([len(points), *map(len, positions)], about.dtype)
        lost: list[LostResult] = []

        def fill(rows: Iterable[int]) -> None:
            for row in rows:
                key = keys[points[row]]
                try:
                    with self._store.open_result(key) as result:
                        if result.shape(name) != about.shape[len(self._sweep) :]:
                            raise StoreError(f"{result_path(key)} has no {name} of this shape")
                        values[row, ...] = result.read(name, positions)
                except LostResult as error:
                    self._write_off(error)
                    lost.append(error.with_traceback(None))

        finished = [row for row, point in enumerate(points) if point in keys]
        if self._store.local:
            fill(finished)
        else:
            with ThreadPoolExecutor(AT_ONCE) as readers:
                list(readers.map(fill, (finished[first::AT_ONCE] for first in range(AT_ONCE))))
        if lost:
            others = f", as are {len(lost) - 1} more" * (len(lost) > 1)
            raise LostResult(f"{lost[0]}{others}; retry the job to compute that again")
        return values

    def _write_off(self, error: LostResult) -> None:
        self._store.set_aside(error.key)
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

    def _check_escaped(self, key: str) -> None:
        """A reader that puts names into URLs as they are would take our 404 for NaN."""
        for name in self.coords:
            cut = re.split("[?#]", name)[0]
            if (key == cut != name) or (
                key.startswith(f"{unquote(name)}/") and unquote(name) != name
            ):
                raise Refused(
                    f"the name {name!r} must be escaped in a URL; use the client, or `abpmct get`"
                )

    def zarr(self, key: str) -> bytes:
        """One key of the job's Zarr store. Keys are parsed, and never become a path."""
        self._check_escaped(key)
        if key == METADATA:
            arrays = {name: self._metadata(name) for name in (*self.coords, *self.variables)}
            root = zarr_format.group_metadata(arrays, list(self.coords), self.layout.attrs)
            return zarr_format.dumps(root)
        if key.endswith(f"/{METADATA}"):
            return zarr_format.dumps(self._metadata(key.removesuffix(f"/{METADATA}")))
        if match := CHUNK_KEY.fullmatch(key):
            name, index = match[1], [int(number) for number in match[2].split("/")[1:]]
            about, chunks = self.variable(name), self._chunks(name)
            if len(index) == len(chunks):
                region = zip(about.shape, zarr_format.chunk_region(index, chunks), strict=True)
                positions = [np.arange(size)[part] for size, part in region]
                if all(map(len, positions)):
                    return zarr_format.encode_chunk(self.read(name, positions), chunks, about.dtype)
        raise NotFound(f"the result has no key {key!r:.60}")
