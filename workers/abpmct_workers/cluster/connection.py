"""The service's hold on its cluster: a client that reconnects, and the workers it may use."""

import logging
import math
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from distributed import Client, Future
from distributed.client import ClosedClientError
from distributed.security import Security
from distributed.utils import LoopRunner

from abpmct_workers.cluster import admission, tls
from abpmct_workers.cluster.admission import WorkerReport
from abpmct_workers.cluster.nodes import quieten_dask, start_scheduler
from abpmct_workers.cluster.pool import Pool, WorkerOptions
from abpmct_workers.cluster.settings import LOOPBACK, ClusterSettings, usable_cores
from abpmct_workers.cluster.slurm import Scaler, SlurmSettings

POLL_SECONDS = 1.0
RECHECK_SECONDS = 30.0
ANSWER_SECONDS = 30

log = logging.getLogger("abpmct.cluster")


class _Session:
    """One connection to a scheduler, and what is known of its workers."""

    def __init__(self, address: str, security: Security, store: str, wake: threading.Event) -> None:
        self.client = Client(address, security=security, set_as_default=False, timeout=10)
        self.resource = f"abpmct-{uuid.uuid4().hex[:8]}"
        self._stream: Any = self.client.scheduler_comm
        # Dask holds messages back for up to 10 ms to batch them, and a worker idles meanwhile.
        self._stream.interval = 0.0005
        self._store, self._wake = store, wake
        self._lock = threading.Lock()
        self._workers: dict[str, WorkerReport] = {}
        self._next_check: dict[str, float] = {}
        self.client.subscribe_topic("all", self._on_event)

    def alive(self) -> bool:
        """Dask reconnects by itself, but drops its futures and subscriptions: that is an end."""
        return self.client.status == "running" and self.client.scheduler_comm is self._stream

    def workers(self) -> list[WorkerReport]:
        with self._lock:
            return list(self._workers.values())

    def _on_event(self, event: tuple[float, Any]) -> None:
        action = event[1].get("action")
        if action == "remove-worker":
            self._forget(event[1]["worker"])
        if action in ("add-worker", "remove-worker"):
            self._wake.set()

    def _forget(self, address: str) -> None:
        with self._lock:
            self._workers.pop(address, None)
            self._next_check.pop(address, None)

    def refresh(self) -> None:
        """Follow the scheduler's list of workers, and start the checks that are due."""
        ask = self.client.scheduler.identity
        joined = self.client.sync(ask, n_workers=-1, callback_timeout=ANSWER_SECONDS)["workers"]
        for gone in {worker.address for worker in self.workers()} - joined.keys():
            self._forget(gone)
        with self._lock:
            for address, info in joined.items():
                new = WorkerReport(address, str(info["name"]), info["host"])
                self._workers.setdefault(address, new)
                if self._next_check.get(address, -math.inf) <= time.monotonic():
                    self._next_check[address] = math.inf
                    threading.Thread(target=self._check, args=(address,), daemon=True).start()

    def _check(self, address: str) -> None:
        problem, pid = admission.examine(self.client, address, self._store, self.resource)
        with self._lock:
            if (before := self._workers.get(address)) is None or not self.alive():
                return
            self._workers[address] = replace(before, pid=pid, admitted=not problem, problem=problem)
            if problem:
                self._next_check[address] = time.monotonic() + RECHECK_SECONDS
        if problem and not before.problem:
            log.warning("Worker %s gets no tasks: %s", before.name, problem)
        elif not problem:
            log.info("Worker %s is admitted", before.name)
        self._wake.set()

    def close(self) -> None:
        with suppress(OSError):
            self.client.close(timeout=5)


