"""The public functions as a user meets them: keywords, files, processes, progress and estimates."""

import inspect
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import KINDS

SMALL = {"host": {"packing_fraction": [0.3, 0.4], "v0": 2}, "q": [7.5], "t_max": 0.02}


@pytest.mark.parametrize("kind", KINDS)
def test_each_field_is_a_documented_keyword(kind):
    function = getattr(abpmct, kind.replace("-", "_"))
    keywords = set(inspect.signature(function).parameters)
    fields = KINDS[kind].model_fields
    filled_in = {name for name, one in fields.items() if "Filled in" in (one.description or "")}
    assert set(fields) - keywords <= {"kind", *filled_in}
    assert keywords - set(KINDS[kind].model_fields) <= {
        "spec",
        "simulations",
        "workers",
        "progress",
    }
    assert [name for name in keywords if f"{name}: " not in function.__doc__] == []


@pytest.mark.parametrize("kind", ["solve", "simulate"])
def test_help_names_the_fields_of_each_section(kind):
    for field in KINDS[kind].model_fields.values():
        for name in getattr(field.annotation, "model_fields", ()):
            assert f"`{name}`" in getattr(abpmct, kind).__doc__


def test_a_misspelt_keyword_is_refused_with_a_hint():
    with pytest.raises(abpmct.SpecError, match="Did you mean 'tracer'"):
        abpmct.solve(host={"packing_fraction": 0.5}, traser={})
    with pytest.raises(abpmct.SpecError, match="workers"):
        abpmct.free(workers=0)


@pytest.mark.long
def test_mypy_rejects_a_misspelt_keyword(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import abpmct\nabpmct.solve(q=[7.5])\nabpmct.solve(traser={})\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    found = subprocess.run(command, capture_output=True, text=True).stdout
    assert 'script.py:3: error: Unexpected keyword argument "traser"' in found
    assert "Found 1 error" in found


def test_a_file_is_a_job_and_keywords_replace_its_fields(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text('kind = "free"\nq = [1, 2]\n[tracer]\nv0 = 3\n')
    xr.testing.assert_equal(abpmct.free(path, q=5), abpmct.free(tracer={"v0": 3}, q=5))
    assert abpmct.estimate(str(path)).tasks == 1
    with pytest.raises(abpmct.SpecError, match="runs 'solve' jobs, not 'free'"):
        abpmct.solve(path)


def test_workers_need_no_main_guard_and_give_the_same_numbers(tmp_path):
    fields = SMALL | {"seeds": 2, "particles": {"count": 60}, "numerics": {"time_step": 1e-3}}
    script = tmp_path / "script.py"
    script.write_text(
        "import abpmct, warnings\nwarnings.simplefilter('ignore')\nprint('once')\n"
        f"abpmct.simulate(**{fields}, workers=2).tagged.values.tofile('tagged')\n"
    )
    ran = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("once\n", "")  # and a pipe shows no progress
    expected = abpmct.simulate(**fields).tagged.values.ravel()
    np.testing.assert_array_equal(np.fromfile(tmp_path / "tagged", complex), expected)


def test_a_terminal_shows_progress_unless_it_is_told_not_to():
    code = (
        "import abpmct, abpmct.runtime.display; abpmct.runtime.display.DELAY = 0\n"
        "abpmct.free(tracer={'v0': range(20)}, q=[1, 2], name='unseen', progress=False)\n"
        "abpmct.free(tracer={'v0': range(20)}, q=[1, 2], name='a\\x1b[2Jb')\n"
    )
    reading, writing = pty.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=writing, check=True)
    shown = os.read(reading, 2**16).decode()
    os.close(reading), os.close(writing)
    assert "a\\x1b[2Jb [" in shown and "/20 tasks" in shown
    assert "unseen" not in shown and "\x1b" not in shown


def test_the_estimate_has_the_size_of_the_result():
    found, result = abpmct.estimate(**SMALL), abpmct.solve(**SMALL)
    assert (found.tasks, found.cached_tasks, found.warnings) == (2, 0, [])
    assert found.result_bytes == sum(array.nbytes for array in result.data_vars.values())
    assert str(found).startswith("2 tasks, about ")


@pytest.mark.filterwarnings("error::abpmct.ResultWarning")
def test_a_job_of_months_is_remarked_on_before_it_starts():
    job = {"host": {"packing_fraction": 0.77}, "t_max": 1e5, "seeds": 100, "q": 7.5}
    assert abpmct.estimate(job, kind="simulate").core_hours > 1000
    with pytest.raises(abpmct.ResultWarning, match="This job will take about"):
        abpmct.simulate(**job)
