"""One task on a worker: computing it, reporting its progress, and storing its result."""

import asyncio
import errno
import json
import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import xarray as xr
from distributed import get_worker
from distributed.utils import sync
from distributed.worker import thread_state

from abpmct.jobs.registry import parse_spec, run_task
from abpmct.jobs.spec import Task
from abpmct.results.findings import from_attrs
from abpmct.runtime.progress import Context
from abpmct_api.arrays import to_json
from abpmct_workers.archive import NewerFormat
from abpmct_workers.cluster.settings import REPORTS
from abpmct_workers.failures import explain
from abpmct_workers.store import LostResult, Store, StoreError, checkpoint_path, shared_path

log = logging.getLogger(__name__)

#: The time between progress reports grows with a task's age, as hundreds may be running.
REPORT_SECONDS = (0.5, 5.0)
ANSWER_SECONDS = 5.0

_memo: dict[str, Any] = {}
#: Seconds for which a finished result waits for a store that is away.
LONGEST_WAIT = 3600

_REFUSALS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_store = cache(Store)


class Cancelled(BaseException):
    """Nobody waits for the task any more. No `except Exception` in a kind can swallow it."""


@dataclass(frozen=True)
class _StoreCache:
    """Work that tasks share through the store. If that fails, each does the work itself."""

    store: Store

    def get(self, key: str) -> bytes | None:
        with suppress(StoreError):
            return self.store.get(shared_path(key))
        return None

    def __setitem__(self, key: str, value: bytes) -> None:
        with suppress(StoreError):
            self.store.put(shared_path(key), value)


class TaskMonitor:
    """The service's side of a running task's `Context`.

    Each report names the `attempt`. The first and those that follow have its `fraction`, and the
    fraction that is `saved`. The last has the `outcome`, and whether the worker is now `idle`.
    """

    def __init__(self, store: Store, key: str, checkpoint_seconds: float) -> None:
        self._worker, self._attempt = get_worker(), thread_state.key
        self._store, self._path = store, checkpoint_path(key)
        self._checkpoint_seconds = checkpoint_seconds
        self._started = self._checkpointed = time.monotonic()
        self._fraction = self._saved_fraction = 0.0
        self._has_checkpoint = False
        self._report_progress()

    def context(self) -> Context:
        calls = self._progress, self._checkpoint_due, self._save, self._load
        return Context(*calls, _memo, _StoreCache(self._store))

    def seconds(self) -> float:
        return time.monotonic() - self._started

    def end(self, outcome_json: str | None) -> None:
        self._report(outcome=outcome_json, idle=not self._worker.state.ready)

    def stop_if_cancelled(self) -> None:
        # Dask cannot stop a thread: it only marks the task when its future is dropped.
        state = self._worker.state.tasks.get(self._attempt)
        if state is None or state.state == "cancelled":
            raise Cancelled

    def _report(self, **fields: Any) -> None:
        self._worker.log_event(REPORTS, {"attempt": self._attempt, **fields})

    def _report_progress(self) -> None:
        shortest, longest = REPORT_SECONDS
        self._next_report = time.monotonic() + min(shortest + self.seconds() / 100, longest)
        self._report(fraction=self._fraction, saved=self._saved_fraction)

    def _progress(self, fraction: float) -> None:
        self.stop_if_cancelled()
        if math.isfinite(fraction):
            self._fraction = min(max(float(fraction), 0.0), 1.0)
        if time.monotonic() >= self._next_report:
            self._report_progress()

    def _still_ours(self) -> bool:
        """Ask the scheduler if this worker still has the task. A frozen one may have lost it."""
        worker = self._worker

        async def ask() -> Any:
            question = worker.scheduler.processing(workers=[worker.address])
            return await asyncio.wait_for(question, ANSWER_SECONDS)

        try:
            return self._attempt in sync(worker.loop, ask)[worker.address]
        except (OSError, KeyError, RuntimeError):
            return False

    def _checkpoint_due(self) -> bool:
        return time.monotonic() - self._checkpointed >= self._checkpoint_seconds

    def _save(self, state: bytes) -> None:
        try:
            if self._still_ours():
                self._store.put(self._path, state)
                self._has_checkpoint, self._saved_fraction = True, self._fraction
                self._report_progress()
        except StoreError as error:
            log.warning("Going on without a checkpoint: %s", error)
        self._checkpointed = time.monotonic()

    def _load(self) -> bytes | None:
        if (state := self._store.get(self._path)) is None:
            self._store.identity()  # A store that is not mounted has no checkpoint either.
        self._has_checkpoint |= state is not None
        return state

    def drop_checkpoint(self, finished: bool) -> None:
        """Remove the checkpoint, unless the task is unfinished and now another worker's."""
        if self._has_checkpoint and (finished or self._still_ours()):
            with suppress(StoreError):
                self._store.remove(self._path)


