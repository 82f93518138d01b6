"""The scaler and SLURM's commands, against a stand-in for several clusters."""

import os
import shutil
import subprocess
import time
from contextlib import closing

import pytest

from abpmct_workers.cluster.scaler import Scaler
from abpmct_workers.cluster.slurm import Slurm, SlurmSettings
from tests.service.support import until


class Site:
    """Answers for `sbatch`, `squeue` and `scancel`. Each cluster counts its jobs from 1."""

    def __init__(self):
        #: The state and the reason of each job, by its cluster and id.
        self.jobs = {}
        self.targets, self.answer, self.lists = [None], None, True
        self.environment, self.polls = {}, 0

    def active(self):
        return [job for job, state in list(self.jobs.items()) if state != "CANCELLED None"]

    def run(self, words, env, **options):
        command, *words = words
        cluster = next((w.partition("=")[2] for w in words if w.startswith("--clusters=")), None)
        here = [job for job in self.jobs if job[0] == cluster]
        lines = []
        if command == "sbatch":
            self.environment, cluster = env, self.targets[len(self.jobs) % len(self.targets)]
            job = str(1 + sum(where == cluster for where, _ in self.jobs))
            self.jobs[cluster, job] = "PENDING Priority"
            lines = [self.answer or (f"{job};{cluster}" if cluster else job)]
        elif command == "squeue":
            self.polls += 1
            lines = [f"CLUSTER: {cluster}"] if cluster else []
            lines += [f"{job[1]} {self.jobs[job]}" for job in here if self.lists]
        else:
            by_name = self.lists and any(word.startswith("--name=") for word in words)
            self.jobs |= {job: "CANCELLED None" for job in here if by_name or job[1] in words}
        return subprocess.CompletedProcess(words, 0, "\n".join(lines), "")

    def wait(self):
        polls = self.polls
        until(lambda: self.polls > polls + 20, 30)


@pytest.fixture
def site(monkeypatch):
    site = Site()
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(subprocess, "run", site.run)
    return site


def slurm(tmp_path, **fields):
    return Slurm(SlurmSettings(**fields), "tls://127.0.0.1:1", tmp_path, tmp_path)


def scaler(system, demand, workers=dict):
    quick = SlurmSettings.model_construct(max_jobs=3, poll_seconds=0.002, idle_seconds=0)
    return closing(Scaler(system, quick, lambda: demand[0], workers))


@pytest.mark.parametrize(
    ("directives", "targets"),
    [(["--clusters=x"], ["x"]), (["-M x,y"], ["x", "y"]), (["-Mall"], ["x", "y"]), ([], ["x"])],
)
def test_jobs_in_other_clusters_are_counted_and_cancelled(site, tmp_path, directives, targets):
    site.targets, demand = targets, [100]
    with scaler(slurm(tmp_path, directives=directives), demand) as running:
        site.wait()
        assert len(site.jobs) == 3
        assert "wait their turn" in running.problem
        demand[0] = 1
        site.wait()
        assert len(site.active()) == 1
    assert site.active() == []


def test_a_new_service_finds_its_jobs_in_the_named_cluster(site, tmp_path):
    site.jobs["x", "7"] = "RUNNING None"
    assert list(slurm(tmp_path, directives=["--qos=a --cluster x"]).jobs()) == ["7"]


@pytest.mark.parametrize("joins", [False, True])
def test_jobs_that_are_never_listed_are_not_replaced(site, tmp_path, joins):
    def workers():
        return {f"slurm-{job}-1": True for _, job in site.active() if joins}

    site.lists = False
    with scaler(slurm(tmp_path), [100], workers) as running:
        site.wait()
        assert len(site.jobs) == 3
        assert "does not list job 1, 2, 3" in running.problem
    assert site.active() == []


def test_jobs_without_an_id_are_not_submitted_for_ever(site, tmp_path):
    site.lists, site.answer = False, "Thank you"
    system = slurm(tmp_path, max_jobs=3)
    for _ in range(10):
        system.jobs()
        with pytest.raises(RuntimeError, match="no job id"):
            system.submit()
    assert len(site.jobs) == 3


def test_a_job_that_has_ended_is_replaced_and_a_requeued_one_is_not(site, tmp_path):
    with scaler(slurm(tmp_path), [1]) as running:
        until(lambda: site.jobs)
        site.jobs[None, "1"] = "REQUEUE_HOLD JobHeldUser"
        site.wait()
        assert len(site.jobs) == 1
        site.jobs[None, "1"] = "FAILED NonZeroExitCode"
        until(lambda: len(site.jobs) == 2, 30)
        time.sleep(0.01)
        assert "job 1 ended before" in running.problem


REASONS = {
    "wait their turn": "Priority QOSJobLimit AssociationJobLimit QOSResourceLimit QOSGrpCpuLimit "
    "AssociationResourceLimit AssocGrpCPURunMinutesLimit QOSGrpMemoryRunMinutes AssocMaxJobsLimit "
    "QOSMaxJobsPerUserLimit MaxCpuRunMinsPerAccount AssocGrpMemLimit AssocMaxSubmitJobLimit",
    "allocation is spent": "AssocGrpCPUMinutesLimit AssocGrpBillingMinutes QOSGrpCPUMinutesLimit "
    "QOSGrpMemoryMinutes AssocGrpWallLimit QOSGrpWallLimit QOSUsageThreshold AssocGrpGRESMinutes",
    "raise memory_per_core": "QOSMinMemory",
    "raise cores": "QOSMinCpuNotSatisfied QOSMinBilling",
    "asks for more": "QOSMinGRES QOSMinNode QOSMinLicense",
    "lower memory_per_core": "QOSMaxMemoryPerJob AssocMaxMemPerNode MaxMemPerLimit",
    "lower cores": "QOSMaxCpuPerJobLimit AssocMaxCpuPerNode QOSMaxBillingPerJob",
    "lower walltime": "AssocMaxCpuMinutesPerJobLimit QOSMaxMemoryMinutesPerJob",
    "is above the limit": "QOSMaxWallDurationPerJobLimit PartitionTimeLimit",
    "asks for less": "QOSMaxGRESPerJob AssocMaxNodePerJobLimit",
    "check account": "InvalidQOS QOSNotAllowed AccountNotAllowed",
}


@pytest.mark.parametrize("advice", REASONS)
def test_each_pending_reason_has_its_advice(site, tmp_path, advice):
    for reason in REASONS[advice].split():
        site.jobs[None, "1"] = f"PENDING {reason}"
        (job,) = slurm(tmp_path).jobs().values()
        assert (advice in job.reason, job.stuck) == (True, advice != "wait their turn"), job


def test_no_variable_overrides_the_file(site, tmp_path, monkeypatch):
    names = ["QOS", "CONSTRAINT", "GRES", "EXCLUSIVE", "EXPORT", "ACCOUNT", "PARTITION", "CLUSTERS"]
    variables = {"SLURM_CLUSTERS", *(f"SBATCH_{name}" for name in names)}
    monkeypatch.setattr(os, "environ", dict.fromkeys(variables, "theirs"))
    directives = ["--qos=long", "-C fast", "--gres=a:1", "-pmain", "--clusters=x"]
    slurm(tmp_path, directives=directives).submit()
    assert set(site.environment) == {"SBATCH_ACCOUNT"}
    slurm(tmp_path, account="ours").submit()
    assert {"SBATCH_QOS", "SBATCH_ACCOUNT"} & set(site.environment) == {"SBATCH_QOS"}
