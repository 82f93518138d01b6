"""The commands for users, on a data folder whose service has stopped."""

import re
from contextlib import closing

import pytest
from sqlalchemy import insert
from typer.testing import CliRunner

from abpmct_service.cli import admin
from abpmct_service.errors import Conflict, NotFound
from abpmct_service.ledger import people
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.tables import users
from abpmct_service.service import Service
from abpmct_service.settings import ServiceSettings


@pytest.fixture
def database(tmp_path):
    """A ledger as a service with a limit of its own leaves it."""
    service = Service(ServiceSettings(data_dir=tmp_path, max_running_tasks=12))
    with closing(Database(tmp_path, upgrade=True)) as service.database:
        service._prepare()
        yield service.database


@pytest.fixture
def command(database, tmp_path):
    def run(*words, group=admin.users):
        words = [*words, "--data-dir", str(tmp_path)]
        return CliRunner().invoke(group, words, catch_exceptions=False).output

    return run


def test_the_only_admin_stays_one(command, database):
    with pytest.raises(Conflict, match="owner is the only admin"):
        command("disable", "owner")
    with pytest.raises(Conflict, match="only admin"), database.write() as db:
        people.change_user(db, "owner", admin=False)
    assert "No admin has a valid token" in command("revoke", "owner", group=admin.tokens)
    command("add", "second", "--admin")
    assert "Disabled owner" in command("disable", "owner")
    with pytest.raises(Conflict, match="second is the only admin"):
        command("disable", "second")


@pytest.mark.parametrize(("first", "second"), [("Alice", "alice"), ("zoë", "ZOË"), ("bo", "ｂｏ")])
def test_names_must_differ_by_more_than_case(command, first, second):
    command("add", first)
    with pytest.raises(Conflict, match=f"{first} exists"):
        command("add", second)
    with pytest.raises(NotFound, match=f"did you mean {first}"):
        command("disable", second)


def test_a_ledger_that_has_both_names_keeps_them_apart(command, database):
    with database.write() as db:
        db.execute(insert(users), [{"name": name, "admin": False} for name in ("Alice", "alice")])
    command("disable", "alice")
    assert re.search(r"Alice +member.*\n *alice +disabled", command("list"))


def test_the_list_has_the_limits_of_the_service_and_not_of_this_shell(command, monkeypatch):
    monkeypatch.setenv("ABPMCT_MAX_RUNNING_TASKS", "99")
    assert re.search(r"owner +admin +1000000 +12 +1000 *\n", command("list"))
    assert re.search(r"admin +7 +12 +1000 +queued *\n", command("limit", "owner", "--queued", "7"))
