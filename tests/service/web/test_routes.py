"""The routes that are there for the page."""

import base64
import io

import pytest
import xarray as xr

from abpmct.jobs.specfile import read_spec
from tests.service.support import PATIENCE, Server
from tests.service.web.support import spreadsheet


def read(server, text, **files):
    encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return server.http.post("/v1/read", json={"text": text, "files": encoded})


@pytest.mark.parametrize("table", ['"data/sq"', '{file = "data/sq", columns = ["q", "S"]}'])
def test_a_job_is_read_as_the_command_reads_it(server, tmp_path, table):
    text = f"[host]\npacking_fraction = 0.5\n[structure]\ntable = {table}\n"
    (tmp_path / "data").mkdir()
    (tmp_path / "data/sq").write_bytes(spreadsheet())
    (tmp_path / "job.toml").write_text(text)
    sent = read(server, text, sq=spreadsheet()).json()["structure"]["table"]
    own = read_spec(tmp_path / "job.toml").structure.table
    assert (sent["q"], sent["S"], sent["source"]) == (own.q, own.S, "sq")


def test_only_files_that_were_sent_are_read(server, tmp_path):
    (path := tmp_path / "sq").write_bytes(spreadsheet())
    for table in (f'"{path}"', f'{{file = "{path}"}}'):
        (problem,) = read(server, f"structure.table = {table}").json()["problems"]
        assert problem["field"] == "structure.table"
        assert "'sq' was not sent" in problem["message"]
    assert read(server, 'structure.table = ".."', **{"..": b"1"}).status_code == 422


def test_what_cannot_be_read_is_refused_with_its_cause(server):
    assert "write decimals with a point" in read(server, "q = 7,5").json()["detail"]
    assert "sq: the file holds no" in read(server, 'structure.table = "sq"', sq=b"a b").text
    both = 'structure = {table = "a/sq", tracer_table = "b/sq"}'
    assert "two files have one name" in read(server, both, sq=spreadsheet()).text
    assert server.http.post("/v1/read", json=[1]).status_code == 422
    assert read(server, "t_max = inf\nname = 2020-01-01").json() == {
        "t_max": "Infinity",
        "name": "2020-01-01",
    }


def test_a_whole_result_may_be_larger_than_a_slice(tmp_path, toys):
    limits = {"ABPMCT_MAX_SLICE_BYTES": str(2**24), "ABPMCT_MAX_FILE_BYTES": str(2**25)}
    with Server(tmp_path / "data", "--workers", "1", env=limits) as server:
        large = {"q": list(range(1, 101)), "t_max": 1e10}
        job = server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4], **large))
        result = job.wait(PATIENCE, progress=False).result()
        assert result.nbytes > 2**24
        before = set(server.data_dir.iterdir())
        content = server.http.get(f"/v1/jobs/{job.id}/result.nc").content
        xr.testing.assert_equal(xr.load_dataset(io.BytesIO(content)), result)
        assert set(server.data_dir.iterdir()) == before

        job = server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4], v0=[0, 1], **large))
        refusal = server.http.get(f"/v1/jobs/{job.id}/result.nc")
        assert (refusal.status_code, "abpmct get" in refusal.text) == (413, True)
