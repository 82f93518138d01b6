"""The command `measure`, for trajectories in files."""

import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from abpmct_service.cli.jobs import Out, check_picture, draw
from abpmct_service.cli.options import console


def _listed(texts: list[str] | None) -> list[str] | None:
    """An option may be repeated, or hold a list with commas."""
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def _pairs(texts: list[str] | None, example: str) -> dict[str, str]:
    if wrong := [text for text in texts or () if "=" not in text]:
        raise ValueError(f"{wrong[0]!r} lacks a =; write it as in {example}")
    return dict(text.split("=", 1) for text in texts or ())


def _species(texts: list[str] | None) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for key, value in _pairs(texts, "--type 2.diameter=1.4").items():
        label, _, field = key.rpartition(".") if "." in key else (key, "", "name")
        found.setdefault(label, {})[field] = value
    return found


def measure(
    files: Annotated[list[str], typer.Argument(help="The files of one run, or a pattern.")],
    diameter: Annotated[
        float | None, Option(help="Required: the particles' diameter, in the file's unit.")
    ] = None,
    step_time: Annotated[
        float | None, Option(help="Required: the time of one step or frame number.")
    ] = None,
    D_t: Annotated[
        float | None, Option("--D-t", "--D_t", help="The free diffusion coefficient. Default: 1.")
    ] = None,
    q: Annotated[
        list[str] | None,
        Option("--q", "-q", help="Wave numbers in 1/σ, as in 2.5,7.5. Default: 0.5 to 40."),
    ] = None,
    L: Annotated[int, Option("--L", "-L", help="The largest angular index.")] = 1,
    t_max: Annotated[float | None, Option(help="The longest lag, in σ²/D_t.")] = None,
    frame: Annotated[str, Option(help="box, center-of-mass (no drift) or cage.")] = "box",
    variables: Annotated[
        list[str] | None, Option(help="Compute only these, as in msd,tagged.")
    ] = None,
    packing_fraction: Annotated[
        float | None, Option(help="Labels the result. Default: from the box.")
    ] = None,
    v0: Annotated[
        float | None, Option(help="The self-propulsion speed, which labels the result. Default: 0.")
    ] = None,
    D_r: Annotated[
        float | None, Option("--D-r", "--D_r", help="The rotational diffusion, likewise.")
    ] = None,
    species: Annotated[bool, Option(help="Whether types become species.")] = True,
    types: Annotated[
        list[str] | None,
        Option("--type", help="Name or describe one, as in 2=large or 2.diameter=1.4."),
    ] = None,
    tracer: Annotated[str | None, Option(help="The type to tag. Default: all.")] = None,
    box: Annotated[
        list[str] | None, Option(help="A side, or WIDTH,HEIGHT. Default: the file's.")
    ] = None,
    periodic: Annotated[bool | None, Option(help="Or else a field of view.")] = None,
    unwrapped: Annotated[
        bool | None, Option("--unwrapped/--wrapped", help="Overrule the file.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", help="Name one, as in x=POS_X; angle= leaves one unread."),
    ] = None,
    angle_unit: Annotated[str | None, Option(help="radians or degrees.")] = None,
    first_step: Annotated[float | None, Option(help="Leave out the frames before it.")] = None,
    last_step: Annotated[float | None, Option(help="Leave out the frames after it.")] = None,
    out: Out = None,
    plot: Annotated[Path | None, Option(help="Draw an overview: .png, .pdf, .svg.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result.")] = False,
    progress: Annotated[bool, Option(help="Show a bar on a terminal.")] = True,
) -> None:
    """Measure a trajectory: GSD, LAMMPS dumps, extended XYZ or a tracking table."""
    keywords = dict(locals())
    import abpmct
    from abpmct_api import download
    from abpmct_service.cli import report

    for name in ("files", "types", "out", "plot", "overwrite"):
        del keywords[name]
    keywords |= {
        "q": _listed(q),
        "variables": _listed(variables),
        "box": _listed(box),
        "species": species and (_species(types) or True),
        "columns": {k: v or None for k, v in _pairs(columns, "--column x=POS_X").items()},
    }
    if out:
        # The files may have changed since an earlier result, so none counts as the same.
        download.check_target(out, {}, overwrite)
    if plot:
        check_picture(plot)
    with warnings.catch_warnings(action="ignore", category=abpmct.ResultWarning):
        result = abpmct.measure(files[0] if len(files) == 1 else files, **keywords)
    if out:
        download.save_dataset(result, out)
    console.print(f"Wrote {out}" if out else "Without --out, the result is printed and not kept.")
    report.print_result(result)
    report.print_warnings(result)
    if plot:
        draw(result, plot)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="On this machine")(measure)
