"""HTTP requests to a service, with its refusals as exceptions."""

import logging
import math
import os
import random
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Self

import httpx
from pydantic import ValidationError

from abpmct.errors import InputError, SpecError
from abpmct.runtime.display import printable
from abpmct_api.schemas import IDEMPOTENCY_KEY, Refusal

log = logging.getLogger(__name__)

DEFAULT_URL = "http://127.0.0.1:8000"
#: Seconds for which a service that has stopped answering is waited for.
PATIENCE = 900.0
#: How often a request that does no harm twice is sent again after its answer was lost.
REPEATS = 4
#: What a proxy answers for a service that is away.
_NO_ANSWER = (502, 504)
_UNREACHED = (httpx.ConnectError, httpx.ConnectTimeout)

#: By URL, the sockets that nobody is using. Each serves one request at a time, and none is left
#: to a forked child, whose answers would otherwise go to its siblings.
_idle: dict[str, list[httpx.Client]] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
#: What a pickle holds in place of each token. It means something only here and in forks.
_handles: dict[str, str] = {}
_tls = cache(httpx.create_ssl_context)


class ServiceError(RuntimeError):
    """The service refused with the HTTP `status`, or could not be reached (`status` is None).

    If it was only busy, `retry_after` is the seconds after which to try again.
    """

    def __init__(
        self, message: str, status: int | None = None, retry_after: int | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


@contextmanager
def _borrowed(url: str) -> Iterator[httpx.Client]:
    idle = _idle.setdefault(url, [])
    try:
        http = idle.pop()
    except IndexError:
        # A cluster's HTTP_PROXY cannot reach this machine's loopback, and would see the token.
        remote = httpx.URL(url).host not in ("127.0.0.1", "localhost", "::1")
        http = httpx.Client(
            base_url=url,
            timeout=httpx.Timeout(300, connect=10),
            # Shorter than the server's, which would otherwise close a connection as it is reused.
            limits=httpx.Limits(keepalive_expiry=2),
            verify=_tls(trust_env=remote),
            trust_env=remote,
        )
    try:
        yield http
    finally:
        idle.append(http)


def _unpickled(url: str, handle: str, patience: float) -> "Connection":
    token = next((token for token, known in _handles.copy().items() if known == handle), None)
    return Connection(url, token, patience)


class Connection:
    """Sends requests from any thread or fork. It waits up to `patience` for a busy service."""

    def __init__(self, url: str | None, token: str | None, patience: float = math.inf) -> None:
        url = (url or os.environ.get("ABPMCT_URL") or DEFAULT_URL).strip().rstrip("/")
        self.url = url if "://" in url else f"http://{url}"
        self._token = (token or os.environ.get("ABPMCT_TOKEN", "")).strip()
        self._handle = _handles.setdefault(self._token, secrets.token_hex(8))
        self._patience, self._closed = patience, False
        if not (self._token.isascii() and self._token.isprintable()):
            raise InputError("the token holds characters that no token has; copy it again")
        if "abpmct_" in url and len(url) > 64 and url.isidentifier():
            raise InputError("the URL looks like a token; write Client(url, token=token)")
        try:
            httpx.URL(self.url)
        except httpx.InvalidURL as error:
            raise InputError(f"{url!r} is no URL ({error}); write http://HOST:PORT") from None

    # Lazy results hold their connection, and xarray copies and pickles them.
    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.url, self._handle, self._patience)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def close(self) -> None:
        self._closed = True
        with suppress(IndexError, KeyError):
            while True:
                _idle[self.url].pop().close()

    def request(
        self, method: str, path: str, patience: float | None = None, **options: Any
    ) -> bytes:
        """Send a request and give its answer. A refusal with `Retry-After` is tried again."""
        deadline = time.monotonic() + (self._patience if patience is None else patience)
        told = False
        while not (response := self._answer(method, path, **options)).is_success:
            error = self._refusal(response)
            pause = getattr(error, "retry_after", None)
            if pause is None or time.monotonic() + pause > deadline:
                raise error
            if pause > 1 and not told:
                log.warning("Waiting: %s", printable(str(error)))
                told = True
            # Those who were refused together do not come back together.
            time.sleep(pause * random.SystemRandom().uniform(1, 1.25))
        if response.headers.get("Content-Type", "").startswith("text/html"):
            raise ServiceError(f"{self.url} answers with a web page; is that the service's URL?")
        return response.content

    def _answer(self, method: str, path: str, **options: Any) -> httpx.Response:
        if self._closed:
            raise ServiceError("the client is closed; call .load() on a result before closing it")
        headers = options.pop("headers", {})
        keyed, losses, deadline = IDEMPOTENCY_KEY in headers, 0, 0.0
        if self._token:
            headers = headers | {"Authorization": f"Bearer {self._token}"}
        while True:
            response = None
            try:
                with _borrowed(self.url) as http:
                    response = http.request(method, path, headers=headers, **options)
                if response.status_code not in _NO_ANSWER or not keyed:
                    return response
                lost, reason = True, response.reason_phrase
            except httpx.TransportError as error:
                broken = isinstance(error, httpx.NetworkError | httpx.RemoteProtocolError)
                harmless = keyed or (method == "GET" and broken)
                lost = harmless and not isinstance(error, _UNREACHED)
                reason = str(error) or type(error).__name__
            losses += lost
            if lost and keyed:
                # The job may exist now, so it is worth waiting for a service that restarts.
                deadline = deadline or time.monotonic() + min(PATIENCE, self._patience)
            if losses > REPEATS or not (lost or time.monotonic() < deadline):
                if response is not None:
                    return response
                hint = "is `abpmct serve` running there? ABPMCT_URL or --url names another"
                raise ServiceError(f"{self.url} does not answer ({reason}); {hint}")
            time.sleep(0.1 * 2**losses)

    def _refusal(self, response: httpx.Response) -> Exception:
        status, pause = response.status_code, response.headers.get("Retry-After", "")
        retry_after = max(int(pause), 1) if pause.isdecimal() and status in (429, 503) else None
        try:
            refusal = Refusal.model_validate_json(response.content)
        except ValidationError:
            text = f"{self.url} answered {status} {response.reason_phrase}"
            return ServiceError(text, status, retry_after)
        if status == 422:
            return SpecError((problem.field, problem.message) for problem in refusal.problems)
        if status == 401 and not self._token:
            text = "the service needs a token; set ABPMCT_TOKEN or give one. A pickle holds none"
            return ServiceError(text, status)
        return ServiceError(refusal.detail, status, retry_after)

    def get(self, path: str, **query: Any) -> bytes:
        given = {name: value for name, value in query.items() if value is not None}
        return self.request("GET", path, params=given)
