"""The Python client of a service."""

import io
import json
import math
import os
import secrets
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from abpmct.errors import ResultWarning
from abpmct.jobs.estimate import Estimate
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.spec import Spec
from abpmct.jobs.specfile import read_spec
from abpmct.results import FORMAT_VERSION, netcdf
from abpmct.results.storage import write_whole
from abpmct.runtime.display import progress_bar
from abpmct.state_variables import state_variable
from abpmct_api import download, table
from abpmct_api.arrays import evenly_spaced, finished_points, lazy_dataset
from abpmct_api.connection import PATIENCE, Connection, ServiceError
from abpmct_api.progress import as_html, remarks, shown, summary
from abpmct_api.schemas import (
    IDEMPOTENCY_KEY,
    REQUIRE_FINISHED,
    UNFINISHED,
    ClusterInfo,
    JobInfo,
    JobPage,
    Layout,
    PointInfo,
    PointPage,
    Status,
    TaskCounts,
    Usage,
    UsagePage,
)

POLL_SECONDS = 1.0
_PAGE = 1000
_WARNINGS_SHOWN = 10


class JobFailed(RuntimeError):
    """The job was cancelled, or delivered no point. `info` is its last state."""

    def __init__(self, info: JobInfo) -> None:
        super().__init__(info)
        self.info = info

    def __str__(self) -> str:
        if self.info.status == "cancelled":
            return f"job {self.info.id} was cancelled"
        reasons = dict.fromkeys(failure.error for failure in self.info.failures)
        return f"job {self.info.id} failed: {'; '.join(list(reasons)[:3])}"


class Job:
    """A job on a service. `info` is its state when it was last asked for."""

    def __init__(self, connection: Connection, info: JobInfo) -> None:
        self._connection, self._path = connection, f"/v1/jobs/{info.id}"
        self.info = info

    def __repr__(self) -> str:
        return f"<Job {self.id} {self.info.kind}: {self.status}, {summary(self.info)}>"

    def _repr_html_(self) -> str:
        return as_html([self.info], remarks(self.info))

    @property
    def id(self) -> str:
        return self.info.id

    @property
    def status(self) -> Status:
        return self.info.status

    @property
    def tasks(self) -> TaskCounts:
        return self.info.tasks

    def _update(self, method: str, action: str = "", **options: Any) -> Self:
        answer = self._connection.request(method, self._path + action, **options)
        self.info = JobInfo.model_validate_json(answer)
        return self

    def refresh(self) -> Self:
        return self._update("GET")

    def cancel(self) -> Self:
        return self._update("POST", "/cancel")

    def retry(self) -> Self:
        """Queue again the tasks that failed or were cancelled."""
        return self._update("POST", "/retry")

    def delete(self) -> None:
        self._connection.request("DELETE", self._path)

    def spec(self) -> dict[str, Any]:
        """The spec with its defaults filled in."""
        return json.loads(self._connection.get(f"{self._path}/spec"))

    def wait(self, timeout: float | None = None, progress: bool = True) -> Self:
        """Wait until the job has ended, through a restart of the service too.

        Raises `JobFailed` if it was cancelled or no point was delivered, and `TimeoutError` after
        `timeout` seconds; the job then goes on.
        """
        answered = time.monotonic()
        deadline = answered + (math.inf if timeout is None else timeout)
        with progress_bar(progress) as show:
            show(*shown(self.info))
            while True:
                pause = min(POLL_SECONDS, max(deadline - time.monotonic(), 0))
                try:
                    self._update("GET", params={"wait": pause}, timeout=30, patience=0)
                    answered = time.monotonic()
                    show(*shown(self.info, self._obstacle() if progress else ""))
                    if self.status not in UNFINISHED:
                        break
                except ServiceError as error:
                    if error.status == 429:
                        answered = time.monotonic()
                    away = error.status in (None, 429, 502, 503, 504)
                    if not away or time.monotonic() - answered > PATIENCE:
                        raise
                    show(*shown(self.info, "waiting for the service to come back"))
                    time.sleep(pause)
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"job {self.id} is still {self.status} after {timeout:g} s")
        if self.status != "done":
            raise JobFailed(self.info)
        return self

    def _obstacle(self) -> str:
        """Why nothing of the job runs, if the cluster is the reason."""
        if self.status not in UNFINISHED or self.info.running:
            return ""
        answer = self._connection.request("GET", "/v1/cluster", patience=0)
        cluster = ClusterInfo.model_validate_json(answer)
        reasons = filter(None, [cluster.problem, *(worker.problem for worker in cluster.workers)])
        if cluster.draining:
            return "the service is being drained for an upgrade"
        return "" if cluster.slots else next(reasons, "waiting for a worker")

    def _layout(self) -> Layout:
        layout = Layout.model_validate_json(self._connection.get(f"{self._path}/data"))
        if (version := layout.attrs["format_version"]) > FORMAT_VERSION:
            raise ServiceError(f"the result has the later format {version}; upgrade abpmct here")
        return layout

    def _dataset(self, layout: Layout) -> xr.Dataset:
        return lazy_dataset(layout, _Fetcher(self._connection, f"{self._path}/data", layout))

    def result(self) -> xr.Dataset:
        """The result, of which only what is selected and read crosses the wire.

        Points that are not finished hold NaN. The result's warnings are given as `ResultWarning`.
        """
        result = self._dataset(self._layout())
        texts = result.attrs["warnings"]
        if (more := len(texts) - _WARNINGS_SHOWN) > 0:
            texts = [*texts[:_WARNINGS_SHOWN], f"{more} more are in result.attrs['warnings']"]
        for text in texts:
            warnings.warn(text, ResultWarning, stacklevel=2)
        return result

    def save(
        self, path: str | os.PathLike[str], overwrite: bool = False, progress: bool = True
    ) -> Path:
        """Write the result to a `.zarr` folder or an `.nc` file, without holding it in memory.

        A `.csv` gets the table of its single values, such as τ, for each state point and q.
        Without `overwrite`, only a complete result replaces an older one, and only of its own spec.
        """
        path = Path(path).expanduser()
        whole = self.refresh().status == "done" and not self.info.failures
        download.check_target(path, self.spec() if whole else {}, overwrite)
        with progress_bar(progress) as show:
            title = f"Saving {path.name[:30]}"
            write = partial(self._write, path.suffix, lambda fraction: show(title, fraction, ""))
            show(title, 0, "")
            write_whole(path, write)
            show(title, 1, "")
        return path

    def _write(self, suffix: str, progress: Callable[[float], None], draft: Path) -> None:
        # Before the layout: if its warnings tell of no unfinished point, none is left out.
        root = self._connection.get(f"{self._path}/zarr/zarr.json") if suffix == ".zarr" else b""
        finished = finished_points(layout := self._layout())

        def zipped(keys: list[str]) -> bytes:
            asked = {"params": {"key": keys}, "headers": _if_complete(layout)}
            return self._connection.request("GET", f"{self._path}/chunks.zip", None, **asked)

        if suffix == ".zarr":
            download.copy_zarr(root, list(layout.coords), finished, zipped, draft, progress)
        elif suffix == ".nc":
            netcdf.write(self._dataset(layout), draft, finished, progress)
        else:
            table.write(self._dataset(layout), draft)


