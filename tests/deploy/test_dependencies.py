"""What pyproject.toml declares is enough. `make test-lowest` runs this at its lower bounds."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import numpy as np
import pytest
import xarray as xr

import abpmct
from tests.service.support import ROOT, Server, environment


def test_every_imported_package_is_declared():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    project, folders = settings["project"], settings["tool"]["hatch"]["build"]["targets"]["wheel"]
    extras = project["optional-dependencies"]
    declared = {
        needed.partition(">=")[0]
        for needed in project["dependencies"] + extras["s3"] + extras["slurm"]
    }
    imported = set()
    for path in (path for name in folders["packages"] for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {one.name.partition(".")[0] for one in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    undeclared = {
        module
        for module in imported - sys.stdlib_module_names
        if not module.startswith("abpmct")
        and not declared & {re.sub("[_.]", "-", name.lower()) for name in providers[module]}
    }
    assert not undeclared


def command(*arguments):
    line = [sys.executable, "-m", "abpmct_service", *map(str, arguments)]
    done = subprocess.run(line, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


SWEEP = {"host": {"packing_fraction": [0.4, 0.5], "v0": [0, 4]}, "q": [2.5, 7.5], "t_max": 10}


@pytest.mark.long
@pytest.mark.parametrize(("name", "engine"), [("r.zarr", "zarr"), ("r.nc", "h5netcdf")])
def test_the_command_runs_a_sweep_to_a_file(name, engine, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(SWEEP))
    command("run", tmp_path / "job.json", "--out", tmp_path / name, "--plot", tmp_path / "r.png")
    saved = xr.load_dataset(tmp_path / name, engine=engine)
    xr.testing.assert_allclose(saved, abpmct.solve(**SWEEP))
    assert (saved.state == "liquid").any() and np.isfinite(saved.tau_tagged).all()
    assert (tmp_path / "r.png").stat().st_size > 10_000
    assert "--out" in command("run", "--help")


@pytest.mark.long
def test_a_service_runs_a_simulation_and_hands_it_out(tmp_path):
    job = {"host": {"packing_fraction": 0.3}, "particles": {"count": 100}, "seeds": 2, "q": [7.5]}
    job["numerics"] = {"equilibration": 0.5, "duration": 3}
    with Server(tmp_path / "data", "--workers", "1") as server:
        result = server.client.submit(job | {"kind": "simulate"}).wait().result().load()
        pages = "/", "/manual/docs/theory.md", "/openapi.json"
        for route in (*pages, "/v1/jobs", "/v1/points?packing_fraction_max=0.3"):
            assert server.http.get(route).status_code == 200, route
    xr.testing.assert_allclose(result.tau_tagged, abpmct.simulate(**job).tau_tagged)
