"""Jobs that name files and other jobs, through the client."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import abpmct
from tests.abpmct.structure.support import REFUSED, TABLES, USABLE, fields

SMALL = {"particles": {"count": 400}, "numerics": {"time_step": 1e-3}, "seeds": 2}


def finished(server, spec):
    return server.client.submit(spec).wait(timeout=600, progress=False)


@pytest.mark.parametrize("name", USABLE)
def test_a_usable_table_beside_its_spec_keeps_its_warnings(server, name, tmp_path):
    shutil.copy(TABLES / name, tmp_path)
    (tmp_path / "job.json").write_text(json.dumps(fields(table=name)))
    result = finished(server, tmp_path / "job.json").result()
    expected = finished(server, fields()).result().tau_tagged.values
    np.testing.assert_allclose(result.tau_tagged, expected, rtol=1e-3)
    assert len(result.attrs["warnings"]) == (USABLE[name] is not None)
    assert all(re.search(USABLE[name], text) for text in result.attrs["warnings"])
    assert len(json.loads(result.attrs["spec"])["structure"]["table"]["S"]) > 400


@pytest.mark.parametrize("name", REFUSED)
def test_an_unusable_table_is_refused(server, name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        server.client.submit(fields(table=TABLES / name))


def test_the_service_opens_no_file(server):
    answer = server.http.post("/v1/jobs", json=fields(table=str(TABLES / "clean.csv")))
    assert answer.status_code == 422
    assert "opens no file" in answer.text


def test_a_solve_on_the_structure_factor_of_a_simulation(server):
    host, disks = {"packing_fraction": 0.5}, {"count": 400, "size_std": 0}
    numerics = {"time_step": 1e-3, "duration": 10}
    spec = {"host": host, "particles": disks, "t_max": 1e-3, "numerics": numerics, "seeds": 4}
    simulation = finished(server, spec | {"kind": "simulate"})
    solve = {"host": host, "q": [7.5]}
    by_id = finished(server, solve | {"structure": {"simulation": simulation.id}})
    # The tracer feels the tail of S(q), where real disks follow Baus–Colot and not FMT.
    for model, name in (("fmt", "tau_collective"), ("baus-colot", "tau_tagged")):
        expected = finished(server, solve | {"structure": {"model": model}}).result()
        np.testing.assert_allclose(by_id.result()[name], expected[name], rtol=0.1)

    by_result = finished(server, solve | {"structure": {"simulation": simulation.result()}})
    assert by_result.tasks.cached == 1
    with pytest.raises(ValueError, match="belongs to its own density"):
        server.client.submit(fields(simulation=simulation.id))


def test_a_solve_on_the_partial_structure_factors_of_a_simulation(server):
    species = {"small ones": {"fraction": [0.3, 0.5], "diameter": 0.85}, "big": {"diameter": 1.2}}
    host = {"packing_fraction": 0.4, "species": species}
    numerics = {"time_step": 1e-3, "equilibration": 1, "duration": 16, "L": 0}
    spec = {"host": host, "particles": {"count": 400}, "t_max": 1e-3, "numerics": numerics}
    simulation = finished(
        server, spec | {"kind": "simulate", "seeds": 2, "q": np.arange(1, 31) / 2}
    )
    species["small ones"]["fraction"] = 0.5
    solve = {"host": host, "q": [7.5]}
    by_id = finished(server, solve | {"structure": {"simulation": simulation.id, "tail": "mhnc"}})
    expected = finished(server, solve).result()
    np.testing.assert_allclose(by_id.result().tau_collective, expected.tau_collective, rtol=0.1)
    by_job = finished(server, solve | {"structure": {"simulation": simulation, "tail": "mhnc"}})
    assert by_job.tasks.cached == 1


def test_a_calibration_shares_its_simulations_and_serves_a_solve(server):
    host = {"packing_fraction": [0.51, 0.61]}
    simulation = finished(server, SMALL | {"kind": "simulate", "host": host, "q": [7.5]})
    calibration = finished(server, SMALL | {"kind": "calibrate", "host": host})
    assert (calibration.tasks.total, calibration.tasks.cached) == (4, 4)
    fitted = calibration.result().compute()
    here = abpmct.calibrate(simulation.result())
    xr.testing.assert_allclose(fitted.drop_vars("D_r"), here)

    solve = finished(server, {"host": host, "q": [7.5], "calibration": calibration.id}).result()
    np.testing.assert_allclose(solve.theory_packing_fraction, fitted.theory_packing_fraction)
    np.testing.assert_allclose(abpmct.compare(solve, simulation.result()).tau_ratio, 1, atol=0.1)
    with pytest.raises(ValueError, match="give one of 'calibrate'"):
        server.client.submit({"host": host, "calibration": simulation.id})


def test_a_power_law_of_a_finished_job(server):
    host = {"packing_fraction": [0.66, 0.67, 0.675, 0.68], "v0": [0, 1]}
    sweep = finished(server, {"host": host, "q": [7.5], "t_max": 100})
    fit = finished(server, {"kind": "power-law", "source": sweep.id}).result().compute()
    xr.testing.assert_allclose(fit, abpmct.power_law(sweep.result()))
    assert 0.685 < fit.critical_packing_fraction[0] < fit.critical_packing_fraction[1] < 0.695
