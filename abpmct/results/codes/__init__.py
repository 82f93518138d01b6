"""The table of all findings, by their codes. Warnings and the manual's page are made from it.

Each TOML file here holds the codes of one subject, below its `title`. An entry has:

- `cause`: what happened, as a template for `str.format`. Besides the usual formats, `{x:list}`
  lists values, `{x:and}` gives "a, b and c", and `{x:are}` gives "a, b and c are". `{variables}`
  holds the names that the finding was given.
- `remedy`: what to do, which ends the warning; or `note`, which only the manual shows.
- `spreads = false`, if what is computed from the finding's variables is sound all the same.

A `cause` or `remedy` may be a table of variants, of which a finding names one.
"""

import string
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from abpmct.results.labels import listed


@dataclass(frozen=True)
class Code:
    """One entry of the table. `subject` is the title of its file."""

    subject: str
    cause: str | Mapping[str, str]
    remedy: str | Mapping[str, str] = ""
    note: str = ""
    spreads: bool = True

    def sentence(self, numbers: Mapping[str, Any]) -> str:
        cause = self.cause if isinstance(self.cause, str) else self.cause[numbers["cause"]]
        remedy = self.remedy if isinstance(self.remedy, str) else self.remedy[numbers["remedy"]]
        return _Formatter().format(f"{cause} {remedy}".strip(), **numbers)


class _Formatter(string.Formatter):
    def format_field(self, value: Any, spec: str) -> str:
        if spec == "list":
            return listed(value)
        if spec not in ("and", "are"):
            return format(value, spec)
        *others, last = value
        names = f"{', '.join(others)} and {last}" if others else last
        if spec == "and":
            return names
        return f"{names} are" if others else f"{names} is"


@cache
def codes() -> dict[str, Code]:
    table: dict[str, Code] = {}
    for file in sorted(files(__name__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".toml"):
            entries = tomllib.loads(file.read_text("utf-8"))
            subject = entries.pop("title")
            table |= {code: Code(subject, **entry) for code, entry in entries.items()}
    return table
