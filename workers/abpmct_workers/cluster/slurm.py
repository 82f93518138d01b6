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
ACTIVE_STATES = "PENDING,CONFIGURING,RUNNING,SUSPENDED"

#: Reasons for which a job is pending that pass with time: a queue, or a quota that jobs share.
_PASSING = re.compile(
    "None|Priority|Resources|BeginTime|Prolog|Cleaning|Licenses|Reservation$|Nodes required"
    "|.*(Grp|MaxJobs|PerUser|PerAccount)"
)
#: What to change, by a part of the reason.
_REMEDIES = {
    "TimeLimit|WallDuration": "walltime = {walltime!r} is above the limit; lower it",
    "Mem": "lower memory_per_core or cores",
    # SLURM gives this reason for a time limit too, until it first tries to start the job.
    "PartitionConfig|NodeLimit|Cpu|BadConstraints": "the partition runs no such job; check "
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

    def jobs(self) -> dict[str, BatchJob]:
        # Without --all, those in a hidden partition are left out.
        options = "--all", "--noheader", "--format=%i %T %r", f"--states={ACTIVE_STATES}"
        rows = (line.split(maxsplit=2) for line in self._run("squeue", *options, *self._mine))
        return {job: self._described(state, *reason) for job, state, *reason in rows}

    def _described(self, state: str, reason: str = "None") -> BatchJob:
        if state != "PENDING" or reason == "None":
            return BatchJob(running=state != "PENDING")
        if _PASSING.match(reason):
            return BatchJob(False, f"they wait their turn ({reason})")
        remedies = (text for part, text in _REMEDIES.items() if re.search(part, reason))
        remedy = next(remedies, "see `man squeue`").format(walltime=self._settings.walltime)
        return BatchJob(False, f"{reason} ({remedy})", stuck=True)

    def submit(self) -> str:
        # On the command line, the name prevails over a directive.
        lines = self._run("sbatch", "--parsable", f"--job-name={self._job_name}", text=self._script)
        # A site's wrapper may print its own lines too.
        if not (ids := [found[1] for line in lines if (found := re.match(r"(\d+)(;|$)", line))]):
            raise RuntimeError(f"sbatch gave no job id, but {' '.join(lines)!r:.200}")
        return ids[-1]

    def cancel(self, jobs: Collection[str] | None = None) -> None:
        self._run("scancel", *(self._mine if jobs is None else jobs))

    def job_of(self, worker: str) -> str:
        """The id of the batch job in a worker's name, which is slurm-JOB-PROCESS."""
        return worker.removeprefix("slurm-").rpartition("-")[0]

    def _run(self, *words: str, text: str = "") -> list[str]:
        """Run a command of SLURM, and give the lines that it prints."""
        # A user's defaults would hide jobs from us, or prevail over the script's directives.
        given = {"PARTITION": self._settings.partition, "ACCOUNT": self._settings.account}
        overruled = ["TIMELIMIT", "MEM_PER_", "OUTPUT", "ERROR", "WAIT", "ARRAY_INX"]
        overruled += [name for name, value in given.items() if value]
        hidden = ("SQUEUE_", "SCANCEL_", *(f"SBATCH_{name}" for name in overruled))
        env = {name: value for name, value in os.environ.items() if not name.startswith(hidden)}
        try:
            done = subprocess.run(
                words, input=text, env=env, capture_output=True, text=True, timeout=COMMAND_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RuntimeError(str(error)) from None
        if done.returncode:
            raise RuntimeError(done.stderr.strip() or f"{words[0]} ended with {done.returncode}")
        return done.stdout.splitlines()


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
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {option}" for option in written(directives) + settings.directives),
        # The service's own cache folder is on its machine. This one the nodes are known to have.
        f"export XDG_CACHE_HOME={shlex.quote(str(logs / '.cache'))}",
        *settings.prologue,
        # With `exec`, SLURM's SIGTERM reaches the workers' parent and not a shell.
        " ".join(["exec", worker, *written(options), '--name="slurm-$SLURM_JOB_ID"']),
    ]
    return "\n".join(lines) + "\n"
