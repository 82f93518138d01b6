"""What a job would take, before it is submitted."""

import itertools
from typing import IO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from abpmct.jobs.estimate import Estimate, estimate
from abpmct.jobs.registry import identity
from abpmct_service.bodies import read_body
from abpmct_service.ledger import queries
from abpmct_service.routes.common import Running, members_router, only, refusals
from abpmct_service.routes.jobs import spooled_body
from abpmct_service.service import Service

router = members_router("jobs")

_BATCH = 2000


def _estimate(service: Service, file: IO[bytes]) -> Estimate:
    spec, cached = service.spec(read_body(file)), 0
    keys = (identity(task) for point in spec.points() for task in spec.tasks(point))
    while batch := list(itertools.islice(keys, _BATCH)):
        with service.database.read() as db:
            cached += sum(map(queries.stored_keys(db, batch).__contains__, batch))
    return estimate(spec, cached, with_notes=True)


@router.post("/v1/estimate", responses=refusals(413))
async def estimate_job(request: Request, service: Running) -> Estimate:
    """Takes what a submission takes, and refuses what it refuses. Nothing runs."""
    only(request)
    async with spooled_body(request, service.settings) as file:
        return await run_in_threadpool(_estimate, service, file)
