"""What a running task may call: progress reports, cancelling and checkpoints."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

from distributed import get_worker
from distributed.worker import thread_state

from abpmct.progress import Context
from abpmct_workers.store import Store, StoreError, checkpoint_path

log = logging.getLogger(__name__)

#: The Dask event topic of progress reports: {"attempt", "fraction", "saved"}.
PROGRESS = "abpmct-progress"
REPORT_SECONDS = 0.5

_memo: dict[str, Any] = {}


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
