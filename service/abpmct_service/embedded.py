"""Serving over HTTP: in the foreground for a group, or in a thread for one program."""

import logging
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abpmct_api import Client
from abpmct_service import memory
from abpmct_service.service import Service
from abpmct_service.settings import ServiceSettings, read_settings
from abpmct_workers.cluster.settings import LOOPBACK

if TYPE_CHECKING:
    import uvicorn

log = logging.getLogger(__name__)


@contextmanager
def _listen(host: str, port: int) -> Iterator[tuple[socket.socket, str]]:
    """A listening socket and its URL."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family)
    except (OSError, UnicodeError) as error:  # The latter is for a name such as "a..b".
        reason = getattr(error, "strerror", error)
        text = f"cannot listen on {host}:{port} ({reason}); choose another --port or --host"
        raise OSError(text) from None
    with listener:
        # Connections inherit it. Without it, each small answer waits 40 ms for an acknowledgement.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name = f"[{host}]" if ":" in host else host
        yield listener, f"http://{name}:{listener.getsockname()[1]}"


def _server(service: Service) -> "uvicorn.Server":
    # Imported only now, while the workers are starting.
    import uvicorn

    from abpmct_service.http.app import create_app

    options: dict[str, Any] = {"log_config": None, "access_log": False, "lifespan": "off"}
    config = uvicorn.Config(create_app(service), ws="none", timeout_graceful_shutdown=5, **options)
    return uvicorn.Server(config)


def serve(settings: ServiceSettings, host: str, port: int) -> None:
    """Run a service in the foreground until SIGINT or SIGTERM."""
    memory.share_heaps()
    # While one thread breaks down a large job, the others wait this long after each row they read.
    sys.setswitchinterval(0.0005)
    with Service(settings) as service, _listen(host, port) as (listener, url):
        server = _server(service)
        log.info("Serving %s at %s", settings.data_dir, url)
        server.run([listener])


@contextmanager
def embedded(data_dir: Path | str | None = None, workers: int | None = None) -> Iterator[Client]:
    """A service and its workers for the length of a `with` block, and a client of it.

    With `data_dir`, results and checkpoints are kept there for the next time. Without it they go
    when the block ends, so load or save what you need inside it. A job that an earlier block
    left unfinished goes on only when it is asked for or submitted again.
    """
    if data_dir is not None:
        with in_thread(Path(data_dir), workers) as client:
            yield client
        return
    with (
        tempfile.TemporaryDirectory(prefix="abpmct-") as folder,
        in_thread(Path(folder), workers, store=None) as client,
    ):
        yield client


@contextmanager
def in_thread(data_dir: Path, workers: int | None, **given: Any) -> Iterator[Client]:
    """Run a service as `embedded` does, with settings that overrule the environment's."""
    given |= {"scheduler": None, "slurm": None, "warm_up": False, "resume": False}
    settings = read_settings(data_dir=data_dir, workers=workers, **given)
    with ExitStack() as parts:
        service = parts.enter_context(Service(settings))
        listener, url = parts.enter_context(_listen(LOOPBACK, 0))
        server = _server(service)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        parts.callback(thread.join)
        parts.callback(setattr, server, "should_exit", True)
        yield parts.enter_context(Client(url, token=service.session_token))
