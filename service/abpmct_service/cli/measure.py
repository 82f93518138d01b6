"""The command `measure`. Its options are made from the keywords of `abpmct.measure`."""

import inspect
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from abpmct_service.cli.jobs import Out, check_picture, draw
from abpmct_service.cli.options import console

#: These keywords have other flags than their own name with hyphens.
_FLAGS = {
    "D_t": ["--D-t", "--D_t"],
    "D_r": ["--D-r", "--D_r"],
    "q": ["--q", "-q"],
    "L": ["--L", "-L"],
    "unwrapped": ["--unwrapped/--wrapped"],
    "columns": ["--column"],
}
#: These keywords are written in another way than in Python.
_SYNTAX = {
    "q": "Write 2.5,7.5.",
    "variables": "Write msd,tagged.",
    "box": "Write SIDE or WIDTH,HEIGHT.",
    "columns": "Write x=POS_X, and angle= for None.",
    "species": "Write a dictionary's entries with --type.",
}
#: An option has the first of these types that its keyword's JSON schema allows.
_TYPES = {"boolean": bool, "array": list[str], "object": list[str], "number": float, "integer": int}


def measure(
    files: Annotated[list[str], typer.Argument(help="The files of one run, or a pattern.")],
    *,
    types: Annotated[
        list[str] | None,
        Option("--type", help="Name or describe a type, as in 2=large or 2.diameter=1.4."),
    ] = None,
    out: Out = None,
    plot: Annotated[Path | None, Option(help="Draw an overview: .png, .pdf, .svg.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a result.")] = False,
    **keywords: Any,
) -> None:
    """Measure a trajectory: GSD, LAMMPS dumps, extended XYZ or a tracking table."""
    import abpmct
    from abpmct_api import download
    from abpmct_service.cli import report

    titles = _pairs(keywords["columns"], "--column x=POS_X")
    keywords["columns"] = {role: title or None for role, title in titles.items()}
    if keywords["species"] and types:
        keywords["species"] = _species(types)
    for name, value in keywords.items():
        if isinstance(value, list):  # An option may be repeated, or hold a list with commas.
            keywords[name] = [part.strip() for text in value for part in text.split(",")] or None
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


def _pairs(texts: list[str] | None, example: str) -> dict[str, str]:
    from abpmct.errors import InputError

    if wrong := [text for text in texts or () if "=" not in text]:
        raise InputError(f"{wrong[0]!r} lacks a =; write it as in {example}")
    return dict(text.split("=", 1) for text in texts or ())


def _species(texts: list[str]) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for key, value in _pairs(texts, "--type 2.diameter=1.4").items():
        label, _, field = key.rpartition(".") if "." in key else (key, "", "name")
        found.setdefault(label, {})[field] = value
    return found


def _option(name: str, schema: dict[str, Any]) -> inspect.Parameter:
    """Make typer's declaration of an option from the JSON schema of a keyword."""
    allowed = {one.get("type") for one in schema.get("anyOf", [schema])}
    kind: Any = next((kind for word, kind in _TYPES.items() if word in allowed), str)
    said = f"{schema['description']} {_SYNTAX.get(name, '')}".replace("\n", " ")
    annotation = Annotated[
        kind | None, Option(*_FLAGS.get(name, ()), help=said, show_default=False)
    ]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=schema["default"], annotation=annotation
    )


class _MeasureCommand(TyperCommand):
    """Makes its options only when it is called, as the library is slow to import."""

    def make_context(self, *args: Any, **kwargs: Any) -> Any:
        from abpmct.trajectories.keywords import MeasureKeywords

        def command(**given: Any) -> None:
            measure(**given)

        files, *own, _ = inspect.signature(measure).parameters.values()
        schemas = MeasureKeywords.model_json_schema()["properties"]
        options = [_option(name, schema) for name, schema in schemas.items()]
        command.__signature__ = inspect.Signature([files, *options, *own])  # type: ignore[attr-defined]
        app = typer.Typer(add_completion=False, rich_markup_mode="markdown")
        app.command(self.name, help=self.help)(command)
        return typer.main.get_command(app).make_context(*args, **kwargs)


def register(app: typer.Typer) -> None:
    declare = app.command(
        "measure", cls=_MeasureCommand, help=measure.__doc__, rich_help_panel="On this machine"
    )
    declare(lambda: None)  # `_MeasureCommand` puts the whole command in its place.
