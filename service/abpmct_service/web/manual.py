"""The manual of this release as web pages, made from its Markdown. It needs no other host."""

import html
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path
from typing import Any

#: The folder beside the packages into which the wheel puts these parts of the repository.
INSTALLED = "abpmct_manual"
PARTS = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "docs",
    "deploy/README.md",
    "deploy/slurm.toml",
    "api/openapi.json",
)

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="{up}static/icon.svg">
<link rel="stylesheet" href="{up}static/style.css">
<link rel="stylesheet" href="{up}static/manual.css">
<header>
<b>abpmct</b><a href="{up}manual/README.md#manual">Contents</a><a href="{up}">Jobs</a>
</header>
<article class="card">{body}</article>
</html>
"""
_REFERENCE = re.compile(r"^```\{eval-rst\}\n(.*?)^```", re.M | re.S)


@cache
def files() -> dict[str, Path]:
    """The manual's files by their paths in the repository. No other file is ever served."""
    packages = Path(__file__).parents[2]
    checkout = packages.parent
    root = checkout if (checkout / "docs" / "web.md").exists() else packages / INSTALLED
    found = [root / part for part in PARTS] + list(root.glob("docs/**/*"))
    return {path.relative_to(root).as_posix(): path for path in found if path.is_file()}


@cache
def page(name: str) -> str:
    """The HTML of one of the Markdown files."""
    from markdown_it import MarkdownIt
    from mdit_py_plugins.anchors import anchors_plugin
    from mdit_py_plugins.dollarmath import dollarmath_plugin

    text = _REFERENCE.sub(_entries, files()[name].read_text("utf-8"))
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    parser.use(anchors_plugin, max_level=4).use(dollarmath_plugin, renderer=_formula)
    title = html.escape(text.partition("\n")[0].lstrip("# "))
    return _PAGE.format(title=title, up="../" * (name.count("/") + 1), body=parser.render(text))


def _formula(tex: str, options: dict[str, Any]) -> str:
    """MathML, which browsers typeset themselves."""
    from latex2mathml.converter import convert

    # The converter knows these environments only by other names.
    tex = tex.replace("{aligned}", "{align*}").replace("{gathered}", "{matrix}")
    # Only with braces does it give a bold letter that every browser shows as one.
    tex = re.sub(r"\\mathbf (\w)", r"\\mathbf{\1}", tex)
    return convert(tex, display="block" if options["display_mode"] else "inline")


def _entries(block: re.Match[str]) -> str:
    """The docstrings that a block of the reference asks Sphinx for, as Markdown."""
    entries = []
    for name, members in re.findall(r"\.\. auto\w+:: (\S+)(\s+:members:)?", block[1]):
        named = {name: pkgutil.resolve_name(name)}
        if members:
            public = (key for key in vars(named[name]) if not key.startswith("_"))
            named |= {f"{name}.{key}": getattr(named[name], key) for key in public}
        for title, one in named.items():
            entries.append(
                f"### `{title}`\n\n```\n{_call(title, one)}{inspect.getdoc(one) or ''}\n```"
            )
    return "\n\n".join(entries)


def _call(name: str, one: Any) -> str:
    """The line that shows how a function is called, without its types."""
    if not inspect.isfunction(one):
        return ""
    given = inspect.signature(one).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{name.rpartition('.')[2]}{inspect.Signature(plain)}\n\n"
