"""All that is SLURM's: its settings, the job script, and `sbatch`, `squeue` and `scancel`."""

import hashlib
import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

from dask.utils import parse_bytes
from pydantic import Field, ValidationError, field_validator

from abpmct import __version__
from abpmct_workers.cluster.nodes import interface_address
from abpmct_workers.cluster.scaler import BatchJob, Scaling
from abpmct_workers.cluster.settings import LOOPBACK, ClusterError

COMMAND_SECONDS = 60
#: A job ends by itself if it finds no scheduler for this long.
PATIENCE_SECONDS = 120
_ENDED = re.compile(
    "BOOT_FAIL|CANCELLED|COMPLET|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|REVOKED|TIMEOUT"
)
#: The variables that stand in for an option which the file leaves out, with the option's long
#: and short name. No other `SBATCH_*` variable reaches `sbatch`.
_DEFAULTS = {
    "SBATCH_ACCOUNT": ("account", "A"),
    "SBATCH_CLUSTERS": ("clusters", "M"),
    "SBATCH_CONSTRAINT": ("constraint", "C"),
    "SBATCH_PARTITION": ("partition", "p"),
    "SBATCH_QOS": ("qos", "q"),
    "SBATCH_RESERVATION": ("reservation", None),
    "SBATCH_WCKEY": ("wckey", None),
    "SLURM_CLUSTERS": ("clusters", "M"),
    "SLURM_HINT": ("hint", None),
}

#: What to change, by the reason for which a job is pending. The first pattern that matches counts.
#: None means that the reason passes with time: a queue, or a quota that running jobs share.
_REMEDIES = {
    "^(Priority|Resources|BeginTime|Prolog|Cleaning|Licenses|Reservation$|Nodes required)": None,
    "RunMin": None,
    "Grp.*(Minutes|Wall)|UsageThreshold": "the allocation is spent, or has too little left for "
    "walltime = {walltime!r}; ask for more, name another account, or lower walltime",
    "Grp|MaxJobs|MaxSubmit|PerUser|PerAccount|^(QOS|Association)(Job|Resource)Limit": None,
    "QOSMinMem": "the job is below the QOS's minimum; raise memory_per_core or cores",
    "QOSMin(Cpu|Billing)": "the job is below the QOS's minimum; raise cores",
    "QOSMin": "the job is below the QOS's minimum; name another, or add a directive that asks "
    "for more",
    "MinutesPerJob": "the job's size times its time is above the limit; lower walltime or cores",
    "TimeLimit|WallDuration": "walltime = {walltime!r} is above the limit; lower it",
    "Mem": "lower memory_per_core or cores",
    "Max(Cpu|Billing)": "the job is above the limit; lower cores",
    "(Assoc|QOS)Max": "the job is above the limit; see that directives asks for less",
    # SLURM gives this reason for a time limit too, until it first tries to start the job.
    "PartitionConfig|NodeLimit|Constraints": "the partition runs no such job; check "
    "walltime = {walltime!r}, cores, memory_per_core and directives",
    "PartitionDown|PartitionInactive": "the partition is closed; wait, or name another",
    "Account|QOS": "check account and directives",
    "Held|held": "release them with `scontrol release`, or cancel them",
    "ReqNodeNotAvail": "nodes are down or reserved; a shorter walltime may fit before that",
}


