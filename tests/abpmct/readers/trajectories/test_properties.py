"""Any walk comes back from each text format, and no damage gives an error but our own."""

import dis
import gzip
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abpmct.errors import InputError
from tests.abpmct.readers.trajectories.support import (
    assert_same,
    dump,
    measure,
    table,
    walk,
    warned,
    xyz,
)

WRITERS = {
    "dump": lambda run: dump(run, "id type mux muy xs ys", ".8f"),
    "xyz": lambda run: xyz(run, "{lattice} Properties=species:S:1:pos:R:2 step={step}", "{x} {y}"),
    "table": lambda run: table(run).iloc[:, ::-1].to_csv(index=False, float_format="%.8f"),
}
each_format = pytest.mark.parametrize("name", WRITERS)
walks = st.builds(
    walk,
    frames=st.integers(2, 9),
    count=st.integers(1, 20),
    move=st.floats(0.01, 0.4),
    tilt=st.floats(-4, 4),
    seed=st.integers(0, 1000),
    every=st.integers(1, 10**6),
)
JUNK = ["", "\n", " ", ",", '"', "\0", "-", "0", "-1", "nan", "inf", "1e999", "1e300", "1e-300"]
JUNK += ["9" * 12, "9" * 30, "0.001", "1000000", "ITEM: TIMESTEP\n", "ITEM: ATOMS", ":", "=", "é"]


def seeded(examples):
    checks = [HealthCheck.function_scoped_fixture, HealthCheck.too_slow]
    return settings(
        max_examples=examples, derandomize=True, deadline=None, suppress_health_check=checks
    )


@each_format
@seeded(20)
@given(
    walks,
    st.sampled_from(["utf-8", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_a_walk_comes_back(saved, name, run, encoding, newline, packed):
    content = WRITERS[name](run).replace("\n", newline).encode(encoding)
    assert_same(measure(saved(gzip.compress(content) if packed else content)), run, rel=1e-4)


@each_format
@seeded(30)
@given(st.data())
def test_a_file_cut_off_in_its_last_frame_gives_the_rest(saved, name, data):
    run = walk(frames=4, count=3)
    text, before = WRITERS[name](run), len(WRITERS[name](run[:3]))
    kept = text[: data.draw(st.integers(before + 1, len(text) - 3))]
    result = measure(saved(kept))
    if name == "table":  # Each row stands for itself.
        run.position[3, (kept + "\n" * (text[len(kept)] == "\n"))[before:].count("\n") :] = np.nan
    assert_same(result, run if name == "table" and np.isfinite(run.position[3]).any() else run[:3])
    assert warned(result, "cut off") or (name == "table" and "\n" in text[len(kept) - 1 :][:2])


def damage_is_handled(saved, name, changes):
    parts = re.split(r"([\s,=:\"])", WRITERS[name](walk(frames=3, count=4)))
    for place, junk, length in changes:
        start = place % len(parts)
        parts[start : start + length] = [junk]
    try:
        result = measure(saved("".join(parts)), variables=None)
    except ValueError as error:
        assert type(error) is InputError and "run.txt" in str(error)
        cause = error
        while cause.__context__ and "run.txt" in str(cause):
            cause = cause.__context__
        assert raised_by_us(cause), cause
    else:
        assert np.isfinite(result.msd).all() and (result.msd >= 0).all()


def raised_by_us(error):
    trace = error.__traceback__
    while trace.tb_next:
        trace = trace.tb_next
    code = trace.tb_frame.f_code
    operation = code.co_code[trace.tb_lasti]
    return (
        "abpmct" in trace.tb_frame.f_globals["__name__"]
        and dis.opname[operation] == "RAISE_VARARGS"
    )


changes = st.lists(
    st.tuples(st.integers(0, 400), st.sampled_from(JUNK), st.sampled_from([0, 1, 1, 1, 2, 9, 40])),
    min_size=1,
    max_size=3,
)


@each_format
@seeded(40)
@given(changes)
def test_damage_gives_a_result_or_our_own_error(saved, name, changes):
    damage_is_handled(saved, name, changes)


@pytest.mark.long
@each_format
@seeded(1500)
@given(changes)
def test_much_damage_gives_a_result_or_our_own_error(saved, name, changes):
    damage_is_handled(saved, name, changes)