class Cluster:
    """Starts or reaches the cluster that `settings` name. Its methods are safe in any thread.

    `folder` takes the certificates and SLURM's logs; `store` is the folder or URL that workers must
    see. `on_change` is called from another thread when the connection or the workers have changed.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        folder: Path,
        store: str,
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings, self._folder, self._store = settings, folder.absolute(), store
        self._on_change = on_change
        self._session: _Session | None = None
        self._supplier: Pool | Scaler | None = None
        self._problem: str | None = None
        self._demand = 0
        self._wake, self._closing = threading.Event(), threading.Event()
        self._parts = ExitStack()
        #: The scheduler's address, once started.
        self.address = settings.scheduler or ""

    def start(self) -> Self:
        """Returns before any worker has joined. Raises ValueError for unusable settings."""
        quieten_dask()
        settings = self._settings
        slurm = SlurmSettings.read(settings.slurm) if settings.slurm else None
        tls_dir = settings.tls_dir or tls.own_certificates(self._folder / "tls")
        security = tls.load_security(tls_dir)
        with ExitStack() as parts:
            if slurm:
                self._start_scheduler(parts, security, *slurm.listen_on())
                self._supplier = Scaler(
                    slurm, self.address, tls_dir, self._folder, lambda: self._demand, self._busy
                )
            elif not settings.scheduler:
                self._start_scheduler(parts, security, LOOPBACK, 0)
                count = usable_cores() if settings.workers is None else settings.workers
                options = WorkerOptions(self.address, str(tls_dir), socket.gethostname())
                self._supplier = Pool(count, options)
            if self._supplier:
                parts.callback(self._supplier.close)
            keeper = threading.Thread(
                target=self._keep, args=(security,), name="cluster", daemon=True
            )
            keeper.start()
            parts.callback(keeper.join)
            self._parts = parts.pop_all()
        return self

    def close(self) -> None:
        """Disconnect, and end the workers, SLURM jobs and scheduler that `start` began."""
        self._closing.set()
        self._wake.set()
        self._parts.close()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def client(self) -> Client | None:
        """None while disconnected, and a new object after each reconnection."""
        session = self._live()
        return session.client if session else None

    @property
    def problem(self) -> str | None:
        """Why there is no scheduler, or why workers cannot be started."""
        supplier = self._supplier
        if supplier is None or (isinstance(supplier, Pool) and self.slots()):
            return self._problem
        return self._problem or supplier.problem

    def workers(self) -> list[WorkerReport]:
        """All workers that have joined. One that is being checked has no verdict yet."""
        session = self._live()
        return session.workers() if session else []

    def slots(self) -> int:
        """How many tasks can run at once."""
        return sum(worker.admitted for worker in self.workers())

    def submit(self, function: Callable[..., Any], *args: Any, key: str) -> Future:
        """Run a call on an admitted worker. Raises ConnectionError while disconnected."""
        if session := self._live():
            with suppress(ClosedClientError):
                return session.client.submit(
                    function, *args, key=key, pure=False, resources={session.resource: 1}
                )
        raise ConnectionError(self._problem or f"not connected to the scheduler {self.address}")

    def demand(self, tasks: int) -> None:
        """Say how many tasks are queued or running. SLURM jobs come and go with this number."""
        self._demand = tasks

    def _live(self) -> _Session | None:
        session = self._session
        return session if session and session.alive() else None

    def _busy(self) -> dict[str, bool]:
        """For each worker's name, whether it has a task."""
        if not (session := self._live()):
            return {}
        tasks = session.client.processing()
        return {worker.name: bool(tasks.get(worker.address)) for worker in session.workers()}

    def _start_scheduler(self, parts: ExitStack, security: Security, host: str, port: int) -> None:
        runner = LoopRunner(asynchronous=False)
        runner.start()
        parts.callback(runner.stop)
        scheduler = runner.run_sync(start_scheduler, security, host, port)
        parts.callback(runner.run_sync, scheduler.close)
        self.address = scheduler.address

    def _keep(self, security: Security) -> None:
        seen = None
        while not self._closing.is_set():
            self._wake.clear()
            problem = self._tend(security)
            if problem != self._problem:
                log.warning("%s", problem or f"Connected to the scheduler at {self.address}")
                self._problem = problem
            if (state := (self.client, self.workers(), self.problem)) != seen:
                seen = state
                try:
                    self._on_change()
                except Exception:
                    log.exception("The cluster's listener failed")
            if not self._closing.is_set():
                self._wake.wait(POLL_SECONDS)
        if session := self._session:
            self._session = None
            session.close()

    def _tend(self, security: Security) -> str | None:
        """Connect if need be and look at the workers. Returns what prevents that."""
        try:
            if (session := self._session) and not session.alive():
                self._session = None
                session.close()
            if self._session is None:
                if problem := tls.why_unreachable(self.address, security):
                    return problem
                self._session = _Session(self.address, security, self._store, self._wake)
            self._session.refresh()
        except Exception as error:  # This thread must outlive anything that a dying scheduler does.
            return f"the scheduler at {self.address} does not answer ({error!r:.200})"
        return None
