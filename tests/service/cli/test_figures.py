"""`abpmct figures` and `abpmct compare`, on a real service."""

import csv
import json
import subprocess
import sys

import pytest

import abpmct
from abpmct.figures import jobs
from abpmct.figures.catalogue import FIGURES
from abpmct.jobs.registry import identity, parse_spec
from abpmct.results.findings import Finding, with_findings
from tests.abpmct.analysis.support import KNOWN, made_up
from tests.service.support import PATIENCE, environment


def command(server, *arguments):
    env = environment(ABPMCT_URL=server.url, ABPMCT_TOKEN=server.token)
    line = [sys.executable, "-m", "abpmct_service", *map(str, arguments)]
    return subprocess.run(line, env=env, capture_output=True, text=True, timeout=4 * PATIENCE)


def sources(path):
    with path.open(encoding="utf-8") as file:
        return {row["source"] for row in csv.DictReader(file) if row["y"] != "nan"}


def keys(job):
    spec = parse_spec(job)
    return {identity(task) for point in spec.points() for task in spec.tasks(point)}


@pytest.mark.parametrize("name", ["quick", "paper"])
def test_every_job_is_valid_and_drawn_and_the_calibration_costs_no_runs(name):
    preset = jobs.PRESETS[name]
    every = jobs.simulations(preset) | jobs.solves(KNOWN)
    assert {job for entry in FIGURES.values() for job in entry.needs} == set(every)
    assert keys(jobs.calibration(preset)) <= set().union(*map(keys, every.values()))


def test_a_figure_comes_with_its_data_and_resumes(server, tmp_path):
    arguments = ("figures", "--only", "3", "--seeds", "1", "--out", tmp_path)
    assert command(server, *arguments).returncode == 0
    assert (tmp_path / "03-free-particle.png").stat().st_size > 20_000
    assert {"L = 1", "L = 10", "simulation"} < sources(tmp_path / "03-free-particle.csv")
    record = json.loads((tmp_path / "03-free-particle.json").read_text())
    assert record["free"]["spec"]["seeds"] == 1

    assert command(server, *arguments).returncode == 0
    again = server.client.jobs(name="Figures: ", limit=5)
    assert all(job.tasks.cached == job.tasks.total for job in again)


def test_the_theory_preset_uses_the_shipped_calibration(server, tmp_path):
    done = command(server, "figures", "--preset", "theory", "--only", "1,12", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert sources(tmp_path / "12-asymmetry.csv") == {"(0,1), theory", "(1,0), theory"}
    assert "matched one by one" in sources(tmp_path / "01-passive-fit.csv")


@pytest.mark.long
def test_all_twelve_figures_embedded(server, tmp_path):
    options = ("--preset", "theory", "--out", tmp_path, "--data-dir", tmp_path / "data")
    done = command(server, "figures", *options)
    assert done.returncode == 0, done.stderr
    assert [len(sources(path)) > 0 for path in tmp_path.glob("*.csv")] == [True] * 12


def test_an_unknown_figure_is_refused(server, tmp_path):
    done = command(server, "figures", "--only", "13", "--out", tmp_path)
    assert (done.returncode, "no figure '13'" in done.stderr) == (2, True)


def test_compare_prints_the_ratios_of_a_job_and_a_file(server, tmp_path):
    host = {"packing_fraction": 0.45}
    job = server.client.submit({"host": host, "q": [7.5], "calibration": KNOWN}).wait(PATIENCE)
    simulation = made_up(host=host)
    simulation["tau_tagged"] = 2 * simulation.tau_tagged
    doubts = [
        Finding("a", ("tau_tagged",), stored="Of τ."),
        Finding("b", ("msd",), stored="Of MSD."),
    ]
    abpmct.save(with_findings(simulation, doubts), tmp_path / "run.nc")
    done = command(server, "compare", job.id, tmp_path / "run.nc", "--plot", tmp_path / "both.png")
    assert done.returncode == 0, done.stderr
    header, row = (line.split() for line in done.stdout.splitlines())
    assert dict(zip(header, row, strict=True))["tau_ratio"] == "0.5"
    assert (tmp_path / "both.png").exists()
    assert (done.stderr.count("Of τ."), done.stderr.count("Of MSD.")) == (1, 0)
