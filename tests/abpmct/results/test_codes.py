"""The table of findings against the code that makes them. Many are too rare for any other test."""

import ast
import string
from pathlib import Path

import pytest

import abpmct
import abpmct_api
import abpmct_service
import abpmct_workers
from abpmct.results.codes import codes
from abpmct.results.findings import UNCLASSIFIED, finding
from abpmct.results.variables import variable

PACKAGES = abpmct, abpmct_api, abpmct_workers, abpmct_service
CALLS = [
    (f"{path.name}:{node.lineno}", node)
    for package in PACKAGES
    for path in Path(package.__file__).parent.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "finding"
]


def templates(part, chosen):
    """The variants that a call can reach: the one that it spells out, or else all."""
    if isinstance(part, str):
        return [part]
    return [part[chosen.value]] if isinstance(chosen, ast.Constant) else list(part.values())


def test_every_code_is_made_somewhere_and_says_what_to_do():
    assert {call.args[0].value for _, call in CALLS} | {UNCLASSIFIED} == set(codes())
    assert [name for name, code in codes().items() if not (code.remedy or code.note)] == []


def test_every_call_names_real_variables_and_gives_the_numbers_of_its_sentence():
    for place, call in CALLS:
        code, given = codes()[call.args[0].value], {one.arg: one.value for one in call.keywords}
        for name in call.args[1:]:
            if isinstance(name, ast.Constant):
                assert variable(name.value), place
        if None in given:  # Its numbers come as a dictionary.
            continue
        for part in ("cause", "remedy"):
            assert isinstance(getattr(code, part), str) or part in given, place
            for template in templates(getattr(code, part), given.get(part)):
                fields = {field for _, field, _, _ in string.Formatter().parse(template) if field}
                names = {field.partition("[")[0].partition(".")[0] for field in fields}
                assert names <= {*given, "variables"}, place


def test_a_misspelt_variable_cannot_hide_a_finding():
    with pytest.raises(KeyError):
        finding("not_solved", "tau_thoery")
