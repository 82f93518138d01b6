"""HTTP requests to a service, with its refusals as exceptions."""

import os
from typing import Any, Self

import httpx

from abpmct.errors import SpecError
from abpmct_api.errors import ServiceError
from abpmct_api.schemas import Refusal

DEFAULT_URL = "http://127.0.0.1:8000"


class Connection:
    def __init__(self, url: str | None, token: str | None) -> None:
        url = (url or os.environ.get("ABPMCT_URL") or DEFAULT_URL).strip().rstrip("/")
        self.url = url if "://" in url else f"http://{url}"
        self._token = (token or os.environ.get("ABPMCT_TOKEN", "")).strip()
        if not (self._token.isascii() and self._token.isprintable()):
            raise ValueError("the token holds characters that no token has; copy it again")
        try:
            host = httpx.URL(self.url).host
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!r} is no URL ({error}); write http://HOST:PORT") from None
        self._http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {self._token}"} if self._token else {},
            timeout=httpx.Timeout(300, connect=10),
            # Shorter than the server's, which would otherwise close a connection as it is reused.
            limits=httpx.Limits(keepalive_expiry=2),
            # A cluster's HTTP_PROXY cannot reach this machine's loopback, and would see the token.
            trust_env=host not in ("127.0.0.1", "localhost", "::1"),
        )

    # Lazy results hold their connection, and xarray copies and pickles them.
    def __reduce__(self) -> tuple[Any, ...]:
        return Connection, (self.url, self._token)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **options: Any) -> bytes:
        if self._http.is_closed:
            raise ServiceError("the client is closed; call .load() on a result before closing it")
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            reason = str(error) or type(error).__name__
            mend = "is `abpmct serve` running there? ABPMCT_URL or --url names another"
            raise ServiceError(f"{self.url} does not answer ({reason}); {mend}") from None
        if response.is_success:
            return response.content
        status = response.status_code
        try:
            refusal = Refusal.model_validate_json(response.content)
        except ValueError:
            text = f"{self.url} answered {status} {response.reason_phrase}"
            raise ServiceError(text, status) from None
        if status == 422:
            raise SpecError((problem.field, problem.message) for problem in refusal.problems)
        if status == 401 and not self._token:
            raise ServiceError("the service needs a token; set ABPMCT_TOKEN or give one", status)
        raise ServiceError(refusal.detail, status)

    def get(self, path: str, **query: Any) -> bytes:
        given = {name: value for name, value in query.items() if value is not None}
        return self.request("GET", path, params=given)
