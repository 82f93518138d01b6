import pickle
import re
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abpmct
from abpmct.results import netcdf, storage
from abpmct.runtime import display
from abpmct_api import Client, JobFailed, ServiceError
from abpmct_api.connection import Connection
from tests.service.support import PATIENCE, until


@pytest.fixture
def job(server, toys):
    return server.client.submit(toys.spec([0.5, 0.8], v0=[0, 1])).wait(PATIENCE, progress=False)


def test_neither_the_client_nor_the_service_imports_numba():
    script = """
import sys, abpmct_api
assert not {"distributed", "sqlalchemy", "fastapi"} & sys.modules.keys()
import abpmct_service.http.app, abpmct_service.cli
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_only_what_is_asked_for_crosses_the_wire(job, monkeypatch):
    result, sizes, request = job.result(), [], Connection.request

    def measured(*arguments, **options):
        sizes.append(len(answer := request(*arguments, **options)))
        return answer

    monkeypatch.setattr(Connection, "request", measured)
    curve = result.tagged.sel(packing_fraction=0.8, v0=1, q=7.5, l=1, lp=0)
    assert sizes == []
    np.testing.assert_array_equal(curve, 10.8 + 7.5 + result.t.values + 1j)
    assert len(sizes) == 1
    assert sizes[0] < curve.nbytes + 200


def test_a_lazy_result_can_be_copied_pickled_and_chunked(job):
    whole = job.result().load()
    for result in (
        job.result().copy(deep=True),
        pickle.loads(pickle.dumps(job.result())),
        job.result().chunk(v0=1),
    ):
        xr.testing.assert_identical(result.load(), whole)


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
def test_saving_loses_nothing(server, toys, job, tmp_path, name, monkeypatch):
    monkeypatch.setattr(netcdf, "FETCH_VALUES", 300)
    path = tmp_path / "new folder" / name
    job.save(path)
    job.save(path)
    other = server.client.submit(toys.spec(0.1)).wait(PATIENCE, progress=False)
    with pytest.raises(ValueError, match="holds another result"):
        other.save(path)
    with storage.open_saved(path) as saved:
        xr.testing.assert_identical(saved.load(), job.result().load())
    with storage.open_saved(other.save(path, overwrite=True)) as saved:
        assert saved.diffusion == 0.1
    assert [entry.name for entry in path.parent.iterdir()] == [name]


def test_saving_never_replaces_a_folder_of_other_things(job, tmp_path):
    (notes := tmp_path / "mine.zarr" / "notes.txt").parent.mkdir()
    notes.write_text("keep")
    with pytest.raises(ValueError, match="something other than a result"):
        job.save(notes.parent, overwrite=True)
    with pytest.raises(ValueError, match=r"must end in \.zarr or \.nc"):
        job.save(tmp_path / "result.xlsx")
    assert notes.read_text() == "keep"


def test_progress_shows_a_name_as_text_and_warnings_are_raised(
    server, toys, capsys, monkeypatch, tmp_path
):
    toys.tell("warn")
    monkeypatch.setattr(display, "DELAY", 0)
    monkeypatch.setenv("COLUMNS", "120")
    job = server.client.submit(toys.spec([0.1, 0.2], name="[/bold]\x1b[2J")).wait(PATIENCE)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    job.wait(PATIENCE).save(tmp_path / "r.zarr")
    shown = capsys.readouterr().err
    assert "[/bold]\\x1b[2J done" in shown
    assert "2/2 tasks" in shown
    assert re.search(r"Saving r\.zarr \[#+\] 100%", shown)
    with pytest.warns(abpmct.ResultWarning, match=r"At packing_fraction = 0\.[12]: it was told"):
        job.result()


def test_wait_times_out_and_tells_of_a_cancellation(server, toys):
    toys.tell("hold")
    job = server.client.submit(toys.spec(0.5))
    with pytest.raises(TimeoutError, match="still"):
        job.wait(0.1, progress=False)
    with pytest.raises(JobFailed, match="was cancelled"):
        job.cancel().wait(progress=False)


def test_url_and_token_come_from_the_environment(server, job, monkeypatch):
    monkeypatch.setenv("ABPMCT_URL", server.url.removeprefix("http://") + "/")
    monkeypatch.delenv("ABPMCT_TOKEN", raising=False)
    with pytest.raises(ServiceError, match="set ABPMCT_TOKEN"):
        Client().jobs()
    monkeypatch.setenv("ABPMCT_TOKEN", f"{server.token}\r\n")
    assert Client().job(job.id).status == "done"
    for unknown in ("0123", "", "../me"):
        with pytest.raises(ServiceError, match="there is no job") as caught:
            Client().job(unknown)
        assert caught.value.status == 404


def test_a_service_that_is_not_there():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(ServiceError, match=r"does not answer.*abpmct serve"):
            Client(f"http://127.0.0.1:{reserved.getsockname()[1]}", "token").jobs()


def test_jobs_and_their_lists_are_tables_in_a_notebook(server, toys):
    toys.tell("fail", 0.2)
    name = "<img src=x> in a notebook"
    job = server.client.submit(toys.spec([0.1, 0.2], name=name)).wait(PATIENCE, progress=False)
    for page in (job._repr_html_(), server.client.jobs(name=name)._repr_html_()):
        assert re.search(f"{job.id}</td>.*>done</td>.*1/2 tasks, 1 failed.*&lt;img src=x", page)
        assert "<img" not in page
    assert "Failed at packing_fraction = 0.2: it was told to fail</li>" in job._repr_html_()


def test_the_table_has_a_row_for_each_point_and_wave_number(job, tmp_path):
    table = pd.read_csv(job.save(tmp_path / "table.csv"))
    expected = job.result()[["tau_tagged", "diffusion", "state"]].to_dataframe().reset_index()
    pd.testing.assert_frame_equal(table, expected, check_like=True, check_dtype=False)
    with pytest.raises(ValueError, match="--overwrite"):
        job.save(tmp_path / "table.csv")


@pytest.mark.parametrize("name", ["r.zarr", "r.nc"])
def test_saving_leaves_out_the_points_that_do_not_exist(server, toys, tmp_path, name):
    for hold in (0.002, 0.004):
        toys.tell("hold", hold)
    spec = toys.spec([k / 1000 for k in range(1, 900)], q=list(range(1, 11)), t_max=1e10)
    job = server.client.submit(spec)
    until(lambda: job.refresh().tasks.done >= 2)
    path = job.cancel().save(tmp_path / name)
    files = [path] if path.is_file() else [one for one in path.rglob("*") if one.is_file()]
    assert len(files) < 100
    assert sum(one.stat().st_size for one in files) < job.result().nbytes / 200
    with storage.open_saved(path) as saved:
        some = {"packing_fraction": [0, 1, 2, 500, -1]}
        xr.testing.assert_identical(saved.isel(some).load(), job.result().isel(some).load())
        assert np.isnan(saved.tagged[-1].values.view(float)).all()


def test_an_estimate_knows_what_is_cached_and_runs_nothing(server):
    def spec(*speeds):
        return {"kind": "free", "q": 1.25, "tracer": {"v0": speeds}}

    server.client.submit(spec(11, 12)).wait(PATIENCE, progress=False)
    before = len(list(server.client.jobs()))
    fresh, known = (server.client.estimate(spec(x, 12, 13, 14)) for x in (10, 11))
    assert (known.tasks, known.cached_tasks, fresh.cached_tasks) == (4, 2, 1)
    assert known.core_hours == pytest.approx(fresh.core_hours * 2 / 3)
    assert len(list(server.client.jobs())) == before
    with pytest.raises(ValueError, match="packing_fraction"):
        server.client.estimate({"host": {"packing_fraction": 0.77}})


def test_a_url_of_something_else_is_no_bug(server):
    with pytest.raises(ServiceError, match="answers with a web page"):
        Connection(server.url, server.token).get("/")
