"""The manual's recipe for a state variable, applied to a copy of the package."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import abpmct
from abpmct.jobs.registry import identity, parse_spec
from tests.abpmct.analysis.support import made_up

MANUAL = Path(__file__).parents[2] / "docs" / "development.md"
HOST = {"packing_fraction": 0.5, "species": {"a": {"fraction": 0.5, "v0": 2}, "b": {}}}
JOBS = [
    {"kind": "solve", "host": HOST},
    {"kind": "simulate", "host": HOST},
    {"kind": "glass-line"},
    {"kind": "calibrate", "host": {"packing_fraction": [0.5, 0.6]}},
    {"kind": "free"},
]
CHECKS = """
import numpy as np, pytest, abpmct
from abpmct import state_variables
from abpmct.jobs.registry import identity, parse_spec
from abpmct.jobs.sections.theory import model_objects
from abpmct_api.schemas import PointInfo

# From the spec to the physics: tumbles shorten the persistence time as rotational diffusion does.
swept = abpmct.free(host={"tumbling": [0, 2]}, tracer={"v0": 5}, q=[1])
assert swept.tracer_tumbling.values.tolist() == [0, 2] and "tumbling" in PointInfo.model_fields
for tumbling, D_r in ((0, 1), (2, 3)):
    plain = abpmct.free(tracer={"v0": 5, "D_r": D_r}, q=[1])
    np.testing.assert_allclose(swept.msd.sel(tumbling=tumbling), plain.msd)

# No other kind may ignore it, wherever it is set.
for job in JOBS[:-1]:
    host = job.get("host", {})
    others = [{"host": host | {"tumbling": 1}}]
    others.append({"host": host | {"species": {"a": {"tumbling": [0, 1]}}}})
    if job["kind"] != "calibrate":
        others.append({"tracer": {"tumbling": 1}})
    for fields in others:
        with pytest.raises(abpmct.SpecError, match="tumbling"):
            parse_spec(job | fields)

# What was stored without it stays valid, and counts as having the default.
specs = map(parse_spec, JOBS)
assert [identity(spec.tasks(next(spec.points()))[0]) for spec in specs] == IDENTITIES
older = abpmct.load("older.nc")
newer = older.assign_coords(tumbling=0.0, tracer_tumbling=0.0, a_tumbling=0.0, b_tumbling=0.0)
assert abpmct.compare(newer.assign_attrs(kind="solve"), older).tau_ratio.notnull().all()
with pytest.raises(ValueError, match="a_tumbling is 3 in the theory and 0 in"):
    abpmct.compare(newer.assign_coords(a_tumbling=3.0).assign_attrs(kind="solve"), older)

# Once a kind is listed, the value is in the objects that its physics is given.
state_variables.TABLE[0].__dict__["kinds"] += ("solve", "simulate")
state_variables.STATE_VARIABLES["tracer_tumbling"].__dict__["kinds"] += ("solve", "simulate")
fields = {"host": HOST | {"tumbling": 2}, "tracer": {"tumbling": 3}}
solve, simulate = (parse_spec(fields | {"kind": kind}) for kind in ("solve", "simulate"))
host, tracer, _ = model_objects(solve.tasks(next(solve.points()))[0].parameters)
from abpmct.simulation.plan import Plan
population = Plan.from_dict(simulate.tasks(next(simulate.points()))[0].parameters).population
assert (population.host, population.tracer) == (host, tracer)
assert [disk.tumbling for disk in (*host.species, tracer)] == [2, 2, 3]
"""


def apply(diff, folder):
    for name, *lines in (part.splitlines() for part in diff.split("--- ")[1:]):
        old = "".join(f"{line[1:]}\n" for line in lines if line[0] != "+")
        new = "".join(f"{line[1:]}\n" for line in lines if line[0] != "-")
        text = (folder / name).read_text("utf-8")
        assert text.count(old) == 1, name
        (folder / name).write_text(text.replace(old, new), "utf-8")


def test_the_recipe_works_from_the_spec_to_the_physics(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(abpmct.__file__).parent, tmp_path / "abpmct", ignore=ignored)
    (diff,) = re.findall(r"```diff\n(.*?)```", MANUAL.read_text("utf-8"), re.S)
    apply(diff, tmp_path)
    abpmct.save(made_up(host=HOST, tracer={"like": "a"}), tmp_path / "older.nc")
    identities = [identity(spec.tasks(next(spec.points()))[0]) for spec in map(parse_spec, JOBS)]
    known = f"HOST, JOBS, IDENTITIES = {HOST}, {JOBS}, {identities}\n"
    # The folder of a script comes first on its path, and so the copy is imported.
    (tmp_path / "checks.py").write_text(known + CHECKS)
    ran = subprocess.run(
        [sys.executable, "checks.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
