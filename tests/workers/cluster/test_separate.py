"""A scheduler and workers that were started by their own commands."""

import os
import subprocess
from concurrent.futures import CancelledError

import pytest

from abpmct_workers.cluster import session, tls
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.settings import ClusterSettings
from tests.service.support import until
from tests.workers.cluster.support import (
    call,
    free_port,
    gone,
    listening,
    new_store,
    scheduler,
    worker,
)
from tests.workers.cluster.tasks import hold, holders

OTHER_NUMERICS = """
import sys
if "abpmct_workers.cluster.worker" in sys.orig_argv:
    from abpmct.jobs.registry import KINDS
    KINDS["solve"].numerics_version = 999
"""


@pytest.fixture
def tls_dir(tmp_path):
    tls.write_certificates(tmp_path / "tls")
    return tmp_path / "tls"


def reach(port, tls_dir, store):
    settings = ClusterSettings(scheduler=f"127.0.0.1:{port}", tls_dir=tls_dir)
    return Cluster(settings, tls_dir.parent, new_store(store))


def test_service_and_busy_worker_find_a_restarted_scheduler(tls_dir, tmp_path):
    port = free_port()
    with reach(port, tls_dir, tmp_path) as cluster, worker(tls_dir, port) as parent:
        assert "no scheduler answers" in until(lambda: cluster.problem)
        with scheduler(tls_dir, port) as first:
            until(cluster.slots)
            assert listening(first.pid, parent.pid) == {("127.0.0.1", port)}
            client, future = cluster.client, call(cluster, hold, tmp_path)
            (pid,) = until(lambda: holders(tmp_path))
            first.kill()
            with pytest.raises(CancelledError):
                future.result(60)
            until(lambda: gone(pid))
            assert (cluster.client, cluster.slots()) == (None, 0)
        with scheduler(tls_dir, port) as second:
            until(cluster.slots)
            assert cluster.client is not client
            pid = call(cluster, os.getpid).result(60)
            until(lambda: cluster.problem is None)
            parent.terminate()
            assert parent.wait(60) == 0
            assert gone(pid)
        assert second.returncode == 0


def test_unfit_workers_are_named_and_get_no_tasks(tls_dir, tmp_path, monkeypatch):
    # A relative path is another folder for a worker that starts elsewhere, like a missing mount.
    monkeypatch.setattr(session, "RECHECK_SECONDS", 0.5)
    monkeypatch.chdir(tmp_path)
    store, elsewhere, patched = (tmp_path / name for name in ("store", "elsewhere", "patched"))
    for folder in (store, elsewhere, patched):
        folder.mkdir()
    (patched / "sitecustomize.py").write_text(OTHER_NUMERICS)
    port = free_port()
    with (
        worker(tls_dir, port, "--name", "old", env={"PYTHONPATH": str(patched)}),
        worker(tls_dir, port, "--name", "blind", cwd=elsewhere),
        scheduler(tls_dir, port),
        reach(port, tls_dir, "store") as cluster,
    ):
        until(lambda: sum(bool(report.problem) for report in cluster.workers()) == 2)
        blind, old = sorted(cluster.workers(), key=lambda report: report.name)
        assert "numerics version of solve is 999" in old.problem
        assert "has no store.json" in blind.problem
        assert cluster.slots() == 0
        assert list(elsewhere.iterdir()) == []

        new_store(tmp_path / "another", identity="another")
        (elsewhere / "store").symlink_to(tmp_path / "another")
        until(lambda: any("another store" in report.problem for report in cluster.workers()))

        (elsewhere / "store").unlink()
        (elsewhere / "store").symlink_to(store)
        assert call(cluster, os.getpid).result(60) == blind.pid
        assert cluster.slots() == 1


def test_other_certificates_are_named_as_the_cause(tls_dir, tmp_path):
    port, other = free_port(), tmp_path / "other"
    tls.write_certificates(other)
    with scheduler(tls_dir, port), reach(port, other, tmp_path) as cluster:
        assert "has other certificates" in until(lambda: cluster.problem)
        with worker(other, port, "--patience", 0, stderr=subprocess.PIPE, text=True) as stranger:
            assert "has other certificates" in stranger.communicate(timeout=120)[1]
            assert stranger.returncode == 1
