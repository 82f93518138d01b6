"""`python docs/list_findings.py` renews findings.md from the table in abpmct/results/codes/."""

import re
import string
from collections import defaultdict
from pathlib import Path

from abpmct.results.codes import codes

PAGE = Path(__file__).with_name("findings.md")
INTRODUCTION = """\
# Findings

<!-- Do not edit: `python docs/list_findings.py` makes this page from abpmct/results/codes/. -->

A finding says why a part of a result is missing or doubtful. `abpmct.findings` gives the code of
each warning, and [a program can test it](saving.md#use-findings-in-a-program). This page lists
every code, with the sentences of its warning. Words in *italics* stand for the values that a
warning fills in. Where sentences are listed, a warning has one of them. In a sweep, it begins with
its state point."""


def escaped(text):
    """Protect the characters that Markdown would take for markup, except within backticks."""
    return re.sub(r"(`[^`]*`)|[\\*<$\[]|\b_|_\b", lambda match: match[1] or "\\" + match[0], text)


def as_markdown(template):
    """Show each placeholder by its name, in italics."""
    text = ""
    for words, name, form, _ in string.Formatter().parse(template):
        text += escaped(words)
        if name:
            text += " " if text.endswith("*") else ""
            text += f"*{name}* are" if form == "are" else f"*{name}*"
    return text


def paragraph(label, templates):
    """Give one sentence after its label, and variants as a list."""
    if isinstance(templates, str):
        return f"**{label}:** {as_markdown(templates)}"
    items = [as_markdown(one) or "(No sentence.)" for one in templates.values()]
    return f"**{label}:**\n\n" + "\n".join(f"- {item}" for item in items)


def page():
    subjects = defaultdict(list)
    for code, entry in codes().items():
        paragraphs = subjects[entry.subject]
        paragraphs += [f"### `{code}`", paragraph("Cause", entry.cause)]
        if entry.remedy:
            paragraphs.append(paragraph("What to do", entry.remedy))
        if entry.note:
            label = "Note" if entry.remedy else "What to do"
            paragraphs.append(f"**{label}:** {escaped(entry.note)}")
    parts = [INTRODUCTION]
    for subject, paragraphs in sorted(subjects.items()):
        parts += [f"## {subject}", *paragraphs]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
