"""The real kinds of job, through a real server and its worker processes."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct_service.http.openapi import EXAMPLES
from tests.abpmct.structure.support import REFUSED, TABLES, USABLE
from tests.service.support import PATIENCE, compute, open_over_http

SIMULATION = {
    "kind": "simulate",
    "host": {"packing_fraction": 0.5, "v0": 1},
    "particles": {"count": 32},
    "q": [7.5],
    "t_max": 0.002,
    "numerics": {"equilibration": 0.002, "preparation": 0.002, "duration": 0.004},
}


def finish(job):
    return job.wait(PATIENCE, progress=False)


def assert_same(result, expected):
    """Up to the last bits, which the number of BLAS threads in this process can change."""
    xr.testing.assert_allclose(result.load(), expected, rtol=1e-9, atol=1e-12)
    assert result.attrs == expected.attrs


def test_a_sweep_reads_the_same_in_all_ways_and_is_computed_once(server):
    spec = {
        "kind": "solve",
        "host": {"packing_fraction": [0.61, 0.66], "v0": [0, 4]},
        "q": [2.5, 7.5],
    }
    answer = server.http.post("/v1/jobs", json=spec)
    assert answer.status_code == 201
    job = finish(server.client.job(answer.json()["id"]))
    assert dict(job.tasks) == {"total": 4, "done": 4, "cached": 0, "failed": 0}

    result = job.result().load()
    assert_same(result, abpmct.solve(**spec))
    xr.testing.assert_identical(open_over_http(server, job).load(), result)
    values = server.http.get(f"/v1/jobs/{job.id}/data/tagged?q=7.5&l=0&lp=1").json()["values"]
    curves = np.array(values["real"], float) + 1j * np.array(values["imag"], float)
    np.testing.assert_array_equal(curves, result.tagged.sel(q=7.5, l=0, lp=1))
    assert np.abs(curves).max() > 0.01

    files = {path: path.stat().st_mtime_ns for path in server.data_dir.rglob("*.zarr.zip")}
    again = server.http.post("/v1/jobs", json=spec).json()
    assert (again["status"], again["tasks"]["cached"]) == ("done", 4)
    xr.testing.assert_identical(server.client.job(again["id"]).result().load(), result)
    assert {path: path.stat().st_mtime_ns for path in files} == files


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_of_the_api_page_work(server, name):
    job = server.client.job(server.http.post("/v1/jobs", json=EXAMPLES[name]).json()["id"])
    answer = server.http.get(f"/v1/jobs/{finish(job).id}/data/tagged?q=7.5&l=0&lp=0").json()
    np.testing.assert_allclose(np.array(answer["values"]["real"], float)[..., 0], 1)
    assert job.info.failures == []


@pytest.mark.long
def test_200_seeds_after_50_compute_150(server):
    finish(server.client.submit(SIMULATION | {"seeds": 50}))
    job = finish(server.client.submit(SIMULATION | {"seeds": 200}))
    assert dict(job.tasks) == {"total": 200, "done": 200, "cached": 50, "failed": 0}


def test_a_simulation_with_text_labels_equals_the_librarys(server):
    spec = SIMULATION | {"seeds": [300, 301], "average": ["transient", "stationary"]}
    job = finish(server.client.submit(spec))
    expected = abpmct.simulate(**spec)
    assert_same(job.result(), expected)
    assert_same(open_over_http(server, job), expected)
    msd = server.http.get(f"/v1/jobs/{job.id}/data/msd?average=stationary").json()["values"]
    np.testing.assert_allclose(msd, expected.msd.sel(average="stationary"), rtol=1e-9)


def spec_file(folder, table):
    """The table's path is relative to the spec file, and means nothing to the server."""
    shutil.copy(TABLES / table, folder)
    path = folder / "job.toml"
    path.write_text(f'q = 7.5\nhost.packing_fraction = 0.6\nstructure.table = "{table}"')
    return path


def solved(server, packing_fraction, **structure):
    spec = {"q": 7.5, "host": {"packing_fraction": packing_fraction}, "structure": structure}
    return finish(server.client.submit(spec)).result()


