"""Data folders and saved results of earlier releases. Never write them again.

`format-1-kinds` is of 0.1.0. It has every kind of job, and was stopped in the middle of a
simulation. `format-2` is of 0.2.0, and has jobs with several, one and no warnings. Each holds a
ledger and a store, and under `saved` what that release's client saved of each finished job.
"""

import shutil
import sqlite3
import tarfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct import state_variables
from abpmct.jobs.registry import parse_spec
from abpmct.results import datasets, storage
from abpmct_service.ledger import intake, people, points, queries, tables
from abpmct_service.ledger.database import FILE, Database
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.results.view import JobResult
from abpmct_workers.store import Store
from tests.service import toy
from tests.service.support import PATIENCE, Server, compute, open_over_http, toy_kinds

RELEASED = Path(__file__).with_name("format-1-kinds")
SECOND = Path(__file__).with_name("format-2")
FINISHED = sorted(path.stem for path in (RELEASED / "saved").iterdir())


def released_folder(folder, source=RELEASED):
    shutil.copytree(source / "store", folder / "store")
    with closing(sqlite3.connect(folder / FILE)) as raw:
        raw.executescript((source / "ledger.sql").read_text(encoding="utf-8"))
        with raw:
            raw.execute("INSERT INTO tokens VALUES (9, 'owner', ?, 0, NULL)", [people._hash("old")])
    (folder / "token").write_text("old")
    return folder


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    folder = released_folder(tmp_path_factory.mktemp("upgrade") / "data")
    with Server(folder, "--workers", "1") as server:
        server.jobs = {job.info.name.replace(" ", "-"): job for job in server.client.jobs()}
        yield server


def assert_same_with_unclassified_warnings(result, saved):
    """The records of its findings are all that a result has gained."""
    for one in (result, saved):
        table = abpmct.findings(one)
        assert table.message.tolist() == saved.attrs["warnings"]
        assert set(table.code) <= {"unclassified"}
        assert all(set(names) == set(saved.data_vars) for names in table.variables)
    del result.attrs["findings"]
    xr.testing.assert_identical(result.load(), saved)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_job_is_what_that_release_saved(upgraded, name, tmp_path):
    job, path = upgraded.jobs[name], shutil.copy(RELEASED / f"saved/{name}.nc", tmp_path)
    with storage.open_saved(Path(path)) as saved:
        assert_same_with_unclassified_warnings(job.result(), saved.load())
    if name == "simulation":
        assert_same_with_unclassified_warnings(open_over_http(upgraded, job), saved)


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    folder = released_folder(tmp_path_factory.mktemp("second") / "data", SECOND)
    with Server(folder, "--workers", "0") as server:
        yield server


