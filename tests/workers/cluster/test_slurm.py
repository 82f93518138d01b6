import codecs
import os
import shutil
import time

import dask
import pytest

from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.session import Departure
from abpmct_workers.cluster.settings import ClusterSettings
from abpmct_workers.cluster.slurm import SlurmSettings, job_script
from tests.service.support import ROOT, environment, until
from tests.workers.cluster.one_node_slurm import job_states, one_node_slurm, output
from tests.workers.cluster.support import call, new_store, running
from tests.workers.cluster.tasks import hold, holders


def read(tmp_path, data):
    (tmp_path / "slurm.toml").write_bytes(data)
    return SlurmSettings.read(tmp_path / "slurm.toml")


def test_jobs_follow_the_number_of_tasks():
    settings = SlurmSettings(cores=4, min_jobs=1, max_jobs=3)
    assert [settings.jobs_for(tasks) for tasks in (0, 4, 5, 9, 10_000)] == [1, 1, 2, 3, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"core = 4", "Did you mean 'cores'"),
        (b"cores = 0", "cores: Input should be greater"),
        (b"memory_per_core = '2'", "too little"),
        (b"memory_per_core = 'lots'", "memory_per_core"),
        (b"walltime = 'a day'", "walltime"),
        (b"min_jobs = 11", "below min_jobs"),
        (b"account = 'J\xfclich'", "save the file as UTF-8"),
        (b"cores = ", "cannot read the SLURM settings"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_the_example_reads_the_same_however_it_is_saved(tmp_path):
    text = (ROOT / "deploy" / "slurm.toml").read_text()
    clean = read(tmp_path, text.encode())
    assert clean.cores > 1
    assert read(tmp_path, codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode()) == clean
    assert read(tmp_path, text.encode("utf-16")) == clean
    assert read(tmp_path, f"# Jülich\n{text}".encode("cp1252")) == clean


def test_the_job_script_brings_a_worker(tmp_path):
    folder = tmp_path / "a folder's $name"
    with Cluster(ClusterSettings(workers=0), folder, new_store(tmp_path)) as cluster:
        settings = SlurmSettings(partition="long", prologue=["export GREETING=hello"])
        script = job_script(settings, cluster.address, folder / "tls", folder / "slurm-logs")
        assert {"#SBATCH --partition=long", "#SBATCH --mem=2048M"} <= set(script.splitlines())
        inherited = {"SLURM_JOB_ID": "42", "XDG_CACHE_HOME": "/var/cache/abpmct"}
        with running("bash", "-c", script, env=inherited):
            until(cluster.slots)
            assert cluster.workers()[0].name.startswith("slurm-42-")
            assert call(cluster, os.getenv, "GREETING").result(60) == "hello"
            cache = call(cluster, os.getenv, "XDG_CACHE_HOME").result(60)
            assert cache == str(folder / "slurm-logs" / ".cache")


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", environment()["PYTHONPATH"])
        yield


def on_slurm(tmp_path, text):
    (tmp_path / "slurm.toml").write_text(f"poll_seconds = 0.5\n{text}")
    settings = ClusterSettings(slurm=tmp_path / "slurm.toml")
    return Cluster(settings, tmp_path / "with space", new_store(tmp_path))


@pytest.mark.long
def test_a_real_slurm_scales_with_the_queue(slurm, tmp_path):
    with on_slurm(tmp_path, "max_jobs = 3\nidle_seconds = 1") as cluster:
        cluster.demand(500)
        until(lambda: cluster.slots() == 2 and job_states() == ["PENDING", "RUNNING", "RUNNING"])

        # The pending job and the idle one go; the one that works stays.
        future = call(cluster, hold, tmp_path)
        (first,) = until(lambda: holders(tmp_path))
        cluster.demand(1)
        until(lambda: job_states() == ["RUNNING"] and cluster.slots() == 1)
        assert [report.pid for report in cluster.workers()] == [first]

        # A job that SLURM ends is replaced, and its worker signs off.
        (report,) = cluster.workers()
        output("scancel", "--partition=main")
        until(lambda: Departure(report.address, expected=True) in cluster.session.news())
        assert future.status == "pending"
        assert call(cluster, os.getpid).result(60) != first

        cluster.demand(0)
        until(lambda: not job_states())
        cluster.demand(1)
        until(cluster.slots)
    until(lambda: not job_states())
    logs = (tmp_path / "with space" / "slurm-logs").glob("*.log")
    assert any("has joined" in log.read_text() for log in logs)


@pytest.mark.long
def test_what_sbatch_refuses_is_reported(slurm, tmp_path):
    with on_slurm(tmp_path, "partition = 'absent'") as cluster:
        cluster.demand(1)
        assert "invalid partition" in until(lambda: cluster.problem)


@pytest.mark.long
def test_jobs_that_bring_no_worker_are_reported_until_one_does(slurm, tmp_path):
    with on_slurm(tmp_path, f"prologue = ['test -e {tmp_path}/mended || exit 1']") as cluster:
        cluster.demand(1)
        assert "ended before its workers joined" in until(lambda: cluster.problem)
        (tmp_path / "mended").touch()
        until(lambda: cluster.slots() == 1 and cluster.problem is None)


@pytest.mark.long
def test_jobs_in_a_hidden_partition_are_counted(slurm, tmp_path, monkeypatch):
    # Root sees every partition, so squeue runs as somebody who does not.
    (squeue := tmp_path / "squeue").write_text(
        f'#!/bin/sh\nexec setpriv --reuid=65534 {shutil.which("squeue")} "$@"\n'
    )
    squeue.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with on_slurm(tmp_path, "partition = 'hidden'\nmax_jobs = 2") as cluster:
        cluster.demand(10)
        until(lambda: cluster.slots() == 2)
        time.sleep(2)
        assert output("squeue", "-h") == []
        assert (job_states(), cluster.problem) == (["RUNNING"] * 2, None)
    until(lambda: not job_states())


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("partition = 'short'", "walltime = '24:00:00'"),
        ("directives = ['--hold']", "JobHeldUser (release them"),
        ("directives = ['--begin=now+1hour']", "they wait their turn (BeginTime)"),
    ],
)
def test_why_jobs_are_pending_is_reported(slurm, tmp_path, text, reason):
    with on_slurm(tmp_path, f"idle_seconds = 0\n{text}") as cluster:
        cluster.demand(1)
        assert reason in until(lambda: cluster.problem)
        assert job_states() == ["PENDING"]
        cluster.demand(0)
        until(lambda: not cluster.problem and not job_states())


@pytest.mark.long
def test_a_users_own_settings_do_not_reach_our_jobs(slurm, tmp_path, monkeypatch):
    own = {"queue": "short", "interface": "absent0", "log-directory": str(tmp_path / "theirs")}
    for name in ("SBATCH_JOB_NAME", "SQUEUE_PARTITION", "SCANCEL_PARTITION"):
        monkeypatch.setenv(name, "short")
    with dask.config.set({"jobqueue.slurm": own}), on_slurm(tmp_path, "max_jobs = 1") as cluster:
        cluster.demand(1)
        until(cluster.slots)
        assert call(cluster, os.getenv, "SLURM_JOB_PARTITION").result(60) == "main"
        time.sleep(1)
        assert (cluster.slots(), cluster.problem) == (1, None)
    monkeypatch.undo()
    until(lambda: not job_states())
    assert not (tmp_path / "theirs").exists()