class _JobList(list[Job]):
    def _repr_html_(self) -> str:
        return as_html(job.info for job in self)


def _if_complete(layout: Layout) -> dict[str, str]:
    """The header that makes a point that is lost later an error, and not a silent NaN."""
    return {REQUIRE_FINISHED: "1"} if finished_points(layout).all() else {}


class _Fetcher:
    def __init__(self, connection: Connection, path: str, layout: Layout) -> None:
        self._connection, self._path = connection, path
        self._dims = {name: variable.dims for name, variable in layout.variables.items()}
        self._headers = _if_complete(layout)
        # Dask names an array by its pickle, and would serve a later one from an earlier one's NaN.
        self._opening = secrets.token_hex(8)

    def __call__(self, name: str, positions: Sequence[np.ndarray]) -> np.ndarray:
        query = {"format": "npy"}
        for dim, along in zip(self._dims[name], positions, strict=True):
            if evenly_spaced(along):
                query[f"{dim}.index"] = f"{along[0]}:{along[-1] + 1}:{along[1] - along[0]}"
            else:
                query[f"{dim}.index"] = "".join(f"{position}," for position in along)
        answer = self._connection.request(
            "GET", f"{self._path}/{name}", params=query, headers=self._headers
        )
        return np.load(io.BytesIO(answer), allow_pickle=False)


def _as_json(spec: Mapping[str, Any] | Spec | str | os.PathLike[str]) -> str:
    job = read_spec(spec) if isinstance(spec, str | os.PathLike) else parse_spec(spec, Path.cwd())
    return job.model_dump_json()


