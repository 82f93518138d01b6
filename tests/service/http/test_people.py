"""Tokens, and who may do what."""

import re
import stat

import pytest

from abpmct_api import ServiceError
from abpmct_service.http.app import create_app
from abpmct_service.ledger import people
from tests.service.support import PATIENCE, ToyClient

ROUTES = [
    (method.upper(), path)
    for path, methods in create_app(None).openapi()["paths"].items()
    for method in methods
    if path != "/healthz"
] + [("HEAD", "/v1/jobs/{id}/zarr/{key}")]


@pytest.fixture(scope="module")
def job(server):
    spec = {"kind": "toy", "host": {"packing_fraction": 0.5}, "tag": "people"}
    return server.client.submit(spec).wait(PATIENCE, progress=False)


@pytest.fixture(scope="module")
def revoked(server):
    token = server.add_user("leaver")
    assert ToyClient(server.url, token).jobs(limit=1) is not None
    with server.ledger() as db:
        people.revoke(db, "leaver")
    return token


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_each_route_refuses_a_missing_wrong_or_revoked_token(server, job, revoked, method, path):
    url = path.format(id=job.id, variable="msd", key="zarr.json")
    for header in (None, "Bearer", "Bearer wrong", f"Basic {server.token}", f"Bearer {revoked}"):
        request = server.http.build_request(method, url, headers={"Authorization": header or "-"})
        if header is None:
            del request.headers["Authorization"]
        answer = server.http.send(request)
        assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert job.refresh().status == "done"


def test_health_and_the_api_page_need_no_token_and_nothing_from_outside(server):
    def get(path):
        return server.http.get(path, headers={"Authorization": "-"}).raise_for_status()

    assert get("/healthz").json()["status"] == "ok"
    links = re.findall(r'(?:src|href)="([^"]+)"', get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/")
        get(link)


def test_members_read_everything_and_change_only_their_own(server, toys):
    author, member = (ToyClient(server.url, server.add_user(name)) for name in ("author", "member"))
    admin = ToyClient(server.url, server.add_user("second-admin", admin=True))
    toys.tell("hold")
    job = author.submit(toys.spec(0.5))
    assert job.info.owner == "author"
    for action in ("cancel", "retry", "delete"):
        with pytest.raises(ServiceError, match="is author's") as caught:
            getattr(member.job(job.id), action)()
        assert caught.value.status == 403
    assert admin.job(job.id).cancel().status == "cancelled"
    toys.release("hold")
    job.retry().wait(PATIENCE, progress=False)
    assert member.job(job.id).result().diffusion == 0.5
    job.delete()
    with pytest.raises(ServiceError, match="there is no job"):
        member.job(job.id)


def test_only_the_owners_token_is_on_disk_and_only_for_its_owner(server):
    token = server.add_user("hashed")
    assert stat.S_IMODE((server.data_dir / "token").stat().st_mode) == 0o600
    ledger = b"".join(path.read_bytes() for path in server.data_dir.glob("ledger*"))
    assert b"hashed" in ledger
    assert token.encode() not in ledger
    assert server.token.encode() not in ledger
