"""Bad input is refused before any work, and equal input is one task."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abpmct
from abpmct.jobs.registry import KINDS, identity, parse_spec

HOST = {"packing_fraction": 0.6}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "host: this field is required"),
        ({"host": {"packing_fraction": 0.77}}, "^host.packing_fraction: .*0.77 .* to about 0.68"),
        ({"host": {"packing_fraction": [0.6, 0.745]}}, "diverges"),
        ({"host": {"packing_fraction": -0.1}}, "host.packing_fraction: .* greater than 0"),
        ({"host": {"phi": 0.6}}, "Did you mean 'packing_fraction'"),
        ({"host": HOST | {"Dr": 1}}, "Did you mean 'D_r'"),
        ({"host": HOST | {"v0": float("nan")}}, "host.v0: .* finite"),
        ({"host": HOST | {"v0": True}}, "give a number"),
        ({"host": HOST | {"v0": []}}, "at least 1 item"),
        ({"host": HOST | {"v0": [4, 4.0]}}, "listed 2 times"),
        ({"host": HOST, "tracer": {"D_t": 0}}, "tracer.D_t"),
        ({"host": HOST, "tmax": 1}, "Did you mean 't_max'"),
        ({"host": HOST, "t_max": float("inf")}, "finite"),
        ({"host": HOST, "L": 2}, "belongs in 'numerics'"),
        ({"host": HOST | {"q": [7.5]}}, "^host: unknown field 'q'. .* above the first \\[table\\]"),
        ({"host": HOST | {"species": {"a": {"t_max": 1}}}}, "at the top level"),
        ({"host": HOST | {"L": 2}}, "^host: .* belongs in 'numerics'"),
        ({"host": HOST | {"v0": {"start": 0, "stop": 8}}}, "^host.v0: num: .* A range is"),
        ({"host": HOST | {"v0": {"start": 0, "stop": 8, "step": 2}}}, "'step'.* A range is"),
        ({"host": HOST | {"v0": {"start": 0, "stop": 8, "num": 3, "log": True}}}, "above 0"),
        ({"host": HOST | {"v0": {"start": 0, "stop": 8, "num": 10**9}}}, "10000"),
        ({"host": HOST | {"v0": {"start": 0, "stop": 8, "num": 1}}}, "num = 2 or more"),
        ({"host": HOST | {"v0": {"start": -1, "stop": 8, "num": 3}}}, "host.v0.0: .* equal to 0"),
        ({"host": HOST, "q": [41]}, "^q: .*raise numerics.q_max"),
        ({"host": HOST, "q": [0]}, "greater than 0"),
        ({"host": HOST, "closure": "other"}, "'published' or 'longitudinal'"),
        ({"host": HOST, "numerics": {"L": 11}}, "less than or equal to 10"),
        ({"host": HOST, "tracer": {"v0": 1}, "numerics": {"L": 0}}, "L = 1 or more"),
        ({"host": HOST, "numerics": {"L": 10, "nodes": 2048, "block_steps": 512}}, "GiB"),
        ({"host": HOST | {"v0": range(200), "D_r": range(501)}}, "100200 tasks"),
        ({"host": HOST, "kind": "simulate"}, "runs 'solve' jobs"),
    ],
)
def test_refusal(spec, message):
    with pytest.raises(ValueError, match=message):
        abpmct.solve(**spec)


def identities(**spec):
    parsed = parse_spec(spec)
    return [identity(task) for point in parsed.points() for task in parsed.tasks(point)]


def test_equal_points_are_one_task():
    plain = identities(host=HOST | {"v0": 4})
    assert identities(host=HOST | {"v0": [4.0]}, tracer={"v0": 4}, name="other") == plain
    assert identities(host=HOST | {"v0": np.array([-0.0, 4])}) == identities(host=HOST) + plain
    assert identities(host=HOST | {"v0": 4}, closure="longitudinal") != plain


def test_a_span_is_the_list_that_it_stands_for():
    host = {"packing_fraction": {"start": 0.1, "stop": 0.5, "num": 5}}
    spans = parse_spec({"host": host, "q": {"start": 10, "stop": 0.01, "num": 4, "log": True}})
    host = {"packing_fraction": [0.1, 0.2, 0.3, 0.4, 0.5]}
    assert spans == parse_spec({"host": host, "q": [10, 1, 0.1, 0.01]})


LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)
VALUES = LEAVES | st.lists(LEAVES, max_size=2)
SECTIONS = st.dictionaries(st.sampled_from(["packing_fraction", "v0", "D_r", "L", "model"]), VALUES)
FIELDS = st.sampled_from(["host", "tracer", "q", "t_max", "numerics", "structure", "name", "seeds"])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from(list(KINDS)), st.dictionaries(FIELDS, VALUES | SECTIONS, max_size=2))
def test_any_input_is_refused_or_survives_the_wire(kind, fields):
    try:
        spec = parse_spec({"kind": kind, "host": HOST} | fields)
    except abpmct.SpecError as error:
        assert error.problems
    else:
        assert parse_spec(spec.model_dump(mode="json")) == spec


def test_validation_does_not_load_numba():
    code = (
        "import sys, abpmct, abpmct_api, abpmct_service.http.app; sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
