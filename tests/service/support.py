"""Real services for tests."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from unittest.mock import patch

import httpx
import xarray as xr

from abpmct.jobs import running as library
from abpmct.jobs.registry import KINDS
from abpmct_api import Client
from abpmct_service.ledger import people
from abpmct_service.ledger.database import Database
from tests.service import toy

ROOT = Path(__file__).parents[2]
COMMAND = (sys.executable, "-m", toy.__name__)
#: Generous, for a loaded machine with a cold compile cache.
PATIENCE = 300


def environment(**more):
    """For processes that know the toy kinds, and nothing of the developer's own service."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("ABPMCT_")}
    return clean | {
        "PYTHONPATH": os.pathsep.join(
            str(ROOT / part) for part in ("", "api", "workers", "service")
        ),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": f'["{toy.__name__}"]',
        "ABPMCT_WARM_UP": "0",
        "OPENBLAS_NUM_THREADS": "1",
        **more,
    }


def until(condition, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def toy_kinds():
    """A context in which this process knows the toy kinds."""
    return patch.dict(KINDS, toy.TOYS)


class ToyClient(Client):
    def submit(self, spec, priority=0, **options):
        with toy_kinds():
            return super().submit(spec, priority, **options)


class Server:
    """`abpmct serve` in a process of its own, on a free loopback port that it keeps on restart."""

    def __init__(self, data_dir, *options, env=None, command=COMMAND):
        self.data_dir, self.options, self._command = Path(data_dir), options, command
        self.env = environment() | (env or {})
        self._log = self.data_dir.with_name(f"{self.data_dir.name}.log")
        self._port = 0

    def start(self):
        before = len(self.log())
        arguments = ["serve", "--data-dir", self.data_dir, "--port", self._port, *self.options]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, *map(str, arguments)], env=self.env, stdout=log, stderr=log
            )
        self.pid = self.process.pid

        def serving():
            assert self.process.poll() is None, self.log()
            return re.search(r"Serving .* at (http://\S+:(\d+))", self.log()[before:])

        self.url, self._port = until(serving).groups()
        self.token = (self.data_dir / "token").read_text()
        return self

    def __enter__(self):
        self.start()
        self.client = ToyClient(self.url, self.token)
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=PATIENCE,
            trust_env=False,
            limits=httpx.Limits(keepalive_expiry=2),
        )
        return self

    def __exit__(self, *exception):
        self.client.close()
        self.http.close()
        self.stop()

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()

    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    @contextmanager
    def ledger(self):
        with closing(Database(self.data_dir)) as database, database.write() as db:
            yield db

    def add_user(self, name, admin=False):
        """Gives the user's token."""
        with self.ledger() as db:
            people.add_user(db, name, admin)
            return people.new_token(db, name)

    def wait_for_workers(self, count):
        until(lambda: self.client.cluster().slots == count)


class Toys:
    """Toy jobs that share no task with other tests, and the folder that steers them."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()

    def spec(self, packing_fraction, kind="toy", v0=0, **fields):
        host = {"packing_fraction": packing_fraction, "v0": v0}
        return {"kind": kind, "host": host, "tag": str(self.folder), **fields}

    def tell(self, what, which="all"):
        (self.folder / f"{what}-{which}").touch()

    def release(self, what, which="all"):
        (self.folder / f"{what}-{which}").unlink()

    def starts(self):
        """For each start of a task: its name, its worker's process id and its first tick."""
        log = self.folder / "log"
        lines = map(str.split, log.read_text().splitlines() if log.exists() else ())
        return [(name, int(pid), int(tick)) for name, pid, tick in lines]

    def started(self):
        return [name for name, _, _ in self.starts()]


def open_over_http(server, job):
    """With nothing but xarray."""
    headers = {"Authorization": f"Bearer {server.token}"}
    return xr.open_zarr(f"{server.url}/v1/jobs/{job.id}/zarr", storage_options={"headers": headers})


def compute(kind, fields):
    """In the library, to compare with."""
    return library.compute(library.local_spec(kind, fields, {}))
