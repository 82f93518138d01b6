"""The data folder: migrations, what it refuses, and reclaiming its store."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import event, func, select

from abpmct_service.ledger import findings, intake, people, points, queries, states, tables
from abpmct_service.ledger.database import FILE, Database, LedgerError
from abpmct_service.ledger.housekeeping import check_store, reclaim, usage
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.results.view import JobResult
from abpmct_workers.store import Store
from abpmct_workers.task import Outcome
from tests.service.support import PATIENCE, toy_kinds, until
from tests.service.toy import ToyMeanSpec, ToySpec


@pytest.mark.filterwarnings("ignore:Skipped unsupported reflection of expression-based index")
def test_the_migrations_make_the_tables_that_the_code_uses(tmp_path):
    with closing(Database(tmp_path, upgrade=True)) as database, database.read() as db:
        assert compare_metadata(MigrationContext.configure(db), tables.metadata) == []


def test_a_data_folder_of_the_first_release_still_opens(tmp_path):
    """The folder `format-1` holds what 0.1.0 wrote. Never write it again."""
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / FILE)) as raw:
        raw.executescript((tmp_path / "ledger.sql").read_text(encoding="utf-8"))
    store = Store(str(tmp_path / "store"))
    with closing(Database(tmp_path, upgrade=True)) as database:
        check_store(database, store)
        with database.read() as db:
            ((job,), _) = queries.job_page(db, {"status": "done"}, None, 10, 0)
        result = JobResult(database, store, job.id).dataset()
        tagged = result.tagged.sel(packing_fraction=0.5, q=7.5, l=0, lp=0)
        np.testing.assert_allclose(tagged, np.exp(-(7.5**2) * result.t), atol=1e-4)
        assert result.state.values.tolist() == ["undecided"]


def instructions(folder, count, seeds):
    """What SQLite executes for the last task of a job, and for the usual questions after it."""
    folder.mkdir()
    host = {"packing_fraction": [(k + 1) / 1000 for k in range(count)]}
    outcome, counted, total = Outcome(summary={"scalars": {}}), [], count * (seeds + 1)
    with closing(Database(folder, upgrade=True)) as database:
        with database.write() as db:
            people.add_user(db, "user")
        job_id = intake.submit(database, JobPlan(ToyMeanSpec(host=host, seeds=seeds)), "user", 0)
        with database.write() as db:
            job, raw = queries.job(db, job_id), db.connection.driver_connection
            for done in range(total - 1):
                if done == total - 3:
                    raw.set_progress_handler(lambda: counted.append(1), 1)
                (step,) = queries.ready_steps(db, job.number, 1)
                states.settle(db, {step.key: (outcome, job.number)})
            list(findings.of_result(db, job))
            queries.result_keys(db, job.number, [0])
            for ranges in ({"packing_fraction": (0.002, 0.004)}, {"v0": (0, 1)}):
                assert len(list(points.page(db, points.PointQuery(ranges), limit=3, offset=0))) == 3
    return len(counted)


def test_the_work_for_a_task_or_a_page_does_not_grow_with_the_job(tmp_path):
    with toy_kinds():
        small = instructions(tmp_path / "small", count=5, seeds=2)
        assert instructions(tmp_path / "wide", count=200, seeds=2) < 1.2 * small
        assert instructions(tmp_path / "deep", count=5, seeds=100) < 1.2 * small


def test_a_later_or_broken_ledger_is_refused_and_left_alone(tmp_path):
    with pytest.raises(ValueError, match="holds no ledger"):
        Database(tmp_path)
    Database(tmp_path, upgrade=True).close()
    with closing(sqlite3.connect(tmp_path / FILE)) as raw, raw:
        raw.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ValueError, match=r"a later release.*9999"):
        Database(tmp_path, upgrade=True)
    (broken := tmp_path / "broken").mkdir()
    (broken / FILE).write_text("not a database, " * 100)
    with pytest.raises(LedgerError, match="not a database"):
        Database(broken, upgrade=True)
    assert (broken / FILE).read_text() == "not a database, " * 100


def test_the_store_of_another_ledger_is_neither_used_nor_emptied(server, tmp_path):
    store = Store(str(server.data_dir / "store"))
    with closing(Database(tmp_path, upgrade=True)) as other:
        for action in (check_store, reclaim):
            with pytest.raises(ValueError, match="belongs to another ledger"):
                action(other, store)


def test_reclaiming_removes_only_what_no_job_uses(server, toys):
    store = Store(str(server.data_dir / "store"))

    def submit(*arguments, **fields):
        return server.client.submit(toys.spec(*arguments, **fields)).wait(PATIENCE, progress=False)

    with closing(Database(server.data_dir)) as database:
        until(lambda: not server.client.cluster().running)
        reclaim(database, store)
        deleted, kept = submit([0.1, 0.2], "toy-mean"), submit(0.2, "toy-mean", seeds=2)
        deleted.delete()
        for path in ("partial/old", "partial/new", f"checkpoints/{'0' * 64}"):
            store.put(path, b"litter")
        os.utime(f"{store.url}/partial/old", (0, 0))

        # Two reductions, three and one of their parts, and two pieces of litter.
        assert reclaim(database, store, dry_run=True)[0] == 8
        assert reclaim(database, store)[0] == 8
        assert reclaim(database, store) == (0, 0)
    assert store.get("partial/new") == b"litter"
    assert kept.result().diffusion == pytest.approx(50.2)
    assert submit([0.1, 0.2], "toy-mean").tasks.cached == 2


def test_no_statement_has_more_variables_than_an_older_sqlite_takes(tmp_path):
    def older(connection, *_):
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)

    host = {"packing_fraction": [(k + 1) / 2000 for k in range(1200)]}
    store = Store(str(tmp_path / "store"))
    with closing(Database(tmp_path, upgrade=True)) as database, toy_kinds():
        event.listen(database._engine, "checkout", older)
        store.create(database.identity)
        with database.write() as db:
            people.add_user(db, "user")
        job = intake.submit(database, JobPlan(ToySpec(host=host)), "user", 0)
        assert JobResult(database, store, job).dataset().diffusion.isnull().all()
        (tmp_path / "store/checkpoints").mkdir()
        with database.read() as db:
            for key in db.scalars(select(tables.steps.c.key)):
                (tmp_path / "store/checkpoints" / key).write_bytes(b"x")
        assert usage(database, store)[0].stored_bytes == 1200
        assert reclaim(database, store) == (0, 0)


def test_a_job_is_unseen_and_others_get_their_turn_until_its_last_step_is_written(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(intake, "_BATCH", 4)
    seen = []

    class Watched(JobPlan):
        def work_items(self, point):
            if point["packing_fraction"] == 0.5:
                intake.submit(database, JobPlan(ToySpec(host=point_only)), "user", 0)
                with database.read() as db:
                    seen.append((queries.job_page(db, {}, None, 9, 0)[1], rows(db)))
                raise KeyboardInterrupt
            return super().work_items(point)

    def rows(db):
        return db.scalar(select(func.count()).select_from(tables.steps))

    point_only, host = {"packing_fraction": 0.9}, {"packing_fraction": [0.1, 0.2, 0.3, 0.4, 0.5]}
    with closing(Database(tmp_path, upgrade=True)) as database, toy_kinds():
        with database.write() as db:
            people.add_user(db, "user")
        with pytest.raises(KeyboardInterrupt):
            intake.submit(database, Watched(ToySpec(host=host)), "user", 0)
        with database.read() as db:
            assert (seen, rows(db)) == ([(1, 4)], 1)
