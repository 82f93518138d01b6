"""One task on a worker: compute it, store the result, and say what came of it."""

import errno
import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import xarray as xr

from abpmct.jobs.registry import parse_spec, run_task
from abpmct.jobs.spec import Task
from abpmct.runtime.progress import Context
from abpmct_api.arrays import to_json
from abpmct_workers.archive import NewerFormat
from abpmct_workers.store import LostResult, Store, StoreError
from abpmct_workers.supervision import Cancelled, Supervision

log = logging.getLogger(__name__)

#: Seconds for which a finished result waits for a store that is away.
LONGEST_WAIT = 3600

_REFUSALS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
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
    #: Whether the error is that the store did not answer, which another try may mend.
    store_away: bool = False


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


def _is_away(error: StoreError) -> bool:
    """A store that is full or forbids something has answered, and so has one of a later format."""
    cause = error.__cause__
    if isinstance(cause, PermissionError) or getattr(cause, "errno", None) in _REFUSALS:
        return False
    return not isinstance(error.__context__, NewerFormat)


def _commit(store: Store, key: str, result: xr.Dataset, supervision: Supervision) -> xr.Dataset:
    """Store a result and give it, or else the one that another attempt has stored first.

    That one may be in use, and another processor's last digits differ, so it is never replaced.
    """
    # To wait as long as it took is to lose at most as much as computing it again would.
    deadline = time.monotonic() + min(supervision.seconds(), LONGEST_WAIT)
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
        supervision.stop_if_cancelled()


def _lost_parts(order: Order, store: Store) -> list[str]:
    lost = [key for key in order.parts if _stored(store, key) is None]
    for key in lost:
        store.set_aside(key)
    return lost


def _deliver(order: Order, store: Store, supervision: Supervision) -> Outcome:
    # An earlier attempt may have finished while the service was away.
    if (result := _stored(store, order.key)) is None:
        try:
            result = _compute(order, store, supervision.context())
        except LostResult as error:
            text, lost = f"{error}; retry the job to compute it again", _lost_parts(order, store)
            return Outcome(error=text, lost=lost, store_away=not lost)
        result = _commit(store, order.key, result, supervision)
    supervision.drop_checkpoint(finished=True)
    warnings = [str(text) for text in result.attrs.get("warnings", ())]
    return Outcome(warnings=warnings, summary=_summary(result))


def _outcome(order: Order, store: Store, supervision: Supervision) -> Outcome:
    """A failure is an outcome too."""
    try:
        return _deliver(order, store, supervision)
    except StoreError as error:
        return Outcome(error=str(error), store_away=_is_away(error))
    except Exception as error:
        # A retry starts afresh, in case the checkpoint is what is wrong.
        supervision.drop_checkpoint(finished=False)
        if isinstance(error, ArithmeticError | RuntimeError | ValueError):
            return Outcome(error=str(error) or type(error).__name__)
        log.exception("Task %s failed", order.key[:12])
        return Outcome(error=f"{type(error).__name__}: {error}")


def execute(order_json: str, store_url: str, checkpoint_seconds: float) -> None:
    """Runs on a Dask worker. It reports its outcome, as a returned one would have to be fetched."""
    order, store, text = Order(**json.loads(order_json)), _store(store_url), None
    supervision = Supervision(store, order.key, checkpoint_seconds)
    try:
        with suppress(Cancelled):
            outcome = _outcome(order, store, supervision)
            text = json.dumps(vars(outcome) | {"seconds": supervision.seconds()})
    except BaseException as error:
        text = json.dumps({"error": f"the worker cannot run it ({error!r})"})
        raise
    finally:
        supervision.end(text)
