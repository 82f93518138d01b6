"""A lazy result in forks, threads and pickles, and after its job is gone."""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from aiohttp import ClientResponseError

from abpmct_api import Client, ServiceError
from abpmct_workers.store import Store
from tests.service.proxy import proxy
from tests.service.support import PATIENCE, environment, open_over_http, until

DENSITIES = [k / 100 for k in range(1, 13)]
# In a process of its own: forking one with the threads of other tests is not safe.
READER = """
import multiprocessing, sys
from abpmct_api import Client

url, job = sys.argv[1:]
result = Client(url, input()).job(job).result()

def inherited(point):
    return result.diffusion[point].item()

def passed(array):
    return array.item()

points = list(range(result.diffusion.size))
print(list(map(inherited, points)))
with multiprocessing.get_context("fork").Pool(4) as pool:
    print(pool.map_async(inherited, points, 1).get(60))
    print(pool.map_async(passed, [result.diffusion[point] for point in points], 1).get(60))
"""


@pytest.fixture(scope="module")
def job(server):
    spec = {"kind": "toy", "host": {"packing_fraction": DENSITIES}, "tag": "processes"}
    return server.client.submit(spec).wait(PATIENCE, progress=False)


def python(script, *arguments, text="", **variables):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    ran = subprocess.run(
        command, input=text, env=environment(**variables), capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.splitlines()


def test_forked_children_get_their_own_numbers(server, job):
    # Slowly, so that all children have asked before the first is answered.
    with proxy(server.url, lambda *_: time.sleep(0.1)) as url:
        assert python(READER, url, job.id, text=server.token) == [str(DENSITIES)] * 3


def test_threads_and_dask_get_their_own_numbers(job):
    result = job.result()
    with ThreadPoolExecutor(8) as threads:
        read = threads.map(lambda point: result.diffusion[point % 12].item(), range(96))
    assert list(read) == DENSITIES * 8
    chunked = job.result().diffusion.chunk(packing_fraction=1)
    assert chunked.compute(scheduler="threads", num_workers=8).values.tolist() == DENSITIES


def test_dask_does_not_take_a_later_reading_of_a_job_for_an_earlier_one(job):
    assert job.result().chunk().diffusion.data.name != job.result().chunk().diffusion.data.name


def test_no_pickle_holds_the_token_and_the_environment_supplies_it(server, job, tmp_path):
    client, secret = Client(server.url, server.token), server.token.removeprefix("abpmct_")
    with pytest.raises(ServiceError) as caught:
        client.job("0")
    things = job.result(), job.result().chunk(), client, client.job(job.id), caught.value
    assert secret.encode() not in pickle.dumps(things)
    assert secret not in repr(things)
    with pytest.raises(ValueError, match="looks like a token") as swapped:
        Client(server.token, server.url)
    assert secret not in str(swapped.value)

    (path := tmp_path / "result.pickle").write_bytes(pickle.dumps(job.result()))
    script = """
import os, pathlib, pickle, sys
def read():
    return pickle.loads(pathlib.Path(sys.argv[1]).read_bytes()).diffusion.values.tolist()
print(read())
del os.environ["ABPMCT_TOKEN"]
try:
    read()
except RuntimeError as error:
    print(error)
"""
    numbers, refusal = python(script, path, ABPMCT_TOKEN=server.token)
    assert numbers == str(DENSITIES)
    assert "set ABPMCT_TOKEN" in refusal


def test_an_open_result_of_a_deleted_job_raises(server, toys):
    job = server.client.submit(toys.spec([0.1, 0.2])).wait(PATIENCE, progress=False)
    zarr, lazy = open_over_http(server, job), job.result()
    job.delete()
    with pytest.raises(ClientResponseError, match="410"):
        zarr.diffusion.load()
    with pytest.raises(ServiceError, match="there is no job"):
        lazy.diffusion.load()


def test_an_open_result_does_not_turn_into_nan_when_a_file_is_lost(server, toys):
    store = Store(str(server.data_dir / "store"))
    until(lambda: not server.client.cluster().running)
    before = store.sizes("results").keys()
    job = server.client.submit(toys.spec(0.5)).wait(PATIENCE, progress=False)
    result = job.result()
    (path,) = store.sizes("results").keys() - before
    os.unlink(f"{store.url}/{path}")
    for reason in ("is missing from", "has lost points"):
        with pytest.raises(ServiceError, match=reason):
            result.diffusion.load()
    assert np.isnan(job.result().diffusion)
