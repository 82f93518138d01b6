import os
import signal
import socket
import ssl
import sys
import threading
import time
from urllib.parse import urlsplit

import pytest
from distributed import Client, KilledWorker
from distributed.security import Security

from abpmct_workers.cluster import tls
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.session import Departure
from abpmct_workers.cluster.settings import ClusterSettings
from tests.service.support import until
from tests.workers.cluster.support import call, gone, listening, new_store, running
from tests.workers.cluster.tasks import compute_threads, hold, holders


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("embedded")


@pytest.fixture(scope="module")
def cluster(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        patch.setenv("NUMBA_NUM_THREADS", "2")
        with Cluster(ClusterSettings(workers=1), folder, new_store(folder)) as cluster:
            until(cluster.slots)
            yield cluster


def test_a_task_runs_in_another_process_with_one_compute_thread(cluster):
    (report,) = cluster.workers()
    assert call(cluster, os.getpid).result(60) == report.pid != os.getpid()
    assert call(cluster, compute_threads).result(120) == {1}
    assert cluster.problem is None


def test_the_only_ports_are_dasks_own_on_loopback(tmp_path):
    before = listening(os.getpid())
    with Cluster(ClusterSettings(workers=1), tmp_path, new_store(tmp_path)) as cluster:
        until(cluster.slots)
        (report,) = cluster.workers()
        opened = listening(os.getpid(), report.pid) - before
        addresses = (cluster.address, report.address)
        assert opened == {("127.0.0.1", urlsplit(address).port) for address in addresses}
    assert gone(report.pid)
    assert listening(os.getpid()) <= before
    assert cluster.session is None


def test_only_the_owner_can_read_the_key(cluster, folder):
    assert (folder / "tls" / tls.KEY).stat().st_mode & 0o777 == 0o600


def greeting(address, certificates=None):
    """The first bytes that Dask sends to a peer that it accepts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificates:
        context.load_cert_chain(certificates / tls.CERTIFICATE, certificates / tls.KEY)
    with socket.create_connection(("127.0.0.1", urlsplit(address).port), 60) as plain:
        try:
            with context.wrap_socket(plain) as channel:
                return channel.recv(8)
        except (ssl.SSLError, ConnectionError):
            return b""


def test_scheduler_and_worker_greet_only_the_clusters_certificate(cluster, folder, tmp_path):
    tls.write_certificates(tmp_path)
    for address in (cluster.address, cluster.workers()[0].address):
        assert greeting(address, folder / "tls")
        assert not greeting(address)
        assert not greeting(address, tmp_path)


def test_a_dask_client_without_a_certificate_is_turned_away(cluster, folder):
    trusting = ssl.create_default_context(cafile=folder / "tls" / tls.AUTHORITY)
    trusting.check_hostname = False

    class Anonymous(Security):
        def get_connection_args(self, role):
            return {"ssl_context": trusting}

    plain = cluster.address.replace("tls://", "tcp://")
    for address, security in ((cluster.address, Anonymous()), (plain, None)):
        with pytest.raises(OSError):
            Client(address, security=security, timeout=2, set_as_default=False)
    security = tls.load_security(folder / "tls")
    with Client(cluster.address, security=security, set_as_default=False) as member:
        assert member.submit(abs, -3).result(60) == 3


def test_a_killed_worker_is_reported_at_once_and_comes_back(cluster, tmp_path):
    future = call(cluster, hold, tmp_path)
    (pid,) = until(lambda: holders(tmp_path))
    os.kill(pid, signal.SIGKILL)
    with pytest.raises(KilledWorker):
        future.result(60)
    assert call(cluster, os.getpid).result(120) != pid
    assert holders(tmp_path) == {pid}


def test_a_worker_that_is_told_to_stop_signs_off(cluster, tmp_path):
    future = call(cluster, hold, tmp_path)
    (pid,), (report,) = until(lambda: holders(tmp_path)), cluster.workers()
    os.kill(pid, signal.SIGTERM)
    until(lambda: Departure(report.address, expected=True) in cluster.session.news())
    assert future.status == "pending"


def test_calls_run_on_their_worker_in_their_order(cluster):
    until(cluster.slots)
    (report,), send = cluster.workers(), cluster.session.send
    futures = send(time.sleep, [[0.2]], [report.address])
    for _ in range(5):
        futures += send(time.monotonic, [[]] * 4, [report.address] * 4)
    times = [future.result(60) for future in futures[1:]]
    assert times == sorted(times)


def test_no_worker_outlives_a_killed_service(tmp_path):
    script = """
import pathlib, sys, time
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.settings import ClusterSettings
from tests.workers.cluster.tasks import hold
folder = pathlib.Path(sys.argv[1])
cluster = Cluster(ClusterSettings(workers=1), folder, str(folder)).start()
while not cluster.slots():
    time.sleep(0.05)
cluster.session.submit(cluster.workers()[0].address, hold, folder).result()
"""
    with running(sys.executable, "-c", script, new_store(tmp_path)) as service:
        (pid,) = until(lambda: holders(tmp_path))
        service.kill()
        assert until(lambda: gone(pid))


def test_workers_that_cannot_start_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    changed = threading.Event()
    with Cluster(ClusterSettings(workers=1), tmp_path, new_store(tmp_path), changed.set) as cluster:
        assert "workers end at start-up (exit status 1)" in until(lambda: cluster.problem)
        assert changed.wait(60)
        assert cluster.slots() == 0