@dataclass(frozen=True)
class WorkItem:
    """A task to run or, if `point` is given, a point to reduce from the results `parts`."""

    key: str
    kind: str
    #: The task's parameters, or the job's spec for a reduction.
    parameters: Mapping[str, Any]
    point: Mapping[str, Any] | None = None
    parts: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(vars(self))


@dataclass(frozen=True)
class Outcome:
    """What the ledger keeps of a task. The numbers stay in the store."""

    seconds: float = 0.0
    #: The records of the result's findings.
    findings: list[dict[str, Any]] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    #: If the error is a bug, its traceback for the service's log.
    traceback: str | None = None
    #: The keys of the parts whose files are missing or damaged, if that is the error.
    lost: list[str] = field(default_factory=list)
    #: Whether the error is that the store did not answer, which another try may mend.
    store_away: bool = False


def _stored(store: Store, key: str) -> xr.Dataset | None:
    try:
        return store.load_result(key)
    except LostResult:
        return None


def _compute(item: WorkItem, store: Store, context: Context) -> xr.Dataset:
    if item.point is None:
        return run_task(Task(item.kind, item.parameters), context)
    parts = map(store.load_result, item.parts)
    return parse_spec(item.parameters).reduce(item.point, parts, context)


def _summary(result: xr.Dataset) -> dict[str, Any]:
    """The few numbers by which points are listed: single values, and τ at each q."""
    variables = result.variables
    scalars = (name for name in result.data_vars if not variables[name].dims)
    by_q = (name for name in ("q", "tau_tagged", "tau_collective") if name in variables)
    return {
        "scalars": {name: to_json(variables[name].values) for name in scalars},
        **{
            name: to_json(variables[name].values) for name in by_q if variables[name].dims == ("q",)
        },
    }


def _is_away(error: StoreError) -> bool:
    """Whether the store did not answer. One that is full, read-only or too new did answer."""
    cause = error.__cause__
    if isinstance(cause, PermissionError) or getattr(cause, "errno", None) in _REFUSALS:
        return False
    return not isinstance(error.__context__, NewerFormat)


def _commit(store: Store, key: str, result: xr.Dataset, monitor: TaskMonitor) -> xr.Dataset:
    """Store a result and give it, or else the one that another attempt has stored first.

    That one may be in use, and another processor's last digits differ, so it is never replaced.
    """
    # To wait as long as it took is to lose at most as much as computing it again would.
    deadline = time.monotonic() + min(monitor.seconds(), LONGEST_WAIT)
    while True:
        try:
            if store.local:
                store.identity()  # An empty mount point would take the file, too.
            if store.save_result(key, result, replace=False):
                return result
            if (first := _stored(store, key)) is not None:
                return first
            store.save_result(key, result)
            return result
        except StoreError as error:
            if not _is_away(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.5)
        monitor.stop_if_cancelled()


def _lost_parts(item: WorkItem, store: Store) -> list[str]:
    lost = [key for key in item.parts if _stored(store, key) is None]
    for key in lost:
        store.set_aside(key)
    return lost


def _deliver(item: WorkItem, store: Store, monitor: TaskMonitor) -> Outcome:
    # An earlier attempt may have finished while the service was away.
    if (result := _stored(store, item.key)) is None:
        try:
            result = _compute(item, store, monitor.context())
        except LostResult as error:
            text, lost = f"{error}; retry the job to compute it again", _lost_parts(item, store)
            return Outcome(error=text, lost=lost, store_away=not lost)
        result = _commit(store, item.key, result, monitor)
    monitor.drop_checkpoint(finished=True)
    records = [one.record() for one in from_attrs(result.attrs)]
    return Outcome(findings=records, summary=_summary(result))


def _outcome(item: WorkItem, store: Store, monitor: TaskMonitor) -> Outcome:
    """Run a work item, and turn any error into its outcome."""
    try:
        return _deliver(item, store, monitor)
    except StoreError as error:
        return Outcome(error=str(error), store_away=_is_away(error))
    except Exception as error:
        # A retry starts afresh, in case the checkpoint is what is wrong.
        monitor.drop_checkpoint(finished=False)
        message, traceback = explain(error)
        return Outcome(error=message, traceback=traceback)


def execute(item_json: str, store_url: str, checkpoint_seconds: float) -> None:
    """Run a task on a Dask worker, and report its outcome as an event, which needs no fetch."""
    item, store, text = WorkItem(**json.loads(item_json)), _store(store_url), None
    monitor = TaskMonitor(store, item.key, checkpoint_seconds)
    try:
        with suppress(Cancelled):
            outcome = _outcome(item, store, monitor)
            text = json.dumps(vars(outcome) | {"seconds": monitor.seconds()})
    except BaseException as error:
        text = json.dumps({"error": f"the worker cannot run it ({error!r})"})
        raise
    finally:
        monitor.end(text)


def load_solver() -> None:
    """Compile the solver, or load it from the cache, before somebody waits for it."""
    spec = parse_spec({"host": {"packing_fraction": 0.3, "v0": 1}, "q": 7.5, "t_max": 1e-3})
    (task,) = spec.tasks(next(spec.points()))
    run_task(task, Context())
