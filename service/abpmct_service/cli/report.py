"""Jobs and results as text."""

import math
import shutil
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import typer
import xarray as xr
from rich.cells import cell_len, set_cell_size

from abpmct import ResultWarning
from abpmct.results.findings import Finding, from_attrs
from abpmct.runtime.display import printable
from abpmct_api import Job
from abpmct_api.progress import HEADERS, failure_line, remarks, row
from abpmct_api.schemas import Failure, JobInfo
from abpmct_service.cli.options import console, output, print_table

#: Near the main peak of S(q), where the paper reads its relaxation times.
TABLE_Q = 7.5
MOST_ROWS = 60
#: The most warnings, and the most failed points, that are printed.
MOST_LISTED = 100
_SHORT_NAME = 12
#: What a table shows, in this order. A result with none of them shows all its single values.
HEADLINE = ("tau_tagged", "tau_collective", "diffusion", "compressibility_factor", "state")


def print_jobs(jobs: Iterable[JobInfo]) -> None:
    """Print a table of jobs that fits the terminal, with shorter names or fewer columns."""
    columns = list(zip(HEADERS, *map(row, jobs), strict=True))

    def room() -> int:
        others = sum(max(map(cell_len, column)) + 2 for column in columns[:-1])
        return shutil.get_terminal_size((10_000, 24)).columns - others

    for header in ("submitted", "kind", "owner"):
        if room() < min(max(map(cell_len, columns[-1])), _SHORT_NAME):
            columns = [column for column in columns if column[0] != header]
    most = max(room(), len(HEADERS[-1]))
    columns[-1] = tuple(
        name if cell_len(name) <= most else set_cell_size(name, most - 1) + "…"
        for name in columns[-1]
    )
    headers, *rows = zip(*columns, strict=True)
    print_table(headers, rows)


def print_status(job: JobInfo) -> None:
    print_jobs([job])
    for task in job.running:
        where = f" at {task.point}" if task.point else ""
        output.print(printable(f"Running{where}: {task.progress:.0%}"))
    for line in remarks(job):
        output.print(line)


def conclude(job: Job) -> None:
    """List a job's warnings and failed points."""
    for text in job.info.warnings:
        console.print(printable(f"Warning: {text}"))
    exit_if_failed(job.info.failures)


def exit_if_failed(failures: Sequence[Failure]) -> None:
    """List the failed points. If there is one, the exit status is 1."""
    for failure in failures[:MOST_LISTED]:
        console.print(failure_line(failure))
    if failures:
        raise typer.Exit(1)


def _cell(value: object, error: object = None) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    known = isinstance(error, float) and math.isfinite(error)
    return f"{value:.6g}" + (f" ± {error:.2g}" if known else "")


def print_result(result: xr.Dataset) -> None:
    """Print a row for each state point, with its relaxation times or other single values."""
    title = ""
    if "tau_tagged" in result and "q" in result.dims:
        result = result.isel(q=int(np.abs(result.q.values - TABLE_Q).argmin()))
        title = f"At q = {float(result.q):g}"
    names = [name for name in HEADLINE if name in result] or [
        str(name) for name in result.data_vars if not str(name).endswith("_error")
    ]
    fewest = min(result[name].ndim for name in names)
    dims = next(result[name].dims for name in names if result[name].ndim == fewest)
    names = [name for name in names if result[name].dims == dims and result[name].dtype.kind != "c"]
    shape = tuple(result.sizes[dim] for dim in dims)
    if math.prod(shape) > MOST_ROWS:
        output.print(f"{math.prod(shape)} points; the first {MOST_ROWS} follow.")
    indices = list(np.ndindex(shape))[:MOST_ROWS]
    shown = result.isel(
        {dim: slice(max(at[i] for at in indices) + 1) for i, dim in enumerate(dims)}
    )

    def value(name: str, at: tuple[int, ...]) -> object:
        return shown[name].values.item(at) if name in shown else None

    rows = (
        [_cell(shown[dim].values.item(i)) for dim, i in zip(dims, at, strict=True)]
        + [_cell(value(name, at), value(f"{name}_error", at)) for name in names]
        for at in indices
    )
    print_table([*map(str, dims), *names], rows, title)


def print_findings(found: Iterable[Finding]) -> None:
    found = list(found)
    for one in found[:MOST_LISTED]:
        console.print(printable(f"Warning: {one.message}"))
    if len(found) > MOST_LISTED:
        console.print(f"The result has {len(found) - MOST_LISTED} more warnings.")


def print_warnings(result: xr.Dataset) -> None:
    print_findings(from_attrs(result.attrs))


def quietly() -> warnings.catch_warnings:
    """A context without `ResultWarning`, as a command prints the findings in its own way."""
    return warnings.catch_warnings(action="ignore", category=ResultWarning)


def quiet_result(job: Job) -> xr.Dataset:
    with quietly():
        return job.result()
