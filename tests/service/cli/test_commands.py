"""The `abpmct` command. `run` gets a process; the other commands call `main` in this one."""

import json
import re
import signal
import subprocess
import sys
from contextlib import closing

import pytest
import xarray as xr
from rich.cells import cell_len

import abpmct
from abpmct_api import Client, ServiceError
from abpmct_service.cli import main
from abpmct_service.ledger import queries
from abpmct_service.ledger.database import FILE, Database
from tests.service.support import COMMAND, PATIENCE, ToyClient, environment, toy_kinds, until


@pytest.fixture
def command(server, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ABPMCT_URL", server.url)
    monkeypatch.setenv("ABPMCT_TOKEN", server.token)
    monkeypatch.setenv("ABPMCT_DATA_DIR", str(server.data_dir))
    monkeypatch.setenv("COLUMNS", "400")  # Else other tests' jobs decide how much of a name fits.
    handler = signal.getsignal(signal.SIGTERM)

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["abpmct", *words])
        with toy_kinds(), pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    yield call
    signal.signal(signal.SIGTERM, handler)


def written(path, spec):
    path.write_text(json.dumps(spec))
    return str(path)


def test_a_dry_run_tells_the_cost_and_writes_nothing(command, tmp_path):
    spec = written(tmp_path / "job.json", {"host": {"packing_fraction": [0.5, 0.6]}})
    assert command("run", spec, "--out", str(tmp_path / "r.zarr"), "--dry-run").out[:14] == (
        "2 tasks, about"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["job.json"]


def test_a_short_sweep_needs_no_service(command, tmp_path, monkeypatch):
    monkeypatch.setattr("abpmct_service.embedded.in_thread", None)
    job = {"host": {"packing_fraction": [0.5, 0.6]}, "q": [7.5]}
    assert "liquid" in command("run", written(tmp_path / "job.json", job), "-o", "r.zarr").out
    xr.testing.assert_identical(abpmct.load("r.zarr"), abpmct.solve(job))


@pytest.mark.parametrize("densities", [[0.1, 0.2, 0.3, 0.4], 0.2], ids=["some fail", "all fail"])
def test_run_reports_the_same_with_and_without_a_service(tmp_path, toys, densities):
    for what, density in (("warn", 0.1), ("fail", 0.2), ("bug", 0.3)):
        toys.tell(what, density)

    def run(seconds):
        (folder := tmp_path / f"{seconds}").mkdir()
        spec = written(folder / "job.json", toys.spec(densities, estimated_seconds=seconds))
        words = [*COMMAND, "run", spec, "--out", "r.nc", "--workers", "1"]
        env = environment(TMPDIR=str(folder))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(words, cwd=folder, env=env, **pipes) as process:
            out, err = process.communicate(timeout=PATIENCE)
        assert not list(folder.glob("abpmct-*"))
        assert (toys.starts()[-1][1] == process.pid) == (seconds < 1)
        assert err.count("Traceback") == (densities != 0.2)
        saved = [abpmct.findings(path).to_dict() for path in folder.glob("r.nc")]
        remarks = re.findall("^(?:Wrote|Warning|Failed|Error).*", err, re.MULTILINE)
        return process.returncode, out, remarks, repr(saved)

    status, _, remarks, _ = here = run(0.01)
    assert here == run(10)
    assert (status, len(remarks)) == (1, 1 if densities == 0.2 else 4)


def test_a_short_job_that_cannot_be_saved_says_so(command, tmp_path, toys):
    spec = written(tmp_path / "job.json", toys.spec([0.1, 0.2]))
    command("run", spec, "--out", "r.nc")
    toys.tell("fail", 0.2)
    printed = command("run", spec, "--out", "r.nc", status=1)
    assert "pass --overwrite" in printed.err and "work is not kept" in printed.err
    assert "liquid" in printed.out
    assert abpmct.findings("r.nc").empty


def test_plot_prints_the_warnings_of_what_it_draws(command, tmp_path, toys):
    toys.tell("warn", 0.1)
    command("run", written(tmp_path / "job.json", toys.spec([0.1, 0.2])), "--out", "r.nc")
    assert command("plot", "r.nc", "tagged", "-s", "q=7.5").err.count("told to warn") == 1
    for words in (["msd"], ["tagged", "-s", "q=2.5"], ["-s", "packing_fraction=0.2"]):
        assert "Warning" not in command("plot", "r.nc", *words).err


def test_run_prints_saves_and_draws(tmp_path):
    (tmp_path / "job.toml").write_text("q = [2.5, 7.5]\n[host]\npacking_fraction = [0.6, 0.72]")
    words = ["run", "job.toml", "--out", "r.zarr", "--plot", "r.png", "--workers", "1"]
    (scratch := tmp_path / "scratch").mkdir()
    ran = subprocess.run(
        [sys.executable, "-m", "abpmct_service", *words],
        cwd=tmp_path,
        env=environment(TMPDIR=str(scratch)),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert ran.returncode == 0, ran.stderr
    expected = abpmct.solve(q=[2.5, 7.5], host={"packing_fraction": [0.6, 0.72]})
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "r.zarr").load(), expected, atol=1e-12)
    liquid, glass = (line.split() for line in ran.stdout.splitlines()[-2:])
    assert float(liquid[1]) == pytest.approx(expected.tau_tagged[0, 1].item(), rel=1e-5)
    assert (glass[0], glass[1], glass[-1]) == ("0.72", "inf", "glass")
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert "Traceback" not in ran.stderr
    assert not list(scratch.glob("abpmct-*"))


