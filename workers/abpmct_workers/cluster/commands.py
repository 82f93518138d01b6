"""A scheduler or a set of workers in the foreground, until SIGTERM or Ctrl-C."""

import asyncio
import logging
import signal
import socket
import threading
from pathlib import Path

from distributed.utils import get_ip_interface

from abpmct_workers.cluster.nodes import quieten_dask, start_scheduler
from abpmct_workers.cluster.pool import Pool, WorkerOptions, log_to_stderr
from abpmct_workers.cluster.settings import tls_address, usable_cores
from abpmct_workers.cluster.tls import load_security

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

log = logging.getLogger("abpmct.cluster")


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
    """Returns False if the workers gave up waiting for the scheduler."""
    address = tls_address(scheduler)
    load_security(tls_dir)
    if interface:
        get_ip_interface(interface)
    log_to_stderr()
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    name = name or socket.gethostname()
    options = WorkerOptions(address, str(tls_dir.absolute()), name, interface, patience, True)
    pool = Pool(processes or usable_cores(), options)
    while pool.running() and not stop.wait(0.2):
        pass
    pool.close(graceful=True)
    return stop.is_set()
