"""One fault at a time, on a service that these tests have to themselves."""

import resource
import subprocess
import threading
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr

import abpmct
from abpmct_api import JobFailed
from abpmct_workers.store import Store
from tests.service.support import COMMAND, PATIENCE, Server, until

SETTINGS = {"ABPMCT_CHECKPOINT_SECONDS": "0.2", "ABPMCT_MAX_CRASHES": "2"}


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("faults") / "data", "--workers", "1", env=SETTINGS
    ) as server:
        yield server


def finish(job):
    return job.wait(PATIENCE, progress=False)


def worker_of(server):
    server.wait_for_workers(1)
    return psutil.Process(server.client.cluster().workers[0].pid)


def checkpoints(server):
    return Store(str(server.data_dir / "store")).sizes("checkpoints")


def test_a_task_that_keeps_killing_its_worker_fails_alone_and_can_be_retried(own, toys):
    toys.tell("crash", 0.2)
    job = finish(own.client.submit(toys.spec([0.1, 0.2, 0.3])))
    assert toys.started() == ["0.1", "0.2", "0.2", "0.3"]
    (failure,) = job.info.failures
    assert failure.point == "packing_fraction = 0.2"
    assert "killed its worker 2 times" in failure.error
    np.testing.assert_array_equal(job.result().diffusion, [0.1, np.nan, 0.3])
    toys.release("crash", 0.2)
    np.testing.assert_array_equal(finish(job.retry()).result().diffusion, [0.1, 0.2, 0.3])


@pytest.mark.long
def test_a_killed_simulation_resumes_and_gives_the_undisturbed_result(own):
    """It is killed as often as would fail a task that got no further."""
    spec = {
        "host": {"packing_fraction": 0.6, "v0": 4},
        "particles": {"count": 200},
        "q": [7.5],
        "t_max": 0.1,
        "seeds": 1,
        "numerics": {"equilibration": 1, "preparation": 1, "duration": 22},
    }
    expected = abpmct.simulate(**spec)
    job = own.client.submit(spec | {"kind": "simulate"})

    def kill_beyond(fraction):
        worker = worker_of(own)
        until(lambda: job.refresh().info.progress > fraction and checkpoints(own))
        worker.kill()
        reached = job.info.progress
        assert reached < 1
        until(lambda: worker.pid not in [other.pid for other in own.client.cluster().workers])
        return reached

    kill_beyond(kill_beyond(0.05) + 0.15)
    xr.testing.assert_identical(finish(job).result().load(), expected)
    assert own.log().count("died during task") >= 2
    assert checkpoints(own) == {}


def test_a_full_store_gives_a_clear_error_and_no_half_result(own, toys):
    worker = worker_of(own)
    store = Store(str(own.data_dir / "store"))
    before, limits = store.sizes("results"), worker.rlimit(resource.RLIMIT_FSIZE)
    worker.rlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    job = own.client.submit(toys.spec(0.5))
    with pytest.raises(JobFailed, match=r"the store .* cannot be written: File too large"):
        finish(job)
    assert (store.sizes("results"), store.sizes("partial")) == (before, {})
    worker.rlimit(resource.RLIMIT_FSIZE, limits)
    assert finish(job.retry()).result().diffusion == 0.5


def test_a_store_that_is_away_for_a_while_loses_nothing(own, toys):
    job = finish(own.client.submit(toys.spec(0.5)))
    store, away = own.data_dir / "store", own.data_dir / "away"
    store.rename(away)
    answer = own.http.get(f"/v1/jobs/{job.id}/data/diffusion")
    away.rename(store)
    assert answer.status_code == 503
    assert "is it mounted" in answer.json()["detail"]
    assert job.result().diffusion == 0.5


def test_a_ledger_that_cannot_grow_refuses_jobs_and_recovers(own, toys):
    toys.tell("hold")
    job = own.client.submit(toys.spec(0.5))
    until(toys.started)
    service = psutil.Process(own.pid)
    limits = service.rlimit(resource.RLIMIT_FSIZE)
    service.rlimit(resource.RLIMIT_FSIZE, (len(own.log()) + 5000, limits[1]))
    answer = own.http.post("/v1/jobs", json=toys.spec([k / 1000 for k in range(1, 400)]))
    toys.release("hold")
    until(lambda: "Dispatching is held up" in own.log())
    service.rlimit(resource.RLIMIT_FSIZE, limits)
    assert answer.status_code == 503
    assert "ledger" in answer.json()["detail"]
    assert finish(job).result().diffusion == 0.5
    # The worker found the file that it had written for the attempt that could not be recorded.
    assert toys.started() == ["0.5"]


def test_a_second_service_on_the_same_folder_is_refused(own):
    command = [*COMMAND, "serve", "--data-dir", own.data_dir, "--port", "0"]
    second = subprocess.run(command, env=own.env, capture_output=True, text=True, timeout=PATIENCE)
    assert second.returncode == 2
    assert "another service is using" in second.stderr


def test_wait_rides_out_a_killed_service_and_the_task_goes_on_from_its_checkpoint(own, toys):
    done = finish(own.client.submit(toys.spec(0.1)))
    job = own.client.submit(toys.spec([0.2, 0.3], seconds=4))
    until(lambda: checkpoints(own))
    # Frozen, so that the task cannot end before the kill however slow this test is.
    (frozen := worker_of(own)).suspend()
    waiter = threading.Thread(target=finish, args=(job,))
    waiter.start()
    own.kill()
    with suppress(psutil.NoSuchProcess):
        frozen.kill()
    own.start()
    waiter.join()
    assert job.status == "done"
    np.testing.assert_array_equal(job.result().diffusion, [0.2, 0.3])
    assert done.result().diffusion == 0.1
    assert len(toys.started()) == 4
    assert sum(tick > 0 for _, _, tick in toys.starts()) == 1


def test_after_an_upgrade_old_results_stay_and_unfinished_jobs_do_not_mix_numerics(own, toys):
    old = finish(own.client.submit(toys.spec(0.1)))
    toys.tell("hold", 0.2)
    job = own.client.submit(toys.spec([0.1, 0.2]))
    until(lambda: "0.2" in toys.started())
    assert own.stop() == 0
    toys.release("hold", 0.2)
    own.env["TOY_VERSION"] = "2"
    own.start()
    result = finish(job).result()
    np.testing.assert_array_equal(result.diffusion, [0.2, 0.4])
    assert (result.attrs["numerics_version"], old.result().attrs["numerics_version"]) == (2, 1)
    assert old.result().diffusion == 0.1
    assert "Traceback" not in own.log()
