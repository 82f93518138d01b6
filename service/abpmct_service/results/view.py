"""A job's result as a view on its points' files. It is never copied, or held in memory whole."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property
from itertools import islice

import numpy as np
import xarray as xr

from abpmct.results.findings import Finding, as_attrs, concerning, with_findings
from abpmct_api.arrays import from_json, lazy_dataset
from abpmct_api.schemas import Layout, Variable
from abpmct_service import memory
from abpmct_service.errors import Conflict, NotFound
from abpmct_service.ledger import findings, queries, states
from abpmct_service.ledger.database import Database
from abpmct_workers import zarr_format
from abpmct_workers.archive import Positions, compact
from abpmct_workers.store import AT_ONCE, LostResult, Store, StoreError, result_path

#: The most warnings, failures or running tasks that an answer about a job lists.
LISTED = 100
#: The most findings that come with a slice.
SLICE_FINDINGS = 1000
#: Bytes of memory for a byte of JSON that is parsed and sent on, and for a point's key.
_PARSED, _A_POINT = 12, 600


def _provenance(versions: list[dict[str, str]]) -> dict[str, str]:
    """The attributes that name the releases and libraries that computed a result."""
    if not versions:
        return {}
    names = dict.fromkeys(name for one in versions for name in one)
    used = {
        name: ", ".join(sorted({one.get(name, "unknown") for one in versions})) for name in names
    }
    return {"abpmct_version": used.pop("abpmct"), "library_versions": json.dumps(used)}


class JobResult:
    """Reads a job's result. With `whole`, a point without a result is an error, not NaN."""

    def __init__(self, database: Database, store: Store, job_id: str, whole: bool = False) -> None:
        self._database, self._store, self._whole = database, store, whole
        with database.read() as db:
            size = queries.layout_size(db, queries.job(db, job_id).number)
        memory.reserve(_PARSED * size)
        with database.read() as db:
            self.job = queries.job(db, job_id)
            self.sweep, self._layout = queries.layout(db, self.job.number)
        self.variables, self.coords = self._layout.variables, self._layout.coords
        self.spec: str = self._layout.attrs["spec"]

    def findings_memory(self, most_points: int | None = None) -> float:
        """The bytes that an answer takes for the findings of all points, or of so many."""
        with self._database.read() as db:
            return findings.memory_needed(db, self.job, most_points)

    def first_warnings(self) -> list[str]:
        with self._database.read() as db, closing(findings.of_result(db, self.job)) as found:
            return [one.message for one in islice(found, LISTED)]

    def slice_findings(
        self, name: str, chosen: Mapping[str, np.ndarray], coords: Mapping[str, xr.Variable]
    ) -> list[Finding]:
        """The first findings that concern a variable at the `chosen` positions, or `coords`."""
        if name in self.coords:
            return []
        points = (
            self._point_numbers([np.unique(chosen[dim]) for dim in self.sweep]).ravel().tolist()
        )
        # A dataset keeps only the findings about variables that it has.
        selection, kept = xr.Dataset({name: np.nan}, coords), list[Finding]()
        with (
            self._database.read() as db,
            closing(findings.of_result(db, self.job, points)) as found,
        ):
            while len(kept) < SLICE_FINDINGS and (batch := list(islice(found, LISTED))):
                kept += concerning(with_findings(selection, batch), name)
            finished = len(queries.result_keys(db, self.job.number, points)) == len(points)
        if finished:
            kept = [one for one in kept if one.code != "unfinished"]
        return kept[:SLICE_FINDINGS]

    @cached_property
    def layout(self) -> Layout:
        memory.reserve(self.findings_memory())
        with self._database.read() as db:
            attrs = self._layout.attrs | _provenance(queries.result_versions(db, self.job.number))
            attrs |= as_attrs(findings.of_result(db, self.job), self.variables)
            about = {"sweep": self.sweep, "finished": queries.finished_runs(db, self.job.number)}
        return self._layout.model_copy(update=about | {"attrs": attrs})

    def _point_numbers(self, along_sweep: Sequence[Positions]) -> np.ndarray:
        shape = [self.coords[dim].shape[0] for dim in self.sweep]
        return np.asarray(np.ravel_multi_index(np.ix_(*along_sweep), shape) if shape else 0)

    def variable(self, name: str) -> Variable:
        if (about := self.variables.get(name) or self.coords.get(name)) is None:
            raise NotFound(f"there is no {name!r:.60}; the job has {', '.join(self.variables)}")
        return about

    def dataset(self) -> xr.Dataset:
        return lazy_dataset(self.layout, self.read)

    def read(self, name: str, positions: Sequence[np.ndarray]) -> np.ndarray:
        """A variable at all combinations of the positions; NaN where a point is not finished."""
        about, swept = self.variable(name), len(self.sweep)
        if name in self.coords:
            return from_json(self.coords[name])[np.ix_(*positions) or ...]
        shape = [len(along) for along in positions]
        if not math.prod(shape):
            return zarr_format.missing(shape, about.dtype)
        # Each file is opened once, however often its point is asked for.
        once = [np.unique(along, return_inverse=True) for along in positions[:swept]]
        memory.reserve(_A_POINT * math.prod(len(along) for along, _ in once))
        within = list(map(compact, positions[swept:]))
        (values,) = self.read_together([along for along, _ in once], [(name, within)])
        if all(np.array_equal(order, np.arange(len(order))) for _, order in once):
            return values
        return values[np.ix_(*(order for _, order in once))]

    def read_together(
        self, along_sweep: Sequence[Positions], parts: Sequence[tuple[str, Sequence[Positions]]]
    ) -> list[np.ndarray]:
        """Read several variables at these points, opening each point's file only once."""
        numbers = self._point_numbers(along_sweep)
        points = numbers.ravel().tolist()
        with self._database.read() as db:
            queries.job(db, self.job.id)  # It may have been deleted since.
            keys = queries.result_keys(db, self.job.number, points)
        if self._whole and len(keys) < len(points):
            raise Conflict(
                f"job {self.job.id} has lost points since its result was opened; retry the job, "
                "or open the result again to get NaN for them"
            )
        arrays = [
            zarr_format.missing([len(points), *map(len, positions)], self.variables[name].dtype)
            for name, positions in parts
        ]

        def fill(row: int, key: str) -> None:
            with self._store.open_result(key) as file:
                for (name, positions), values in zip(parts, arrays, strict=True):
                    if file.shape(name) != self.variables[name].shape[len(self.sweep) :]:
                        raise StoreError(f"{result_path(key)} has no {name} of this job's shape")
                    values[row, ...] = file.read(name, positions)

        self._each(fill, [(row, keys[point]) for row, point in enumerate(points) if point in keys])
        return [values.reshape(numbers.shape + values.shape[1:]) for values in arrays]

    def _each(self, read: Callable[[int, str], None], files: list[tuple[int, str]]) -> None:
        """Read each file, and go on past a lost one, so that one retry replaces all those."""
        lost: list[str] = []

        def some(share: list[tuple[int, str]]) -> None:
            for row, key in share:
                try:
                    read(row, key)
                except LostResult as error:
                    self._write_off(error)
                    lost.append(str(error))

        if self._store.local:
            some(files)
        else:
            with ThreadPoolExecutor(AT_ONCE) as readers:
                list(readers.map(some, (files[first::AT_ONCE] for first in range(AT_ONCE))))
        if lost:
            others = f", as are {len(lost) - 1} more" if len(lost) > 1 else ""
            raise LostResult(f"{lost[0]}{others}; retry the job to compute that again")

    def _write_off(self, error: LostResult) -> None:
        self._store.set_aside(error.key)
        with self._database.write() as db:
            states.forget(db, error.key, str(error))
