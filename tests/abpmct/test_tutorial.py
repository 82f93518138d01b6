import re
from pathlib import Path

import numpy as np
import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert names["result"].tau_tagged.sel(q=7.5) == pytest.approx(0.56, abs=0.01)
    assert names["naive"].state.values.tolist() == ["liquid", "glass"]
    np.testing.assert_allclose(names["table"].tau_ratio.sel(q=7.5), 1, atol=0.1)
    np.testing.assert_allclose(names["table"].tau_ratio.sel(q=5), 1, atol=0.3)
    assert names["paper"].theory_packing_fraction == pytest.approx(0.68, abs=0.004)


def test_the_tutorial_on_your_own_data_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, page = {}, TUTORIAL.with_name("own-data.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    data = names["data"]
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert (data.v0, data.D_r) == (4, 1) and data.packing_fraction == pytest.approx(0.7, abs=1e-5)
    np.testing.assert_allclose(data.tau_tagged.sel(q=7.5), names["run"].tau_tagged, rtol=0.15)
    np.testing.assert_allclose(names["table"].tau_ratio, 1, atol=0.25)
    np.testing.assert_allclose(names["seen"].tau_tagged, data.tau_tagged, rtol=0.15)
