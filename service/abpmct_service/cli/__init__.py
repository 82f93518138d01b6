"""The `abpmct` command. Commands import what they need when they run, so that it starts quickly.

Exit status: 0 for success, 2 for bad input, 1 for anything else, 130 after Ctrl-C.
"""

import atexit
import gc
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from abpmct_service.cli import admin, cluster, figures, jobs, local, measure
from abpmct_service.cli.options import console, output
from abpmct_service.errors import Refused
from abpmct_workers.cluster.settings import ClusterError

app = typer.Typer(
    name="abpmct",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _show_version(asked: bool) -> None:
    if asked:
        output.print(version("abpmct"))
        raise typer.Exit


@app.callback()
def _common(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print it.")] = False,
) -> None:
    """Mode-coupling theory and Brownian dynamics of active hard disks."""


for module in (local, measure, figures, jobs, admin, cluster):
    module.register(app)


def main() -> None:
    # SIGTERM unwinds as Ctrl-C does, so that workers are stopped and temporary folders removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    # Imports make a million objects that stay. Looking through them takes a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app()
    except Exception as error:
        from abpmct.errors import InputError, NumericalError
        from abpmct.runtime.display import printable
        from abpmct_api import JobFailed, ServiceError

        bad_input = isinstance(error, InputError | Refused | ClusterError)
        if not (
            bad_input or isinstance(error, NumericalError | OSError | ServiceError | JobFailed)
        ):
            console.print("This is a bug in abpmct. Please report it with the traceback below.")
            raise
        console.print("Error:", "\n".join(map(printable, str(error).splitlines())))
        sys.exit(2 if bad_input else 1)
