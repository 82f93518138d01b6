"""SLURM jobs that come and go with the ledger's queue.

dask-jobqueue writes, submits and cancels the jobs. Its own adaptive scaling follows Dask's queue,
which is always empty here, and does not notice a job that ends while pending. So the count comes
from the ledger, and the state of the jobs from `squeue`.
"""

import asyncio
import getpass
import hashlib
import json
import logging
import math
import shlex
import shutil
import subprocess
import sys
import threading
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from dask.utils import parse_bytes
from distributed.utils import get_ip_interface
from pydantic import Field, ValidationError, field_validator, model_validator

from abpmct import __version__
from abpmct.fields import Section
from abpmct_workers.cluster.settings import LOOPBACK, MAX_PROCESSES

COMMAND_SECONDS = 60
LONGEST_PAUSE = 300.0
ACTIVE_STATES = "PENDING,CONFIGURING,RUNNING,SUSPENDED"

log = logging.getLogger("abpmct.cluster")


class SlurmSettings(Section):
    """The file that `--slurm` names. docs/cluster.md describes the fields."""

    cores: int = Field(1, ge=1, le=MAX_PROCESSES)
    memory_per_core: str = "2GiB"
    walltime: str = Field("24:00:00", pattern=r"^(\d+-)?\d+(:\d+){0,2}$")
    partition: str | None = None
    account: str | None = None
    min_jobs: int = Field(0, ge=0)
    max_jobs: int = Field(10, ge=1, le=10_000)
    idle_seconds: float = Field(120, ge=0)
    poll_seconds: float = Field(10, ge=0.1)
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
            raise ValueError(f"{text!r} is too little for a worker; write, for example, '2GiB'")
        return text

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_jobs < self.min_jobs:
            raise ValueError(f"max_jobs = {self.max_jobs} is below min_jobs; raise it")
        return self

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            raw = path.read_bytes()
            text = raw.decode(json.detect_encoding(raw), "replace").replace("\u00a0", " ")
            fields = tomllib.loads("\n".join(text.splitlines()))
            if "\ufffd" in str(fields):  # In a comment, another encoding does no harm.
                raise ValueError("a value is not valid Unicode; save the file as UTF-8")
            return cls.model_validate(fields)
        except ValidationError as error:
            problems = "; ".join(
                ": ".join([*map(str, item["loc"][:1]), item["msg"].removeprefix("Value error, ")])
                for item in error.errors()
            )
            raise ValueError(f"{path}: {problems}") from None
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot read the SLURM settings {path}: {error}") from None

    def listen_on(self) -> tuple[str, int]:
        """The scheduler's host and port."""
        if self.interface and "scheduler_host" not in self.model_fields_set:
            return get_ip_interface(self.interface), self.scheduler_port
        return self.scheduler_host, self.scheduler_port

    def logs(self, folder: Path) -> Path:
        return (self.log_dir or folder / "slurm-logs").expanduser().absolute()

    def jobs_for(self, tasks: int) -> int:
        return max(self.min_jobs, min(self.max_jobs, math.ceil(tasks / self.cores)))


def worker_job(settings: SlurmSettings, address: str, tls_dir: Path, folder: Path) -> Any:
    """The dask-jobqueue job that runs `settings.cores` workers."""
    try:
        from dask_jobqueue.slurm import SLURMJob
    except ImportError:
        raise ValueError("--slurm needs dask-jobqueue; install abpmct's extra [slurm]") from None

    # A service that comes back at the same address finds its jobs again by this name.
    owner = hashlib.sha256(f"{folder} {address} {__version__}".encode()).hexdigest()[:8]
    logs = settings.logs(folder)
    logs.mkdir(parents=True, exist_ok=True)
    output = shlex.quote(f"{str(logs).replace('%', '%%')}/%j.log")
    # The service's own cache folder is on its machine. This one the nodes are known to have.
    cache = f"export XDG_CACHE_HOME={shlex.quote(str(logs / '.cache'))}"
    return SLURMJob(
        scheduler=shlex.quote(address),
        name='"slurm-$SLURM_JOB_ID"',
        job_name=f"abpmct-{owner}",
        cores=settings.cores,
        processes=settings.cores,
        memory=f"{settings.cores * parse_bytes(settings.memory_per_core)}B",
        job_mem=f"{math.ceil(settings.cores * parse_bytes(settings.memory_per_core) / 2**20)}M",
        walltime=settings.walltime,
        queue=settings.partition,
        account=settings.account,
        interface=settings.interface and shlex.quote(settings.interface),
        job_extra_directives=[f"--output={output}", *settings.directives],
        job_script_prologue=[cache, *settings.prologue],
        # With `exec`, SLURM's SIGTERM reaches the workers' parent and not a shell.
        python=f"exec {shlex.quote(settings.python)} -P",
        worker_command="abpmct_workers.cluster",
        worker_extra_args=["--processes", settings.cores, "--tls-dir", shlex.quote(str(tls_dir))],
        death_timeout=120,
    )


