"""Options and output that the commands share."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from abpmct_service.errors import Refused

#: Remarks go to stderr and answers to stdout. Neither takes a user's text for markup.
console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
output = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)

Url = Annotated[
    str | None,
    typer.Option(envvar="ABPMCT_URL", help="The service. Default: http://127.0.0.1:8000."),
]
Token = Annotated[
    str | None,
    typer.Option(envvar="ABPMCT_TOKEN", help="Prefer the variable: `ps` shows options to all."),
]
DataDir = Annotated[
    Path | None,
    typer.Option(help="Keep results and checkpoints here for later runs. Default: keep nothing."),
]
ServiceDir = Annotated[
    Path, typer.Option(envvar="ABPMCT_DATA_DIR", help="The folder of the service's ledger.")
]
StoreUrl = Annotated[
    str | None,
    typer.Option(envvar="ABPMCT_STORE", help="A folder or s3:// URL. Default: DATA_DIR/store."),
]
Workers = Annotated[
    int | None,
    typer.Option(envvar="ABPMCT_WORKERS", help="Worker processes here. Default: one a core."),
]


def check_workers(count: int | None) -> None:
    if count is not None and count < 1:
        raise Refused(f"--workers is {count}, so nothing would run; give 1 or more")


def start_logging(level: int | str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for name in ("abpmct", "abpmct_service", "abpmct_workers"):
        logging.getLogger(name).setLevel(level)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    table = Table(*headers, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    if title:
        output.print(title)
    # As wide as it needs to be: a number that is cut off or wrapped is another number.
    Console(markup=False, emoji=False, highlight=False, width=10_000).print(table)
