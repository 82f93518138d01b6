"""A group's needs: limits for each user, repeated submissions, usage and draining."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from abpmct_api import ServiceError
from abpmct_service.ledger import people
from abpmct_workers.store import Store
from tests.service.proxy import LOSE, proxy
from tests.service.support import PATIENCE, ToyClient, until


def limited(server, name, **limits):
    token = server.add_user(name)
    with server.ledger() as db:
        people.change_user(db, name, **limits)
    return token


def finish(job):
    return job.wait(PATIENCE, progress=False)


def test_past_the_limit_on_queued_tasks_a_submission_waits(server, toys, caplog):
    token = limited(server, "eager", max_queued_tasks=3)
    patient, hasty = ToyClient(server.url, token), ToyClient(server.url, token, patience=0)
    with pytest.raises(ServiceError, match="may have 3 queued; split it") as caught:
        patient.submit(toys.spec([0.1, 0.2, 0.3, 0.4]))
    assert caught.value.status == 413
    toys.tell("hold")
    cancelled = patient.submit(toys.spec([0.7, 0.8])).cancel()
    first = patient.submit(toys.spec([0.1, 0.2]))
    for attempt in (lambda: hasty.submit(toys.spec([0.3, 0.4])), hasty.job(cancelled.id).retry):
        with pytest.raises(ServiceError, match=r"1 too many.*try again in \d+ s") as caught:
            attempt()
        assert (caught.value.status, caught.value.retry_after) == (429, 5)
    assert [job.status for job in patient.jobs(owner="eager")][1:] == ["cancelled"]
    server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4])).cancel()

    with ThreadPoolExecutor() as threads:
        second = threads.submit(patient.submit, toys.spec([0.3, 0.4]))
        until(lambda: "Waiting: eager may have 3 tasks queued" in caplog.text)
        toys.release("hold")
    assert finish(second.result()).info.created >= finish(first).info.finished


def test_past_the_limit_on_requests_the_client_waits_and_others_do_not(server):
    token = limited(server, "chatty", max_requests_per_second=0.5)
    headers = {"Authorization": f"Bearer {token}"}
    answers = [server.http.get("/v1/me", headers=headers) for _ in range(30)]
    assert [answer.status_code for answer in answers[:3]] == [200] * 3
    refused = [answer for answer in answers if answer.status_code == 429]
    assert refused
    assert {answer.headers["Retry-After"] for answer in refused} <= {"1", "2"}
    assert server.http.get("/v1/me").status_code == 200
    assert ToyClient(server.url, token).cluster().workers is not None


@pytest.mark.parametrize("first", [LOSE, 502])
def test_a_submission_whose_answer_is_lost_makes_one_job(server, toys, first):
    fates, name = [first, LOSE], str(toys.folder)[-60:]
    with proxy(server.url, lambda *_: fates.pop(0) if fates else None) as url:
        job = ToyClient(url, server.token).submit(toys.spec(0.5, name=name))
    assert not fates
    assert [finish(one).id for one in server.client.jobs(name=name)] == [job.id]


def test_a_key_belongs_to_one_job_of_one_user(server, toys):
    spec, key = toys.spec(0.5, "toy-mean", seeds=3), "run №1"
    with ThreadPoolExecutor(4) as threads:
        posts = threads.map(
            lambda _: server.http.post("/v1/jobs", json=spec, headers={"Idempotency-Key": "k"}),
            range(4),
        )
    assert len({answer.json()["id"] for answer in posts if answer.status_code != 503}) == 1
    job = finish(server.client.submit(spec, key=key))
    assert server.client.submit(spec, key=key).id == job.id
    with pytest.raises(ServiceError, match=f"with another job, {job.id}"):
        server.client.submit(toys.spec(0.6), key=key)
    other = ToyClient(server.url, server.add_user("namesake"))
    assert other.submit(spec, key=key).id != job.id


def test_an_admin_sees_time_and_bytes_by_user(server, toys):
    client, store = ToyClient(server.url, server.add_user("spender")), server.data_dir / "store"
    until(lambda: not server.client.cluster().running)
    before = Store(str(store)).sizes("results")
    job = finish(client.submit(toys.spec([0.1, 0.2], seconds=0.25)))
    finish(client.submit(toys.spec(0.1, seconds=0.25)))
    added = sum(Store(str(store)).sizes("results").values()) - sum(before.values())

    def usage():
        return next(one for one in server.client.usage() if one.name == "spender")

    assert (usage().stored_bytes, usage().jobs, usage().queued_tasks) == (added, 2, 0)
    assert (hours := usage().core_hours) * 3600 >= 0.5
    job.delete()
    assert usage().core_hours == hours
    assert usage().stored_bytes == pytest.approx(added / 2, rel=0.05)
    for forbidden in (client.usage, client.drain):
        with pytest.raises(ServiceError, match="for admins"):
            forbidden()


def test_a_drained_service_ends_its_tasks_and_keeps_its_queue(server, toys):
    toys.tell("hold")
    running = server.client.submit(toys.spec(0.1))
    until(toys.started)
    try:
        assert server.client.drain().running == 1
        waiting = server.client.submit(toys.spec(0.2))
        toys.release("hold")
        finish(running)
        time.sleep(0.3)
        until(lambda: not server.client.cluster().running)
        assert (server.client.cluster().queued, toys.started()) == (1, ["0.1"])
    finally:
        server.client.drain(False)
    finish(waiting)
