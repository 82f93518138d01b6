"""What a running task may call: progress reports, cancelling and checkpoints."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import get_worker
from distributed.utils import sync
from distributed.worker import thread_state

from abpmct.runtime.progress import Context
from abpmct_workers.cluster.settings import REPORTS
from abpmct_workers.store import Store, StoreError, checkpoint_path, shared_path

log = logging.getLogger(__name__)

#: The time between progress reports grows with a task's age, as hundreds may be running.
REPORT_SECONDS = (0.5, 5.0)
ANSWER_SECONDS = 5.0

_memo: dict[str, Any] = {}


class Cancelled(BaseException):
    """Nobody waits for the task any more. No `except Exception` in a kind can swallow it."""


@dataclass(frozen=True)
class _Shelf:
    """Work that tasks share through the store. If that fails, each does the work itself."""

    store: Store

    def get(self, key: str) -> bytes | None:
        with suppress(StoreError):
            return self.store.get(shared_path(key))
        return None

    def __setitem__(self, key: str, value: bytes) -> None:
        with suppress(StoreError):
            self.store.put(shared_path(key), value)


class Supervision:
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
        return Context(*calls, _memo, _Shelf(self._store))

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
        """A worker that was frozen or cut off cannot tell by itself that its task has moved on."""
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
        """Unless the task is `finished`, its checkpoint may be another worker's by now."""
        if self._has_checkpoint and (finished or self._still_ours()):
            with suppress(StoreError):
                self._store.remove(self._path)
