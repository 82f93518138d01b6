"""Who is calling, and how the service is."""

from typing import get_args

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from abpmct import __version__
from abpmct_api.schemas import ClusterInfo, Health, Status, User
from abpmct_service.ledger import queries
from abpmct_service.routes.common import Caller, Running, members_router

router = members_router("service")
public = APIRouter(tags=["service"])


@public.get("/healthz")
async def get_health() -> Health:
    """Needs no token."""
    return Health(status="ok", version=__version__)


@router.get("/v1/me")
async def get_user(user: Caller) -> User:
    """Whose token this is."""
    return user


@router.get("/v1/cluster")
def get_cluster(service: Running) -> ClusterInfo:
    """The workers, the queue, and whatever keeps tasks from running."""
    return service.cluster_info()


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(service: Running) -> PlainTextResponse:
    """In Prometheus's text format."""
    metrics, cluster = service.metrics, service.cluster_info()
    with service.database.read() as db:
        jobs = queries.jobs_by_status(db)
    for status in get_args(Status):
        metrics.jobs.labels(status).set(jobs.get(status, 0))
    metrics.tasks.labels("running").set(cluster.running)
    metrics.tasks.labels("queued").set(cluster.queued)
    metrics.workers.labels("yes").set(cluster.slots)
    metrics.workers.labels("no").set(len(cluster.workers) - cluster.slots)
    metrics.connected.set(service.cluster.client is not None)
    return PlainTextResponse(
        generate_latest(metrics.registry), media_type="text/plain; version=0.0.4"
    )
