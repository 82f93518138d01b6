"""A worker gets tasks only once it has shown that it computes what we do and shares our store.

Tasks ask for a Dask resource that no worker has when it joins, and that admission grants.
"""

import asyncio
import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import fsspec
from distributed import Client, Worker
from distributed.core import Status

from abpmct import results
from abpmct.kinds import KINDS

CHECK_SECONDS = 60

log = logging.getLogger("abpmct.cluster")


@dataclass(frozen=True)
class WorkerReport:
    """A worker that has joined the scheduler."""

    address: str
    name: str
    host: str
    pid: int | None = None
    admitted: bool = False
    #: Why it gets no tasks.
    problem: str | None = None


@dataclass(frozen=True)
class Verdict:
    problem: str | None
    pid: int | None = None
    #: False if the service could not write to the store itself, so that the check proved nothing.
    store_checked: bool = True


def versions() -> dict[str, Any]:
    """What must be equal in the service and a worker."""
    return {
        **{f"numerics version of {name}": kind.numerics_version for name, kind in KINDS.items()},
        "result format": results.FORMAT_VERSION,
        "abpmct release": results.__version__,
    }


@contextmanager
def _marker(store: str) -> Iterator[str | None]:
    """A new file in the store, which no stale copy or look-alike folder has. None if that fails."""
    name = f".admission-{uuid.uuid4().hex}"
    try:
        files, root = fsspec.url_to_fs(store)
        files.pipe_file(f"{root}/{name}", b"service")
    except Exception as error:  # Each file system has its own.
        log.warning("Cannot write to the store %s to check workers: %s", store, error)
        yield None
    else:
        yield name
    with suppress(Exception):
        files.rm_file(f"{root}/{name}")


def _store_problem(store: str, marker: str) -> str | None:
    action = "see"
    try:
        files, root = fsspec.url_to_fs(store)
        files.cat_file(f"{root}/{marker}")
        action = "write to"
        files.pipe_file(f"{root}/{marker}.reply", b"worker")
        files.rm_file(f"{root}/{marker}.reply")
    except Exception as error:
        return (
            f"it cannot {action} the store {store} ({type(error).__name__}: {error}); mount it at "
            "the same path for the same user, or give the worker the service's S3 settings"
        )
    return None


async def _examine(
    expected: dict[str, Any], store: str, marker: str | None, resource: str, dask_worker: Worker
) -> tuple[str | None, int]:
    """Runs on the worker. Keep its name and signature: other releases must be able to answer."""
    own = versions()
    for key, value in expected.items():
        if own.get(key) != value:
            mend = "install the service's release there"
            return f"its {key} is {own.get(key)} and the service's is {value}; {mend}", os.getpid()
    problem = marker and await asyncio.to_thread(_store_problem, store, marker)
    if problem:
        if dask_worker.state.total_resources.get(resource):
            await dask_worker.set_resources(**{resource: 0})
    elif not dask_worker.state.total_resources.get(resource):
        await dask_worker.set_resources(**{resource: 1})
        # The scheduler looks at tasks that had no worker when one resumes, not when it gains one.
        dask_worker.status = Status.paused
        dask_worker.status = Status.running
    return problem, os.getpid()


def examine(client: Client, address: str, store: str, resource: str) -> Verdict:
    """Check one worker, and grant it `resource` if it passes."""
    with _marker(store) as marker:
        try:
            answers = client.sync(
                client.run,
                _examine,
                versions(),
                store,
                marker,
                resource,
                workers=[address],
                callback_timeout=CHECK_SECONDS,
            )
            problem, pid = answers[address]
        except TimeoutError:
            return Verdict(f"it did not pass its check within {CHECK_SECONDS} s; is the store up?")
        except Exception as error:  # Whatever a foreign environment raises.
            text = f"{type(error).__name__}: {error}"[:300]
            return Verdict(f"its check failed ({text}); start it with `abpmct worker`")
    return Verdict(problem, pid, store_checked=marker is not None)