class Client:
    """`url` and `token` default to the environment's `ABPMCT_URL` and `ABPMCT_TOKEN`.

    When the service is busy or a limit is reached, a call waits for up to `patience` seconds.

    >>> job = Client().submit({"host": {"packing_fraction": [0.6, 0.68]}, "q": [7.5]})
    >>> job.wait().result().tagged.sel(q=7.5, l=0, lp=0)
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, patience: float = math.inf
    ) -> None:
        self._connection = Connection(url, token, patience)
        self.url = self._connection.url

    def __repr__(self) -> str:
        return f"<Client {self.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def submit(
        self,
        spec: Mapping[str, Any] | Spec | str | os.PathLike[str],
        priority: int = 0,
        *,
        key: str | None = None,
    ) -> Job:
        """Submit a job from its fields, a model or a file. Bad input raises `ValueError`.

        Tables that it names are read here. Of one user's jobs, the highest `priority` runs first.
        A second submission with the same `key` gives the job of the first.
        """
        answer = self._connection.request(
            "POST",
            "/v1/jobs",
            params={"priority": priority},
            content=_as_json(spec),
            headers={
                "Content-Type": "application/json",
                IDEMPOTENCY_KEY: quote(key or secrets.token_hex(16)),
            },
        )
        job = Job(self._connection, JobInfo.model_validate_json(answer))
        for found in job.info.findings:
            if found.code == "long_job":
                warnings.warn(found.message, ResultWarning, stacklevel=2)
        return job

    def estimate(self, spec: Mapping[str, Any] | Spec | str | os.PathLike[str]) -> Estimate:
        """What `submit` would take, given the tasks that the service has already. Nothing runs."""
        headers = {"Content-Type": "application/json"}
        answer = self._connection.request(
            "POST", "/v1/estimate", content=_as_json(spec), headers=headers
        )
        return TypeAdapter(Estimate).validate_json(answer)

    def job(self, job_id: str) -> Job:
        if not job_id.strip().isalnum():
            raise ServiceError(f"there is no job {job_id!r:.60}", 404)
        answer = self._connection.get(f"/v1/jobs/{quote(job_id.strip())}")
        return Job(self._connection, JobInfo.model_validate_json(answer))

    def jobs(
        self,
        *,
        status: Status | None = None,
        kind: str | None = None,
        owner: str | None = None,
        name: str | None = None,
        limit: int = 100,
    ) -> list[Job]:
        """Everybody's jobs, newest first. `name` matches any part of a name."""
        wanted = {"status": status, "kind": kind, "owner": owner, "name": name}
        found: list[JobInfo] = []
        while (count := min(limit - len(found), _PAGE)) > 0:
            answer = self._connection.get("/v1/jobs", limit=count, offset=len(found), **wanted)
            found += (items := JobPage.model_validate_json(answer).items)
            if len(items) < count:
                break
        return _JobList(Job(self._connection, info) for info in found)

    def points(
        self,
        *,
        kind: str | None = None,
        state: str | None = None,
        job: str | None = None,
        **filters: Any,
    ) -> Iterator[PointInfo]:
        """Finished state points of all jobs, as in `points(packing_fraction=(0.6, 0.7), v0=0)`.

        A state variable, a species' too, takes a value or a range in which None is an open end.
        The other filters are those of the route, such as `closure="published"`.
        """
        query: dict[str, Any] = {"kind": kind, "state": state, "job": job, "limit": _PAGE}
        for name, given in filters.items():
            # As text, a float32 would be another number than the label that it made.
            value = np.asarray(given).tolist()
            if (variable := state_variable(name)) and variable.bounds:
                low, high = value if isinstance(value, list) else (value, value)
                query |= {f"{name}_min": low, f"{name}_max": high}
            else:
                query[name] = value
        offset: int | None = 0
        while offset is not None:
            answer = self._connection.get("/v1/points", offset=offset, **query)
            page = PointPage.model_validate_json(answer)
            for point in page.items:
                taus = {name: getattr(point, name) for name in ("tau_tagged", "tau_collective")}
                numbers = {name: tau and list(map(float, tau)) for name, tau in taus.items()}
                yield point.model_copy(update=numbers)
            offset = page.next_offset

    def cluster(self) -> ClusterInfo:
        """The workers, the queue, and whatever keeps tasks from running."""
        return ClusterInfo.model_validate_json(self._connection.get("/v1/cluster"))

    def usage(self) -> list[Usage]:
        """For an admin: each user's core-hours, stored bytes and tasks."""
        return UsagePage.model_validate_json(self._connection.get("/v1/usage")).items

    def drain(self, draining: bool = True) -> ClusterInfo:
        """For an admin: start no more tasks until the service restarts, or start them again."""
        answer = self._connection.request("PUT" if draining else "DELETE", "/v1/drain")
        return ClusterInfo.model_validate_json(answer)