def test_an_interrupted_run_goes_on_from_its_data_folder(tmp_path, toys):
    toys.tell("hold", 0.2)
    toys.tell("fail", 0.3)
    spec = written(tmp_path / "job.json", toys.spec([0.1, 0.2, 0.3]))
    words = [*COMMAND, "run", spec, "--data-dir", tmp_path / "data", "--workers", "1"]
    options = {"env": environment(), "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, **options) as first:
        until(lambda: "0.2" in toys.started())
        first.terminate()
        assert "The same command goes on" in first.stderr.read()
    toys.release("hold", 0.2)
    second = subprocess.run([*words, "--out", tmp_path / "r.nc"], timeout=PATIENCE, **options)
    assert toys.started() == ["0.1", "0.2", "0.2", "0.3"]
    assert second.returncode == 1
    assert "Failed at packing_fraction = 0.3: it was told to fail" in second.stderr
    assert xr.load_dataset(tmp_path / "r.nc").diffusion.values[:2].tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ({"host": {"packing_fraction": 0.77}}, [], "diverges"),
        ({"host": {"phi": 0.5}}, [], "Did you mean 'packing_fraction'"),
        ({"host": {"packing_fraction": 0.5}}, ["--out", "r.xlsx"], ".zarr or .nc"),
        ({"host": {"packing_fraction": 0.5}}, ["--out", "job.json/r.nc"], "not a folder"),
        ({"host": {"packing_fraction": 0.5}}, ["--plot", "r.doc"], ".png"),
        ({"host": {"packing_fraction": 0.5}}, ["--workers", "0"], "1 or more"),
    ],
)
def test_run_refuses_before_any_work(command, tmp_path, spec, options, message):
    path = written(tmp_path / "job.json", spec)
    assert message in command("run", path, "--data-dir", "data", *options, status=2).err
    assert not (tmp_path / "data").exists()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_jobs_life(command, tmp_path, toys):
    toys.tell("hold")
    name = "[red]:smile:\x1b[2J"
    job = command(
        "submit", written(tmp_path / "j.json", toys.spec([0.1, 0.2], name=name))
    ).out.strip()
    assert re.search(rf"{job} .* \[red\]:smile:\\x1b\[2J", command("jobs").out)
    assert command("cancel", job).out == f"{job} cancelled\n"
    assert "was cancelled" in command("status", job, "--wait", status=1).err
    toys.release("hold")
    command("retry", job)
    assert "0.2 " in command("get", job, "--wait").out
    assert json.loads(command("status", job, "--json").out)["tasks"]["done"] == 2
    assert json.loads(command("jobs", "--json", "--limit", "1").out)[0]["name"] == name
    assert xr.open_zarr(f"{job}.zarr").diffusion.values.tolist() == [0.1, 0.2]
    for source, out in ((job, "a.svg"), (f"{job}.zarr", "b.svg")):
        command("plot", source, "tagged", "-s", "q=2.5,7.5", "--out", out)
        assert "<svg" in (tmp_path / out).read_text()
    assert "does not exist" in command("plot", "none.zarr", status=2).err
    assert "admitted" in command("status").out
    command("delete", job)
    assert "there is no job" in command("get", job, status=1).err
    assert re.match(r"Would remove [1-9]\d* files", command("gc", "--dry-run").out)


