"""The routes that estimate, submit, follow and end jobs."""

import asyncio
import itertools
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import IO, Annotated, Any

from fastapi import Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from abpmct.jobs.estimate import Estimate, estimate
from abpmct.jobs.registry import identity
from abpmct_api.schemas import IDEMPOTENCY_KEY, JobInfo, JobPage, Status
from abpmct_service import memory
from abpmct_service.bodies import read_body
from abpmct_service.errors import TooLarge
from abpmct_service.http.common import (
    Caller,
    JobId,
    Limit,
    Offset,
    RunningService,
    members_router,
    only,
    refusals,
)
from abpmct_service.ledger import findings, queries, states
from abpmct_service.ledger.database import LedgerError
from abpmct_service.results.view import LISTED
from abpmct_service.service import Service
from abpmct_service.settings import ServiceSettings

router = members_router("jobs")

Text = Annotated[str | None, Query(max_length=200)]
MAX_PRIORITY = 1_000_000
#: Bytes of memory for a job with its notes and running tasks, but without its points' findings.
_A_JOB = 150_000
_BATCH = 2000


@asynccontextmanager
async def spooled_body(request: Request, settings: ServiceSettings) -> AsyncIterator[IO[bytes]]:
    """Receive a request's body. A large one goes to disk, to wait there for its memory."""
    limit = settings.max_request_bytes
    refusal = f"the request is larger than {limit} bytes; send a smaller table or sweep"
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLarge(refusal)
    with tempfile.SpooledTemporaryFile(2**18, buffering=0, dir=str(settings.data_dir)) as file:
        async for piece in request.stream():
            if file.tell() + len(piece) > limit:
                raise TooLarge(refusal)
            try:
                if file.write(piece) < len(piece):
                    raise OSError("it is full")
            except OSError as error:
                raise LedgerError(f"the ledger's disk cannot take the request: {error}") from None
        yield file


@router.post("/v1/jobs", status_code=201, responses=refusals(409, 413))
async def submit_job(
    request: Request,
    response: Response,
    service: RunningService,
    user: Caller,
    priority: Annotated[
        int,
        Query(
            ge=-MAX_PRIORITY, le=MAX_PRIORITY, description="Of your jobs, the highest runs first"
        ),
    ] = 0,
    key: Annotated[
        str | None,
        Header(
            alias=IDEMPOTENCY_KEY,
            max_length=200,
            description="Any text of yours. Sent again with the same job, it makes no second one",
        ),
    ] = None,
) -> JobInfo:
    """Submit a job. Tasks that are finished or running for any job are not computed again."""
    only(request, "priority")
    async with spooled_body(request, service.settings) as file:
        job = await run_in_threadpool(lambda: service.submit(read_body(file), user, priority, key))
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.get("/v1/jobs")
def list_jobs(
    request: Request,
    service: RunningService,
    status: Status | None = None,
    kind: Text = None,
    owner: Text = None,
    name: Annotated[str | None, Query(max_length=200, description="Part of the name")] = None,
    limit: Limit = 50,
    offset: Offset = 0,
) -> JobPage:
    """Everybody's jobs, newest first."""
    only(request, "status", "kind", "owner", "name", "limit", "offset")
    with service.database.read() as db:
        equal = {"status": status, "kind": kind, "owner": owner}
        rows, total = queries.job_page(db, equal, name, limit, offset)
        memory.reserve(sum(_A_JOB + findings.memory_needed(db, row, LISTED) for row in rows))
        items = [service.describe(db, row) for row in rows]
    return JobPage(items=items, total=total, limit=limit, offset=offset)


@router.get("/v1/jobs/{id}", responses=refusals(404))
async def get_job(
    id: JobId,
    service: RunningService,
    wait: Annotated[
        float, Query(ge=0, le=30, description="Wait up to so many seconds for the job to end")
    ] = 0,
) -> JobInfo:
    """The job's status, progress, warnings and failures."""
    loop, changed = asyncio.get_running_loop(), asyncio.Event()
    deadline = loop.time() + wait

    def listener() -> None:
        loop.call_soon_threadsafe(changed.set)

    service.listeners.add(listener)
    try:
        while await run_in_threadpool(service.unfinished, id) and loop.time() < deadline:
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), deadline - loop.time())
            changed.clear()
    finally:
        service.listeners.discard(listener)
    return await run_in_threadpool(service.job, id)


@router.get("/v1/jobs/{id}/spec", response_model=dict[str, Any], responses=refusals(404))
def get_spec(id: JobId, service: RunningService) -> Response:
    """The spec with its defaults filled in. It can be submitted again."""
    return Response(service.result(id).spec, media_type="application/json")


@router.post("/v1/jobs/{id}/cancel", responses=refusals(403, 404, 409))
def cancel_job(id: JobId, service: RunningService, user: Caller) -> JobInfo:
    """Stop a job's tasks, unless another job waits for them. Finished points stay."""
    service.change(states.cancel, id, user)
    return service.job(id)


@router.post("/v1/jobs/{id}/retry", responses=refusals(403, 404, 409, 413))
def retry_job(id: JobId, service: RunningService, user: Caller) -> JobInfo:
    """Queue again the tasks that failed or were cancelled."""
    service.change(states.retry, id, user)
    return service.job(id)


@router.delete("/v1/jobs/{id}", status_code=204, responses=refusals(403, 404))
def delete_job(id: JobId, service: RunningService, user: Caller) -> None:
    """Delete a job. Its results stay in the store until `abpmct gc` finds them unused."""
    service.change(states.remove, id, user)


def _estimate(service: Service, file: IO[bytes]) -> Estimate:
    spec, cached = service.spec(read_body(file)), 0
    keys = (identity(task) for point in spec.points() for task in spec.tasks(point))
    while batch := list(itertools.islice(keys, _BATCH)):
        with service.database.read() as db:
            cached += sum(map(queries.stored_keys(db, batch).__contains__, batch))
    return estimate(spec, cached, with_notes=True)


@router.post("/v1/estimate", responses=refusals(413))
async def estimate_job(request: Request, service: RunningService) -> Estimate:
    """Estimate a job without running it. The body and the refusals are a submission's."""
    only(request)
    async with spooled_body(request, service.settings) as file:
        return await run_in_threadpool(_estimate, service, file)
