import re
import runpy
from pathlib import Path

import pytest

import abpmct
import abpmct.plots
import abpmct_api

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "deploy" / "README.md", *sorted(DOCS.glob("*.md"))]
LISTING = runpy.run_path(str(DOCS / "list_findings.py"))


def test_the_page_of_findings_is_up_to_date():
    stale = (DOCS / "findings.md").read_text("utf-8") != LISTING["page"]()
    assert not stale, "run `python docs/list_findings.py`, and commit docs/findings.md"


def test_placeholders_are_shown_by_name_and_every_variant_is_listed():
    variants = {"one": "τ < {t_max:.3g} in {{a}}*.", "other": "{variables:are} NaN."}
    assert LISTING["paragraph"]("Cause", variants).splitlines()[2:] == [
        r"- τ \< *t_max* in {a}\*.",
        "- *variables* are NaN.",
    ]


@pytest.mark.parametrize("module", [abpmct, abpmct.plots, abpmct_api])
def test_the_reference_has_a_row_and_an_entry_for_every_public_name(module):
    page = (DOCS / "reference.md").read_text("utf-8")
    for name in set(module.__all__) - {"__version__"}:
        assert f"| `{module.__name__}.{name}` |" in page
        assert f":: {module.__name__}.{name}\n" in page


def test_the_source_paths_that_the_manual_names_exist():
    path = re.compile(r"[` ]((?:abpmct|api|workers|service|tests|docs|deploy)/[\w./-]*[\w/])")
    named = {one for page in PAGES for one in path.findall(page.read_text("utf-8"))}
    assert named
    assert [one for one in sorted(named) if not (ROOT / one).exists()] == []


def test_the_guide_to_saving_and_findings_runs_and_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, page = {}, (DOCS / "saving.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["unstable"] == [25]
    assert names["sound"].v0.values.tolist() == [0, 4]
    assert "unstable" in abpmct.findings(names["spectra"]).code.tolist()
