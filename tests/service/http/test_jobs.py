"""A job's life: reuse, fairness, failure, cancellation and deletion."""

import json

import numpy as np
import pytest
import xarray as xr
from prometheus_client.parser import text_string_to_metric_families

from abpmct import SpecError
from abpmct.jobs.registry import parse_spec
from abpmct_api import JobFailed, ServiceError
from tests.service.support import PATIENCE, ToyClient, compute, toy_kinds, until


def counts(job):
    return job.tasks.total, job.tasks.done, job.tasks.cached, job.tasks.failed


def finish(job):
    return job.wait(PATIENCE, progress=False)


@pytest.fixture
def one_slot(server, toys):
    """Of the two workers, one is kept busy for good and the other until `release("hold", 0.02)`."""
    toys.tell("hold", 0.01)
    toys.tell("hold", 0.02)
    job = server.client.submit(toys.spec([0.01, 0.02]))
    until(lambda: len(toys.started()) == 2)
    yield
    job.cancel()


def test_a_point_that_is_finished_or_running_is_not_computed_again(server, toys):
    toys.tell("hold", 0.2)
    first = server.client.submit(toys.spec([0.1, 0.2], v0=4))
    until(lambda: first.refresh().tasks.done == 1 and len(toys.started()) == 2)
    second = server.client.submit(toys.spec([0.2, 0.1, 0.3], v0=4.0, name="another"))
    until(lambda: second.refresh().tasks.done == 2)
    assert [task.point for task in second.info.running] == ["packing_fraction = 0.2"]
    toys.release("hold", 0.2)
    assert counts(finish(first)) == (2, 2, 0, 0)
    assert counts(finish(second)) == (3, 3, 2, 0)
    assert sorted(toys.started()) == ["0.1", "0.2", "0.3"]
    np.testing.assert_array_equal(second.result().diffusion, [40.2, 40.1, 40.3])


def test_reductions_are_cached_and_not_counted(server, toys):
    spec = toys.spec([0.1, 0.2], "toy-mean", seeds=3)
    job = finish(server.client.submit(spec))
    assert counts(job) == (6, 6, 0, 0)
    part = server.client.submit(toys.spec(0.2, "toy-mean", seeds=3))
    assert (part.status, counts(part)) == ("done", (3, 3, 3, 0))
    fewer = finish(server.client.submit(toys.spec(0.2, "toy-mean", seeds=2)))
    assert fewer.result().diffusion == pytest.approx(50.2)
    assert len(toys.started()) == 6
    with toy_kinds():
        xr.testing.assert_identical(job.result().load(), compute("toy-mean", spec))


def test_one_task_does_not_wait_behind_anothers_500(server, toys, one_slot):
    crowd = ToyClient(server.url, server.add_user("crowd"))
    many = crowd.submit(toys.spec([k / 1000 for k in range(100, 600)]), priority=1000)
    for hold in (0.1, 0.101):
        toys.tell("hold", hold)
    toys.release("hold", 0.02)
    until(lambda: "0.1" in toys.started())
    single = ToyClient(server.url, server.add_user("single")).submit(toys.spec(0.9))
    toys.release("hold", 0.1)
    finish(single)
    until(lambda: "0.101" in toys.started())
    many.cancel()
    assert toys.started()[2:] == ["0.1", "0.9", "0.101"]


def test_slots_go_round_the_users_and_priority_orders_ones_own(server, toys, one_slot):
    ada, bo = (ToyClient(server.url, server.add_user(name)) for name in ("ada", "bo"))
    jobs = [
        ada.submit(toys.spec([0.11, 0.12])),
        ada.submit(toys.spec(0.13), priority=1),
        bo.submit(toys.spec([0.21, 0.22, 0.23]), priority=-5),
    ]
    toys.release("hold", 0.02)
    for job in jobs:
        finish(job)
    assert toys.started()[2:] == ["0.13", "0.21", "0.11", "0.22", "0.12", "0.23"]


@pytest.mark.parametrize(("kind", "task", "total"), [("toy", "0.2", 3), ("toy-mean", "0.2-1", 9)])
def test_a_failed_point_is_named_and_can_be_retried(server, toys, kind, task, total):
    toys.tell("fail", task)
    spec = toys.spec([0.1, 0.2, 0.3], kind)
    job = finish(server.client.submit(spec))
    assert counts(job) == (total, total - 1, 0, 1)
    (failure,) = job.info.failures
    assert (failure.point, failure.error) == ("packing_fraction = 0.2", "it was told to fail")
    result = job.result().load()

    toys.release("fail", task)
    assert counts(finish(job.retry())) == (total, total, 0, 0)
    assert toys.started()[total:] == [task]
    assert job.result().attrs["warnings"] == job.info.failures == []
    with pytest.raises(ServiceError, match="nothing to retry"):
        job.retry()

    toys.tell("fail", task)
    with toy_kinds():
        xr.testing.assert_identical(result, compute(kind, spec))


def test_a_job_without_any_point_has_failed(server, toys):
    toys.tell("fail")
    job = server.client.submit(toys.spec(0.5))
    with pytest.raises(JobFailed, match="failed: it was told to fail"):
        finish(job)
    assert job.status == "failed"


