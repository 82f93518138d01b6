"""A real job through each way of running the service, and the files in deploy/."""

import os
import re
import shutil
import ssl
import subprocess
import sys
import tomllib
from contextlib import ExitStack

import httpx
import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import abpmct
from abpmct_workers.cluster import tls
from tests.service.support import ROOT, Server, environment, until
from tests.workers.cluster.one_node_slurm import job_states, one_node_slurm
from tests.workers.cluster.support import answers, free_port, running, scheduler, worker

DEPLOY = ROOT / "deploy"
SWEEP = {"host": {"packing_fraction": [0.4, 0.5, 0.6], "v0": [0, 2]}, "q": [7.5], "t_max": 10}


def check_sweep(service):
    result = service.client.submit({"kind": "solve", **SWEEP}).wait(600, progress=False).result()
    xr.testing.assert_allclose(result.load(), abpmct.solve(**SWEEP), rtol=1e-9, atol=1e-12)


@pytest.fixture
def s3(monkeypatch):
    """The variables of an S3 server on loopback with the bucket `results`, and of no other."""
    port = free_port()
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    variables = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    moto = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(*moto, env=variables, stderr=subprocess.DEVNULL):
        until(lambda: answers(port))
        bucket = f"{variables['AWS_ENDPOINT_URL']}/results"
        httpx.put(bucket, trust_env=False, timeout=120).raise_for_status()
        yield variables


def test_a_scheduler_and_two_workers_over_tls_with_an_s3_store(s3, tmp_path, toys):
    port, tls_dir = free_port(), tmp_path / "tls"
    tls.write_certificates(tls_dir)
    options = ["--scheduler", f"tls://127.0.0.1:{port}", "--tls-dir", tls_dir]
    with ExitStack() as stack:
        stack.enter_context(scheduler(tls_dir, port))
        for name in ("one", "two"):
            stack.enter_context(worker(tls_dir, port, "--name", name, env=environment(**s3)))
        service = Server(tmp_path / "data", *options, "--store", "s3://results/group", env=s3)
        stack.enter_context(service).wait_for_workers(2)

        toys.tell("hold")
        job = service.client.submit(toys.spec([0.1, 0.2]))
        until(lambda: len(toys.starts()) == 2)
        toys.release("hold")
        job.wait(600, progress=False)
        workers = service.client.cluster().workers
        assert {pid for _, pid, _ in toys.starts()} == {report.pid for report in workers}

        check_sweep(service)
    listing = httpx.get(f"{s3['AWS_ENDPOINT_URL']}/results", trust_env=False, timeout=120).text
    assert listing.count("<Key>group/results/") == 2 + 6
    assert not (tmp_path / "data" / "store").exists()


@pytest.mark.long
def test_a_job_through_slurm_and_a_crash_of_the_service(tmp_path, toys):
    settings = tmp_path / "slurm.toml"
    settings.write_text(
        f"cores = 2\nmax_jobs = 1\npoll_seconds = 0.5\nidle_seconds = 10\n"
        f"scheduler_port = {free_port()}\n"
    )

    def slurm_jobs():
        return {report.name.split("-")[1] for report in service.client.cluster().workers}

    with one_node_slurm(), Server(tmp_path / "data", "--slurm", settings) as service:
        assert not job_states()
        toys.tell("hold")
        job = service.client.submit(toys.spec([0.1, 0.2]))
        until(lambda: len(toys.starts()) == 2)
        before = slurm_jobs()
        service.kill()
        toys.release("hold")
        service.start()
        assert job.wait(600, progress=False).status == "done"
        assert slurm_jobs() == before
        check_sweep(service)
        until(lambda: not job_states())


@pytest.mark.skipif(not shutil.which("nginx"), reason="nginx is not installed")
def test_the_proxy_carries_the_page_a_large_job_and_its_result(server, toys, tmp_path):
    port = free_port()
    tls.write_certificates(tmp_path)
    site = (DEPLOY / "nginx.conf").read_text()
    for example, here in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "http://127.0.0.1:8000": server.url,
        "/etc/ssl/abpmct/fullchain.pem": tmp_path / tls.CERTIFICATE,
        "/etc/ssl/abpmct/privkey.pem": tmp_path / tls.KEY,
    }.items():
        assert example in site
        site = site.replace(example, str(here))
    buffers = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = "".join(f"{name}_temp_path {name};" for name in buffers)
    (tmp_path / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"
        f"http {{ access_log off; {folders}\n{site}}}"
    )
    trust = ssl.create_default_context(cafile=tmp_path / tls.AUTHORITY)
    trust.check_hostname = False
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    url = f"https://127.0.0.1:{port}"
    with (
        running("nginx", "-p", tmp_path, "-c", "nginx.conf"),
        httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=300) as https,
    ):
        until(lambda: answers(port))
        assert "Content-Security-Policy" in https.get("/").headers
        assert https.get("/v1/jobs").status_code == 401
        https.headers["Authorization"] = f"Bearer {server.token}"
        body = httpx.Request("POST", url, json=toys.spec(0.5)).content + b" " * 3_000_000
        answer = https.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"})
        job = answer.raise_for_status().json()["id"]
        until(lambda: https.get(f"/v1/jobs/{job}", params={"wait": 30}).json()["status"] == "done")
        assert https.get(f"/v1/jobs/{job}/data/diffusion").json()["values"] == 0.5


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_units(tmp_path):
    for unit in (DEPLOY / "systemd").glob("*.service"):
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/abpmct/venv", sys.prefix))
    units = list(tmp_path.iterdir())
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    complaints = [line for line in done.stderr.splitlines() if "abpmct" in line]
    assert (len(units), complaints) == (3, [])


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    pins = dict(re.findall(r"^([\w-]+)==(\S+)$", (DEPLOY / "constraints.txt").read_text(), re.M))
    for needed in map(Requirement, project["dependencies"] + extras["s3"] + extras["slurm"]):
        assert needed.specifier.contains(pins[canonicalize_name(needed.name)])
