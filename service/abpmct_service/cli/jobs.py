"""The commands that work on a service's jobs and on saved results."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abpmct_service.cli.options import Token, Url, console, output, print_table
from abpmct_service.errors import Refused

if TYPE_CHECKING:
    import xarray as xr

    from abpmct_api import Client, Job

SpecFile = Annotated[Path, typer.Argument(help="A job in TOML or JSON.")]
JobId = Annotated[str, typer.Argument(help="The job's id.")]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", help="Save as .zarr or .nc, or the table as .csv.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another job's result.")]
Wait = Annotated[bool, typer.Option("--wait", help="Show progress until the job ends.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only say what the job would take.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, as the route gives it.")]
PICTURES = (".png", ".pdf", ".svg")
Source = Annotated[str, typer.Argument(help="A job's id, or a saved .zarr or .nc result.")]


def _client(url: str | None, token: str | None) -> "Client":
    from abpmct_api import Client

    return Client(url, token)


def _wait(job: "Job") -> None:
    try:
        job.wait()
    except KeyboardInterrupt:
        console.print(f"The job goes on; `abpmct cancel {job.id}` stops it.")
        raise


def submit(
    spec: SpecFile,
    priority: Annotated[int, typer.Option(help="Of your jobs, the highest runs first.")] = 0,
    wait: Wait = False,
    out: Out = None,
    overwrite: Overwrite = False,
    dry_run: DryRun = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Submit a job and print its id. With --out, wait for it and save the result."""
    from abpmct_api import download, read_spec
    from abpmct_service.cli import report

    job_spec = read_spec(spec)
    if out:
        download.check_target(out, job_spec.model_dump(mode="json"), overwrite)
    if dry_run:
        return output.print(str(_client(url, token).estimate(job_spec)))
    job = _client(url, token).submit(job_spec, priority)
    output.print(job.id)
    if wait or out:
        _wait(job)
    if out:
        console.print(f"Wrote {job.save(out, overwrite)}")
    report.conclude(job)


