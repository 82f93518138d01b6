"""What the routes share: the service, the caller, and the refusals that they document."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from abpmct.errors import SpecError
from abpmct_api.schemas import Refusal, User
from abpmct_service.errors import Unauthorized
from abpmct_service.service import Service

_REFUSALS = {
    400: "A name was not escaped",
    401: "No valid token",
    403: "Not the job's owner or an admin, or disabled",
    404: "No such job, variable or key",
    409: "The job's status does not allow it",
    410: "The job is gone",
    413: "Past a limit on size",
    422: "Bad input",
    429: "Past one of the user's limits; see the header `Retry-After`",
    503: "The store or the ledger cannot be used; with `Retry-After`, the service is busy",
}
_bearer = HTTPBearer(auto_error=False, description="The file `token` in the data folder has one.")


async def _service(request: Request) -> Service:
    return request.app.state.service


RunningService = Annotated[Service, Depends(_service)]


def _caller(
    service: RunningService, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> User:
    if given is None:
        raise Unauthorized("send a token, in the header `Authorization: Bearer TOKEN`")
    return service.user(given.credentials)


Caller = Annotated[User, Depends(_caller)]
JobId = Annotated[str, Path(description="As `POST /v1/jobs` answered")]
Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=10**9)]


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": _REFUSALS[status]} for status in statuses}


def members_router(tag: str) -> APIRouter:
    """A router whose routes all need a token."""
    return APIRouter(
        tags=[tag], dependencies=[Depends(_caller)], responses=refusals(401, 403, 422, 429, 503)
    )


def only(request: Request, *known: str) -> None:
    """Refuse unknown query parameters, so that a misspelt filter does not match everything."""
    for name in request.query_params:
        if name not in known:
            raise SpecError([(name[:60], f"unknown parameter; there are {', '.join(known)}")])