@pytest.mark.parametrize(("name", "count"), [("several", 3), ("one", 1), ("none", 0)])
def test_the_second_releases_jobs_and_files_open_with_their_warnings(second, name, count, tmp_path):
    (job,) = (job for job in second.client.jobs() if job.info.name == name)
    with tarfile.open(SECOND / f"saved/{name}.zarr.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    shutil.copy(SECOND / f"saved/{name}.nc", tmp_path)
    for suffix in (".nc", ".zarr"):
        saved = abpmct.load(tmp_path / f"{name}{suffix}")
        assert saved.attrs["warnings"] == job.info.warnings
        assert_same_with_unclassified_warnings(job.result(), saved)
        assert_same_with_unclassified_warnings(open_over_http(second, job), saved)
    assert [one.code for one in job.info.findings] == ["unclassified"] * count
    msd = second.http.get(f"/v1/jobs/{job.id}/data/msd").json()
    assert [one["message"] for one in msd["findings"]] == job.info.warnings


def test_a_migrated_warning_keeps_its_point_and_reaches_a_new_job(second):
    (old,) = second.client.jobs(name="several")
    points_of_findings = [{}, {"packing_fraction": 0.3}, {"packing_fraction": 0.5}]
    assert [one.point for one in old.info.findings] == points_of_findings
    listed = list(second.client.points(job=old.id))
    assert [[one.code for one in point.findings] for point in listed] == [["unclassified"]] * 2
    assert second.client.submit(old.spec()).tasks.cached == 0, "the solver's numbers have changed"
    # Had they not, the migrated results would have the keys that a new job asks for.
    plan = JobPlan(parse_spec(old.spec()))
    copy = """INSERT INTO results SELECT ?, findings, summary, versions FROM results
        WHERE key = (SELECT key FROM steps WHERE job = 1 AND point = ?)"""
    with closing(sqlite3.connect(second.data_dir / FILE)) as raw, raw:
        raw.executemany(copy, [(plan.work_item(n, 0).key, n) for n in range(plan.size)])
    new = second.client.submit(old.spec())
    assert (new.tasks.cached, new.info.findings[1:]) == (2, old.info.findings[1:])


def test_its_labels_are_found_as_they_were_meant(upgraded):
    sweep, free = upgraded.jobs["sweep"], upgraded.jobs["free"]
    for job, dim, stored in (
        (sweep, "packing_fraction", np.linspace(0.1, 0.5, 5)[2].item()),
        (free, "tracer_v0", np.float32(0.3).item()),
    ):
        assert stored != 0.3
        for label in (0.3, stored):
            assert job.result().diffusion.sel({dim: label})[dim] == stored
            assert job.result().diffusion.sel({dim: slice(None, label)})[dim][-1] == stored
            for text in (f"{label}", f"{label},", f":{label}", f"{label}:{label}"):
                answer = upgraded.http.get(f"/v1/jobs/{job.id}/data/{dim}", params={dim: text})
                assert np.ravel(answer.json()["values"])[-1] == stored
            assert [one.job for one in upgraded.client.points(**{dim: label})] == [job.id]


def test_its_points_are_told_apart(upgraded):
    def listed(name, **filters):
        job = upgraded.jobs[name].id
        return [one for one in upgraded.client.points(**filters) if one.job == job]

    (published,) = listed("published", closure="published", structure="fmt", L=1, q_max=40)
    assert listed("published", closure="longitudinal") == listed("published", L=0) == []
    (longitudinal,) = listed("longitudinal", tracer_diameter=1, calibrated=False)
    assert longitudinal.settings == published.settings | {"closure": "longitudinal"}
    (calibrated,) = upgraded.client.points(calibrated=True)
    assert calibrated.packing_fraction == 0.75 > calibrated.theory_packing_fraction
    assert calibrated.settings["calibration"]["slope"] > 0
    assert listed("table")[0].settings["structure"]["table"]["S"].startswith("200 values, hash ")
    assert [one.average for one in listed("simulation")] == ["stationary", "transient"]
    assert listed("glass-line")[0].tracer_diameter is None
    assert (listed("power-law")[0].q, published.abpmct_version) == ([7.5], "0.1.0")


@pytest.mark.parametrize("name", ["unfinished-simulation", "unfinished-sweep", "cancelled"])
def test_an_unfinished_job_finishes_as_this_release_computes_it(upgraded, name):
    job = upgraded.jobs[name]
    (job.retry() if name == "cancelled" else job).wait(3 * PATIENCE, progress=False)
    assert job.info.failures == []
    found, fresh = job.result().load(), compute(job.info.kind, job.spec())
    # If its tasks have not changed, it keeps that release's coordinates.
    xr.testing.assert_allclose(found.reset_coords(drop=True), fresh.reset_coords(drop=True))


@pytest.mark.parametrize("name", ["published", "free", "glass-line", "simulation", "power-law"])
def test_what_is_reused_has_all_of_this_releases_variables(upgraded, name):
    """If this fails, a kind's results have changed and its `numerics_version` has not."""
    old = upgraded.jobs[name]
    job = upgraded.client.submit(old.spec()).wait(PATIENCE, progress=False)
    assert job.result().load().keys() >= old.result().load().keys()


def test_a_reused_result_names_the_version_that_computed_it(tmp_path, monkeypatch):
    folder = released_folder(tmp_path)
    store = Store(str(folder / "store"))

    def attributes(packing_fractions, version):
        for module in (datasets, tables):
            monkeypatch.setattr(module, "__version__", version)
        plan = JobPlan(toy.ToySpec(host={"packing_fraction": packing_fractions}))
        rows = [{"key": plan.work_item(n, 0).key, "summary": {}} for n in range(plan.size)]
        with database.write() as db:
            db.execute(tables.results.insert().prefix_with("OR IGNORE"), rows)
        job = intake.submit(database, plan, "owner", 0)
        return JobResult(database, store, job).layout.attrs

    with closing(Database(folder, upgrade=True)) as database, toy_kinds():
        assert attributes([0.1], "7.0")["abpmct_version"] == "7.0"
        assert attributes([0.1], "8.0")["abpmct_version"] == "7.0"
        assert attributes([0.1, 0.2], "8.0")["abpmct_version"] == "7.0, 8.0"


def test_a_new_state_variable_needs_no_migration(tmp_path, monkeypatch):
    Database(released_folder(tmp_path), upgrade=True).close()
    torque = replace(state_variables.STATE_VARIABLES["v0"], field="torque", default=2.0)
    monkeypatch.setitem(state_variables.STATE_VARIABLES, "torque", torque)
    with closing(Database(tmp_path, upgrade=True)) as database, database.read() as db:
        ((job,), _) = queries.job_page(db, {"name": "sweep"}, None, 10, 0)
        for bounds, count in (((2, 2), 5), ((0, 1), 0)):
            found = points.page(db, points.PointQuery({"torque": bounds}, job=job.id), 10, 0)
            assert [point.torque for point in found] == [2] * count
        assert (
            "torque" in db.exec_driver_sql("SELECT group_concat(sql) FROM sqlite_master").scalar()
        )


def test_a_migration_that_breaks_off_leaves_the_ledger_as_it_was(tmp_path, monkeypatch):
    def dump():
        with closing(sqlite3.connect(tmp_path / FILE)) as raw:
            return list(raw.iterdump())

    released_folder(tmp_path)
    before = dump()
    monkeypatch.setattr(points, "keep_index", lambda db: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Database(tmp_path, upgrade=True)
    assert dump() == before
