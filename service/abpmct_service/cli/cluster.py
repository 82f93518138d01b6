"""The commands that build a cluster by hand: `certificates`, `scheduler` and `worker`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from abpmct_workers.cluster.settings import SILENCE_SECONDS, ClusterError

TlsDir = Annotated[
    Path,
    typer.Option(envvar="ABPMCT_TLS_DIR", help="The folder made by `abpmct certificates`."),
]


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except (ClusterError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None


def certificates(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")],
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long they are valid.")] = 3650,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite the certificates that are there.")
    ] = False,
) -> None:
    """Make the certificates that a scheduler, its workers and the service share."""
    from abpmct_workers.cluster import tls

    with _refusals():
        if not replace and any((folder / name).exists() for name in tls.FILES):
            raise ClusterError(
                f"{folder} holds certificates already; --replace makes new ones, after which the "
                "scheduler, the workers and the service must be restarted"
            )
        tls.write_certificates(folder, days)
    typer.echo(f"Wrote {folder}. Whoever can read it can run code on the cluster: keep it private.")


def scheduler(
    tls_dir: TlsDir,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8786,
    silence: Annotated[
        float,
        typer.Option(
            envvar="ABPMCT_SILENCE_SECONDS",
            min=5,
            max=1e6,
            help="Give up a worker after this many silent seconds.",
        ),
    ] = SILENCE_SECONDS,
) -> None:
    """Run a Dask scheduler for `abpmct serve --scheduler` and `abpmct worker`."""
    from abpmct_workers.cluster.nodes import run_scheduler

    with _refusals():
        run_scheduler(tls_dir, host, port, silence)


def worker(
    address: Annotated[
        str, typer.Argument(envvar="ABPMCT_SCHEDULER", help="The scheduler: tls://HOST:PORT.")
    ],
    tls_dir: TlsDir,
    processes: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Tasks at once. Default: one a core.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Default: the host's name.")] = None,
    interface: Annotated[
        str | None,
        typer.Option(help="The network interface to listen on. Default: towards the scheduler."),
    ] = None,
    patience: Annotated[
        float | None,
        typer.Option(
            min=0, help="End after this many seconds without a scheduler. Default: never."
        ),
    ] = None,
) -> None:
    """Compute tasks for a scheduler, and join it again when it has restarted."""
    from abpmct_workers.cluster.nodes import run_workers

    with _refusals():
        stopped = run_workers(address, tls_dir, processes, name, interface, patience)
    raise typer.Exit(0 if stopped else 1)


def register(app: typer.Typer) -> None:
    for command in (certificates, scheduler, worker):
        app.command(rich_help_panel="Cluster")(command)
