"""The FastAPI application: the routes, and how errors become answers."""

import logging
import time
from collections.abc import Iterable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from abpmct import __version__
from abpmct.errors import SpecError
from abpmct_api.schemas import Problem, Refusal
from abpmct_service import openapi, web
from abpmct_service.errors import Refused
from abpmct_service.ledger.database import LedgerError
from abpmct_service.routes import data, jobs, monitor, points
from abpmct_service.service import Service
from abpmct_workers.store import StoreError

log = logging.getLogger(__name__)


def _refusal(status: int, detail: str, problems: Iterable[tuple[str, str]] = ()) -> JSONResponse:
    listed = [Problem(field=field, message=message) for field, message in problems]
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return JSONResponse(Refusal(detail=detail, problems=listed).model_dump(), status, headers)


async def _answer_error(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        error = SpecError((str(one["loc"][-1])[:60], one["msg"]) for one in error.errors())
    if isinstance(error, SpecError):
        return _refusal(422, str(error), error.problems)
    if isinstance(error, Refused):
        return _refusal(error.status, str(error))
    if isinstance(error, ClientDisconnect):
        return _refusal(400, "the request broke off")
    log.error("%s", error)
    return _refusal(503, str(error))


class _Observed:
    """Times each request for the metrics, and logs those that are refused."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start, status = time.perf_counter(), 500

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        finally:
            route = getattr(scope.get("route"), "name", "none")
            seconds = time.perf_counter() - start
            scope["app"].state.service.metrics.request_seconds.labels(route, status).observe(
                seconds
            )
            level = logging.INFO if status >= 400 and status != 404 else logging.DEBUG
            log.log(level, "%s %.200r: %d", scope.get("method"), scope.get("path"), status)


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
    for router in (jobs.router, data.router, points.router, monitor.router, monitor.public):
        app.include_router(router)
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
    app.add_middleware(_Observed)
    return app
