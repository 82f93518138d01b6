import codecs
import os

import pytest

from abpmct_workers.cluster import Cluster, ClusterSettings
from abpmct_workers.cluster.slurm import SlurmSettings, worker_job
from tests.service.support import ROOT, until
from tests.workers.cluster.one_node_slurm import job_states, one_node_slurm, output
from tests.workers.cluster.support import new_store, running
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
        script = worker_job(settings, cluster.address, folder / "tls", folder).job_script()
        assert {"#SBATCH -p long", "#SBATCH --mem=2048M"} <= set(script.splitlines())
        inherited = {"SLURM_JOB_ID": "42", "XDG_CACHE_HOME": "/var/cache/abpmct"}
        with running("bash", "-c", script, env=inherited):
            until(cluster.slots)
            assert cluster.workers()[0].name.startswith("slurm-42-")
            assert cluster.submit(os.getenv, "GREETING", key="greeting").result(60) == "hello"
            cache = cluster.submit(os.getenv, "XDG_CACHE_HOME", key="cache").result(60)
            assert cache == str(folder / "slurm-logs" / ".cache")


@pytest.fixture(scope="module")
def slurm():
    with one_node_slurm():
        yield


def on_slurm(tmp_path, text):
    (tmp_path / "slurm.toml").write_text(f"poll_seconds = 0.5\n{text}")
    settings = ClusterSettings(slurm=tmp_path / "slurm.toml")
    return Cluster(settings, tmp_path / "with space", new_store(tmp_path))


@pytest.mark.long
def test_a_real_slurm_scales_with_the_queue(slurm, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with on_slurm(tmp_path, "max_jobs = 3\nidle_seconds = 1") as cluster:
        cluster.demand(500)
        until(lambda: cluster.slots() == 2 and job_states() == ["PENDING", "RUNNING", "RUNNING"])

        # The pending job and the idle one go; the one that works stays.
        future = cluster.submit(hold, tmp_path, key="held")
        (first,) = until(lambda: holders(tmp_path))
        cluster.demand(1)
        until(lambda: job_states() == ["RUNNING"] and cluster.slots() == 1)
        assert [report.pid for report in cluster.workers()] == [first]

        # A job that SLURM ends is replaced, and its task moves on without an error.
        output("scancel", "--partition=main")
        (second,) = until(lambda: holders(tmp_path) - {first})
        (tmp_path / "release").touch()
        assert future.result(60) == second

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
