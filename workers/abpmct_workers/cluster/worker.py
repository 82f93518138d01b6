"""One worker process of a `WorkerPool`. It serves one scheduler, and ends when that does."""

import asyncio
import json
import logging
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from distributed.security import Security

from abpmct_workers.cluster.nodes import quieten_dask, start_worker
from abpmct_workers.cluster.pool import GAVE_UP, WorkerOptions, log_to_stderr
from abpmct_workers.cluster.tls import load_security, why_unreachable

JOIN_SECONDS = 60
LEAVE_SECONDS = 5

log = logging.getLogger("abpmct.worker")


def _exit_with_parent() -> None:
    """Exit when standard input closes, as it does however the parent ends."""
    while os.read(0, 1):
        pass
    os._exit(0)


def _wait_for_scheduler(options: WorkerOptions, security: Security) -> bool:
    start, reported = time.monotonic(), None
    while problem := why_unreachable(options.scheduler, security):
        if options.patience is not None and time.monotonic() - start > options.patience:
            log.error("Giving up after %g s: %s", options.patience, problem)
            return False
        if problem != reported:
            log.warning("Waiting: %s", reported := problem)
        time.sleep(0.5)
    return True


async def _serve(options: WorkerOptions, security: Security) -> None:
    # The process id keeps the name free while the scheduler still mourns a predecessor.
    name = f"{options.name}-{os.getpid()}"
    worker = await start_worker(options.scheduler, security, name, options.interface, JOIN_SECONDS)
    log.info("%s has joined %s", name, options.scheduler)
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    # `worker.finished()` would wait for the running task, whose result nobody can collect.
    while worker.status.name not in ("closing", "closed", "failed") and not stop.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 0.25)
    if stop.is_set():
        # A worker that signs off (end of a SLURM job, a reboot) is not held against its task.
        with suppress(OSError):
            leave = worker.scheduler.unregister(
                address=worker.address, expected=True, close=False, stimulus_id=f"stop-{name}"
            )
            await asyncio.wait_for(leave, LEAVE_SECONDS)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    options = WorkerOptions(**json.loads(sys.argv[1]))
    log_to_stderr(logging.INFO if options.verbose else logging.WARNING)
    quieten_dask()
    security = load_security(Path(options.tls_dir))
    # Before joining, so that no task waits for imports while another worker idles.
    import_module("abpmct_workers.task")
    if not _wait_for_scheduler(options, security):
        sys.exit(GAVE_UP)
    asyncio.run(_serve(options, security))


if __name__ == "__main__":
    main()
