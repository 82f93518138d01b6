"""`abpmct figures`: the twelve figures of the paper, from ordinary jobs."""

import logging
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abpmct_service.cli.options import Token, Workers, check_workers, console, output, start_logging
from abpmct_service.errors import Refused

if TYPE_CHECKING:
    import xarray as xr

    from abpmct_api import Client, Job


class PresetName(StrEnum):
    quick = "quick"
    paper = "paper"
    theory = "theory"


class PictureFormat(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


def figures(
    preset: Annotated[
        PresetName, typer.Option(help="quick: 4 seeds. paper: 200 seeds. theory: no simulations.")
    ] = PresetName.quick,
    out: Annotated[Path, typer.Option(help="The folder for pictures and data.")] = Path("figures"),
    only: Annotated[str | None, typer.Option(help="Numbers of figures, such as 3,12.")] = None,
    seeds: Annotated[int | None, typer.Option(min=1, help="In place of the preset's.")] = None,
    format: Annotated[PictureFormat, typer.Option(help="Of the pictures.")] = PictureFormat.png,
    dpi: Annotated[int, typer.Option(min=30, max=1200)] = 150,
    url: Annotated[
        str | None, typer.Option(envvar="ABPMCT_URL", help="A service. Default: run here.")
    ] = None,
    token: Token = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Run here, and keep results there. Default: OUT/data.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Make the paper's figures, each with its data. Run again, it goes on from what is stored."""
    from abpmct.figures.catalogue import FIGURES, make
    from abpmct.figures.jobs import PRESETS
    from abpmct_api import Client, ServiceError
    from abpmct_service.embedded import embedded

    known = {str(number): number for number in FIGURES}
    asked = (only or "").replace(",", " ").split() or list(known)
    if wrong := [number for number in asked if number not in known]:
        raise Refused(f"there is no figure {wrong[0]!r}; give --only numbers from 1 to 12")
    if seeds and preset == PresetName.theory:
        raise Refused("the theory preset simulates nothing; leave out --seeds")
    check_workers(workers)
    chosen = replace(PRESETS[preset], seeds=seeds) if seeds else PRESETS[preset]
    out.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=out).close()  # fails now, and not after an hour
    start_logging(logging.ERROR)

    here = data_dir is not None or url is None
    with ExitStack() as stack:
        service = embedded(data_dir or out / "data", workers) if here else Client(url, token)
        submitted = _Submitter(stack.enter_context(service))
        numbers, warned = sorted({known[number] for number in asked}), set()
        try:
            for path, doubts in make(numbers, chosen, submitted.submit, out, f".{format}", dpi):
                output.print(f"Wrote {path}")
                warned |= {text for texts in doubts.values() for text in texts}
        except (KeyboardInterrupt, SystemExit):
            # On a service they run on. Here they would hold up the folder's next user.
            for job in submitted.jobs if here else ():
                with suppress(ServiceError):
                    job.cancel()
            console.print("Stopped. The same command goes on from what is finished.")
            raise
        if warned:
            console.print(f"The jobs gave {len(warned)} warnings; each figure's .json has its own.")
        if failed := [job.info.name or "" for job in submitted.jobs if job.info.failures]:
            raise ServiceError(f"points are missing from: {'; '.join(failed)}. Run it again.")


class _Submitter:
    def __init__(self, client: "Client") -> None:
        self.client = client
        self.jobs: list[Job] = []

    def submit(self, spec: dict[str, Any]) -> Callable[[], "xr.Dataset"]:
        from abpmct_service.cli.report import quiet_result

        # Solves are short and wait for the calibration alone, so figures appear one by one.
        job = self.client.submit(spec, priority=int(spec["kind"] != "simulate"))
        self.jobs.append(job)

        def result() -> "xr.Dataset":
            if job.refresh().status != "done":
                console.print(spec["name"])
            return quiet_result(job.wait(progress=job.status != "done"))

        return result


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="On this machine")(figures)
