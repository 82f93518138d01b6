"""Reading and reclaiming a store that fails, in a folder and on S3. The ledger is in-process."""

import errno
import io
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from abpmct_service.ledger import intake, people, queries, states, tables
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.housekeeping import reclaim
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.results.view import JobResult
from abpmct_workers.store import LostResult, Store, StoreError, result_path
from tests.service import toy
from tests.service.proxy import proxy
from tests.service.support import PATIENCE, toy_kinds


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path, upgrade=True)) as opened, toy_kinds():
        with opened.write() as db:
            people.add_user(db, "user")
        yield opened


@pytest.fixture
def folder(database, tmp_path):
    (store := Store(str(tmp_path / "store"))).create(database.identity)
    return store


@pytest.fixture(scope="module")
def s3_server():
    import s3fs
    from moto.server import ThreadedMotoServer

    (moto := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    url, link = "http://{}:{}".format(*moto.get_host_and_port()), SimpleNamespace(fate=None)
    httpx.put(f"{url}/results", trust_env=False, timeout=PATIENCE).raise_for_status()
    with (
        proxy(url, lambda *asked: link.fate(*asked)) as near,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in {
            "AWS_ENDPOINT_URL": near,
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        patch.setattr(s3fs.S3FileSystem, "retries", 1)
        s3fs.S3FileSystem.clear_instance_cache()
        yield link
        s3fs.S3FileSystem.clear_instance_cache()
    moto.stop()


@pytest.fixture
def s3(s3_server, database):
    s3_server.fate = lambda method, path: None
    (store := Store(f"s3://results/{database.identity}")).create(database.identity)
    return store


def submit(database, packing_fraction):
    spec = toy.ToySpec(host={"packing_fraction": packing_fraction})
    return intake.submit(database, JobPlan(spec), "user", 0)


def finished(database, store, packing_fractions):
    """The id and the keys of a job whose files are in the store."""
    plan = JobPlan(toy.ToySpec(host={"packing_fraction": packing_fractions}))
    orders = [plan.work_item(point, 0) for point in range(plan.size)]
    for order in orders:
        store.save_result(order.key, toy.values(order.parameters))
    with database.write() as db:
        db.execute(tables.results.insert(), [{"key": one.key, "summary": {}} for one in orders])
    return submit(database, packing_fractions), [order.key for order in orders]


def diffusion(database, store, job):
    return JobResult(database, store, job).dataset().diffusion.values.tolist()


def delete(database, job):
    with database.write() as db:
        states.remove(db, queries.job(db, job))


@pytest.mark.parametrize("fault", ["error", "short"])
@pytest.mark.parametrize("lasting", [False, True])
def test_whichever_read_of_a_file_fails_nothing_is_lost(database, folder, fault, lasting):
    job, _ = finished(database, folder, [0.5])
    reads = []

    class Failing(io.FileIO):
        def read(self, count=-1):
            reads.append(count)
            if len(reads) == failing or (lasting and len(reads) > failing):
                if fault == "error":
                    raise OSError(errno.EIO, os.strerror(errno.EIO))
                return b""
            return super().read(count)

    flaky = Store(folder.url)
    flaky._open = lambda path: Failing(f"{folder.url}/{path}")
    failing = np.inf
    diffusion(database, flaky, job)
    assert len(reads) > 4
    for failing in range(1, len(reads) + 1):  # noqa: B007
        reads.clear()
        with pytest.raises(StoreError, match="cannot be read") as caught:
            diffusion(database, flaky, job)
        assert not isinstance(caught.value, LostResult)
        assert diffusion(database, folder, job) == [0.5]


def test_results_that_are_away_for_a_moment_are_not_written_off(database, folder, tmp_path):
    job, _ = finished(database, folder, [0.5])
    (tmp_path / "store/results").rename(tmp_path / "away")
    with pytest.raises(StoreError, match="is it mounted"):
        diffusion(database, folder, job)
    (tmp_path / "away").rename(tmp_path / "store/results")
    assert diffusion(database, folder, job) == [0.5]


@pytest.mark.parametrize(("status", "failing"), [(500, "GET"), (503, "GET"), (503, "HEAD")])
def test_an_object_store_that_fails_for_a_moment_loses_nothing(
    database, s3, s3_server, status, failing
):
    job, _ = finished(database, s3, [0.5])
    s3_server.fate = lambda method, path: status if ".zip" in path and method == failing else None
    with pytest.raises(StoreError, match="cannot be read"):
        diffusion(database, s3, job)
    s3_server.fate = lambda method, path: None
    assert diffusion(database, s3, job) == [0.5]


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_damaged_files_are_set_aside_in_one_read_and_outlast_gc(database, request, where):
    store = request.getfixturevalue(where)
    job, keys = finished(database, store, [0.1, 0.2, 0.3])
    damaged = {store.get(result_path(key))[:-30] for key in keys[:2]}
    for key in keys[:2]:
        store.put(result_path(key), store.get(result_path(key))[:-30])
    with pytest.raises(LostResult, match=r"damaged in .* 1 more; retry"):
        diffusion(database, store, job)
    np.testing.assert_array_equal(diffusion(database, store, job), [np.nan, np.nan, 0.3])
    reclaim(database, store)
    assert set(map(store.get, store.sizes("damaged"))) == damaged
    assert list(store.sizes("results")) == [result_path(keys[2])]


def test_no_wrong_byte_gives_a_wrong_number_or_a_file_that_cannot_be_replaced(folder):
    right = toy.values({"host": {"packing_fraction": 0.5, "v0": 0}, "q": [7.5], "t_max": 1e-6})
    folder.save_result("abc", right := right[["diffusion"]])
    sound, lost = folder.get(result_path("abc")), 0
    with open(f"{folder.url}/{result_path('abc')}", "r+b", buffering=0) as file:
        for at in range(len(sound)):
            for flip in (0x08, 0xFF):
                os.pwrite(file.fileno(), bytes([sound[at] ^ flip]), at)
                try:
                    with folder.open_result("abc") as result:
                        assert result.read("diffusion", []) == 0.5
                except LostResult:
                    lost += 1
            os.pwrite(file.fileno(), sound[at : at + 1], at)
    assert lost > len(sound) / 2


def test_gc_of_a_slow_store_holds_up_only_a_job_that_wants_its_files(database, s3, s3_server):
    old, _ = finished(database, s3, [0.1])
    delete(database, old)
    removing, go_on = threading.Event(), threading.Event()

    def slowly(method, path):
        if method in ("DELETE", "POST"):
            removing.set()
            go_on.wait(PATIENCE)

    s3_server.fate = slowly
    with closing(Database(database.path.parent)) as beside, ThreadPoolExecutor() as threads:
        try:
            gc = threads.submit(reclaim, beside, s3)
            assert removing.wait(PATIENCE)
            submit(database, [0.2])
            wanting = threads.submit(submit, database, [0.1])
            time.sleep(0.3)
            assert not wanting.done()
        finally:
            go_on.set()
        assert gc.result()[0] == 1
        job = wanting.result()
    with database.read() as db:
        assert (queries.job(db, job).status, queries.job(db, job).cached) == ("queued", 0)


def test_a_gc_that_was_killed_holds_up_nobody(database, folder):
    job, keys = finished(database, folder, [0.1])
    delete(database, job)
    with database.write() as db:
        db.execute(tables.condemned.insert().values(key=keys[0]))
    assert diffusion(database, folder, submit(database, [0.1])) == [0.1]