def test_users_and_tokens_beside_a_running_service(command, server):
    first = command("user", "add", "zoë").out.strip()
    second = command("token", "new", "zoë").out.strip()
    assert "exists" in command("user", "add", "zoë", status=2).err
    assert "no user name" in command("user", "add", "a b", status=2).err
    assert "no user" in command("token", "new", "nobody", status=2).err
    assert re.search(r"zoë +member", command("user", "list").out)
    number = re.search(r"(\d+) +zoë", command("token", "list").out)[1]
    command("token", "revoke", number)
    with pytest.raises(ServiceError, match="revoked"):
        Client(server.url, first).jobs()
    assert Client(server.url, second).jobs(owner="zoë") == []
    command("token", "revoke", "zoë")
    assert "revoked" in command("jobs", "--token", second, status=1).err


def test_a_backup_is_a_ledger(command, tmp_path, toys):
    job = command("submit", written(tmp_path / "j.json", toys.spec(0.5)), "--wait").out.strip()
    command("backup", FILE)
    assert "exists" in command("backup", FILE, status=2).err
    with closing(Database(tmp_path)) as copy, copy.read() as db:
        assert queries.job(db, job).status == "done"


def test_an_admin_limits_disables_and_drains(command, server, toys):
    client = ToyClient(server.url, command("user", "add", "guest").out.strip())
    assert re.search(
        r"guest +member +7 +1",
        command(*["user", "limit", "guest", "--queued", "7", "--running", "1"]).out,
    )
    assert re.search(
        r"guest +member +1000000 +1 +1000 +running *\n",
        command(*["user", "limit", "guest", "--queued", "0"]).out,
    )
    toys.tell("hold")
    job = client.submit(toys.spec(0.5))
    until(toys.started)
    assert job.id in command("user", "disable", "guest").out
    with pytest.raises(ServiceError, match="guest has been disabled"):
        client.jobs()
    assert re.search(r"guest +disabled +0\.\d+ +0\.0 +1 +0", command("usage").out)
    try:
        assert "Drained" in command("drain").out
        assert "Draining" in command("status").out
    finally:
        command("drain", "--undo")
    command("user", "enable", "guest")
    toys.release("hold")
    assert job.retry().wait(PATIENCE, progress=False).result().diffusion == 0.5


def test_on_a_full_disk_run_prints_its_table_and_keeps_its_work(tmp_path, toys):
    """No file may grow past 1 MB, which is enough for the ledger and for a point."""
    (scratch := tmp_path / "scratch").mkdir()
    densities = [k / 100 for k in range(1, 31)]
    spec = toys.spec(densities, q=list(range(1, 21)), t_max=1e4, estimated_seconds=1)
    words = [*COMMAND, "run", written(tmp_path / "job.json", spec), "--workers", "1"]
    options = {"env": environment(TMPDIR=str(scratch)), "capture_output": True, "text": True}
    limited = ["prlimit", "--fsize=1000000", *words, "--out", tmp_path / "full" / "r.nc"]
    first = subprocess.run(limited, timeout=PATIENCE, **options)
    assert first.returncode == 1, first.stderr
    assert "r.nc cannot be written: File too large" in first.stderr
    assert "Traceback" not in first.stderr
    assert first.stdout.splitlines()[-1].split()[0] == "0.3"
    assert not list((tmp_path / "full").iterdir())
    kept = re.search(r"--data-dir (\S+)", first.stderr)[1]
    again = [*words, "--data-dir", kept, "--out", tmp_path / "r.nc"]
    subprocess.run(again, timeout=PATIENCE, check=True, **options)
    assert xr.load_dataset(tmp_path / "r.nc").diffusion.values.tolist() == densities
    assert len(toys.started()) == len(densities)


@pytest.mark.parametrize("columns", [60, 80, 120])
def test_a_long_name_does_not_widen_the_list(command, server, toys, monkeypatch, columns):
    job = server.client.submit(toys.spec(0.5, name="wide 名前 " * 20)).wait(PATIENCE, False)
    monkeypatch.setenv("COLUMNS", str(columns))
    lines = command("jobs", "--name", "wide 名前").out.splitlines()
    assert max(map(cell_len, lines)) == columns
    assert re.match(f"{job.id} +done .* wide 名前.*…", lines[1])
