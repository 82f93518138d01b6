"""A worker gets tasks only once it has shown that it computes what we do and shares our store."""

import asyncio
import os
from typing import Any

from distributed import Client

from abpmct import __version__, results
from abpmct.jobs.registry import KINDS
from abpmct_workers.store import Store, StoreError

CHECK_SECONDS = 60


def versions() -> dict[str, Any]:
    """What must be equal in the service and a worker."""
    return {
        **{f"numerics version of {name}": kind.numerics_version for name, kind in KINDS.items()},
        "result format": results.FORMAT_VERSION,
        "abpmct release": __version__,
    }


def _store_problem(url: str, identity: str, must_write: bool) -> str | None:
    remedy = "mount it at the same path for the same user, or give the worker the S3 settings"
    try:
        store = Store(url)
        if (store.probe() if must_write else store.identity()) != identity:
            return f"it sees another store at {url}; {remedy}"
    except StoreError as error:
        return f"it cannot use the store ({error}); {remedy}"
    return None


async def _examine(
    expected: dict[str, Any], store: tuple[str, str, bool]
) -> tuple[str | None, int]:
    """Runs on the worker. Keep its name and signature: other releases must be able to answer."""
    own = versions()
    for key, value in expected.items():
        # A kind that a worker lacks fails there with an error; it cannot give a wrong number.
        if own.get(key, value) != value:
            remedy = "install the service's release there"
            return f"its {key} is {own[key]} and the service's is {value}; {remedy}", os.getpid()
    return await asyncio.to_thread(_store_problem, *store), os.getpid()


def _own_view(url: str) -> tuple[str, str, bool]:
    store = Store(url)
    try:
        return url, store.probe(), True
    except StoreError:
        # A full store is no worker's fault. Its tasks should fail with that reason, not wait.
        return url, store.identity(), False


def examine(client: Client, address: str, store: str) -> tuple[str | None, int | None]:
    """Check one worker. Gives its problem and process id."""
    try:
        arguments = (versions(), _own_view(store))
    except StoreError as error:
        return f"it cannot be checked, because {error}", None
    try:
        return client.sync(
            client.run, _examine, *arguments, workers=[address], callback_timeout=CHECK_SECONDS
        )[address]
    except TimeoutError:
        return f"it did not pass its check within {CHECK_SECONDS} s; can it reach the store?", None
    except Exception as error:  # Whatever a foreign environment raises.
        text = f"{type(error).__name__}: {error}"[:300]
        return f"its check failed ({text}); run `abpmct worker` of the service's release", None