@pytest.mark.parametrize("table", USABLE)
def test_usable_tables_through_the_client(server, tmp_path, table):
    job = finish(server.client.submit(spec_file(tmp_path, table)))
    result = job.result()
    assert result.tau_tagged.item() == pytest.approx(
        solved(server, 0.6).tau_tagged.item(), rel=5e-3
    )
    assert len(json.loads(result.attrs["spec"])["structure"]["table"]["S"]) > 400
    assert job.info.warnings == result.attrs["warnings"]
    assert len(job.info.warnings) == (USABLE[table] is not None)
    assert all(re.search(USABLE[table], text) for text in job.info.warnings)


@pytest.mark.parametrize("table", REFUSED)
def test_unusable_tables_through_the_client(server, tmp_path, table):
    with pytest.raises(ValueError, match=REFUSED[table]):
        server.client.submit(spec_file(tmp_path, table))


def test_a_solve_on_the_structure_factor_of_a_simulation_job(server):
    simulation = server.client.submit(
        {
            "kind": "simulate",
            "host": {"packing_fraction": 0.5},
            "particles": {"count": 400, "size_std": 0},
            "t_max": 1e-3,
            "seeds": 2,
            "numerics": {"time_step": 5e-4, "equilibration": 1, "duration": 20, "L": 0},
        }
    )
    measured = solved(server, 0.5, simulation=finish(simulation).id)
    fmt, baus_colot = (solved(server, 0.5, model=model) for model in ("fmt", "baus-colot"))
    print([(r.tau_collective.item(), r.tau_tagged.item()) for r in (measured, fmt, baus_colot)])
    assert measured.tau_collective.item() == pytest.approx(fmt.tau_collective.item(), rel=0.1)
    # The tagged τ feels S(q) at large q, where FMT oscillates a third less than the contact value
    # demands: it is 20% shorter with FMT than with the disks' own structure.
    assert measured.tau_tagged.item() == pytest.approx(baus_colot.tau_tagged.item(), rel=0.1)


def test_points_that_share_a_result_are_each_listed(server):
    for D_r in (71, 72, 71):
        finish(server.client.submit({"kind": "glass-line", "host": {"D_r": D_r}, "q": [7.5]}))
    assert [point.D_r for point in server.client.points(D_r=(71, 72))] == [71, 72]


def test_a_job_that_is_named_must_be_done(server, toys):
    toys.tell("hold")
    cancelled = server.client.submit(toys.spec(0.5)).cancel()
    for job_id, message in ((cancelled.id, "is cancelled"), ("0123", "there is no job")):
        with pytest.raises(abpmct.SpecError, match=message):
            solved(server, 0.5, simulation=job_id)


@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "free", "tracer": {"v0": [0, 8]}, "q": [2.5], "t_max": 1},
        {"kind": "glass-line", "host": {"D_r": [1, 2]}, "q": [7.5]},
        {
            "kind": "solve",
            "host": {"packing_fraction": [0.6, 0.7]},
            "q": 7.5,
            "calibration": {"slope": 0.7, "intercept": 0.14},
        },
    ],
    ids=lambda spec: spec["kind"],
)
def test_other_kinds_give_the_librarys_result(server, spec):
    job = finish(server.client.submit(spec))
    expected = compute(spec["kind"], spec)
    assert_same(job.result(), expected)
    assert_same(open_over_http(server, job), expected)


def test_workers_share_an_equilibration_and_deliver_a_mixtures_frames(server):
    def shelf():
        return {path: path.stat().st_mtime_ns for path in server.data_dir.glob("store/shared/*")}

    def mixture(v0):
        species = {"swimmers": {"fraction": 0.25, "v0": v0}, "big": {"diameter": 1.3}}
        host = {"packing_fraction": 0.52, "species": species}
        return SIMULATION | {"host": host, "seeds": 2, "trajectory": {"interval": 0.001}}

    before = shelf()
    finish(server.client.submit(mixture(1)))
    made = shelf()
    result = finish(server.client.submit(mixture([2, 3, 4]))).result()
    assert len(made) == len(before) + 2 and shelf() == made
    assert_same(result, compute("simulate", mixture([2, 3, 4])))
