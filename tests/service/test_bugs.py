"""A bug is told apart from bad input, and keeps its traceback: in a worker, a route, a command."""

import sys
from types import SimpleNamespace

import pytest
from fastapi.testclient import TestClient

from abpmct.errors import InputError, NumericalError
from abpmct_service.cli import main
from abpmct_service.http.app import create_app
from abpmct_service.memory import Budget
from abpmct_service.metrics import Metrics
from tests.service.support import PATIENCE, Server


def test_a_tasks_bug_fails_its_point_and_reaches_the_services_log(tmp_path, toys):
    toys.tell("bug", 0.1)
    toys.tell("fail", 0.2)
    with Server(tmp_path / "data", "--workers", "1") as server:
        job = server.client.submit(toys.spec([0.1, 0.2, 0.3])).wait(PATIENCE, progress=False)
        assert job.result().diffusion[2] == 0.3
    bug, failure = (one.error for one in job.info.failures)
    assert "a bug in abpmct (ValueError: it was told to have a bug)" in bug
    assert "service's log" in bug
    assert failure == "it was told to fail"
    assert server.log().count("Traceback") == 1
    assert 'raise ValueError("it was told to have a bug")' in server.log()


def raising(error):
    def function(*arguments):
        raise error

    return function


def test_a_routes_bug_is_no_refusal():
    def answer(error, **options):
        service = SimpleNamespace(budget=Budget(2**30), metrics=Metrics(), user=raising(error))
        http = TestClient(create_app(service), **options)
        return http.get("/v1/me", headers={"Authorization": "Bearer any"})

    for error in (InputError("why"), NumericalError("why")):
        assert (answer(error).status_code, answer(error).json()["detail"]) == (422, "why")
    bug = answer(ValueError("why"), raise_server_exceptions=False)
    assert bug.status_code == 500
    assert "a bug in abpmct" in bug.json()["detail"]
    with pytest.raises(ValueError, match="why"):  # It reaches the server, which logs it.
        answer(ValueError("why"))


@pytest.mark.parametrize(
    ("kind", "status"),
    [(InputError, 2), (NumericalError, 1), (OSError, 1), (ValueError, None), (RuntimeError, None)],
)
def test_a_commands_bug_keeps_its_traceback(kind, status, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["abpmct", "plot", "r.nc"])
    monkeypatch.setattr("signal.signal", lambda number, handler: None)
    monkeypatch.setattr("abpmct.results.storage.open_saved", raising(kind("why")))
    with pytest.raises(SystemExit if status else kind) as ended:
        main()
    if status:
        assert (ended.value.code, capsys.readouterr().err) == (status, "Error: why\n")
    else:
        assert "a bug in abpmct" in capsys.readouterr().err
