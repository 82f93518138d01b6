"""What only an admin may see or do."""

from fastapi import Depends

from abpmct_api.schemas import ClusterInfo, UsagePage
from abpmct_service.errors import Forbidden
from abpmct_service.routes.common import Caller, Running, members_router, refusals
from abpmct_service.usage import usage


async def _admin(user: Caller) -> None:
    if not user.admin:
        raise Forbidden(f"this is for admins, and {user.name} is none")


router = members_router("admins")
router.dependencies.append(Depends(_admin))
router.responses |= refusals(403)


@router.get("/v1/usage")
def get_usage(service: Running) -> UsagePage:
    """Core-hours and stored bytes by user. It lists the whole store, which takes a while."""
    return UsagePage(items=usage(service.database, service.store))


@router.put("/v1/drain")
def start_draining(service: Running) -> ClusterInfo:
    """Start no more tasks until the service restarts. Running ones go on, and new jobs queue."""
    service.drain(True)
    return service.cluster_info()


@router.delete("/v1/drain")
def stop_draining(service: Running) -> ClusterInfo:
    """Start tasks again."""
    service.drain(False)
    return service.cluster_info()