def test_progress_and_time_left(server, toys):
    job = server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4], seconds=1000))
    until(lambda: job.refresh().info.seconds_left and len(job.info.running) == 2)
    info = job.info
    job.cancel()
    assert 0 < info.progress < 0.5
    # Sleeps only ever take longer, and two rounds of tasks are left.
    assert info.seconds_left > 500
    assert info.seconds_left > 1.5 * min(task.seconds_left or np.inf for task in info.running)


def test_cancel_frees_the_workers_and_keeps_what_is_finished(server, toys):
    for hold in (0.2, 0.3):
        toys.tell("hold", hold)
    job = server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4]))
    until(lambda: len(toys.started()) == 3)
    assert job.cancel().status == "cancelled"
    # Both workers must be free for these two to be running at once.
    toys.tell("hold", 0.5)
    toys.tell("hold", 0.6)
    after = server.client.submit(toys.spec([0.5, 0.6]))
    until(lambda: len(toys.started()) == 5)
    after.cancel()
    assert "0.4" not in toys.started()
    np.testing.assert_array_equal(job.result().diffusion, [0.1, np.nan, np.nan, np.nan])
    for hold in (0.2, 0.3):
        toys.release("hold", hold)
    assert counts(finish(job.retry())) == (4, 4, 0, 0)
    with pytest.raises(ServiceError, match="nothing to cancel"):
        job.cancel()


@pytest.mark.parametrize("end", ["cancel", "delete"])
def test_ending_a_job_spares_a_task_that_another_waits_for(server, toys, end):
    toys.tell("hold")
    first = server.client.submit(toys.spec(0.5))
    until(toys.started)
    second = server.client.submit(toys.spec(0.5))
    getattr(first, end)()
    toys.release("hold")
    assert finish(second).result().diffusion == 0.5
    assert toys.started() == ["0.5"]


def test_jobs_are_paged_and_filtered(server, toys):
    names = ["100% _paged", "100 x paged", "100% _PAGED'; --"]
    ids = [finish(server.client.submit(toys.spec(0.5, name=name))).id for name in names]
    assert [job.id for job in server.client.jobs(name="% _paged")] == [ids[2], ids[0]]
    page = server.http.get("/v1/jobs?name=paged&status=done&kind=toy&limit=1&offset=1").json()
    assert (page["total"], [job["name"] for job in page["items"]]) == (3, [names[1]])
    assert server.client.jobs(name="paged", owner="nobody") == []
    assert server.http.get("/v1/jobs?state=done").status_code == 422


@pytest.mark.parametrize(
    "spec",
    [
        {"host": {"packing_fraction": -0.1}},
        {"host": {"packing_fraction": 0.5, "v0": float("nan")}},
        {"host": {"packing_fraction": 0.5, "v0": float("inf")}},
        {"host": {"packing_fracton": 0.5}},
        {"host": {"packing_fraction": 0.77}},
        {"host": {"packing_fraction": 0.5}, "q": [41]},
        {"host": {"packing_fraction": 0.5}, "numerics": {"L": 1000}},
        {"host": {"packing_fraction": 0.5, "v0": list(range(200)), "D_r": list(range(501))}},
        {"host": {"packing_fraction": 0.5}, "structure": {"table": "ledger.sqlite"}},
        {"kind": "simulation"},
        [1],
    ],
    ids=lambda spec: str(spec)[-40:],
)
def test_bad_input_is_refused_in_the_librarys_words(server, spec):
    before = server.http.get("/v1/jobs").json()["total"]
    answer = server.http.post("/v1/jobs", content=json.dumps(spec))
    with toy_kinds(), pytest.raises(SpecError) as caught:
        parse_spec(spec)
    assert answer.status_code == 422
    assert [tuple(one.values()) for one in answer.json()["problems"]] == caught.value.problems
    assert server.http.get("/v1/jobs").json()["total"] == before


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (b"", 422, "not a job in JSON"),
        (b'kind = "solve"', 422, "not a job in JSON"),
        (b"[" * 100_000, 422, "nested"),
        (b'{"name": "\\ud800"}', 422, "not valid Unicode"),
        (b'{"q": ' + b"9" * 5000 + b"}", 422, "digits"),
        (b" " * (2**24 + 1), 413, "larger than"),
        (iter([b" " * 2**20] * 17), 413, "larger than"),
    ],
    ids=lambda value: str(value)[:10],
)
def test_bad_bodies_are_refused(server, body, status, message):
    answer = server.http.post("/v1/jobs", content=body)
    assert answer.status_code == status
    assert message in answer.json()["detail"]


def test_metrics_and_log_follow_the_work(server, toys):
    def metrics():
        families = text_string_to_metric_families(server.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return {(sample.name, *sample.labels.values()): sample.value for sample in samples}

    server.wait_for_workers(2)
    until(lambda: not server.client.cluster().running)
    before = metrics()
    toys.tell("fail", 0.3)
    job = finish(server.client.submit(toys.spec([0.1, 0.2, 0.3])))
    failed = "abpmct_attempts_total", "failed"
    until(lambda: metrics()[failed] == before[failed] + 1)
    after = metrics()
    assert after["abpmct_jobs", "done"] == before["abpmct_jobs", "done"] + 1
    assert after["abpmct_request_seconds_count", "submit_job", "201"] >= 1
    assert (after["abpmct_workers", "yes"], after[("abpmct_scheduler_connected",)]) == (2, 1)
    assert f"Job {job.id}: toy by owner, 3 tasks" in server.log()
    assert server.token not in server.log()
