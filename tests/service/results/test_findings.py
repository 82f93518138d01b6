"""Findings through the service: in a job's status, its result, its slices and its points."""

import tracemalloc
from contextlib import closing

import pandas as pd
import pytest

import abpmct
from abpmct.results.findings import Finding
from abpmct_service.ledger import intake, people, queries, states
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.results.view import JobResult
from abpmct_service.results.zarr_view import ZarrView
from abpmct_workers.store import Store
from abpmct_workers.task import Outcome
from tests.service.support import PATIENCE, compute, open_over_http, toy_kinds, until
from tests.service.toy import ToySpec


def finished(server, spec):
    return server.client.submit(spec).wait(PATIENCE, progress=False)


def sliced(server, job, path):
    answer = server.http.get(f"/v1/jobs/{job.id}/data/{path}").raise_for_status()
    return [(one["code"], *one["point"].values()) for one in answer.json()["findings"]]


def assert_every_way_gives(expected, server, job, folder):
    (folder / "whole.nc").write_bytes(server.http.get(f"/v1/jobs/{job.id}/result.nc").content)
    saved = job.save(folder / "r.nc"), job.save(folder / "r.zarr"), folder / "whole.nc"
    for result in (job, *saved, open_over_http(server, job)):
        pd.testing.assert_frame_equal(abpmct.findings(result), expected)


def test_a_sweep_with_a_failed_point_has_the_librarys_table(server, toys, tmp_path):
    toys.tell("fail", 0.2)
    toys.tell("warn")
    spec = toys.spec([0.1, 0.2, 0.3], v0=[0, 4])
    with toy_kinds():
        expected = abpmct.findings(compute("toy", spec))
    assert expected.code.tolist() == ["toy"] * 2 + ["failed"] * 2 + ["toy"] * 2
    job = finished(server, spec)
    assert_every_way_gives(expected, server, job, tmp_path)

    assert [one.message for one in job.info.findings] == job.info.warnings
    last = job.info.findings[-1]
    assert (last.variables, last.q) == (["tagged", "tau_tagged"], [7.5])
    assert last.point == {"packing_fraction": 0.3, "v0": 4}
    point = next(server.client.points(job=job.id))
    assert [one.message for one in point.findings] == point.warnings == ["it was told to warn"]


def test_a_solve_with_a_note_has_the_librarys_table(server, tmp_path):
    spec = {"host": {"packing_fraction": [0.31, 0.32]}, "tracer": {"diameter": 0.25}, "q": [7.5]}
    spec |= {"t_max": 1e-4, "numerics": {"L": 0, "q_max": 20}}
    expected = abpmct.findings(abpmct.solve(spec))
    assert expected.packing_fraction.isna().any() and expected.packing_fraction.notna().any()
    assert_every_way_gives(expected, server, finished(server, spec), tmp_path)


def test_a_slice_has_its_own_findings_and_no_others(server, toys):
    toys.tell("warn")
    toys.tell("fail", 0.002)
    job = finished(server, toys.spec([k / 1000 for k in range(1, 121)]))
    assert len(job.info.warnings) == 100
    assert sliced(server, job, "tagged?packing_fraction=0.12&q=7.5") == [("toy", 0.12)]
    assert len(sliced(server, job, "tau_tagged")) == 120
    for path in ("tagged?q=2.5", "msd", "diffusion?packing_fraction=0.002,0.002,0.003"):
        assert sliced(server, job, path) == [("failed", 0.002)]
    for path in ("msd?packing_fraction=0.1:", "tagged?packing_fraction.index=0:0", "q"):
        assert sliced(server, job, path) == []


def test_only_a_slice_with_a_missing_point_is_unfinished(server, toys):
    toys.tell("hold", 0.2)
    job = server.client.submit(toys.spec([0.1, 0.2]))
    until(lambda: job.refresh().tasks.done == 1)
    assert abpmct.findings(job).code.tolist() == ["unfinished"]
    assert sliced(server, job, "msd") == [("unfinished",)]
    assert sliced(server, job, "msd?packing_fraction=0.1") == []


def test_a_long_job_is_remarked_on_at_once_and_not_in_its_result(server, toys):
    with pytest.warns(abpmct.ResultWarning, match="This job will take about"):
        job = finished(server, toys.spec(0.5, estimated_seconds=1e6))
    assert [one.code for one in job.info.findings] == ["long_job"]
    assert abpmct.findings(job).empty


@pytest.mark.parametrize(
    "found",
    [
        Finding("short", stored="τ"),
        Finding(
            "usual", ("tagged", "tau_tagged", "msd", "diffusion"), stored="τ is unknown. " * 20
        ),
        Finding("wordy", stored="τ is unknown. " * 200),
        Finding("many_q", q=tuple(k / 2 for k in range(200)), stored="τ is unknown."),
    ],
    ids=lambda found: found.code,
)
def test_findings_cost_no_more_than_is_reserved_for_them(found, tmp_path):
    spec = ToySpec(
        host={"packing_fraction": [k / 100 for k in range(1, 51)], "v0": list(range(40))}
    )
    with closing(Database(tmp_path, upgrade=True)) as database, toy_kinds():
        with database.write() as db:
            people.add_user(db, "user")
        job = intake.submit(database, JobPlan(spec), "user", 0)
        with database.write() as db:
            number = queries.job(db, job).number
            keys = [step.key for step in queries.ready_steps(db, number, 2000)]
            states.settle(db, dict.fromkeys(keys, (Outcome(findings=[found.record()]), number)))
        result = JobResult(database, Store(str(tmp_path)), job)
        tracemalloc.start()
        ZarrView(result).get("zarr.json")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result.findings_memory() < 2 * peak
