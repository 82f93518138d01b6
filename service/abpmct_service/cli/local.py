"""The commands that start a service: `run` for one job, and `serve`."""

import logging
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from abpmct_service.cli.jobs import DryRun, Out, Overwrite, SpecFile, check_picture
from abpmct_service.cli.options import (
    DataDir,
    ServiceDir,
    StoreUrl,
    Workers,
    check_workers,
    console,
    output,
    start_logging,
)


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


def run(
    spec: SpecFile,
    out: Out = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw an overview: .png, .pdf, .svg.")
    ] = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
) -> None:
    """Run one job on this machine's cores, print a table and save the result."""
    from abpmct.jobs.running import local_spec
    from abpmct_api import download, read_spec
    from abpmct_service.cli import one_job

    # Only a data folder can hold the other jobs that a spec names.
    job = read_spec(spec) if data_dir else local_spec(None, spec, {})
    if out:
        download.check_target(out, job.model_dump(mode="json"), overwrite)
    if plot:
        check_picture(plot)
    check_workers(workers)
    if dry_run:
        return output.print(str(one_job.estimate_with(job, data_dir)))
    if not (out or data_dir):
        console.print("Without --out or --data-dir, the result is printed and not kept.")
    start_logging(logging.WARNING)
    # Failed points are listed at the end, so the dispatcher need only tell of bugs.
    logging.getLogger("abpmct_service.dispatch.dispatcher").setLevel(logging.ERROR)
    one_job.run(job, data_dir, workers, out, overwrite, plot)


def serve(
    data_dir: ServiceDir,
    host: Annotated[str, typer.Option(envvar="ABPMCT_HOST", help="Listen here.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="ABPMCT_PORT", min=0, max=65535, help="0 takes any free one.")
    ] = 8000,
    store: StoreUrl = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(envvar="ABPMCT_SCHEDULER", help="Use this one: tls://HOST:PORT.")
    ] = None,
    slurm: Annotated[
        Path | None, typer.Option(envvar="ABPMCT_SLURM", help="Get workers as this file says.")
    ] = None,
    tls_dir: Annotated[
        Path | None, typer.Option(envvar="ABPMCT_TLS_DIR", help="From `abpmct certificates`.")
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="ABPMCT_LOG_LEVEL", help="debug logs each request.")
    ] = LogLevel.info,
) -> None:
    """Run the service: its routes, its web page and, unless told otherwise, its workers."""
    from abpmct_service import embedded
    from abpmct_service.settings import read_settings

    start_logging(log_level.upper())
    # Being stopped is how a service ends, and no failure.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(0))
    cluster = {"workers": workers, "scheduler": scheduler, "slurm": slurm, "tls_dir": tls_dir}
    embedded.serve(read_settings(data_dir=data_dir, store=store, **cluster), host, port)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="On this machine")(run)
    app.command(rich_help_panel="On this machine")(serve)
