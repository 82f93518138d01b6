"""The FastAPI application: its routes, its middleware, and how errors become answers.

`python -m abpmct_service.http.app > api/openapi.json` renews the copy of its OpenAPI document.
"""

import asyncio
import json
import logging
import time
import traceback
from collections.abc import Iterable

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from abpmct import __version__
from abpmct.errors import InputError, NumericalError, SpecError
from abpmct_api.schemas import Problem, Refusal
from abpmct_service import web
from abpmct_service.errors import Busy, Refused
from abpmct_service.http import data, jobs, monitor, openapi, points, reading
from abpmct_service.ledger.database import LedgerError
from abpmct_service.service import Service
from abpmct_workers.failures import explain
from abpmct_workers.store import StoreError

log = logging.getLogger(__name__)

PIECE = 2**19
#: A reader that takes no piece for so long is dropped, as it keeps its answer's memory.
STALL_SECONDS = 60.0
#: The errors whose message is the answer. Any other keeps its traceback.
_EXPECTED = (
    InputError,
    NumericalError,
    RequestValidationError,
    Refused,
    ClientDisconnect,
    StoreError,
    LedgerError,
)


class MemoryBudgetMiddleware:
    """Keeps a request's share of the memory until its answer has left, piece by piece."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def in_pieces(message: Message) -> None:
            if message["type"] != "http.response.body":
                return await send(message)
            body = memoryview(message.get("body", b""))
            for start in range(0, max(len(body), 1), PIECE):
                more = message.get("more_body", False) or start + PIECE < len(body)
                piece = {"body": bytes(body[start : start + PIECE]), "more_body": more}
                async with asyncio.timeout(STALL_SECONDS):
                    await send({**message, **piece})

        with scope["app"].state.service.budget.request():
            try:
                await self._app(scope, receive, in_pieces)
            except TimeoutError:
                log.info("The reader of %.200r has stalled, and is dropped", scope.get("path"))


class MetricsMiddleware:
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
    if isinstance(error, InputError | NumericalError):
        return _refusal(422, str(error), [("", str(error))])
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


async def _answer_bug(request: Request, error: Exception) -> JSONResponse:
    """Answer 500. Starlette then raises the error again, and the server logs its traceback."""
    message, _ = explain(error)
    return _refusal(500, message)


def create_app(service: Service | None) -> FastAPI:
    """Make the application. Without a service, it can only give its OpenAPI document."""
    app = FastAPIOffline(
        title="abpmct",
        version=__version__,
        description=openapi.DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    for routes in (jobs, reading, data, points, monitor):
        app.include_router(routes.router)
    app.include_router(monitor.admins)
    app.include_router(monitor.public)
    app.include_router(web.router)
    openapi.install(app)
    for expected in _EXPECTED:
        app.add_exception_handler(expected, _answer_error)
    app.add_exception_handler(Exception, _answer_bug)
    app.add_middleware(MemoryBudgetMiddleware)
    app.add_middleware(MetricsMiddleware)
    return app


if __name__ == "__main__":
    print(json.dumps(create_app(None).openapi(), indent=1))
