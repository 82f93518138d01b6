"""The commands that start a service: `run` for one job, and `serve`."""

import logging
import shlex
import shutil
import signal
import sys
import tempfile
import warnings
from contextlib import ExitStack, nullcontext, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from abpmct_service.cli.jobs import DryRun, Out, Overwrite, SpecFile, check_picture, draw
from abpmct_service.cli.options import (
    DataDir,
    ServiceDir,
    StoreUrl,
    Workers,
    console,
    output,
    start_logging,
)

SHORT_SECONDS = 3


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


def _ran_without_a_service(spec: Path, out: Path | None, plot: Path | None) -> bool:
    """Starting a service would take longer than a single short task does.

    If anything goes wrong, a service does it again, which reports failures and keeps its work.
    """
    import abpmct
    from abpmct.jobs.estimate import estimate
    from abpmct.jobs.running import compute, local_spec
    from abpmct_api import download
    from abpmct_service.cli import report

    try:
        cost = estimate(job := local_spec(None, spec, {}))
        if cost.tasks > 1 or 3600 * cost.core_hours > SHORT_SECONDS:
            return False
        with warnings.catch_warnings(action="ignore", category=abpmct.ResultWarning):
            result = compute(job)
        if out:
            download.save_dataset(result, out)
            console.print(f"Wrote {out}")
    except (ArithmeticError, OSError, RuntimeError, ValueError):
        return False
    report.print_result(result)
    if plot:
        draw(result, plot)
    report.print_warnings(result)
    return True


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
    import math

    import abpmct
    from abpmct_api import ServiceError, download, read_spec

    job_spec = read_spec(spec)
    if out:
        download.check_target(out, job_spec.model_dump(mode="json"), overwrite)
    if plot:
        check_picture(plot)
    if workers is not None and workers < 1:
        raise ValueError(f"--workers is {workers}, so nothing would run; give 1 or more")

    if dry_run and not data_dir:
        return output.print(str(abpmct.estimate(spec)))
    if not (out or data_dir):
        console.print("Without --out or --data-dir, the result is printed and not kept.")
    if not data_dir and _ran_without_a_service(spec, out, plot):
        return

    from abpmct_service.cli import report
    from abpmct_service.embedded import in_thread
    from abpmct_workers.cluster.settings import usable_cores

    if dry_run and data_dir:  # which asks what the folder has already
        with in_thread(data_dir, 0) as client:
            return output.print(str(client.estimate(job_spec)))
    start_logging(logging.WARNING)
    tasks = math.prod(map(len, job_spec.sweep().values())) * job_spec.tasks_per_point()
    workers = workers or min(usable_cores(), tasks)
    with ExitStack() as parts:
        folder = data_dir or Path(tempfile.mkdtemp(prefix="abpmct-"))
        removal = parts.enter_context(ExitStack())
        if not data_dir:
            removal.callback(shutil.rmtree, folder, ignore_errors=True)
        store = {} if data_dir else {"store": None}
        job = parts.enter_context(in_thread(folder, workers, **store)).submit(job_spec)
        try:
            job.wait()
        except (KeyboardInterrupt, SystemExit):
            with suppress(ServiceError):
                job.cancel()
            if data_dir:
                console.print("Stopped. The same command goes on from what is finished.")
            raise
        try:
            if out:
                console.print(f"Wrote {job.save(out, overwrite)}")
        except (OSError, ValueError, ServiceError) as error:
            removal.pop_all()
            again = f"--data-dir {shlex.quote(str(folder))}"
            raise OSError(
                f"{error}\nThe finished work is kept. To save it elsewhere without computing it "
                f"again, repeat the command with {again} and another --out"
            ) from None
        finally:
            with suppress(ServiceError) if sys.exception() else nullcontext():
                report.print_result(report.quiet_result(job))
        if plot:
            draw(report.quiet_result(job), plot)
    report.conclude(job)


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
