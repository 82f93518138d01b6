"""One task on a worker: compute it, store the result, and say what came of it."""

import json
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import xarray as xr

from abpmct.kinds.base import Task
from abpmct.kinds.registry import parse_spec, run_task
from abpmct.progress import Context
from abpmct_api.arrays import to_json
from abpmct_workers.store import LostResult, Store, StoreError
from abpmct_workers.supervision import Cancelled, Supervision

log = logging.getLogger(__name__)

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
