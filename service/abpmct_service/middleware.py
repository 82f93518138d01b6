"""What happens around every request."""

import asyncio
import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger(__name__)

PIECE = 2**19
#: A reader that takes no piece for so long is dropped, as it keeps its answer's memory.
STALL_SECONDS = 60.0


class Budgeted:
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


class Observed:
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