class SlurmSettings(Scaling):
    """The file that `--slurm` names. docs/cluster.md describes the fields."""

    memory_per_core: str = "2GiB"
    walltime: str = Field("24:00:00", pattern=r"^(\d+-)?\d+(:\d+){0,2}$")
    partition: str | None = None
    account: str | None = None
    scheduler_host: str = LOOPBACK
    scheduler_port: int = Field(0, ge=0, le=65535)
    interface: str | None = None
    python: str = sys.executable
    log_dir: Path | None = None
    directives: list[str] = Field(default_factory=list)
    prologue: list[str] = Field(default_factory=list)

    @field_validator("memory_per_core")
    @classmethod
    def _a_size(cls, text: str) -> str:
        if parse_bytes(text) < 2**28:
            raise ClusterError(f"{text!r} is too little for a worker; write, for example, '2GiB'")
        return text

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            raw = path.read_bytes()
            text = raw.decode(json.detect_encoding(raw), "replace").replace("\u00a0", " ")
            fields = tomllib.loads("\n".join(text.splitlines()))
            if "\ufffd" in str(fields):  # In a comment, another encoding does no harm.
                raise ClusterError("a value is not valid Unicode; save the file as UTF-8")
            return cls.model_validate(fields)
        except ValidationError as error:
            problems = "; ".join(
                ": ".join([*map(str, item["loc"][:1]), item["msg"].removeprefix("Value error, ")])
                for item in error.errors()
            )
            raise ClusterError(f"{path}: {problems}") from None
        except (OSError, ValueError) as error:
            raise ClusterError(f"cannot read the SLURM settings {path}: {error}") from None

    def listen_on(self) -> tuple[str, int]:
        """The scheduler's host and port."""
        if self.interface and "scheduler_host" not in self.model_fields_set:
            return interface_address(self.interface), self.scheduler_port
        return self.scheduler_host, self.scheduler_port

    def option(self, name: str, letter: str | None) -> str | None:
        """The value that the file gives to an option of `sbatch`, which may be abbreviated."""
        value = {"partition": self.partition, "account": self.account}.get(name)
        pattern = r"(?:^|\s)(?:--([\w-]+)[=\s]+|-(\w)\s*)(?=([^-\s]\S*))"
        for long, short, given in re.findall(pattern, " ".join(self.directives)):
            if short == letter or (long and name.startswith(long)):
                value = given.strip("\"'")
        return value

    def environment(self) -> dict[str, str]:
        """The service's variables, without those that would hide jobs or override the file."""

        def passed_on(name: str) -> bool:
            if name in _DEFAULTS:
                return not self.option(*_DEFAULTS[name])
            return not name.startswith(("SBATCH_", "SQUEUE_", "SCANCEL_"))

        return {name: value for name, value in os.environ.items() if passed_on(name)}

    def clusters(self) -> set[str]:
        """The clusters that the file or a variable names. One of them may be "all"."""
        variable = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
        return set((self.option("clusters", "M") or variable).split(",")) - {""}

    def several_clusters(self) -> bool:
        """Whether jobs may go to several clusters, where they can have the same number."""
        return len(self.clusters()) > 1 or "all" in self.clusters()


