"""Real processes for the cluster's tests, all on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from abpmct_workers.store import Store
from tests.service.support import environment, until

ABPMCT = [sys.executable, "-c", "from abpmct_service.cli import main; main()"]


def new_store(folder, identity="test"):
    Store(str(folder)).create(identity)
    return str(folder)


def call(cluster, function, *arguments):
    """The future of a call on the first worker that is admitted."""
    first, *_ = until(lambda: [worker for worker in cluster.workers() if worker.admitted])
    return cluster.session.submit(first.address, function, *arguments)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def listening(*pids):
    """The (address, port) pairs on which these processes listen."""
    sockets = [entry for pid in pids for entry in psutil.Process(pid).net_connections()]
    return {tuple(entry.laddr) for entry in sockets if entry.status == psutil.CONN_LISTEN}


def gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def running(*words, env=None, **options):
    """A process that can import the tests, and that ends with the block."""
    paths = environment()["PYTHONPATH"], (env or {}).get("PYTHONPATH")
    env = os.environ | (env or {}) | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    with subprocess.Popen(list(map(str, words)), env=env, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()


@contextmanager
def scheduler(tls_dir, port):
    with running(*ABPMCT, "scheduler", "--tls-dir", tls_dir, "--port", port) as process:
        until(lambda: answers(port))
        yield process


def worker(tls_dir, port, *more, **options):
    words = ["worker", f"tls://127.0.0.1:{port}", "--tls-dir", tls_dir, "--processes", 1, *more]
    return running(*ABPMCT, *words, **options)
