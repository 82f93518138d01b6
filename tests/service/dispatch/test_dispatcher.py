"""Tasks are sent ahead of time and in batches, without harm to fairness, blame or cancelling."""

import shutil
import sqlite3
import time
from collections import Counter
from contextlib import closing

import numpy as np
import psutil
import pytest

from abpmct_service.ledger import intake, people, queries, states
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.planning import JobPlan
from abpmct_workers.store import Store, result_path
from abpmct_workers.task import Outcome
from tests.service.support import PATIENCE, Server, ToyClient, toy_kinds, until
from tests.service.toy import ToySpec


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    settings = {"ABPMCT_MAX_CRASHES": "2", "ABPMCT_CHECKPOINT_SECONDS": "0.2"}
    folder = tmp_path_factory.mktemp("dispatch") / "data"
    with Server(folder, "--workers", "2", env=settings) as server:
        yield server


@pytest.fixture
def own(running):
    running.wait_for_workers(2)
    yield running
    assert "Traceback" not in running.log()


def finish(job):
    return job.wait(PATIENCE, progress=False)


def sweep(count, first=100):
    return [k / 1000 for k in range(first, first + count)]


def test_two_long_tasks_sent_while_a_worker_joins_get_a_worker_each(own, toys):
    toys.tell("hold")
    leaving = own.client.cluster().workers[0]
    psutil.Process(leaving.pid).kill()
    until(lambda: own.client.cluster().slots == 1)
    job = own.client.submit(toys.spec([0.1, 0.2]))
    until(lambda: len(toys.starts()) == 2)
    assert len({pid for _, pid, _ in toys.starts()}) == 2

    before = own.log().count("died during")
    psutil.Process(toys.starts()[0][1]).kill()
    until(lambda: len(toys.starts()) == 3)
    assert own.log().count("died during") == before + 1
    toys.release("hold")
    assert finish(job).tasks.done == 2


def test_tasks_behind_one_that_takes_unexpectedly_long_move_on(own, toys):
    toys.tell("hold", 0.13)
    job = own.client.submit(toys.spec(sweep(100)))
    until(lambda: job.refresh().tasks.done == 99)
    assert [task.point for task in job.refresh().info.running] == ["packing_fraction = 0.13"]
    toys.release("hold", 0.13)
    np.testing.assert_array_equal(finish(job).result().diffusion, sweep(100))


def test_cancelling_stops_the_tasks_that_were_sent_ahead(own, toys):
    for name in sweep(80, first=120):
        toys.tell("hold", name)
    job = own.client.submit(toys.spec(sweep(100)))
    until(lambda: sum(float(name) >= 0.12 for name in toys.started()) == 2)
    job.cancel()
    toys.tell("hold", 0.5)
    toys.tell("hold", 0.6)
    after = own.client.submit(toys.spec([0.5, 0.6]))
    until(lambda: {"0.5", "0.6"} <= set(toys.started()))
    after.cancel()
    assert sum(0.12 <= float(name) < 0.5 for name in toys.started()) == 2


def test_of_many_quick_tasks_only_the_killer_is_blamed(own, toys):
    toys.tell("crash", 0.15)
    job = finish(own.client.submit(toys.spec(sweep(100))))
    (failure,) = job.info.failures
    assert (failure.point, job.tasks.done) == ("packing_fraction = 0.15", 99)
    assert "killed its worker" in failure.error
    # The first crash may have taken the report with it that this task had begun.
    assert Counter(toys.started())["0.15"] in (2, 3)


def test_a_user_at_their_limit_leaves_the_other_worker_alone(own, toys):
    modest = ToyClient(own.url, own.add_user("modest"))
    with own.ledger() as db:
        db.exec_driver_sql("UPDATE users SET max_running_tasks = 1 WHERE name = 'modest'")
    job = modest.submit(toys.spec(sweep(12), seconds=0.1))
    most = 0
    while job.refresh().status != "done":
        most = max(most, own.client.cluster().running)
    assert most == 1


def test_tasks_wait_for_a_store_that_is_away(own, toys):
    job = own.client.submit(toys.spec(sweep(6), "toy-mean", seeds=2, seconds=0.3))
    until(toys.started)
    store, away = own.data_dir / "store", own.data_dir / "away"
    store.rename(away)
    store.mkdir()  # As a mount point is left.
    try:
        until(lambda: not own.client.cluster().slots)
        assert all("store" in worker.problem for worker in own.client.cluster().workers)
        time.sleep(1)
    finally:
        shutil.rmtree(store)
        away.rename(store)
    assert (finish(job).tasks.done, job.info.failures) == (12, [])


def test_a_damaged_file_that_the_ledger_does_not_know_is_replaced(own, toys):
    spec = toys.spec(0.5)
    with toy_kinds():
        (order,) = JobPlan(ToySpec(**spec)).work_items(next(ToySpec(**spec).points()))
    Store(str(own.data_dir / "store")).put(result_path(order.key), b"half a file")
    assert finish(own.client.submit(spec)).result().diffusion == 0.5


def test_a_thousand_running_tasks_fit_an_old_sqlite(tmp_path):
    with closing(Database(tmp_path, upgrade=True)) as database, toy_kinds():
        with database.write() as db:
            people.add_user(db, "user")
        spec = ToySpec(host={"packing_fraction": sweep(100), "v0": list(range(12))})
        job_id = intake.submit(database, JobPlan(spec), "user", 0)
        with database.write() as db:
            db.connection.driver_connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
            number = queries.job(db, job_id).number
            keys = [step.key for step in queries.ready_steps(db, number, 2000)]
            assert len(queries.waiting_for(db, keys)) == 1200
            assert states.settle(db, dict.fromkeys(keys, (Outcome(), number)))
            assert queries.job(db, job_id).done == 1200
