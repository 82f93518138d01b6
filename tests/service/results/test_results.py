"""Reading results: slices, the Zarr store, and the list of points."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from abpmct_api import JobFailed
from abpmct_workers.store import Store
from tests.service.support import PATIENCE, compute, open_over_http, toy_kinds, until

SPEC = {
    "kind": "toy",
    "host": {"packing_fraction": [0.8, 0.1 + 0.2, 0.5], "v0": [0, 1e16 / 1e12]},
    "q": [k / 2 for k in range(1, 41)],
    "t_max": 1.0,
    "tag": "results",
}


@pytest.fixture(scope="module")
def job(server):
    return server.client.submit(SPEC).wait(PATIENCE, progress=False)


@pytest.fixture(scope="module")
def expected():
    with toy_kinds():
        return compute("toy", SPEC)


@pytest.fixture
def get(server, job):
    return lambda path, **options: server.http.get(f"/v1/jobs/{job.id}/{path}", **options)


def test_every_way_out_gives_the_librarys_result(server, job, get, expected):
    xr.testing.assert_identical(job.result().load(), expected)
    xr.testing.assert_identical(open_over_http(server, job).load(), expected)
    xr.testing.assert_equal(xr.load_dataset(io.BytesIO(get("result.nc").content)), expected)
    assert get("spec").json() == json.loads(expected.attrs["spec"])


def test_chunks_that_join_many_points(server, toys):
    spec = toys.spec([k / 100 for k in range(1, 24)], v0=[0, 1, 2])
    job = server.client.submit(spec).wait(PATIENCE, progress=False)
    opened = open_over_http(server, job)
    assert 1 < opened.diffusion.data.npartitions < 5
    with toy_kinds():
        xr.testing.assert_identical(opened.load(), compute("toy", spec))


@pytest.mark.parametrize(
    ("query", "labels", "positions"),
    [
        ("q=7.5&l=0&lp=-1", {"q": 7.5, "l": 0, "lp": -1}, {}),
        ("q=20,0.5&t=1e-3&v0=1e+4", {"q": [20, 0.5], "t": 1e-3, "v0": 1e4}, {}),
        ("q=1&q=19&l=1,&D_r=1", {"q": [1, 19], "l": [1]}, {}),
        ("t=0.001:0.1&q=:1", {"t": slice(1e-3, 0.1), "q": [0.5, 1]}, {}),
        ("packing_fraction=0.3&t.index=-1", {}, {"packing_fraction": 1, "t": -1}),
        ("q.index=::-9&t.index=5,2", {}, {"q": slice(None, None, -9), "t": [5, 2]}),
    ],
)
def test_slices_in_all_formats(get, expected, query, labels, positions):
    wanted = expected.tagged.sel(labels).isel(positions)
    answer = get(f"data/tagged?{query}").json()
    assert answer["dims"] == list(wanted.dims)
    values = np.array(answer["values"]["real"]) + 1j * np.array(answer["values"]["imag"])
    np.testing.assert_array_equal(values, wanted)
    for name, coord in wanted.coords.items():
        np.testing.assert_array_equal(answer["coords"][name]["values"], coord)

    netcdf = get(f"data/tagged?{query}&format=netcdf").content
    xr.testing.assert_identical(xr.load_dataset(io.BytesIO(netcdf)).tagged, wanted)

    csv = get(f"data/tagged?{query}", headers={"Accept": "text/csv"})
    table = pd.read_csv(io.StringIO(csv.text))
    np.testing.assert_array_equal(table.tagged_real + 1j * table.tagged_imag, wanted.values.ravel())
    np.testing.assert_array_equal(table.tagged_imag, table.l + 3 * table.lp)


def test_single_values_text_and_infinity(get):
    point = "packing_fraction=0.8&v0=0"
    assert get(f"data/tau_tagged?{point}&q=4.5,5").json()["values"] == ["Infinity", 4.0]
    assert get(f"data/state?{point}").json()["values"] == "glass"
    assert get(f"data/state?{point}&format=csv").text.splitlines()[1].endswith(",glass")
    assert get("data/l").json()["values"] == [-1, 0, 1]


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("tagged?q=7.4", 422, "the nearest is 7.5"),
        ("tagged?q=inf", 422, "the nearest is 20"),
        ("tagged?q=nan", 422, "not a number"),
        ("tagged?q=", 422, "not a number"),
        ("tagged?q=30:40", 422, "no label is in that range"),
        ("tagged?D_r=2", 422, "the nearest is 1"),
        ("tagged?q.index=40", 422, "from 0 to 39"),
        ("tagged?q.index=::0", 422, "cannot be zero"),
        ("tagged?q=1&q.index=0", 422, "one of the two"),
        ("tagged?qq=7.5", 422, "its dimensions: packing_fraction, v0, q, t, l, lp"),
        ("msd?q=7.5", 422, "msd has no such dimension"),
        ("tagged?format=xlsx", 422, "csv"),
        ("taged", 404, "the job has tagged, msd"),
        ("tagged?q=" + "1," * 200, 413, "select fewer"),
        ("tagged?format=npy&q=" + "1," * 3000, 413, "select fewer"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_slices_are_refused(get, path, status, message):
    answer = get(f"data/{path}")
    assert answer.status_code == status
    assert message in answer.json()["detail"]


@pytest.mark.parametrize(
    "key",
    [
        "%2E%2E/%2E%2E/%2E%2E/token",
        "..%2F..%2Fstore.json",
        "%2Ftoken",
        "tagged/%2E%2E/zarr.json",
        "tagged%5C..%5Czarr.json",
        "zarr.json%00",
        "tagged/c/9/0/0/0/0/0",
        "tagged/c/-1/0/0/0/0/0",
        "tagged/c/0",
        "",
    ],
)
def test_zarr_keys_cannot_leave_their_result(server, get, key):
    answer = get(f"zarr/{key}")
    assert answer.status_code == 404
    assert server.token not in answer.text


def test_a_running_jobs_finished_points_can_be_read(server, toys):
    toys.tell("hold", 0.2)
    job = server.client.submit(toys.spec([0.1, 0.2, 0.3]))
    until(lambda: job.refresh().tasks.done == 2)
    for result in (job.result(), open_over_http(server, job)):
        np.testing.assert_array_equal(result.diffusion, [0.1, np.nan, 0.3])
        assert np.isnan(result.tagged[1].values.view(float)).all()
        assert result.state.values.tolist() == ["liquid", "missing", "liquid"]
        assert "not finished" in result.attrs["warnings"][0]
    assert [point.packing_fraction for point in server.client.points(job=job.id)] == [0.1, 0.3]


def test_points_by_range_each_once(server, toys):
    first = server.client.submit(toys.spec([0.9, 0.1, 0.5], v0=[771, 772])).wait(PATIENCE, False)
    second = server.client.submit(toys.spec([0.5, 0.6], v0=772)).wait(PATIENCE, False)

    def listed(**wanted):
        return [(one.packing_fraction, one.job) for one in server.client.points(**wanted)]

    assert listed(v0=772, packing_fraction=(0.5, 0.8)) == [(0.5, first.id), (0.6, second.id)]
    assert listed(job=second.id) == [(0.5, second.id), (0.6, second.id)]
    assert listed(v0=(771, 772), state="glass") == [(0.9, first.id)] * 2
    assert listed(v0=772, kind="solve") == []
    (point,) = server.client.points(v0=771, packing_fraction=(None, 0.1))
    assert (point.q, point.tau_tagged) == ([2.5, 7.5], [np.inf, 7710.1 * 7.5])
    page = server.http.get("/v1/points?v0_min=771&v0_max=772&limit=4&offset=2").json()
    assert (len(page["items"]), page["next_offset"]) == (4, 6)
    assert server.http.get("/v1/points?phi_min=0.5").status_code == 422


@pytest.mark.parametrize("kind", ["toy", "toy-mean"])
def test_a_damaged_file_is_reported_and_a_retry_mends_it(server, toys, kind):
    store = Store(str(server.data_dir / "store"))
    before = store.sizes("results").keys()
    job = server.client.submit(toys.spec(0.5, kind)).wait(PATIENCE, progress=False)
    right = job.result().load()
    for path in store.sizes("results").keys() - before:
        store.put(path, store.get(path)[:-100])

    answer = server.http.get(f"/v1/jobs/{job.id}/data/diffusion")
    assert answer.status_code == 503
    assert "damaged" in answer.json()["detail"]
    assert "damaged" in job.refresh().info.failures[0].error
    assert np.isnan(job.result().diffusion)
    if kind == "toy-mean":
        with pytest.raises(JobFailed, match="damaged"):
            job.retry().wait(PATIENCE, progress=False)
        assert job.tasks.failed == 3
    job.retry().wait(PATIENCE, progress=False)
    xr.testing.assert_identical(job.result().load(), right)


@pytest.mark.parametrize(
    "densities",
    [
        np.linspace(0.1, 0.5, 5),
        np.arange(0.1, 0.55, 0.1, dtype="f4"),
        pd.Series(np.arange(1, 6) * 0.1),
    ],
    ids=["linspace", "float32", "series"],
)
def test_labels_are_found_by_any_of_their_forms(server, toys, densities):
    job = server.client.submit(toys.spec(densities)).wait(PATIENCE, progress=False)
    assert server.client.submit(toys.spec([0.1, 0.2, 0.3, 0.4, 0.5])).tasks.cached == 5
    diffusion, path = job.result().diffusion, f"/v1/jobs/{job.id}/data/diffusion"
    np.testing.assert_array_equal(diffusion.sel(packing_fraction=np.asarray(densities)), diffusion)
    for label in (0.3, densities[2]):
        assert diffusion.sel(packing_fraction=label) == 0.3
        assert diffusion.sel(packing_fraction=slice(label, label)).values.tolist() == [0.3]
        for text in (f"{float(label)},", f"{float(label)}:{float(label)}"):
            assert server.http.get(f"{path}?packing_fraction={text}").json()["values"] == [0.3]
        (point,) = server.client.points(job=job.id, packing_fraction=label)
        assert point.packing_fraction == 0.3
