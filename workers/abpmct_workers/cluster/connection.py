"""The service's hold on its cluster: a client that reconnects, and the workers it may use."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from distributed import Client
from distributed.security import Security
from distributed.utils import LoopRunner

from abpmct_api.schemas import WorkerInfo
from abpmct_workers.cluster import tls
from abpmct_workers.cluster.nodes import quieten_dask, start_scheduler
from abpmct_workers.cluster.pool import WorkerOptions, WorkerPool
from abpmct_workers.cluster.scaler import Scaler
from abpmct_workers.cluster.session import Session
from abpmct_workers.cluster.settings import LOOPBACK, ClusterSettings, usable_cores
from abpmct_workers.cluster.slurm import Slurm, SlurmSettings

POLL_SECONDS = 1.0

log = logging.getLogger("abpmct.cluster")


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
        #: Called, from another thread, when a worker has finished all that it was sent.
        self.on_idle: Callable[[], None] = lambda: None
        self._session: Session | None = None
        self._supplier: WorkerPool | Scaler | None = None
        self._problem: str | None = None
        self._demand = 0
        self._wake, self._closing = threading.Event(), threading.Event()
        self._parts = ExitStack()
        #: The scheduler's address, once started.
        self.address = settings.scheduler or ""

    def start(self) -> Self:
        """Start or reach the cluster, without waiting for workers. May raise `ClusterError`."""
        quieten_dask()
        settings = self._settings
        slurm = SlurmSettings.read(settings.slurm) if settings.slurm else None
        tls_dir = settings.tls_dir or tls.own_certificates(self._folder / "tls")
        security = tls.load_security(tls_dir)
        with ExitStack() as parts:
            if slurm:
                self._start_scheduler(parts, security, *slurm.listen_on())
                system = Slurm(slurm, self.address, tls_dir, self._folder)
                self._supplier = Scaler(system, slurm, lambda: self._demand, self._busy)
            elif not settings.scheduler:
                self._start_scheduler(parts, security, LOOPBACK, 0)
                count = usable_cores() if settings.workers is None else settings.workers
                options = WorkerOptions(self.address, str(tls_dir), socket.gethostname())
                self._supplier = WorkerPool(count, options)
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
    def session(self) -> Session | None:
        """The connection to the scheduler: None while there is none, and new after each loss."""
        session = self._session
        return session if session and session.alive() else None

    @property
    def client(self) -> Client | None:
        session = self.session
        return session.client if session else None

    @property
    def problem(self) -> str | None:
        """Why there is no scheduler, or why workers cannot be started."""
        supplier = self._supplier
        if supplier is None or (isinstance(supplier, WorkerPool) and self.slots()):
            return self._problem
        return self._problem or supplier.problem

    def workers(self) -> list[WorkerInfo]:
        """All workers that have joined. One that is being checked has no verdict yet."""
        session = self.session
        return session.workers() if session else []

    def slots(self) -> int:
        """How many tasks can run at once."""
        return sum(worker.admitted for worker in self.workers())

    def demand(self, tasks: int) -> None:
        """Say how many tasks are queued or running. SLURM jobs come and go with this number."""
        self._demand = tasks

    def _busy(self) -> dict[str, bool]:
        """For each worker's name, whether it has a task."""
        if not (session := self.session):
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
                self._session = Session(
                    self.address, security, self._store, self._wake.set, lambda: self.on_idle()
                )
            self._session.refresh()
        except Exception as error:  # This thread must outlive anything that a dying scheduler does.
            return f"the scheduler at {self.address} does not answer ({error!r:.200})"
        return None
