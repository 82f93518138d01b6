"""The FastAPI application: the routes, and how errors become answers."""

import logging
import traceback
from collections.abc import Iterable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.requests import ClientDisconnect

from abpmct import __version__
from abpmct.errors import SpecError
from abpmct_api.schemas import Problem, Refusal
from abpmct_service import middleware, openapi, web
from abpmct_service.errors import Busy, Refused
from abpmct_service.ledger.database import LedgerError
from abpmct_service.routes import admin, data, estimates, jobs, monitor, points, reading
from abpmct_service.service import Service
from abpmct_workers.store import StoreError

log = logging.getLogger(__name__)


def _refusal(status: int, detail: str, problems: Iterable[tuple[str, str]] = ()) -> JSONResponse:
    listed = [Problem(field=field, message=message) for field, message in problems]
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return JSONResponse(Refusal(detail=detail, problems=listed).model_dump(), status, headers)


async def _answer_error(request: Request, error: Exception) -> JSONResponse:
    # Through its frames, an error would keep a large request alive until the next collection.
    cause: BaseException | None = error
    while cause:
        traceback.clear_frames(cause.__traceback__)
        cause.__traceback__, cause = None, cause.__context__
    error.__context__ = None
    if isinstance(error, RequestValidationError):
        error = SpecError((str(one["loc"][-1])[:60], one["msg"]) for one in error.errors())
    if isinstance(error, SpecError):
        return _refusal(422, str(error), error.problems)
    if isinstance(error, Busy):
        answer = _refusal(error.status, str(error))
        answer.headers["Retry-After"] = str(error.seconds)
        return answer
    if isinstance(error, Refused):
        return _refusal(error.status, str(error))
    if isinstance(error, ClientDisconnect):
        return _refusal(400, "the request broke off")
    log.error("%s", error)
    return _refusal(503, str(error))


def create_app(service: Service | None) -> FastAPI:
    """Without a service, the application can only describe itself."""
    app = FastAPIOffline(
        title="abpmct",
        version=__version__,
        description=openapi.DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for routes in (jobs, estimates, reading, data, points, monitor, admin):
        app.include_router(routes.router)
    app.include_router(monitor.public)
    app.include_router(web.router)
    openapi.install(app)
    for known in (
        SpecError,
        RequestValidationError,
        Refused,
        ClientDisconnect,
        StoreError,
        LedgerError,
    ):
        app.add_exception_handler(known, _answer_error)
    app.add_middleware(middleware.Budgeted)
    app.add_middleware(middleware.Observed)
    return app
