"""`abpmct compare`: a solve beside a simulation."""

from pathlib import Path
from typing import Annotated

import typer

from abpmct_service.cli.jobs import check_picture
from abpmct_service.cli.options import Token, Url, console, print_table

Source = Annotated[str, typer.Argument(help="A job's id, or a saved .zarr or .nc result.")]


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
    from abpmct.plots.selection import label_positions
    from abpmct.results.storage import open_saved
    from abpmct_api import Client
    from abpmct_api.progress import printable
    from abpmct_service.cli.report import quiet_result

    if plot:
        check_picture(plot)
    solved, simulated = (
        quiet_result(Client(url, token).job(source))
        if source.isalnum() and not Path(source).exists()
        else open_saved(Path(source))
        for source in (theory, simulation)
    )
    select = {"q": q} if q else {}
    table = abpmct.compare(solved, simulated, correlator, ignore=ignore or ())
    table = table.isel(label_positions(table, select))
    frame = table.reset_coords(drop=True).to_dataframe(list(table["tau_ratio"].dims)).reset_index()
    cells = frame.map(lambda value: value if isinstance(value, str) else f"{value:.4g}")
    print_table(list(frame.columns), cells.values.tolist())
    if plot:
        plot_comparison(solved, simulated, correlator, ignore=ignore or (), **select).savefig(plot)
        console.print(f"Wrote {plot}")
    for text in table.attrs["warnings"][:20]:
        console.print(printable(f"Warning: {text}"))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Jobs on a service")(compare)
