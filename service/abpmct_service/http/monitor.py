"""The routes that tell how the service is doing, and those for its admins."""

from typing import get_args

from fastapi import APIRouter, Depends
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from abpmct import __version__
from abpmct_api.schemas import ClusterInfo, Health, Status, UsagePage, User
from abpmct_service.errors import Forbidden
from abpmct_service.http.common import Caller, RunningService, members_router, refusals
from abpmct_service.ledger import queries
from abpmct_service.ledger.housekeeping import usage

router = members_router("service")
public = APIRouter(tags=["service"])


@public.get("/healthz")
async def get_health() -> Health:
    """Tell that the service is up, and its version. This route needs no token."""
    return Health(status="ok", version=__version__)


@router.get("/v1/me")
async def get_user(user: Caller) -> User:
    """The user to whom the token belongs."""
    return user


@router.get("/v1/cluster")
def get_cluster(service: RunningService) -> ClusterInfo:
    """The workers, the queue, and whatever keeps tasks from running."""
    return service.cluster_info()


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(service: RunningService) -> PlainTextResponse:
    """The service's metrics, in Prometheus's text format."""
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


async def _admin(user: Caller) -> None:
    if not user.admin:
        raise Forbidden(f"this is for admins, and {user.name} is none")


admins = members_router("admins")
admins.dependencies.append(Depends(_admin))
admins.responses |= refusals(403)


@admins.get("/v1/usage")
def get_usage(service: RunningService) -> UsagePage:
    """Core-hours and stored bytes by user. It lists the whole store, which takes a while."""
    return UsagePage(items=usage(service.database, service.store))


@admins.put("/v1/drain")
def start_draining(service: RunningService) -> ClusterInfo:
    """Start no more tasks until the service restarts. Running ones go on, and new jobs queue."""
    service.drain(True)
    return service.cluster_info()


@admins.delete("/v1/drain")
def stop_draining(service: RunningService) -> ClusterInfo:
    """Start tasks again."""
    service.drain(False)
    return service.cluster_info()
