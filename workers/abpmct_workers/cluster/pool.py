"""Worker processes that come back when they end, and never outlive their parent.

Dask's nanny does not fit: it ends with its scheduler, and it starts workers through
multiprocessing, which runs the user's script again unless that has a `__main__` guard.
"""

import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import asdict, dataclass

#: The exit status of a worker that found no scheduler in time. It is not started again.
GAVE_UP = 69
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
# glibc would hand a task's arrays back to the kernel, and the next task would fault them in again.
KEEP_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TOP_PAD_": str(64 * 2**20),
}
LONGEST_PAUSE = 10.0
STOP_SECONDS = 10.0

log = logging.getLogger("abpmct.cluster")


def log_to_stderr(level: int = logging.INFO) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("abpmct").setLevel(level)


@dataclass(frozen=True)
class WorkerOptions:
    """What a worker process is told on its command line."""

    scheduler: str
    tls_dir: str
    name: str
    interface: str | None = None
    #: Seconds to wait for the scheduler; None waits for ever.
    patience: float | None = None
    verbose: bool = False


class WorkerPool:
    """Keeps `count` workers running."""

    def __init__(self, count: int, options: WorkerOptions) -> None:
        #: Why workers do not start, while they do not.
        self.problem: str | None = None
        self._options = options
        self._closing = threading.Event()
        self._lock = threading.Lock()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._threads = [
            threading.Thread(target=self._supervise, args=(slot,), name="pool", daemon=True)
            for slot in range(count)
        ]
        for thread in self._threads:
            thread.start()

    def _spawn(self) -> subprocess.Popen[bytes]:
        options = json.dumps(asdict(self._options))
        # Workers must import the very code that this process does.
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "abpmct_workers.cluster.worker", options],
            stdin=subprocess.PIPE,
            env=KEEP_MEMORY | os.environ | ONE_THREAD | {"PYTHONPATH": path},
            process_group=0,  # Ctrl-C reaches the parent only, which then stops them in order.
        )

    def _supervise(self, slot: int) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            started = time.monotonic()
            try:
                with self._lock:
                    if self._closing.is_set():
                        return
                    process = self._processes[slot] = self._spawn()
            except OSError as error:
                log.error("Cannot start a worker: %s", error)
                pause = LONGEST_PAUSE
                continue
            with process:
                status = process.wait()
            if self._closing.is_set() or status == GAVE_UP:
                return
            ending = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            log.warning("Worker process %d ended (%s); starting another", process.pid, ending)
            # A worker that was killed comes back at once; one that cannot start, ever more slowly.
            failed = status > 0 and time.monotonic() - started < 60
            pause = min(2 * pause + 0.5, LONGEST_PAUSE) if failed else 0.0
            self.problem = f"workers end at start-up ({ending}); see the log" if failed else None

    def running(self) -> bool:
        """Whether any worker is still running or being restarted."""
        return any(thread.is_alive() for thread in self._threads)

    def close(self, graceful: bool = False) -> None:
        """End the workers. Graceful ones sign off first, so that their tasks move to others."""
        with self._lock:
            self._closing.set()
        processes = list(self._processes.values())
        if graceful:
            for process in processes:
                process.terminate()
            deadline = time.monotonic() + STOP_SECONDS
            for thread in self._threads:
                thread.join(max(0, deadline - time.monotonic()))
        for process in processes:
            process.kill()
        for thread in self._threads:
            thread.join()
