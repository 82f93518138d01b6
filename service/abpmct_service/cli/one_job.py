"""The work of `abpmct run`: a short job runs in this process, and any other on a service.

The choice is made beforehand from the job's estimate. Both ways end in the same report.
"""

import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from abpmct.errors import InputError
from abpmct.jobs.estimate import Estimate, estimate
from abpmct.jobs.running import run_points
from abpmct.jobs.spec import Spec
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import describe, from_attrs
from abpmct_api import JobFailed, ServiceError, download
from abpmct_api.schemas import Failure
from abpmct_service.cli import report
from abpmct_service.cli.jobs import draw
from abpmct_service.cli.options import console
from abpmct_workers.cluster.settings import usable_cores
from abpmct_workers.failures import explain

#: A job is short if it takes one core no longer than a service takes to start.
SHORT_SECONDS = 3
#: A larger result is kept on disk by a service, however quickly it is made.
SHORT_BYTES = 256 * 2**20


class FinishedJob(NamedTuple):
    #: None if every point has failed.
    result: xr.Dataset | None
    failures: list[Failure]
    #: Takes a path, and whether to overwrite. Its error says what becomes of the finished work.
    save: Callable[[Path, bool], None]


def estimate_with(spec: Spec, data_dir: Path | None) -> Estimate:
    """What a job would take, given the tasks that a data folder has already."""
    if data_dir is None:
        return estimate(spec, with_notes=True)
    from abpmct_service.embedded import in_thread

    with in_thread(data_dir, 0) as client:
        return client.estimate(spec)


def _is_short(spec: Spec) -> bool:
    cost = estimate(spec)
    return 3600 * cost.core_hours <= SHORT_SECONDS and cost.result_bytes <= SHORT_BYTES


def _in_this_process(spec: Spec) -> FinishedJob:
    """Compute a job here. As on a service, even a bug fails only its own point."""
    failures: list[Failure] = []

    def failed(point: Point, error: Exception) -> str:
        message, traceback = explain(error)
        if traceback:
            console.print(traceback)
        failures.append(Failure(point=describe(spec.labels(point)), error=message))
        return message

    result = run_points(spec, workers=1, progress=True, explain=failed)

    def save(path: Path, overwrite: bool) -> None:
        try:
            download.check_target(path, {} if failures else spec.model_dump(mode="json"), overwrite)
            download.save_dataset(result, path)
        except (OSError, InputError) as error:
            raise OSError(
                f"{error}\nThe finished work is not kept, as it takes only seconds. Repeat the "
                "command with another --out"
            ) from None

    return FinishedJob(result if len(failures) < spec.point_count() else None, failures, save)


def _on_a_service(
    spec: Spec, data_dir: Path | None, workers: int | None, cleanup: ExitStack
) -> FinishedJob:
    """Compute a job on a new service, which serves the result until `cleanup` is closed."""
    from abpmct_service.embedded import in_thread

    folder = data_dir or Path(tempfile.mkdtemp(prefix="abpmct-"))
    removal = cleanup.enter_context(ExitStack())
    if not data_dir:
        removal.callback(shutil.rmtree, folder, ignore_errors=True)
    store = {} if data_dir else {"store": None}
    service = in_thread(folder, workers or min(usable_cores(), spec.task_count()), **store)
    job = cleanup.enter_context(service).submit(spec)
    try:
        job.wait()
    except JobFailed:
        if job.status == "cancelled":
            raise
    except (KeyboardInterrupt, SystemExit):
        with suppress(ServiceError):
            job.cancel()
        raise

    def save(path: Path, overwrite: bool) -> None:
        try:
            job.save(path, overwrite)
        except (OSError, InputError, ServiceError) as error:
            removal.pop_all()
            raise OSError(
                f"{error}\nThe finished work is kept. To save it elsewhere without computing it "
                f"again, repeat the command with --data-dir {shlex.quote(str(folder))} and "
                "another --out"
            ) from None

    result = report.quiet_result(job) if job.status == "done" else None
    return FinishedJob(result, job.info.failures, save)


def run(
    spec: Spec,
    data_dir: Path | None,
    workers: int | None,
    out: Path | None,
    overwrite: bool,
    plot: Path | None,
) -> None:
    """Compute a job, then save it, print its table, draw it, and list its doubts and failures."""
    with ExitStack() as cleanup:
        try:
            if data_dir is None and _is_short(spec):
                result, failures, save = _in_this_process(spec)
            else:
                result, failures, save = _on_a_service(spec, data_dir, workers, cleanup)
        except (KeyboardInterrupt, SystemExit) as stop:
            if data_dir:
                console.print("Stopped. The same command goes on from what is finished.")
            elif notes := getattr(stop, "__notes__", None):
                console.print(f"Stopped. {notes[0]}")
            else:
                console.print("Stopped. Without --data-dir, what is finished is not kept.")
            raise
        if result is not None:
            try:
                if out:
                    save(out, overwrite)
                    console.print(f"Wrote {out}")
            finally:
                with suppress(ServiceError) if sys.exception() else nullcontext():
                    report.print_result(result)
            if plot:
                draw(result, plot)
            report.print_findings(one for one in from_attrs(result.attrs) if one.code != "failed")
    report.exit_if_failed(failures)
