"""Starting Dask's scheduler and workers, inside a program or in the foreground.

They are set up for long single-threaded tasks with tiny results.
"""

import asyncio
import logging
import signal
import socket
import threading
from pathlib import Path
from typing import Any

import dask
from distributed import Scheduler, Worker
from distributed.comm import get_address_host
from distributed.security import Security
from distributed.utils import get_ip, get_ip_interface

from abpmct_workers.cluster.pool import WorkerOptions, WorkerPool, log_to_stderr
from abpmct_workers.cluster.settings import (
    LOOPBACK,
    SILENCE_SECONDS,
    ClusterError,
    tls_address,
    usable_cores,
)
from abpmct_workers.cluster.tls import load_security

CONFIG: Any = {
    # Dask always opens an HTTP port, without authentication. It gets no routes and is closed again.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # The ledger counts a task's deaths, so Dask must report the first one.
    "distributed.scheduler.allowed-failures": 0,
    # Each task names its worker, and has no data to move.
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # Sampling that only the dashboard would show, and that takes the GIL from the task.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "30s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
#: Dask's words for a client that leaves, and for tasks that the service sends again.
MISLEADING = ("'action': 'remove-client'", "marked as failed because", "caused the cluster to lose")
#: A worker's messages go out at most this often. Sending one costs as much as a quick task.
BATCH_SECONDS = 0.02
HTTP: Any = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

log = logging.getLogger("abpmct.cluster")


def quieten_dask() -> None:
    """Keep Dask's warnings and errors, but not its running commentary."""
    logging.getLogger("distributed").setLevel(logging.WARNING)
    logging.getLogger("distributed.gc").setLevel(logging.ERROR)
    for name in ("distributed.scheduler", "distributed.client"):
        logging.getLogger(name).addFilter(_worth_telling)


def _worth_telling(record: logging.LogRecord) -> bool:
    cancelled = record.exc_info and record.exc_info[0] is asyncio.CancelledError
    return not cancelled and not any(words in record.getMessage() for words in MISLEADING)


def interface_address(name: str) -> str:
    """The IP address of a network interface of this machine."""
    try:
        return get_ip_interface(name)
    except ValueError as error:
        raise ClusterError(str(error)) from None


def _close_http_port(node: Any) -> None:
    node.services.pop("dashboard").stop()


async def start_scheduler(
    security: Security, host: str = LOOPBACK, port: int = 0, silence: float = SILENCE_SECONDS
) -> Scheduler:
    """A running scheduler. Port 0 takes any free one."""
    if not host.strip():  # Dask would take that for every interface.
        raise ClusterError("the scheduler's host is empty; give an address of this machine")
    with dask.config.set(CONFIG | {"distributed.scheduler.worker-ttl": silence}):
        scheduler = Scheduler(host=host, port=port, protocol="tls", security=security, **HTTP)
    _close_http_port(scheduler)
    try:
        return await scheduler
    except RuntimeError as error:
        raise ClusterError(
            f"the scheduler cannot listen on {host}:{port} ({error.__cause__ or error}); "
            "choose a free port and an address of this machine"
        ) from None


async def start_worker(
    address: str, security: Security, name: str, interface: str | None, timeout: float
) -> Worker:
    """A worker that has joined. By default it listens on the address that faces the scheduler."""
    dask.config.set(CONFIG)
    # Left to itself, a TLS worker binds every interface.
    host = interface_address(interface) if interface else get_ip(get_address_host(address))
    worker = await Worker(
        address,
        name=name,
        nthreads=1,
        memory_limit=0,  # Nothing could be spilled, and a paused worker would stay paused.
        host=host,
        protocol="tls",
        security=security,
        death_timeout=timeout,
        **HTTP,
    )
    _close_http_port(worker)
    worker.batched_stream.interval = BATCH_SECONDS
    return worker


def run_scheduler(tls_dir: Path, host: str, port: int, silence: float) -> None:
    security = load_security(tls_dir)
    log_to_stderr()
    quieten_dask()

    async def serve() -> None:
        scheduler = await start_scheduler(security, host, port, silence)
        closing = []
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: closing.append(asyncio.create_task(scheduler.close()))
            )
        log.info("The scheduler listens on %s", scheduler.listen_address)
        await scheduler.finished()

    asyncio.run(serve())


def run_workers(
    scheduler: str,
    tls_dir: Path,
    processes: int | None = None,
    name: str | None = None,
    interface: str | None = None,
    patience: float | None = None,
) -> bool:
    """Run workers until SIGTERM or Ctrl-C. Gives False if they found no scheduler in time."""
    address = tls_address(scheduler)
    load_security(tls_dir)
    if interface:
        interface_address(interface)
    log_to_stderr()
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    name = name or socket.gethostname()
    options = WorkerOptions(address, str(tls_dir.absolute()), name, interface, patience, True)
    pool = WorkerPool(processes or usable_cores(), options)
    while pool.running() and not stop.wait(0.2):
        pass
    pool.close(graceful=True)
    return stop.is_set()
