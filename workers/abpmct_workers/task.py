"""One task on a worker: compute it, report progress, checkpoint, and store the result."""

import json
import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import get_worker
from distributed.worker import thread_state

import abpmct
from abpmct.kinds.base import Task
from abpmct.kinds.registry import parse_spec, run_task
from abpmct.progress import Context
from abpmct_api.arrays import to_json
from abpmct_workers.store import LostResult, Store, StoreError, checkpoint_path

log = logging.getLogger(__name__)

#: The Dask event topic of progress reports: {"attempt", "fraction", "saved"}.
PROGRESS = "abpmct-progress"
REPORT_SECONDS = 0.5

_memo: dict[str, Any] = {}
_store = cache(Store)


@dataclass(frozen=True)
class Order:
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
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    #: The keys of the parts whose files are missing or damaged, if that is the error.
    lost: list[str] = field(default_factory=list)


class Cancelled(BaseException):
    """Nobody waits for the task any more. No `except Exception` in a kind can swallow it."""


class Supervision:
    """The service's side of a running task's `Context`."""

    def __init__(self, store: Store, key: str, checkpoint_seconds: float) -> None:
        self._worker, self._attempt = get_worker(), thread_state.key
        self._store, self._path = store, checkpoint_path(key)
        self._checkpoint_seconds = checkpoint_seconds
        self._reported = self._checkpointed = time.monotonic()
        self._fraction = self._saved_fraction = 0.0
        self._has_checkpoint = False

    def context(self) -> Context:
        return Context(self._progress, self._checkpoint_due, self._save, self._load, _memo)

    def _progress(self, fraction: float) -> None:
        # Dask cannot stop a thread: it only marks the task when its future is dropped.
        state = self._worker.state.tasks.get(self._attempt)
        if state is None or state.state == "cancelled":
            raise Cancelled
        if math.isfinite(fraction):
            self._fraction = min(max(float(fraction), 0.0), 1.0)
        if time.monotonic() - self._reported >= REPORT_SECONDS:
            self._reported = time.monotonic()
            report = {"fraction": self._fraction, "saved": self._saved_fraction}
            self._worker.log_event(PROGRESS, report | {"attempt": self._attempt})

    def _checkpoint_due(self) -> bool:
        return time.monotonic() - self._checkpointed >= self._checkpoint_seconds

    def _save(self, state: bytes) -> None:
        try:
            self._store.put(self._path, state)
            self._has_checkpoint, self._saved_fraction = True, self._fraction
        except StoreError as error:
            log.warning("Going on without a checkpoint: %s", error)
        self._checkpointed = time.monotonic()

    def _load(self) -> bytes | None:
        state = self._store.get(self._path)
        self._has_checkpoint |= state is not None
        return state

    def drop_checkpoint(self) -> None:
        if self._has_checkpoint:
            with suppress(StoreError):
                self._store.remove(self._path)


def _stored(store: Store, key: str) -> xr.Dataset | None:
    try:
        return store.load_result(key)
    except LostResult:
        return None


def _compute(order: Order, store: Store, context: Context) -> xr.Dataset:
    if order.point is None:
        return run_task(Task(order.kind, order.parameters), context)
    parts = map(store.load_result, order.parts)
    return parse_spec(order.parameters).reduce(order.point, parts, context)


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


def execute(order_json: str, store_url: str, checkpoint_seconds: float) -> Outcome | None:
    """Runs on a Dask worker. A failure is an outcome too; a cancelled task has none."""
    order, store, start = Order(**json.loads(order_json)), _store(store_url), time.monotonic()
    supervision = Supervision(store, order.key, checkpoint_seconds)
    try:
        # An earlier attempt may have finished while the service was away.
        if (result := _stored(store, order.key)) is None:
            result = _compute(order, store, supervision.context())
            store.save_result(order.key, result)
        supervision.drop_checkpoint()
        warnings = [str(text) for text in result.attrs.get("warnings", ())]
        return Outcome(time.monotonic() - start, warnings, _summary(result))
    except Cancelled:
        return None
    except LostResult as error:
        lost = [key for key in order.parts if _stored(store, key) is None]
        return Outcome(error=f"{error}; retry the job to compute it again", lost=lost)
    except StoreError as error:
        return Outcome(error=str(error))
    except Exception as error:
        # A retry starts afresh, in case the checkpoint is what is wrong.
        supervision.drop_checkpoint()
        if isinstance(error, ArithmeticError | RuntimeError | ValueError):
            return Outcome(error=str(error) or type(error).__name__)
        log.exception("Task %s failed", order.key[:12])
        return Outcome(error=f"{type(error).__name__}: {error}")


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def choose_compile_cache(fallback: Callable[[], str | Path]) -> None:
    """Call this before numba is imported, here or in a child process.

    numba keeps compiled code beside the source or else in the user's cache folder, and refuses to
    run if it can write to neither, as in a container or a hardened systemd unit.
    """
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(abpmct.__file__).parent, os.W_OK):
        return
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    if not _writable(user):
        os.environ["NUMBA_CACHE_DIR"] = folder = str(fallback())
        log.warning("Compiled code goes to %s; NUMBA_CACHE_DIR chooses another place", folder)


def warm_up() -> None:
    """A worker calls this before it joins."""
    choose_compile_cache(lambda: tempfile.mkdtemp(prefix="abpmct-compiled-"))


def load_solver() -> None:
    """Compile the solver, or load it from the cache, before somebody waits for it."""
    spec = parse_spec({"host": {"packing_fraction": 0.3, "v0": 1}, "q": 7.5, "t_max": 1e-3})
    (task,) = spec.tasks(next(spec.points()))
    run_task(task, Context())
