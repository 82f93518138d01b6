"""`make docs` builds the manual as a site, from the same Markdown that the repository shows."""

import re
import shutil
from importlib.metadata import version as installed
from pathlib import Path

project, author, release = "abpmct", "the abpmct developers", installed("abpmct")
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "deploy/README.md", "docs/*.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme, html_title = "furo", "abpmct"


def _add_navigation(app, name, source):
    """The pages are listed once, in the README's last table."""
    if name == root_doc:
        pages = dict.fromkeys(re.findall(r"\]\(([\w/-]+)\.md\)", source[0].split("## Manual")[1]))
        source[0] += "\n```{toctree}\n:hidden:\n\n" + "\n".join(pages) + "\n```\n"


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_index)
