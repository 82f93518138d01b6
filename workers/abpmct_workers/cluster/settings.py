"""Which cluster to use."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

LOOPBACK = "127.0.0.1"
SCHEDULER_PORT = 8786
MAX_PROCESSES = 1024
#: A worker that says nothing for this long is given up, and its task moves on.
SILENCE_SECONDS = 60.0
#: The topic of the Dask events by which tasks report.
REPORTS = "abpmct-reports"


class ClusterError(ValueError):
    """The cluster cannot be started as it was described. The message says what to change.

    It is no `InputError`, because importing the library would slow the start of every command.
    """


def usable_cores() -> int:
    """The cores that this process may use, within its affinity mask and its cgroup's quota."""
    from dask.system import cpu_count

    return int(cpu_count())


def tls_address(text: str) -> str:
    """`tls://host:port` from an address whose scheme and port may be left out."""
    remedy = "write it as tls://HOST:PORT"
    try:
        parts = urlsplit(text.strip() if "://" in text else f"tls://{text.strip()}")
        host, port = parts.hostname, parts.port
    except ValueError as error:
        raise ClusterError(f"{text!r} is not a scheduler's address ({error}); {remedy}") from None
    if parts.scheme != "tls":
        raise ClusterError(f"the scheduler {text!r} does not use TLS, which is required; {remedy}")
    if not host or port == 0 or parts.path.strip("/") or parts.username:
        raise ClusterError(f"{text!r} is not a scheduler's address; {remedy}")
    return f"tls://{f'[{host}]' if ':' in host else host}:{port or SCHEDULER_PORT}"


@dataclass(frozen=True)
class ClusterSettings:
    """Names at most one of `workers`, `scheduler` and `slurm`; default: a worker a core."""

    #: The number of worker processes on this machine.
    workers: int | None = None
    #: The address of a scheduler that was started with `abpmct scheduler`.
    scheduler: str | None = None
    #: A TOML file that describes the SLURM jobs.
    slurm: Path | None = None
    #: The folder made by `abpmct certificates`. Only `scheduler` needs it.
    tls_dir: Path | None = None

    def __post_init__(self) -> None:
        given = [key for key in ("workers", "scheduler", "slurm") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ClusterError(
                f"--{given[0]} and --{given[1]} exclude each other; give one of them"
            )
        if self.workers is not None and not 0 <= self.workers <= MAX_PROCESSES:
            raise ClusterError(f"--workers is {self.workers}; give 0 to {MAX_PROCESSES}")
        if self.scheduler is not None:
            object.__setattr__(self, "scheduler", tls_address(self.scheduler))
            if self.tls_dir is None:
                raise ClusterError(
                    "--scheduler needs --tls-dir, the folder of certificates that the scheduler "
                    "uses; `abpmct certificates FOLDER` makes one"
                )
        if self.tls_dir is not None:
            object.__setattr__(self, "tls_dir", Path(os.path.abspath(self.tls_dir)))