def jobs(
    status: Annotated[
        str | None, typer.Option(help="queued, running, done, failed, cancelled")
    ] = None,
    kind: str | None = None,
    owner: str | None = None,
    name: Annotated[str | None, typer.Option(help="Part of the name.")] = None,
    limit: Annotated[int, typer.Option(min=1)] = 20,
    as_json: Json = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """List everybody's jobs, newest first."""
    from abpmct_service.cli import report

    wanted: dict[str, Any] = {"status": status, "kind": kind, "owner": owner, "name": name}
    found = [job.info for job in _client(url, token).jobs(limit=limit, **wanted)]
    if as_json:
        print(json.dumps([job.model_dump(mode="json") for job in found], indent=1))
    else:
        report.print_jobs(found)


def status(
    job_id: Annotated[str | None, typer.Argument(help="Without it: the cluster's state.")] = None,
    wait: Wait = False,
    as_json: Json = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Show a job's progress, warnings and failures, or the workers and the queue."""
    from abpmct.runtime.display import printable
    from abpmct_service.cli import report

    client = _client(url, token)
    if job_id is not None:
        job = client.job(job_id)
        if wait:
            _wait(job)
        if as_json:
            print(json.dumps(job.info.model_dump(mode="json"), indent=1))
        else:
            report.print_status(job.info)
        return
    cluster = client.cluster()
    if as_json:
        print(json.dumps(cluster.model_dump(mode="json"), indent=1))
        return
    output.print(f"{cluster.slots} slots, {cluster.running} tasks running, {cluster.queued} queued")
    if cluster.draining:
        output.print("Draining: no task is started until the service restarts")
    if cluster.problem:
        output.print(printable(f"Problem: {cluster.problem}"))
    rows = (
        (one.name, one.host, one.problem or ("admitted" if one.admitted else "being checked"))
        for one in cluster.workers
    )
    print_table(("worker", "host", "state"), (list(map(printable, row)) for row in rows))


def cancel(job_id: JobId, url: Url = None, token: Token = None) -> None:
    """Stop a job. Its finished points stay."""
    job = _client(url, token).job(job_id).cancel()
    output.print(job.id, job.status)


def retry(job_id: JobId, url: Url = None, token: Token = None) -> None:
    """Queue again the tasks of a job that failed or were cancelled."""
    job = _client(url, token).job(job_id).retry()
    output.print(job.id, job.status)


def delete(job_id: JobId, url: Url = None, token: Token = None) -> None:
    """Delete a job. Results that other jobs use stay."""
    _client(url, token).job(job_id).delete()
    output.print(job_id, "deleted")


def _labels(select: list[str] | None) -> dict[str, Any]:
    labels: dict[str, Any] = {}
    for choice in select or ():
        name, _, values = (part.strip() for part in choice.partition("="))
        if not values or name in ("x", "result", "variable", "path"):
            raise Refused(f"--select {choice!r} is not DIMENSION=LABEL, as in q=7.5 or v0=0,4")
        labels[name] = values.split(",") if "," in values else values
    return labels


def get(
    job_id: JobId,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help=".zarr, .nc, or .gsd for frames.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option("--select", "-s", help="For .gsd, one point and seed: -s v0=4."),
    ] = None,
    wait: Wait = False,
    overwrite: Overwrite = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Save a job's result, by default as JOB_ID.zarr, and print a table of it."""
    from abpmct import write_gsd
    from abpmct_service.cli import report

    labels, frames = _labels(select), out if out and out.suffix == ".gsd" else None
    if labels and not frames:
        raise Refused("--select chooses the frames for --out NAME.gsd; a result is saved whole")
    if frames and frames.expanduser().exists() and not overwrite:
        raise Refused(f"{out} exists; choose a new name, or pass --overwrite")
    job = _client(url, token).job(job_id)
    if wait:
        _wait(job)
    if frames:
        console.print(f"Wrote {write_gsd(report.quiet_result(job), frames, **labels)}")
    else:
        console.print(f"Wrote {job.save(out or f'{job.id}.zarr', overwrite)}")
    if job.status != "done":
        console.print(f"Warning: the job is {job.status}, so some of its points hold NaN.")
    report.print_result(report.quiet_result(job))
    report.conclude(job)


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise Refused(f"{path} must end in {', '.join(PICTURES)}")


def draw(result: "xr.Dataset", path: Path, variable: str | None = None, **select: Any) -> None:
    from abpmct.plots import plot as figure_of
    from abpmct_service.cli import report

    with report.quietly():
        figure = figure_of(result, variable, **select)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    console.print(f"Wrote {path}")


def _result(source: str, url: str | None, token: str | None) -> "xr.Dataset":
    """The result of the job with this id, or the one that is saved at this path."""
    from abpmct.results.storage import open_saved
    from abpmct_service.cli import report

    if source.isalnum() and not Path(source).exists():
        return report.quiet_result(_client(url, token).job(source))
    return open_saved(source)


def plot(
    source: Source,
    variable: Annotated[str | None, typer.Argument(help="Default: an overview.")] = None,
    select: Annotated[
        list[str] | None, typer.Option("--select", "-s", help="Labels, as in -s q=7.5 -s v0=0,4.")
    ] = None,
    x: Annotated[str | None, typer.Option(help="The dimension along the abscissa.")] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help=".png, .pdf or .svg")] = Path("plot.png"),
    url: Url = None,
    token: Token = None,
) -> None:
    """Draw a result."""
    from abpmct.results.findings import concerning
    from abpmct.results.labels import label_positions
    from abpmct_service.cli import report

    check_picture(out)
    labels, result = _labels(select), _result(source, url, token)
    draw(result, out, variable, x=x, **labels)
    drawn = [variable, f"{variable}_error"] if variable else map(str, result.data_vars)
    report.print_findings(concerning(result.isel(label_positions(result, labels)), *drawn))


def compare(
    theory: Source,
    simulation: Source,
    correlator: Annotated[str, typer.Option(help="tagged, collective or partial")] = "tagged",
    q: Annotated[
        list[float] | None, typer.Option(help="Only this wave number; repeatable.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(help="A state variable that may differ; repeatable.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw both: .png, .pdf, .svg.")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Print the relaxation times of a solve and a simulation, and their ratios."""
    import abpmct
    from abpmct.plots import plot_comparison
    from abpmct.results.findings import concerning
    from abpmct.results.labels import label_positions
    from abpmct_service.cli import report

    if plot:
        check_picture(plot)
    solved, simulated = _result(theory, url, token), _result(simulation, url, token)
    select = {"q": q} if q else {}
    with report.quietly():
        table = abpmct.compare(solved, simulated, correlator, ignore=ignore or ())
    table = table.isel(label_positions(table, select))
    frame = table.reset_coords(drop=True).to_dataframe(list(table["tau_ratio"].dims)).reset_index()
    cells = frame.map(lambda value: value if isinstance(value, str) else f"{value:.4g}")
    print_table(list(frame.columns), cells.values.tolist())
    if plot:
        with report.quietly():
            figure = plot_comparison(solved, simulated, correlator, ignore=ignore or (), **select)
        figure.savefig(plot)
        console.print(f"Wrote {plot}")
    report.print_findings(concerning(table, *map(str, table.data_vars)))


def register(app: typer.Typer) -> None:
    for command in (submit, jobs, status, cancel, retry, delete, get, plot, compare):
        app.command(rich_help_panel="Jobs on a service")(command)
