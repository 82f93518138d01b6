"""The commands that work on a data folder, beside its service or without it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from abpmct_service.cli.options import ServiceDir, StoreUrl, console, output, print_table

if TYPE_CHECKING:
    from sqlalchemy import Connection

users = typer.Typer(help="The members of the group.", no_args_is_help=True)
tokens = typer.Typer(help="The members' tokens.", no_args_is_help=True)


@contextmanager
def _ledger(data_dir: Path) -> Iterator["Connection"]:
    from abpmct_service.ledger.database import Database

    with closing(Database(data_dir)) as database, database.write() as db:
        yield db


def _show_token(name: str, token: str) -> None:
    console.print(f"A token for {name}. Only its hash is kept, so pass it on now:")
    output.print(token)


@users.command("add")
def add_user(
    name: str,
    data_dir: ServiceDir,
    admin: Annotated[bool, typer.Option("--admin", help="May cancel and delete any job.")] = False,
) -> None:
    """Add a user, and print their first token."""
    from abpmct_service.ledger import people

    with _ledger(data_dir) as db:
        people.add_user(db, name, admin)
        token = people.new_token(db, name)
    _show_token(name, token)


@users.command("list")
def list_users(data_dir: ServiceDir) -> None:
    """List the users."""
    from abpmct_service.ledger import people

    with _ledger(data_dir) as db:
        rows = [(user.name, "admin" if user.admin else "member") for user in people.all_users(db)]
    print_table(("name", "role"), rows)


@tokens.command("new")
def new_token(name: str, data_dir: ServiceDir) -> None:
    """Print another token for a user."""
    from abpmct_service.ledger import people

    with _ledger(data_dir) as db:
        token = people.new_token(db, name)
    _show_token(name, token)


@tokens.command("list")
def list_tokens(data_dir: ServiceDir) -> None:
    """List the tokens by their numbers."""
    from abpmct_service.ledger import people

    def day(stamp: float | None) -> str:
        return f"{datetime.fromtimestamp(stamp):%Y-%m-%d %H:%M}" if stamp else ""

    with _ledger(data_dir) as db:
        found = people.all_tokens(db)
    rows = ((str(one.id), one.user, day(one.created), day(one.revoked)) for one in found)
    print_table(("number", "user", "created", "revoked"), rows)


@tokens.command("revoke")
def revoke_token(
    which: Annotated[str, typer.Argument(help="A token's number, a token, or a user for all.")],
    data_dir: ServiceDir,
) -> None:
    """Revoke a token. It stops working at once."""
    from abpmct_service.ledger import people

    with _ledger(data_dir) as db:
        count = people.revoke(db, which)
    output.print(f"Revoked {count} token{'s' * (count > 1)}")


def gc(
    data_dir: ServiceDir,
    store: StoreUrl = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Remove the results and checkpoints that no job uses."""
    from abpmct_service.ledger.database import Database
    from abpmct_service.reclaim import reclaim
    from abpmct_service.settings import read_settings

    files = read_settings(data_dir=data_dir, store=store).open_store()
    with closing(Database(data_dir)) as database:
        count, size = reclaim(database, files, dry_run)
    output.print(f"{'Would remove' if dry_run else 'Removed'} {count} files, {size / 1e6:.1f} MB")


def backup(file: Annotated[Path, typer.Argument(help="A new file.")], data_dir: ServiceDir) -> None:
    """Write a consistent copy of the ledger. Copy the store after it."""
    from abpmct_service.ledger.database import Database

    with closing(Database(data_dir)) as database:
        database.backup(file)
    console.print(f"Wrote {file}")


def register(app: typer.Typer) -> None:
    panel = "Administration"
    app.add_typer(users, name="user", rich_help_panel=panel)
    app.add_typer(tokens, name="token", rich_help_panel=panel)
    app.command(rich_help_panel=panel)(gc)
    app.command(rich_help_panel=panel)(backup)
