"""The commands of admins. Most work on a data folder, beside its service or without it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abpmct_service.cli.options import (
    ServiceDir,
    StoreUrl,
    Token,
    Url,
    console,
    output,
    print_table,
)
from abpmct_service.errors import Refused

if TYPE_CHECKING:
    from sqlalchemy import Connection

users = typer.Typer(help="The members of the group.", no_args_is_help=True)
tokens = typer.Typer(help="The members' tokens.", no_args_is_help=True)


def _role(user: Any) -> str:
    return "disabled" if user.disabled else "admin" if user.admin else "member"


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
    """List the users with the limits in force. `own` names those that are not the service's."""
    from abpmct_service.ledger import people
    from abpmct_service.settings import read_settings

    with _ledger(data_dir) as db:
        found = people.all_users(db)
        usual = people.recorded_limits(db) or read_settings(data_dir=data_dir).model_dump()
    titles = dict(zip(people.LIMITS, ("queued", "running", "requests/s"), strict=True))

    def row(user: Any) -> list[str]:
        limits = (f"{getattr(user, name) or usual[name]:.10g}" for name in titles)
        own = ", ".join(title for name, title in titles.items() if getattr(user, name))
        return [user.name, _role(user), *limits, own]

    print_table(("name", "role", *titles.values(), "own"), map(row, found))


@users.command("limit")
def limit_user(
    name: str,
    data_dir: ServiceDir,
    queued: Annotated[int | None, typer.Option(min=0, max=10**9, help="Unfinished tasks.")] = None,
    running: Annotated[int | None, typer.Option(min=0, max=10**9, help="Running tasks.")] = None,
    requests: Annotated[int | None, typer.Option(min=0, max=10**9, help="In a second.")] = None,
) -> None:
    """Give a user limits of their own, at once. 0 returns to the service's."""
    from abpmct_service.ledger import people

    given = zip(people.LIMITS, (queued, running, requests), strict=True)
    if not (limits := {column: value or None for column, value in given if value is not None}):
        raise Refused("give --queued, --running or --requests")
    with _ledger(data_dir) as db:
        people.change_user(db, name, **limits)
    list_users(data_dir)


@users.command("disable")
def disable_user(name: str, data_dir: ServiceDir) -> None:
    """Refuse a user's tokens and cancel their unfinished jobs. Their results stay."""
    from abpmct_service.ledger import people, queries, states
    from abpmct_service.ledger.tables import DRAFT

    with _ledger(data_dir) as db:
        people.change_user(db, name, disabled=True)
        unfinished = [job for job in queries.queued_jobs(db, name) if job.status != DRAFT]
        for job in unfinished:
            states.cancel(db, job)
    output.print(f"Disabled {name}. Cancelled jobs: {' '.join(j.id for j in unfinished) or 'none'}")


@users.command("enable")
def enable_user(name: str, data_dir: ServiceDir) -> None:
    """Accept a user's tokens again. `abpmct retry` takes up their cancelled jobs."""
    from abpmct_service.ledger import people

    with _ledger(data_dir) as db:
        people.change_user(db, name, disabled=False)
    output.print(f"Enabled {name}")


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
        holders = {one.user for one in people.all_tokens(db) if not one.revoked}
        locked_out = holders.isdisjoint(people.admins(db))
    output.print("Revoked 1 token" if count == 1 else f"Revoked {count} tokens")
    if locked_out:
        console.print("No admin has a valid token now; `abpmct token new NAME` makes one")


def gc(
    data_dir: ServiceDir,
    store: StoreUrl = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Remove the results and checkpoints that no job uses."""
    from abpmct_service.ledger.database import Database
    from abpmct_service.ledger.housekeeping import reclaim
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


def usage(url: Url = None, token: Token = None) -> None:
    """Show each user's core-hours, stored bytes and tasks."""
    from abpmct_api import Client

    def row(user: Any) -> list[str]:
        used = f"{user.core_hours:.3f}", f"{user.stored_bytes / 1e6:.1f}"
        return [user.name, _role(user), *used, str(user.jobs), str(user.queued_tasks)]

    headers = ("name", "role", "core-hours", "stored MB", "jobs", "queued tasks")
    print_table(headers, map(row, Client(url, token).usage()))


def drain(
    undo: Annotated[bool, typer.Option("--undo", help="Start tasks again.")] = False,
    url: Url = None,
    token: Token = None,
) -> None:
    """Start no more tasks until the service restarts, and wait for the running ones to end."""
    from abpmct_api import Client, ServiceError

    client = Client(url, token)
    cluster, told = client.drain(not undo), 0
    while cluster.draining and cluster.running:
        if cluster.running != told:
            console.print(f"Tasks still running: {(told := cluster.running)}")
        time.sleep(1)
        cluster = client.cluster()
    if cluster.draining:
        output.print(f"Drained. Tasks that wait for the next start: {cluster.queued}")
    elif undo:
        output.print("Tasks are started again")
    else:
        raise ServiceError("the service was restarted or told to go on before it had drained")


def register(app: typer.Typer) -> None:
    panel = "Administration"
    app.add_typer(users, name="user", rich_help_panel=panel)
    app.add_typer(tokens, name="token", rich_help_panel=panel)
    for command in (usage, drain, gc, backup):
        app.command(rich_help_panel=panel)(command)