class Slurm:
    """The jobs of one service, each of which runs `settings.cores` workers."""

    name = "SLURM"

    def __init__(self, settings: SlurmSettings, address: str, tls_dir: Path, folder: Path) -> None:
        if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
            raise ClusterError(
                f"{missing[0]} is not on PATH; run the service where you submit jobs"
            )
        self.logs = (settings.log_dir or folder / "slurm-logs").expanduser().absolute()
        self.logs.mkdir(parents=True, exist_ok=True)
        self._settings, self._script = settings, job_script(settings, address, tls_dir, self.logs)
        # A service that comes back at the same address finds its jobs again by this name.
        owner = hashlib.sha256(f"{folder} {address} {__version__}".encode()).hexdigest()[:8]
        self._job_name = f"abpmct-{owner}"
        self._mine = [f"--name={self._job_name}", f"--user={os.getuid()}"]
        #: The clusters to ask, which `sbatch` may add to. The empty name is the local one.
        self._clusters = (settings.clusters() - {"all"}) or {""}
        #: The cluster of each job that was submitted or listed, by its id.
        self._cluster_of: dict[str, str] = {}
        #: How often `sbatch` has given no id since `squeue` last listed a job.
        self._nameless = 0

    def jobs(self) -> dict[str, BatchJob]:
        # Without --all, those in a hidden partition are left out.
        options = "--all", "--noheader", "--format=%i %T %r", "--states=all", *self._mine
        found = {}
        for cluster in sorted(self._clusters):
            for line in self._run("squeue", *_in_cluster(cluster), *options):
                # Some releases print a line with the cluster's name in spite of --noheader.
                if row := re.match(r"\s*(\d\S*) (\S+) ?(.*)", line):
                    found[self._note(row[1], cluster)] = self._described(row[2], row[3].strip())
        if found:
            self._nameless = 0
        return found

    def _note(self, number: str, cluster: str) -> str:
        """Note the cluster that a job is in, and give the job's id."""
        job = f"{number}@{cluster}" if self._settings.several_clusters() else number
        self._cluster_of[job] = cluster
        self._clusters.add(cluster)
        return job

    def _described(self, state: str, reason: str) -> BatchJob:
        if _ENDED.match(state):
            return BatchJob(running=False, ended=True)
        pending = state.startswith(("PENDING", "REQUEUE", "RESV_DEL_HOLD", "SPECIAL_EXIT"))
        if not pending or reason in ("", "None"):
            return BatchJob(running=not pending)
        remedies = (text for part, text in _REMEDIES.items() if re.search(part, reason))
        if (remedy := next(remedies, "see `man squeue`")) is None:
            return BatchJob(False, f"they wait their turn ({reason})")
        remedy = remedy.format(walltime=self._settings.walltime)
        return BatchJob(False, f"{reason} ({remedy})", stuck=True)

    def submit(self) -> str:
        if self._nameless >= self._settings.max_jobs:
            raise RuntimeError(
                f"sbatch gave no job id {self._nameless} times, and squeue lists no job, so no "
                f"more are submitted; cancel any named {self._job_name}, and restart the service"
            )
        # On the command line, the name prevails over a directive.
        lines = self._run("sbatch", "--parsable", f"--job-name={self._job_name}", text=self._script)
        # A site's wrapper may print its own lines too, or ignore --parsable.
        pattern = r"(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S*))?"
        for line in reversed(lines):
            if found := re.fullmatch(pattern, line.strip()):
                return self._note(found[1], found[2] or "")
        self._nameless += 1
        raise RuntimeError(f"sbatch gave no job id, but {' '.join(lines)!r:.200}")

    def cancel(self, jobs: Collection[str] | None = None) -> None:
        problems = []
        for cluster in sorted(self._clusters):
            here = [job.partition("@")[0] for job in jobs or () if self._cluster_of[job] == cluster]
            try:
                if chosen := self._mine if jobs is None else here:
                    self._run("scancel", *_in_cluster(cluster), *chosen)
            except RuntimeError as error:  # The other clusters may still answer.
                problems.append(str(error))
        if problems:
            raise RuntimeError("; ".join(problems))

    def job_of(self, worker: str) -> str:
        """The id of the batch job in a worker's name, which is slurm-JOB-PROCESS."""
        return worker.removeprefix("slurm-").rpartition("-")[0]

    def _run(self, *words: str, text: str = "") -> list[str]:
        """Run a command of SLURM, and give the lines that it prints."""
        env = self._settings.environment()
        try:
            done = subprocess.run(
                words, input=text, env=env, capture_output=True, text=True, timeout=COMMAND_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RuntimeError(str(error)) from None
        if done.returncode:
            raise RuntimeError(done.stderr.strip() or f"{words[0]} ended with {done.returncode}")
        return done.stdout.splitlines()


def _in_cluster(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def job_script(settings: SlurmSettings, address: str, tls_dir: Path, logs: Path) -> str:
    """The batch script, from `settings` alone and never from the user's Dask settings."""
    megabytes = math.ceil(settings.cores * parse_bytes(settings.memory_per_core) / 2**20)
    directives = {
        "partition": settings.partition,
        "account": settings.account,
        "ntasks": 1,
        "cpus-per-task": settings.cores,
        "mem": f"{megabytes}M",
        "time": settings.walltime,
        "output": f"{str(logs).replace('%', '%%')}/%j.log",
    }
    options = {
        "tls-dir": tls_dir,
        "processes": settings.cores,
        "interface": settings.interface,
        "patience": PATIENCE_SECONDS,
    }

    def written(values: dict[str, Any]) -> list[str]:
        return [f"--{name}={shlex.quote(str(value))}" for name, value in values.items() if value]

    worker = shlex.join([settings.python, "-P", "-m", "abpmct_workers.cluster", address])
    job = "$SLURM_JOB_ID@$SLURM_CLUSTER_NAME" if settings.several_clusters() else "$SLURM_JOB_ID"
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {option}" for option in written(directives) + settings.directives),
        # The service's own cache folder is on its machine. This one the nodes are known to have.
        f"export XDG_CACHE_HOME={shlex.quote(str(logs / '.cache'))}",
        *settings.prologue,
        # With `exec`, SLURM's SIGTERM reaches the workers' parent and not a shell.
        " ".join(["exec", worker, *written(options), f'--name="slurm-{job}"']),
    ]
    return "\n".join(lines) + "\n"
