"""`make docs` builds the manual as a site, from the same Markdown that the repository shows."""

import re
import shutil
from importlib.metadata import version as installed
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

import abpmct
import abpmct.plots

project, author, release = "abpmct", "the abpmct developers", installed("abpmct")
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "deploy/README.md", "docs/*.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# Docstrings put code in single backticks, and a reader may copy quoted values from any sentence.
default_role, smartquotes = "code", False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme, html_title = "furo", "abpmct"

LINKED_PAGE = re.compile(r"\]\(([\w/-]+)\.md\)")
#: Docstrings are plain text, so the site typesets their symbols.
SYMBOLS = {"D_t": "D_t", "D_r": "D_r", "φ_c": r"\varphi_c", "^(−γ)": r"{}^{-\gamma}"}
#: Docstrings name the library's functions without their module.
FUNCTIONS = {
    name: f"{module.__name__}.{name}"
    for module in (abpmct, abpmct.plots)
    for name in module.__all__
}


def _add_navigation(app, name, source):
    """List the pages in the sidebar, in the groups of the README's last table."""
    if name != root_doc:
        return
    _, *groups = source[0].split("## Manual")[1].split("\n| **")
    for group in groups:
        caption, pages = group.partition("**")[0], "\n".join(LINKED_PAGE.findall(group))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _mark_up_docstring(app, what, name, obj, options, lines):
    """Typeset a docstring's symbols, and link the library's functions that it names."""

    def marked_up(match):
        if match[0] in SYMBOLS:
            return rf"\ :math:`{SYMBOLS[match[0]]}`\ "
        if name.startswith("abpmct.") and match[0].strip("`") in FUNCTIONS:
            return f":py:obj:`~{FUNCTIONS[match[0].strip('`')]}`"
        return match[0]

    # Examples, parameters' names and code are matched whole, so that their symbols stay as typed.
    parts = "|".join([r">>>.*", r":param [^:]*:", r"`[^`]*`", *map(re.escape, SYMBOLS)])
    lines[:] = re.sub(parts, marked_up, "\n".join(lines)).split("\n")


def _link_guides(app, what, name, obj, options, lines):
    """End each entry of the reference with the pages that its row of the summary names."""
    for row in Path(app.confdir, "reference.md").read_text("utf-8").splitlines():
        if row.startswith(f"| `{name}` |"):
            pages = ", ".join(f":doc:`{page}`" for page in LINKED_PAGE.findall(row))
            lines += ["", f":Read more: {pages}"]


def _link_names(app, doctree):
    """Link each full name in prose, such as `abpmct.solve`, to its entry in the reference."""
    for code in list(doctree.findall(nodes.literal)):
        name = re.match(r"abpmct\w*(\.\w+)+", code.astext())
        if name and not isinstance(code.parent, nodes.reference | pending_xref):
            target = {"refdomain": "py", "reftype": "obj", "reftarget": name[0]}
            code.replace_self(pending_xref("", code.deepcopy(), **target))


def _set_dashes(app, doctree):
    """Sphinx follows a parameter's name with two hyphens, which only smart quotes would join."""
    for text in list(doctree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" – "))


def _add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-docstring", _mark_up_docstring)
    app.connect("autodoc-process-docstring", _link_guides)
    app.connect("doctree-read", _link_names)
    app.connect("doctree-read", _set_dashes)
    app.connect("build-finished", _add_index)
