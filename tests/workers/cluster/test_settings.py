import socket

import pytest
import typer
from typer.testing import CliRunner

from abpmct_service.cli.cluster import register
from abpmct_workers.cluster import nodes, tls
from abpmct_workers.cluster.settings import ClusterSettings, tls_address


def command(*words):
    app = typer.Typer()
    register(app)
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("tls://localhost:9000", "tls://localhost:9000"),
        (" localhost ", "tls://localhost:8786"),
        ("[::1]:9000", "tls://[::1]:9000"),
    ],
)
def test_scheme_and_port_may_be_left_out(text, address):
    assert tls_address(text) == address


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"workers": 2, "scheduler": "localhost"}, "exclude each other"),
        ({"workers": -1}, "give 0 to"),
        ({"scheduler": "localhost"}, "needs --tls-dir"),
        ({"scheduler": "tcp://localhost:8786"}, "does not use TLS"),
        ({"scheduler": "localhost:99999"}, "not a scheduler's address"),
        ({"scheduler": ""}, "not a scheduler's address"),
    ],
)
def test_bad_settings_name_the_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        ClusterSettings(**fields)


def test_certificates_are_replaced_only_on_request(tmp_path):
    assert command("certificates", tmp_path).exit_code == 0
    key = (tmp_path / tls.KEY).read_bytes()
    refused = command("certificates", tmp_path)
    assert (refused.exit_code, "--replace" in refused.output) == (2, True)
    assert (tmp_path / tls.KEY).read_bytes() == key
    assert command("certificates", tmp_path, "--replace").exit_code == 0
    assert (tmp_path / tls.KEY).read_bytes() != key


def test_unusable_certificates_name_the_cause(tmp_path):
    def refusal():
        result = command("worker", "127.0.0.1", "--tls-dir", tmp_path)
        assert result.exit_code == 2
        return result.output

    assert "cannot read" in refusal()
    tls.write_certificates(tmp_path, days=-1)
    assert "expired on" in refusal()
    key = (tmp_path / tls.KEY).read_bytes()
    tls.load_security(tls.own_certificates(tmp_path))
    (tmp_path / tls.KEY).write_bytes(key)
    assert "do not match" in refusal()


def test_a_taken_port_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(nodes, "log_to_stderr", lambda: None)
    tls.write_certificates(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = command("scheduler", "--tls-dir", tmp_path, "--port", taken.getsockname()[1])
    assert result.exit_code == 2
    assert "cannot listen on 127.0.0.1" in result.output


def test_an_empty_host_does_not_mean_every_interface(tmp_path, monkeypatch):
    monkeypatch.setattr(nodes, "log_to_stderr", lambda: None)
    monkeypatch.setattr(nodes, "Scheduler", None)
    tls.write_certificates(tmp_path)
    assert "host is empty" in command("scheduler", "--tls-dir", tmp_path, "--host", "").output
