"""Submitting, following and ending jobs."""

import asyncio
import json
from contextlib import suppress
from typing import Annotated, Any

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from abpmct.errors import SpecError
from abpmct_api.schemas import UNFINISHED, JobInfo, JobPage, Status
from abpmct_api.specfile import parse_json
from abpmct_service.errors import TooLarge
from abpmct_service.ledger import queries, states
from abpmct_service.routes.common import (
    Caller,
    JobId,
    Limit,
    Offset,
    Running,
    members_router,
    only,
    refusals,
)

router = members_router("jobs")

Text = Annotated[str | None, Query(max_length=200)]
MAX_PRIORITY = 1_000_000


async def _body(request: Request, limit: int) -> bytes:
    refusal = TooLarge(f"the request is larger than {limit} bytes; send a smaller table or sweep")
    if int(request.headers.get("content-length", 0)) > limit:
        raise refusal
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limit:
            raise refusal
    return bytes(body)


@router.post("/v1/jobs", status_code=201, responses=refusals(413))
async def submit_job(
    request: Request,
    response: Response,
    service: Running,
    user: Caller,
    priority: Annotated[
        int,
        Query(
            ge=-MAX_PRIORITY, le=MAX_PRIORITY, description="Of your jobs, the highest runs first"
        ),
    ] = 0,
) -> JobInfo:
    """Tasks that were computed before, or are being computed, are not computed again."""
    only(request, "priority")
    body = await _body(request, service.settings.max_request_bytes)

    def submit() -> JobInfo:
        try:
            data = parse_json(body)
        except ValueError as error:
            raise SpecError([("", f"the body is not a job in JSON: {error}")]) from None
        return service.submit(data, user, priority)

    job = await run_in_threadpool(submit)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return job


@router.get("/v1/jobs")
def list_jobs(
    request: Request,
    service: Running,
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
        items = [service.describe(db, row) for row in rows]
    return JobPage(items=items, total=total, limit=limit, offset=offset)


@router.get("/v1/jobs/{id}", responses=refusals(404))
async def get_job(
    id: JobId,
    service: Running,
    wait: Annotated[
        float, Query(ge=0, le=30, description="Wait up to so many seconds for the job to end")
    ] = 0,
) -> JobInfo:
    """The job's status, progress, warnings and failures."""
    loop, changed = asyncio.get_running_loop(), asyncio.Event()
    deadline = loop.time() + wait

    def listener() -> None:
        loop.call_soon_threadsafe(changed.set)

    def unfinished() -> bool:
        with service.database.read() as db:
            return queries.job(db, id).status in UNFINISHED

    service.listeners.add(listener)
    try:
        while loop.time() < deadline and await run_in_threadpool(unfinished):
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), deadline - loop.time())
            changed.clear()
    finally:
        service.listeners.discard(listener)
    return await run_in_threadpool(service.job, id)


@router.get("/v1/jobs/{id}/spec", responses=refusals(404))
def get_spec(id: JobId, service: Running) -> dict[str, Any]:
    """The spec with its defaults filled in. It can be submitted again."""
    return json.loads(service.result(id).layout.attrs["spec"])


@router.post("/v1/jobs/{id}/cancel", responses=refusals(403, 404, 409))
def cancel_job(id: JobId, service: Running, user: Caller) -> JobInfo:
    """Running tasks stop, unless another job waits for them. Finished points stay."""
    service.change(states.cancel, id, user)
    return service.job(id)


@router.post("/v1/jobs/{id}/retry", responses=refusals(403, 404, 409))
def retry_job(id: JobId, service: Running, user: Caller) -> JobInfo:
    """Queue again the tasks that failed or were cancelled."""
    service.change(states.retry, id, user)
    return service.job(id)


@router.delete("/v1/jobs/{id}", status_code=204, responses=refusals(403, 404))
def delete_job(id: JobId, service: Running, user: Caller) -> None:
    """Its results stay in the store until `abpmct gc` finds that no job uses them."""
    service.change(states.remove, id, user)
