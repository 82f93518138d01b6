"""The example notebook, in a real Jupyter kernel that has no widgets."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "examples" / "first-look.ipynb"


def test_the_example_shows_progress_and_pictures(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    no_widgets = nbformat.v4.new_code_cell("import sys; sys.modules['ipywidgets'] = None")
    notebook.cells.insert(0, no_widgets)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(call, form):
        (cell,) = (cell for cell in notebook.cells if call in cell.source)
        return [output.data[form] for output in cell.outputs if form in output.get("data", ())]

    (bar,) = shown("abpmct.simulate(", "text/html")
    assert '<progress value="1.000">' in bar and "2/2 tasks" in bar
    assert len(shown("plot(theory)", "image/png")) == len(shown("(calibrated,", "image/png")) == 1
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if "widget" in output.get("text", "").lower()]
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