class Scaler:
    """Keeps as many jobs in SLURM as `demand()` tasks can use. `busy()` is by worker's name."""

    def __init__(
        self,
        settings: SlurmSettings,
        address: str,
        tls_dir: Path,
        folder: Path,
        demand: Callable[[], int],
        busy: Callable[[], dict[str, bool]],
    ) -> None:
        if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
            raise ValueError(f"{missing[0]} is not on PATH; run the service where you submit jobs")
        #: Why no workers come, if that is known.
        self.problem: str | None = None
        self._settings, self._demand, self._busy = settings, demand, busy
        self._job = worker_job(settings, address, tls_dir, folder)
        self._mine = [f"--name={self._job.job_name}", f"--user={getpass.getuser()}"]
        self._logs = settings.logs(folder)
        #: Jobs whose workers have not joined yet.
        self._awaited: set[str] = set()
        self._failure: str | None = None
        self._delay = self._failed_at = 0.0
        self._surplus_since: float | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="slurm", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        try:
            _command("scancel", *self._mine)
        except RuntimeError as error:
            log.warning("The workers' jobs are left to end by themselves: %s", error)

    def _run(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            try:
                self._scale()
                problem, pause = self._failure, self._settings.poll_seconds
            except Exception as error:  # SLURM's controller may be down for a while.
                problem = f"SLURM: {' '.join(str(error).split('stderr:')[-1].split())}"
                pause = self._longer(pause)
            if problem and problem != self.problem:
                log.error("%s", problem)
            self.problem = problem

    def _longer(self, pause: float) -> float:
        return min(2 * pause + self._settings.poll_seconds, LONGEST_PAUSE)

    def _scale(self) -> None:
        listing = _command("squeue", "-h", "-o", "%i %T", "-t", ACTIVE_STATES, *self._mine)
        jobs = dict(line.split() for line in listing.splitlines())
        workers = self._busy()
        self._watch_new_jobs(set(jobs), set(map(_job_of, workers)))
        surplus = len(jobs) - self._settings.jobs_for(self._demand())
        if surplus <= 0:
            self._surplus_since = None
            self._submit(-surplus)
            return
        self._surplus_since = self._surplus_since or time.monotonic()
        if time.monotonic() - self._surplus_since >= self._settings.idle_seconds:
            working = {_job_of(name) for name, busy in workers.items() if busy}
            idle = sorted(jobs.keys() - working, key=lambda job: jobs[job] == "RUNNING")[:surplus]
            if idle:
                _command("scancel", *idle)
                self._awaited.difference_update(idle)
                log.info("Released SLURM job %s", ", ".join(idle))

    def _watch_new_jobs(self, active: set[str], joined: set[str]) -> None:
        """Jobs that end without bringing a worker are reported, and replaced ever more slowly."""
        if self._awaited & joined:
            self._failure, self._delay = None, 0.0
        if ended := self._awaited - joined - active:
            self._failure = (
                f"SLURM job {max(ended)} ended before its workers joined; see its log in "
                f"{self._logs}, and check scheduler_host, python and log_dir"
            )
            self._delay, self._failed_at = self._longer(self._delay), time.monotonic()
        self._awaited &= active - joined

    def _submit(self, count: int) -> None:
        for _ in range(count):
            if self._closing.is_set() or time.monotonic() < self._failed_at + self._delay:
                return
            asyncio.run(asyncio.wait_for(self._job.start(), COMMAND_SECONDS))
            self._awaited.add(self._job.job_id)
            log.info("Submitted SLURM job %s", self._job.job_id)


def _job_of(worker: str) -> str:
    """A worker's name is slurm-JOB-PROCESS."""
    return worker.removeprefix("slurm-").rpartition("-")[0]


def _command(*words: str) -> str:
    try:
        done = subprocess.run(words, capture_output=True, text=True, timeout=COMMAND_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RuntimeError(str(error)) from None
    if done.returncode:
        raise RuntimeError(done.stderr.strip() or f"{words[0]} ended with {done.returncode}")
    return done.stdout
