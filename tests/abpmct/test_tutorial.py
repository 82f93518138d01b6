import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import abpmct

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's examples, and give their names and the text of each warning that they drew."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        names, text = {}, (ROOT / page).read_text("utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", abpmct.ResultWarning)
            for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
                exec(block, names)
        return names, [str(one.message) for one in caught]

    return run


def test_the_examples_of_the_readme_run_without_a_warning(run_page):
    names, warned = run_page("README.md")
    assert warned == []
    tau, error = names["simulation"].tau_tagged.item(), names["simulation"].tau_tagged_error.item()
    assert abs(tau - 0.0281) < 3 * error < 0.003  # Ten seeds of 1000 disks give 0.0281 ± 0.0001.


def test_the_job_of_the_readme_runs_without_a_warning():
    job = tomllib.loads((ROOT / "docs" / "examples" / "demo.toml").read_text("utf-8"))
    assert abpmct.solve(job).attrs["warnings"] == []


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, run_page):
    names, warned = run_page("docs/tutorial.md")
    assert warned == []
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert names["result"].tau_tagged.sel(q=7.5) == pytest.approx(0.56, abs=0.01)
    assert names["naive"].state.values.tolist() == ["liquid", "glass"]
    np.testing.assert_allclose(names["table"].tau_ratio.sel(q=7.5), 1, atol=0.1)
    np.testing.assert_allclose(names["table"].tau_ratio.sel(q=5), 1, atol=0.3)
    assert names["paper"].theory_packing_fraction == pytest.approx(0.68, abs=0.004)


def test_the_tutorial_on_your_own_data_runs_and_finds_what_it_says(tmp_path, run_page):
    names, warned = run_page("docs/own-data.md")
    # The page explains the first. The others are about the range of the shipped calibration.
    assert warned[0].startswith("diffusion is NaN")
    assert [text for text in warned[1:] if "velocity factor was fitted" not in text] == []
    data = names["data"]
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert (data.v0, data.D_r) == (4, 1) and data.packing_fraction == pytest.approx(0.7, abs=1e-5)
    np.testing.assert_allclose(data.tau_tagged.sel(q=7.5), names["run"].tau_tagged, rtol=0.15)
    np.testing.assert_allclose(names["table"].tau_ratio, 1, atol=0.25)
    np.testing.assert_allclose(names["seen"].tau_tagged, data.tau_tagged, rtol=0.15)
