"""One connection to a scheduler: its workers, the calls sent to them, and what they report."""

import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import dask
from distributed import Client, Future
from distributed.client import ClosedClientError
from distributed.security import Security

from abpmct_api.schemas import WorkerInfo
from abpmct_workers.cluster import admission
from abpmct_workers.cluster.settings import REPORTS

#: A worker that fails its check is checked again after a second, then ever later, up to this.
RECHECK_SECONDS = 30.0
ANSWER_SECONDS = 30

log = logging.getLogger("abpmct.cluster")


class Departure(NamedTuple):
    worker: str
    #: Whether it signed off, rather than died or fell silent.
    expected: bool


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)


class Session:
    """Calls `on_workers` when the workers may have changed, and `on_idle` when one is idle."""

    def __init__(
        self,
        address: str,
        security: Security,
        store: str,
        on_workers: Callable[[], None],
        on_idle: Callable[[], None],
    ) -> None:
        self.client = Client(address, security=security, set_as_default=False, timeout=10)
        self._stream = self.client.scheduler_comm
        self._store, self._on_workers, self._on_idle = store, on_workers, on_idle
        self._lock = threading.Lock()
        self._workers: dict[str, WorkerInfo] = {}
        #: For each worker, the time of its next check and the pause that led up to it.
        self._next_check: dict[str, tuple[float, float]] = {}
        self._news: deque[dict[str, Any] | Departure] = deque()
        self.client.subscribe_topic("all", self._on_event)
        self.client.subscribe_topic(REPORTS, self._on_report)

    def alive(self) -> bool:
        """Whether the connection never broke. Dask reconnects by itself, but drops its futures."""
        return self.client.status == "running" and self.client.scheduler_comm is self._stream

    def close(self) -> None:
        with suppress(OSError):
            self.client.close(timeout=5)

    def workers(self) -> list[WorkerInfo]:
        with self._lock:
            return list(self._workers.values())

    def send(
        self, function: Callable[..., Any], calls: Sequence[Sequence[Any]], workers: Sequence[str]
    ) -> list[Future]:
        """Call a function with each set of arguments on its worker, in order and in one message.

        Left to itself, Dask places calls by their estimated durations, and may leave two long ones
        on one worker while another idles.
        """
        keys = [(function.__name__, secrets.token_hex(8), worker) for worker in workers]
        options: Any = {"key": keys, "pure": False, "fifo_timeout": 0}
        try:
            with dask.annotate(workers=itemgetter(2)):
                return self.client.map(partial(_call, function), list(map(tuple, calls)), **options)
        except ClosedClientError:
            raise ConnectionError("the scheduler is gone") from None

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.send(function, [arguments], [worker])[0]

    def withdraw(self, key: Any) -> None:
        """Release a call again: the scheduler misses a release that overtakes the call itself."""
        Future(key, self.client).release()

    def news(self) -> Iterator[dict[str, Any] | Departure]:
        """The tasks' reports and the workers' departures since the last call, in their order."""
        for _ in range(len(self._news)):
            yield self._news.popleft()

    def _on_report(self, event: tuple[float, Any]) -> None:
        self._news.append(report := event[1])
        if report.get("idle"):
            self._on_idle()

    def _on_event(self, event: tuple[float, Any]) -> None:
        action = event[1].get("action")
        if action == "remove-worker":
            self._forget(event[1]["worker"])
            self._news.append(Departure(event[1]["worker"], event[1]["expected"]))
        if action in ("add-worker", "remove-worker"):
            self._on_workers()

    def _forget(self, address: str) -> None:
        with self._lock:
            self._workers.pop(address, None)
            self._next_check.pop(address, None)

    def _ask(self, question: str, **arguments: Any) -> Any:
        ask = getattr(self.client.scheduler, question)
        return self.client.sync(ask, **arguments, callback_timeout=ANSWER_SECONDS)

    def refresh(self) -> None:
        """Follow the scheduler's list of workers, and start the checks that are due."""
        joined, known = self._ask("ncores").keys(), {worker.address for worker in self.workers()}
        for gone in known - joined:
            self._forget(gone)
        # This answer is long, so it is asked for only when there is something new in it.
        details = self._ask("identity", n_workers=-1)["workers"] if joined - known else {}
        with self._lock:
            for address in details.keys() - self._workers.keys():
                info = details[address]
                self._workers[address] = WorkerInfo(
                    address=address,
                    name=str(info["name"]),
                    host=info["host"],
                    pid=None,
                    admitted=False,
                    problem=None,
                )
                self._next_check[address] = -math.inf, 0.0
            for address, (due, pause) in self._next_check.items():
                if due <= time.monotonic():
                    self._next_check[address] = math.inf, pause
                    threading.Thread(target=self._check, args=(address,), daemon=True).start()

    def _check(self, address: str) -> None:
        problem, pid = admission.examine(self.client, address, self._store)
        self.judge(address, problem, pid)

    def judge(self, address: str, problem: str | None, pid: int | None = None) -> None:
        """Admit a worker or, with a `problem`, keep tasks from it until it passes a check."""
        with self._lock:
            if (before := self._workers.get(address)) is None or not self.alive():
                return
            verdict = {"pid": pid or before.pid, "admitted": not problem, "problem": problem}
            self._workers[address] = before.model_copy(update=verdict)
            pause = min(2 * self._next_check[address][1] or 1.0, RECHECK_SECONDS)
            due = (time.monotonic() + pause, pause) if problem else (math.inf, 0.0)
            self._next_check[address] = due
        if problem and not before.problem:
            log.warning("Worker %s gets no tasks: %s", before.name, problem)
        elif not problem:
            log.info("Worker %s is admitted", before.name)
        self._on_workers()
