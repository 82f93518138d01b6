"""Species' names are users' text, and become those of dimensions, labels and filters."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from abpmct.results import storage
from tests.service.support import PATIENCE, compute, open_over_http, toy_kinds

PLAIN = "swimmers", "crowders"
ODD = '=fast, "ü" 50%: <b>&q=1', "a.index+b'); --"
UNESCAPED = "why?#1", "%41"


def spec_of(names):
    first, second = names
    species = {first: {"fraction": [0.1, 0.3], "v0": [613, 614]}, second: {"diameter": 1.4}}
    host = {"packing_fraction": 0.5, "species": species}
    tracer = {"like": list(names), "diameter": [1, 2]}
    return {"kind": "toy", "host": host, "tracer": tracer, "tag": "species"}


@pytest.fixture(scope="module", params=[PLAIN, ODD, UNESCAPED], ids=["plain", "odd", "unescaped"])
def names(request):
    return request.param


@pytest.fixture(scope="module")
def job(server, names):
    return server.client.submit(spec_of(names)).wait(PATIENCE, progress=False)


@pytest.fixture(scope="module")
def expected(names):
    with toy_kinds():
        return compute("toy", spec_of(names))


def test_every_way_out_gives_the_librarys_result(server, job, names, expected, tmp_path):
    xr.testing.assert_identical(job.result().load(), expected)
    (route := tmp_path / "route.nc").write_bytes(
        server.http.get(f"/v1/jobs/{job.id}/result.nc").content
    )
    for path in (job.save(tmp_path / "r.zarr"), job.save(tmp_path / "r.nc"), route):
        with storage.open_saved(path) as saved:
            xr.testing.assert_identical(saved.load(), expected)
    if names == UNESCAPED:
        with pytest.raises(Exception, match="400"):
            open_over_http(server, job).load()
    else:
        opened = open_over_http(server, job).load()
        xr.testing.assert_identical(opened.set_coords(list(expected.coords)), expected)
        assert names == ODD or opened.coords.keys() == expected.coords.keys()


def test_slices_by_name_in_all_formats(server, job, names, expected):
    first, second = names
    query = [("species", first), ("species_p", second), ("species_p", first), ("q", "7.5")]
    query += [("tracer_like", f"{first},"), (f"{first}_fraction", "0.2:0.3")]
    query += [(f"{first}_v0.index", "-1"), (f"{second}_diameter", "1.4")]
    labels = {"species": first, "species_p": [second, first], "q": 7.5, "tracer_like": [first]}
    labels |= {f"{first}_fraction": [0.3], f"{first}_v0": 614}
    wanted = expected.partial_structure_factor.sel(labels)

    def get(*more):
        path = f"/v1/jobs/{job.id}/data/partial_structure_factor"
        return server.http.get(path, params=[*query, *more])

    answer = get().json()
    assert (answer["dims"], answer["values"]) == (list(wanted.dims), wanted.values.tolist())
    for name, coord in wanted.coords.items():
        assert answer["coords"][name]["values"] == coord.values.tolist()
    np.testing.assert_array_equal(np.load(io.BytesIO(get(("format", "npy")).content)), wanted)
    netcdf = xr.load_dataset(io.BytesIO(get(("format", "netcdf")).content))
    xr.testing.assert_identical(netcdf.set_coords(list(wanted.coords))[wanted.name], wanted)

    table = pd.read_csv(io.StringIO(get(("format", "csv")).text))
    shown = f"'{first}" if names == ODD else first
    np.testing.assert_allclose(table[wanted.name], wanted.values.ravel(), rtol=1e-15)
    assert table.species_p.tolist() == [second, shown] * 2
    assert set(table[f"{shown}_v0"]) == {614}
    assert f"is not one of {first}, {second}" in get(("species", "nobody")).json()["detail"]


def test_points_hold_and_filter_by_the_variables_of_species(server, job, names):
    first, second = names
    ranges = {f"{second}_fraction": (0.6, 0.7), f"{first}_v0": 614, "tracer_diameter": (1.5, None)}
    rows = [point.model_dump() for point in server.client.points(**ranges)]
    assert [(row["tracer_like"], row["tracer_v0"]) for row in rows] == [(second, 0), (first, 614)]
    assert {(row["job"], row[f"{first}_fraction"], row["tracer_diameter"]) for row in rows} == {
        (job.id, 0.3, 2)
    }
    assert len(list(server.client.points(tracer_like=second))) == 8
    for bad in ({f"{first}_v1_min": 1}, {f"{first}_v0_min": "nan"}, {f"{first}_v0": 1}):
        assert server.http.get("/v1/points", params=bad).status_code == 422
